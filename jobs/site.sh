# shellcheck shell=bash disable=SC2034
# All that the SLURM scripts need to know of a cluster. Edit this file, or name a copy in RINGSCAN_SITE.

account=""   # Empty for your default.
partition="" # Empty for the cluster's default.
modules=()   # Loaded in each job, such as (gcc/12 openmpi/4.1 petsc hdf5).
program=""   # The full path of ringscan. Empty for the one built or installed with these scripts.

sbatch_options=() # For every job, such as (--qos=normal --mem-per-cpu=2G).
srun_mpi=""       # One of `srun --mpi=list`, such as pmix, if the cluster's default does not suit.
warning_s=120     # How long before its time limit a Monte Carlo task saves and requeues itself.
