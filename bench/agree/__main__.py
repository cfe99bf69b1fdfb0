"""Compares what streamcodec reads with what the usual tool reads: samples, order, geometry and coordinates.

Lists each input on which they do not agree, and then the counts. The exit code is 1 if any differs silently.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from pathlib import Path

from bench.agree import dicom, mrc, netcdf, tiff
from bench.agree.findings import Verdict

# Each takes a folder, and gives a `Finding` for every input of its format in or below it.
CHECKS = {"dicom": dicom.check, "tiff": tiff.check, "netcdf": netcdf.check, "mrc": mrc.check}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.agree", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--only", choices=CHECKS, help="one format")
    parser.add_argument("--all", action="store_true", help="list the inputs that agree too")
    options = parser.parse_args()
    for folder in options.folders:
        if not folder.is_dir():
            parser.error(f"{folder} is no folder")
    counts = {name: Counter[Verdict]() for name in CHECKS if options.only in (None, name)}
    for name, count in counts.items():
        for folder in options.folders:
            for finding in CHECKS[name](folder):
                count[finding.verdict] += 1
                if options.all or finding.verdict is not Verdict.AGREES:
                    print(f"- {finding.name}: **{finding.verdict.value}** {finding.detail}", flush=True)
    print("\n| format |", " | ".join(verdict.value for verdict in Verdict), "|")
    print("| --- " * (len(Verdict) + 1) + "|")
    for name, count in counts.items():
        print(f"| {name} |", " | ".join(str(count[verdict]) for verdict in Verdict), "|")
    return int(any(count[Verdict.DISAGREES] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
