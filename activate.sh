# shellcheck shell=bash
# `. activate.sh` sets up the environment if need be, and puts hpc-lccsd and mpiexec on the PATH.
hpc_lccsd_home=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")" && pwd)
"$hpc_lccsd_home/setup.sh" || return
PATH=$(cd "$hpc_lccsd_home" && cd "${HPC_LCCSD_VENV:-.venv}/bin" && pwd):$PATH
# Open MPI refuses more ranks than cores, and refuses root, as in a container.
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
if [ "$(id -u)" = 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
unset hpc_lccsd_home
