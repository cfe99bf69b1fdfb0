#!/usr/bin/env bash
# Installs this Linux machine's wheel outside the clone, with no compiler on the path, and runs the demo.
source "$(dirname "$0")/settings.sh"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

build_wheel "linux-$(uname -m)" "$work"
"$tools/python" -m venv "$work/venv"
cd "$work"
(
    unset PYTHONPATH
    PATH=$work/venv/bin
    pip install --quiet "$(echo ./*.whl)[demo]"
    sbc demo
    sbc conformance --decoder "sbc decode" --only CON-3
)
