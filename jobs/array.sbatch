#!/usr/bin/env bash
# One task for each species, which writes SPECIES.h5:   sbatch jobs/array.sbatch --method sdpt
# For others:   SPECIES="Mg+ Ca+" sbatch --array=0-1 jobs/array.sbatch
#SBATCH --job-name=hpc-lccsd
#SBATCH --array=0-5
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
set -euo pipefail
case $(mpiexec --version 2>&1) in *Open*) pmi=pmix ;; *) pmi=pmi2 ;; esac

read -ra list <<<"${SPECIES:-Li Na K Rb Cs Fr}"
species=${list[$SLURM_ARRAY_TASK_ID]:?the array is longer than the list of species}

# srun answers SIGTERM by killing the ranks. So it gets a process group of its own, and is sent
# SIGUSR1 instead, at which they save and stop.
set -m
srun --mpi="${HPC_LCCSD_PMI:-$pmi}" hpc-lccsd run "$species" -o "$species.h5" "$@" &
step=$!
set +m
trap 'kill -USR1 "$step"' TERM USR1
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
wait "$step"
