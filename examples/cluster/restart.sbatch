#!/bin/sh
# Runs a program that restores its checkpoint, and after a failure has Slurm run it again: sbatch restart.sbatch solver.ts
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --time=10
#SBATCH --requeue
#SBATCH --open-mode=append

export PANARRAY_RESTART="${SLURM_RESTART_COUNT:-0}"
srun node_modules/.bin/panarray run "$@" && exit
[ "$PANARRAY_RESTART" -lt 3 ] && scontrol requeue "$SLURM_JOB_ID"
exit 1
