#!/usr/bin/env bash
# build_wheels.sh [PLATFORM...]: cross-builds wheels into dist/, by default for every platform.
source "$(dirname "$0")/settings.sh"
[ $# -gt 0 ] || set -- windows-x86_64 linux-x86_64 linux-aarch64 macos-x86_64 macos-arm64
for platform; do build_wheel "$platform" dist; done
