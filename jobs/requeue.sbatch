#!/usr/bin/env bash
# Stops with a checkpoint before the time limit, and goes back into the queue until it is done:
#     sbatch jobs/requeue.sbatch jobs/yb+.toml -o yb.h5
# The signal must come early enough for one iteration and one checkpoint.
#SBATCH --job-name=hpc-lccsd
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
case $(mpiexec --version 2>&1) in *Open*) pmi=pmix ;; *) pmi=pmi2 ;; esac

# srun passes the signal on to the ranks. The shell runs a trap only while it waits, hence the &.
srun --mpi="${HPC_LCCSD_PMI:-$pmi}" hpc-lccsd run "$@" &
step=$!
trap 'kill -USR1 "$step"' USR1
status=138  # what `wait` gives when the signal cuts it short
while [ "$status" = 138 ] && kill -0 "$step" 2>/dev/null; do
    wait "$step"
    status=$?
done

# The count ends a job that makes no headway, such as one with no -o.
if [ "$status" = 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${HPC_LCCSD_RESTARTS:-20}" ]; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
