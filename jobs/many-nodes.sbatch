#!/usr/bin/env bash
# Several nodes, with threads in each rank:   sbatch jobs/many-nodes.sbatch jobs/yb+.toml -o yb.h5
# Every node must see the output's folder. Flags before the script's name override the lines below.
#SBATCH --job-name=hpc-lccsd
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
set -euo pipefail
case $(mpiexec --version 2>&1) in *Open*) pmi=pmix ;; *) pmi=pmi2 ;; esac

# srun answers SIGTERM by killing the ranks. So it gets a process group of its own, and is sent
# SIGUSR1 instead, at which they save and stop.
set -m
# Some versions of srun do not inherit --cpus-per-task. A rank starts a thread on each of its cores.
srun --mpi="${HPC_LCCSD_PMI:-$pmi}" --cpus-per-task="$SLURM_CPUS_PER_TASK" hpc-lccsd run "$@" &
step=$!
set +m
trap 'kill -USR1 "$step"' TERM USR1
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
wait "$step"
