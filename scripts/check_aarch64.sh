#!/usr/bin/env bash
# Runs the aarch64 wheel under qemu-user: it must decode the conformance vectors, and files must cross between
# the two processors in both directions. Then the kernels as GCC compiles them must decode the vectors too.
source "$(dirname "$0")/settings.sh"
need qemu-aarch64 "Debian's qemu-user"
need aarch64-linux-gnu-gcc "Debian's gcc-aarch64-linux-gnu and libc6-dev-arm64-cross"
work=$cache/aarch64
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')

if [ ! -x "$work/root/usr/bin/python$version" ]; then
    mkdir -p "$work"/{lists/partial,cache/archives/partial,root}
    touch "$work/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::Cache="$work/cache"
        -o Dir::State::lists="$work/lists" -o Dir::State::status="$work/status")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends "python$version" libstdc++6
    for package in "$work"/cache/archives/*.deb; do dpkg-deb -x "$package" "$work/root"; done
fi
rm -rf "$work/wheel" "$work/files"
mkdir "$work/files"
build_wheel linux-aarch64 "$work/wheel"
"$tools/uv" pip install --quiet --python "$python" --target "$work/site" --only-binary :all: \
    --python-platform aarch64-manylinux_2_28 --reinstall-package streamcodec "$work"/wheel/*.whl

emulated() {
    PYTHONPATH=$work/site OPENBLAS_NUM_THREADS=1 \
        qemu-aarch64 -cpu neoverse-n1 -L "$work/root" "$work/root/usr/bin/python$version" "$@"
}
"$python" scripts/exchange.py write "$work/files"
emulated scripts/exchange.py read "$work/files"
emulated scripts/exchange.py read spec/vectors
emulated scripts/exchange.py write "$work/files"
"$python" scripts/exchange.py read "$work/files"

echo "Compiling the kernels with GCC."
CC=aarch64-linux-gnu-gcc ARCHFLAGS=aarch64 "$tools/python" setup.py --quiet build_ext --force \
    --build-lib "$work/gcc" --build-temp "$work/gcc"
mv "$work"/gcc/streamcodec/kernels/_baseline.*.so "$work/site/streamcodec/kernels/_baseline.so"
emulated scripts/exchange.py read spec/vectors
