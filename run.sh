#!/usr/bin/env bash
# Run a job on two ranks, or on $RANKS. The arguments are those of `hpc-lccsd run`.
set -euo pipefail
# shellcheck source=activate.sh
. "$(dirname "$0")/activate.sh"
[ $# -gt 0 ] || set -- Na
exec mpiexec -n "${RANKS:-2}" hpc-lccsd run "$@"
