"""`python -m spec.reference IN.sbc OUT.raw [--codebook FILE]`"""

import argparse
import sys
from pathlib import Path

from . import Refused, decode


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spec.reference", description="Decode an .sbc file with the reference decoder."
    )
    parser.add_argument("input", type=Path, metavar="IN.sbc")
    parser.add_argument("output", type=Path, metavar="OUT.raw", help="the samples, little-endian, in C order")
    parser.add_argument("--codebook", type=Path, metavar="FILE", help="a codebook file that IN.sbc needs")
    arguments = parser.parse_args()
    try:
        codebook = arguments.codebook.read_bytes() if arguments.codebook else None
        samples = decode(arguments.input.read_bytes(), codebook)
        arguments.output.write_bytes(samples.tobytes())
    except Refused as refusal:
        print(f"{arguments.input} is refused: {refusal}", file=sys.stderr)
        return 1
    except OSError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
