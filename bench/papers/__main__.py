"""Prints the tables of docs/papers.md: `python -m bench.papers [CODEC ...]`."""

from __future__ import annotations

import argparse
import importlib

from bench.papers.measure import DATA, table

CODECS = ("subband-vq", "dsapq", "bitplane", "synthetic-high", "fsvq")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers", description=__doc__)
    parser.add_argument("codecs", nargs="*", metavar="CODEC", help=f"{', '.join(CODECS)}; by default all")
    parser.add_argument("--no-speed", action="store_true", help="leave out the tables of times")
    arguments = parser.parse_args()
    names = arguments.codecs or CODECS
    for name in set(names) - set(CODECS):
        parser.error(f"unknown codec {name!r}; choose from {', '.join(CODECS)}")
    if not DATA.is_dir():
        parser.error(f"the test images are not in {DATA}; set STREAMCODEC_DATA to their folder")
    rows = []
    for name in names:
        print(f"## {name}\n", flush=True)
        module = importlib.import_module(f"bench.papers.{name.replace('-', '_')}")
        for claim in module.report():
            rows.append([f"`{name}`", claim.paper, claim.ours, "yes" if claim.holds else "**no**"])
        if not arguments.no_speed:
            module.timings()
    print("## The claims\n")
    table(["codec", "the paper's claim", "our figure", "holds"], rows)


if __name__ == "__main__":
    main()
