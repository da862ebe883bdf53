#!/bin/bash
# Usage: sbatch slurm.sh STUDY OUT
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=24:00:00
#SBATCH --requeue
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c "import secrets; print(secrets.token_hex(32))")
export RAY_AUTH_TOKEN                      # srun passes it to every node
export RAY_TMPDIR=/tmp/ray-$SLURM_JOB_ID   # short, and not shared with another job
head=$(hostname)
port=$((20000 + SLURM_JOB_ID % 10000))

# The driver must be on a node of the cluster, so the head starts here, in the batch step.
ray start --head --port="$port" --num-cpus=$((SLURM_CPUS_PER_TASK - 1)) \
  --include-dashboard=false --disable-usage-stats

others=$((SLURM_JOB_NUM_NODES - 1))
srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" \
  --cpus-per-task="$SLURM_CPUS_PER_TASK" \
  ray start --address="$head:$port" --num-cpus="$SLURM_CPUS_PER_TASK" --block &

# Work begins at once and spreads as nodes join. SLURM ends Ray with the job.
evosweep run "$1" --out "$2" --address "$head:$port"
