#!/usr/bin/env bash
# Cross-compiles the kernels for aarch64 and runs the library under qemu-user: it must decode the
# conformance vectors, and files must cross between the two processors in both directions.
# Needs Debian's gcc-aarch64-linux-gnu and qemu-user, and the project installed in .venv.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/aarch64
version=$(.venv/bin/python -c 'import sys; print("%d.%d" % sys.version_info[:2])')

if [ ! -d "$work/site" ]; then
    mkdir -p "$work"/{lists/partial,cache/archives/partial,root}
    touch "$work/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::Cache="$work/cache"
        -o Dir::State::lists="$work/lists" -o Dir::State::status="$work/status")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends "python$version" libstdc++6
    for package in "$work"/cache/archives/*.deb; do dpkg-deb -x "$package" "$work/root"; done
    .venv/bin/python -m pip install -q --target "$work/site" --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        numpy scipy bitarray construct zstandard
fi

rm -rf "$work/package" "$work/files"
mkdir -p "$work/package" "$work/files"
git ls-files streamcodec | tar -cf - -T - | tar -xf - -C "$work/package"
aarch64-linux-gnu-gcc -shared -fPIC -O3 -std=gnu11 -ffp-contract=off -fno-math-errno -fwrapv -fno-strict-aliasing \
    -Wall -Wno-psabi streamcodec/kernels/*.c -lm -o "$work/package/streamcodec/kernels/_baseline.so"

emulated() {
    PYTHONPATH="$work/package:$work/site" OPENBLAS_NUM_THREADS=1 \
        qemu-aarch64 -cpu neoverse-n1 -L "$work/root" "$work/root/usr/bin/python$version" "$@"
}
.venv/bin/python scripts/exchange.py write "$work/files"
emulated scripts/exchange.py read "$work/files"
emulated scripts/exchange.py read spec/vectors
emulated scripts/exchange.py write "$work/files"
.venv/bin/python scripts/exchange.py read "$work/files"
