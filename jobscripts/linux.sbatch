#!/bin/bash
# A campaign on a Linux cluster. It stops two minutes before the time limit, and requeues itself
# until it is done.
#
#   sbatch [resources from `plan`] linux.sbatch [--env ENV] CONFIG ARCHIVE [options of run]
#
# For `ispi-mpi fit` and its options, put --fit before CONFIG.
#
# ENV is the virtual environment that has ispi-mpi, or a file of shell commands that loads modules
# and activates it. Without it, the job uses the environment that it was submitted from.
# ISPI_SRUN_MPI is the PMI of your MPI: pmi2 for MPICH (the default), pmix for Open MPI.
#SBATCH --job-name=ispi
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
step='' signalled=''
trap 'signalled=yes; [ -z "$step" ] || kill -USR1 "$step"' USR1 # one that reaches only this shell

# Jobs that start with --export=none must activate their own environment, and hand it to srun.
environment=${ISPI_ENV:-}
if [ "${1:-}" = --env ]; then
  environment=${2:?give a virtual environment, or a file of shell commands}
  shift 2
fi
if [ -n "$environment" ]; then
  [ -d "$environment" ] && environment=$environment/bin/activate
  [[ $environment == */* ]] || environment=./$environment
  . "$environment" || exit 2
fi
export SLURM_EXPORT_ENV=ALL
if ! command -v ispi-mpi >/dev/null; then
  echo "ispi-mpi is not on this job's PATH: put --env ENVIRONMENT after the script's name" >&2
  exit 2
fi

set -u
command=run
if [ "${1:-}" = --fit ]; then
  command=fit
  shift
fi
config=${1:?give the config file}
archive=${2:?give the archive}
shift 2

# --wait ends the step if a rank dies. --kill-on-bad-exit would too, but hides status 75.
status=75
if [ -z "$signalled" ]; then
  srun --mpi="${ISPI_SRUN_MPI:-pmi2}" --kill-on-bad-exit=0 --wait=30 \
    ispi-mpi "$command" "$config" -o "$archive" "$@" &
  step=$!
  while wait "$step"; status=$?; kill -0 "$step" 2>/dev/null; do :; done
fi
[ "$status" -eq 138 ] && status=75 # SIGUSR1 before the program could catch it

# Requeue, unless the last two runs finished no unit and saved no checkpoint.
history=$archive.job-$SLURM_JOB_ID
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${ISPI_MAX_REQUEUES:-50}" ]; then
  mkdir -p "$(dirname -- "$history")"
  { ispi-mpi status "$archive" | head -n 1; cat -- "$archive".checkpoints/*; } 2>/dev/null |
    cksum >>"$history"
  if [ $? -eq 0 ] && ! tail -n 3 -- "$history" | uniq -c | grep -q '^ *3 '; then
    scontrol requeue "$SLURM_JOB_ID"
    exit "$status"
  fi
  echo "not requeued, since the job makes no progress: give it more time, or see the log" >&2
fi
rm -f -- "$history"
exit "$status"
