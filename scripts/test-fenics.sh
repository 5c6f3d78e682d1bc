#!/bin/sh
# Run the whole test suite in the FEniCS environment, which is built first if need be.
#
#   scripts/test-fenics.sh [PYTEST ARGUMENTS]
set -eu
cd "$(dirname "$0")/.."

status=0
scripts/install-fenics.sh .venv-fenics || status=$?
case $status in
0) PATH="$PWD/.venv-fenics/bin:/usr/bin:$PATH" exec python -m pytest -m "slow or not slow" "$@" ;;
3) exit 0 ;; # The installer has said what is skipped, and how to get it.
*) exit "$status" ;;
esac
