#!/usr/bin/env bash
# check_versions.sh oldest|newest [PYTEST ARGUMENT...]: runs the tests in an environment of their own.
#   oldest  this machine's Python, with each dependency at the lowest version that pyproject.toml allows
#   newest  conda-forge's newest Python, with the newest dependencies
source "$(dirname "$0")/settings.sh"
which=${1:-}
work=$cache/$which
mkdir -p "$work"

case $which in
oldest)
    base=$tools/python
    "$tools/python" scripts/floors.py >"$work/constraints.txt"
    ;;
newest)
    # Soon after a release of Python, h5py has no wheel for it, and is compiled against this HDF5.
    conda_environment "$work/python" python hdf5
    export HDF5_DIR=$work/python
    base=$work/python/bin/python
    : >"$work/constraints.txt"
    ;;
*)
    echo "usage: $0 oldest|newest [PYTEST ARGUMENT...]" >&2
    exit 2
    ;;
esac
shift

[ -d "$work/venv" ] || "$tools/uv" venv --quiet --python "$base" "$work/venv"
printf '%s\n' import-linter mypy ruff >"$work/unused.txt"  # the first would need a newer rich
"$tools/uv" pip install --quiet --python "$work/venv" --constraint "$work/constraints.txt" --excludes "$work/unused.txt" \
    --reinstall-package streamcodec --editable ".[test]"
"$work/venv/bin/python" --version
cat "$work/constraints.txt"
PATH=$work/venv/bin:$PATH python -m pytest -q "$@"
