#!/usr/bin/env bash
# check_windows.sh [--vectors | PYTEST ARGUMENT...]: installs the Windows wheel under Wine, and checks it.
# With no argument it must decode the conformance vectors, write the same bytes as this machine, and pass the
# tests. --vectors leaves out the tests, and arguments for pytest leave out all else.
source "$(dirname "$0")/settings.sh"
need wine "Debian's wine and wine64"
work=$cache/windows
home=$work/python

export WINEPREFIX=$work/prefix WINEDEBUG=-all WINEPATH="Z:$home;Z:$home/Library/bin;Z:$home/Scripts"
# Wine's own ucrtbase lacks crealf, which NumPy calls.
export WINEDLLOVERRIDES="mscoree,mshtml=;winedbg.exe=d;ucrtbase=n,b"

# Python does not start under Wine if its output goes straight to a file.
windows_python() {
    env -u PYTHONPATH wine "$home/python.exe" "$@" </dev/null 2>&1 | cat
}

conda_environment "$home" --platform win-64 python=3.11
rm -rf "$home/lib"  # made for this machine, and Windows cannot tell it from Lib
if [ ! -e "$home/bcryptprimitives.dll" ]; then
    "$tools/python" -m ziglang cc -target x86_64-windows-gnu -shared -s scripts/process_prng.c -ladvapi32 \
        -o "$work/bcryptprimitives.dll"
    mv "$work/bcryptprimitives.dll" "$home"
fi
"$tools/uv" pip install --quiet --python "$tools/python" --target "$home/Lib/site-packages" --only-binary :all: \
    --python-platform x86_64-pc-windows-msvc --python-version 3.11 --requirement pyproject.toml --extra test pip
[ -d "$WINEPREFIX" ] || wine winecfg -v win10 2>&1 | cat

# The tests run beside a copy of the clone that lacks the package, so they find the wheel's.
rm -rf "$work/wheel" "$work/clone"
build_wheel windows-x86_64 "$work/wheel"
windows_python -m pip install --quiet --no-index --no-deps --force-reinstall "Z:$(echo "$work"/wheel/*.whl)"
mkdir "$work/clone"
git ls-files -co --exclude-standard | grep -v '^streamcodec/.*\.py$' | tar -cf - -T - | tar -xf - -C "$work/clone"

if [ $# = 0 ] || [ "$1" = --vectors ]; then
    mkdir "$work"/clone/{here,there}
    "$python" scripts/exchange.py write "$work/clone/here"
    cd "$work/clone"
    windows_python scripts/exchange.py read spec/vectors
    windows_python scripts/exchange.py write there
    diff --recursive --brief here there
    echo "The files have the same bytes."
fi
if [ "${1:-}" != --vectors ]; then
    cd "$work/clone"
    windows_python -m pytest -q "$@"
fi
