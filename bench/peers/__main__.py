"""Measures streamcodec and its peers on a folder of volumes, each on one thread.

Prints Markdown tables and draws charts. With no section named, all of them run.
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from bench.machine import describe
from bench.papers.measure import DATA
from bench.peers import lossless, lossy
from bench.peers.volumes import read_volumes

SECTIONS = {
    "lossless": (lossless.against_peers, "size and speed of scans, floats and labels"),
    "efforts": (lossless.by_effort, "size and speed at each effort"),
    "paths": (lossless.by_vector_path, "speed on each vector path that this processor has"),
    "psnr": (lossy.at_equal_psnr, "rate against distortion, and lossy speed"),
    "bounded": (lossy.at_equal_bound, "size for a bound on every sample's error"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.peers", description=__doc__)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=DATA / "volumes",
        help="each entry is a file or folder that sbc reads, or raw samples named like a_XxYxZ_uint8.raw",
    )
    for name, (_, meaning) in SECTIONS.items():
        parser.add_argument(f"--{name}", action="store_true", help=meaning)
    parser.add_argument("--charts", type=Path, default=Path("build/charts"), help="default: %(default)s")
    parser.add_argument("--samples", type=int, default=2**25, help="larger volumes are cropped to this many")
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder")
    if arguments.samples < 2**12:
        parser.error("--samples must be at least 4096")
    if not (volumes := read_volumes(arguments.folder, arguments.samples)):
        parser.error(f"{arguments.folder} holds no volume that can be read")
    print(describe("imagecodecs", "blosc2", "crackle-codec"), end="\n\n")
    for name in [name for name in SECTIONS if getattr(arguments, name)] or SECTIONS:
        SECTIONS[name][0](volumes, arguments.charts)


if __name__ == "__main__":
    main()
