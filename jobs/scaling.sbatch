#!/bin/bash
# Runs the scaling study, one step after another in one allocation. jobs/submit gives it: DIR RANKS [ARGUMENT]...
#SBATCH --job-name=ringscan-scaling
#SBATCH --time=01:00:00
#SBATCH --exclusive
set -euo pipefail
# shellcheck source=jobs/common.sh
source "${RINGSCAN_JOBS:?start this script with jobs/submit}/common.sh"
enter_job

"$RINGSCAN_JOBS/../tools/scaling" --launcher srun --program "$program" --output "$1" --ranks "$2" "${@:3}"
