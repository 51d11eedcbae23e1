#!/usr/bin/env bash
# Run the tests; arguments go to pytest. `./test.sh slow` runs the heavy atoms instead, and
# `./test.sh ranks 3` the tests of the distributed terms on that many ranks.
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=activate.sh
. ./activate.sh
unset PYTHONDONTWRITEBYTECODE # or each of the tests' many processes would compile the package
on_ranks() {
    echo "pytest-mpi on $1 ranks"
    # A test that fails on one rank would leave the others waiting, so the first failure ends all.
    timeout 600 mpiexec -n "$1" python -m mpi4py -m pytest -q -x --only-mpi -m "mpi and not slow" \
        -p no:cacheprovider --color=no
}
case ${1:-} in
    slow) exec python -m pytest -m slow --timeout 7200 "${@:2}" ;;
    ranks) on_ranks "${2:-3}" ;;
    *)
        # Tests start ranks of their own beside the other worker, so one that waits must give way.
        export OMPI_MCA_mpi_yield_when_idle=1
        if [ $# -gt 0 ]; then exec python -m pytest -q --with-mpi -n 2 --dist loadfile "$@"; fi
        python -m pytest -q -m "not slow and not mpi" -n 2 --dist loadfile
        on_ranks 2
        ;;
esac
