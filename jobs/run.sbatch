#!/bin/bash
# Runs one ringscan command on all the job's ranks. jobs/submit gives it: COMMAND DIR [ARGUMENT]...
#SBATCH --job-name=ringscan
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# shellcheck source=jobs/common.sh
source "${RINGSCAN_JOBS:?start this script with jobs/submit}/common.sh"
enter_job

run_step "$1" --output.dir "$2" "${@:3}"
