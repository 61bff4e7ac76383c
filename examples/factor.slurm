#!/bin/bash
# sbatch factor.slurm, from a directory that all nodes share. Submit it again to resume.
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=2
#SBATCH --cpus-per-task=16
#SBATCH --mem=24G
#SBATCH --time=2:00:00
set -e
run=(srun --mpi=pmix --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit tomoqr)
"${run[@]}" factor --geometry scanner.ini -o scanner.factor --memory 10G
"${run[@]}" solve scanner.factor sinograms.npy -o images.h5 --memory 10G
