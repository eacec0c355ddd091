# shellcheck shell=bash disable=SC2034
# This is all that the SLURM scripts need to know of a cluster. Edit this file, or name a copy in RINGSCAN_SITE.

account=""   # Leave it empty for your default account.
partition="" # Leave it empty for the cluster's default partition.
modules=()   # Each job loads these modules, such as (gcc/12 openmpi/4.1 petsc hdf5).
program=""   # Give the full path of ringscan, or nothing for the one built or installed with these scripts.

sbatch_options=() # Every job gets these options, such as (--qos=normal --mem-per-cpu=2G).
srun_mpi=""       # Name one of `srun --mpi=list`, such as pmix, if the cluster's default does not suit.
warning_s=120     # A Monte Carlo task saves and requeues itself this many seconds before its time limit.
