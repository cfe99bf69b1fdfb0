# Sourced by the other scripts. It moves to the top of the clone and sets:
#   cache   where downloads and environments are kept: STREAMCODEC_CACHE, or else build/cache
#   python  a Python with the project installed, for this machine's side of a comparison
#   tools   the programs that build wheels and make environments
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
mkdir -p "${STREAMCODEC_CACHE:=build/cache}"
cache=$(cd "$STREAMCODEC_CACHE" && pwd)
python=${PROJECT_PYTHON:-$PWD/.venv/bin/python}
tools=$cache/tools/bin

if [ ! -e "$cache/tools/ready" ]; then
    "${PYTHON:-python3}" -m venv "$cache/tools"
    "$tools/python" -m pip install -q build "setuptools>=77" uv "ziglang>=0.17,<0.18"
    touch "$cache/tools/ready"
fi

# need PROGRAM ORIGIN: stops, saying where to get a program that is missing.
need() {
    command -v "$1" >/dev/null || { echo "$1 is missing: install $2" >&2; exit 1; }
}

# build_wheel PLATFORM FOLDER: PLATFORM is a key of ZIG_TARGETS in setup.py.
build_wheel() {
    echo "Building the wheel for $1."
    rm -rf "build/wheel-$1"  # or a module that was deleted since would be packed
    STREAMCODEC_WHEEL=$1 "$tools/python" -m build --quiet --wheel --no-isolation --outdir "$2" .
}

# conda_environment FOLDER ARGUMENT...: made once, from conda-forge alone.
conda_environment() {
    [ -d "$1/conda-meta" ] && return
    need micromamba "it from conda-forge"
    micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
}
