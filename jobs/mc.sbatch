#!/bin/bash
# One task of a Monte Carlo array. jobs/submit gives it: DIR TASKS FIRST COUNT [ARGUMENT]...
#SBATCH --job-name=ringscan-mc
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# SLURM warns this shell of the time limit, and srun passes the signal on to the ranks.
warned=false
step=""
trap 'warned=true; [[ -z $step ]] || kill -USR1 "$step" 2>/dev/null || true' USR1

# shellcheck source=jobs/common.sh
source "${RINGSCAN_JOBS:?start this script with jobs/submit}/common.sh"
enter_job

folder=$1/tasks/$SLURM_ARRAY_TASK_ID
read -r first count < <(share_of "$SLURM_ARRAY_TASK_ID" "$2" "$3" "$4")
srun "$program" mc --output.dir "$folder" --mc.first "$first" --mc.count "$count" "${@:5}" &
step=$!
if $warned; then kill -USR1 "$step"; fi
# A signal ends a wait early, but not the step.
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done
status=0
wait "$step" || status=$?
step=""

if ((status == 0)); then
  # Tells the merge that this very submission finished: results alone may be left from an earlier one.
  echo "$SLURM_ARRAY_JOB_ID" >"$folder.done"
elif $warned && ((status == 75 || status > 128)); then
  # Above 128, the signal came before the program could catch it.
  echo "ringscan job: the time limit is near; requeueing"
  scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
fi
exit "$status"
