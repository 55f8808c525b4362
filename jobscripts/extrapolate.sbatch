#!/bin/bash
# The table and plot of a campaign, once its job has ended for good (a requeue is no end):
#
#   job=$(sbatch --parsable linux.sbatch CONFIG ARCHIVE)
#   sbatch --dependency=afterany:$job extrapolate.sbatch [--env ENV] ARCHIVE [FOLDER]
#
# With the FOLDER of a job array, its parts are first merged into ARCHIVE. It is afterany since
# one failed unit should not hold back the table, which flags it. ENV is as in linux.sbatch.
#SBATCH --job-name=ispi-table
#SBATCH --ntasks=1
#SBATCH --time=00:15:00

# Jobs that start with --export=none must activate their own environment.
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
if ! command -v ispi-mpi >/dev/null; then
  echo "ispi-mpi is not on this job's PATH: put --env ENVIRONMENT after the script's name" >&2
  exit 2
fi

set -eu
archive=${1:?give the archive}

# Status 1 is a conflict. The table flags it, so it is reported only at the end.
merged=0
if [ $# -gt 1 ]; then
  ispi-mpi merge "$2"/part-*.h5 -o "$archive" || merged=$?
  [ "$merged" -le 1 ] || exit "$merged"
fi
ispi-mpi status "$archive"
ispi-mpi extrapolate "$archive" --csv "${archive%.h5}.csv"
ispi-mpi plot "$archive" -o "${archive%.h5}.png"
exit "$merged"
