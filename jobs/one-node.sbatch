#!/usr/bin/env bash
# One node, with a rank on each core:   sbatch jobs/one-node.sbatch jobs/cs.toml -o cs.h5
# hpc-lccsd must be on the PATH. Flags before the script's name override the lines below.
#SBATCH --job-name=hpc-lccsd
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
set -euo pipefail
case $(mpiexec --version 2>&1) in *Open*) pmi=pmix ;; *) pmi=pmi2 ;; esac

# srun answers SIGTERM by killing the ranks. So it gets a process group of its own, and is sent
# SIGUSR1 instead, at which they save and stop.
set -m
srun --mpi="${HPC_LCCSD_PMI:-$pmi}" hpc-lccsd run "$@" &
step=$!
set +m
trap 'kill -USR1 "$step"' TERM USR1
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
wait "$step"
