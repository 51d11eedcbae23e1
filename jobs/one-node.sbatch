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

exec srun --mpi="${HPC_LCCSD_PMI:-$pmi}" hpc-lccsd run "$@"
