"""Measures how time and memory grow, and what it costs to reach a part of a file, on a synthetic scan.

Prints Markdown tables. With no section named, all of them run.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

from bench.machine import describe
from bench.scale import access, growth, overhead

SECTIONS: dict[str, tuple[Callable[..., None], str]] = {
    "size": (growth.by_size, "time and peak memory at 1 and 10 times the size"),
    "pipes": (growth.through_pipes, "the same for sbc encode and sbc decode in a pipe"),
    "threads": (growth.by_threads, "one thread against two"),
    "access": (access.beside_chunked_formats, "the first slice and a random box, beside Zarr and HDF5"),
    "scrolling": (access.scrolling, "one slice after another, with a cache that is too small"),
    "share": (access.share_of_a_box, "how much of a large file a small box reads"),
    "tiles": (access.of_many_tiles, "opening a file of a million tiles"),
    "calls": (access.fixed_costs, "one call on a small array, and the import"),
    "gil": (overhead.gil_share, "the share of the time for which the GIL is held"),
    "command": (overhead.command_against_api, "the processor time of sbc in a pipe, against the API's"),
    "search": (overhead.search_memory, "the memory that psnr and bits take"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.scale", description=__doc__)
    for name, (_, meaning) in SECTIONS.items():
        parser.add_argument(f"--{name}", action="store_true", help=meaning)
    parser.add_argument("--megabytes", type=float, default=200, help="the smaller size; scales every section")
    parser.add_argument("--volume", help="a .npy file for --gil, in place of the synthetic scan")
    arguments = parser.parse_args()
    if not 1 <= arguments.megabytes < 1e6:
        parser.error("--megabytes must be from 1 to a million")
    print(describe("zarr", "h5py"), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        for name in [name for name in SECTIONS if getattr(arguments, name)] or SECTIONS:
            extra = [arguments.volume] if name == "gil" else []
            SECTIONS[name][0](arguments.megabytes, Path(folder), *extra)


if __name__ == "__main__":
    main()
