#!/bin/bash
# A whole run inside one Slurm job:  sbatch study.sbatch STUDY [options of dmcflow run]
# At the time limit Slurm sends SIGTERM, on which the run saves and stops. Submit it again to continue.
#SBATCH --job-name=dmcflow
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=32G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append

exec dmcflow run "$@" --workers "$SLURM_CPUS_PER_TASK"
