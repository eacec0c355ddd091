# shellcheck shell=bash
# Shared by submit and the sbatch scripts. SLURM runs a copy of a script, so RINGSCAN_JOBS names this folder.

fail() {
  echo "ringscan job: $1" >&2
  exit "${2:-1}"
}

# shellcheck source=jobs/site.sh
source "$RINGSCAN_JOBS/site.sh"
if [[ ${RINGSCAN_SITE:-} ]]; then
  [[ -f $RINGSCAN_SITE ]] || fail "RINGSCAN_SITE names '$RINGSCAN_SITE', which is not a file" 2
  # shellcheck source=/dev/null
  source "$RINGSCAN_SITE"
fi

# A checkout has build/bin beside jobs; an installed tree has bin and share/ringscan/jobs.
for candidate in "$RINGSCAN_JOBS"/{../build,../../..}/bin/ringscan; do
  if [[ -z $program && -x $candidate ]]; then program=$(realpath "$candidate"); fi
done

# Sets up a job's environment.
enter_job() {
  if ((${#modules[@]} > 0)); then
    set +u # The shell code of module systems reads unset variables.
    module load "${modules[@]}" || fail "cannot load the modules ${modules[*]}"
    set -u
  fi
  if [[ $srun_mpi ]]; then export SLURM_MPI_TYPE=$srun_mpi; fi
}

# share_of TASK TASKS FIRST COUNT: prints the task's first realisation and how many it has.
share_of() {
  local start=$(($1 * $4 / $2)) end=$((($1 + 1) * $4 / $2))
  echo "$(($3 + start)) $((end - start))"
}
