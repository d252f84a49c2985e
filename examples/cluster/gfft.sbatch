#!/bin/sh
# Submit from a project that has panarray installed, on a file system that the nodes share: sbatch gfft.sbatch
#SBATCH --job-name=gfft
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --time=10

srun node_modules/.bin/panarray gfft --size 2^22
