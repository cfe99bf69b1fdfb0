"""Prints the tables of docs/papers.md: `python -m bench.papers [CODEC ...]`."""

from __future__ import annotations

import argparse
import importlib

from bench.papers.measure import DATA

CODECS = ("subband-vq", "dsapq", "bitplane", "synthetic-high", "fsvq")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers", description=__doc__)
    parser.add_argument("codecs", nargs="*", metavar="CODEC", help=f"{', '.join(CODECS)}; by default all")
    names = parser.parse_args().codecs or CODECS
    for name in set(names) - set(CODECS):
        parser.error(f"unknown codec {name!r}; choose from {', '.join(CODECS)}")
    if not DATA.is_dir():
        parser.error(f"the test images are not in {DATA}; set STREAMCODEC_DATA to their folder")
    for name in names:
        print(f"## {name}\n", flush=True)
        importlib.import_module(f"bench.papers.{name.replace('-', '_')}").report()


if __name__ == "__main__":
    main()
