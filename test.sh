#!/usr/bin/env bash
# Run the tests. `./test.sh slow` runs the heavy atoms instead; more arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=activate.sh
. ./activate.sh
if [ "${1:-}" = slow ]; then
    exec python -m pytest -m slow --timeout 7200 "${@:2}"
fi
python -m pytest -q --with-mpi --numprocesses 2 --dist loadfile "$@"
for ranks in 2 3; do
    echo "pytest-mpi on $ranks ranks"
    # A test that fails on one rank would leave the others waiting, so the first failure ends all.
    timeout 600 mpiexec -n "$ranks" python -m mpi4py -m pytest -q -x --only-mpi -m "mpi and not slow" \
        -p no:cacheprovider --color=no
done
