"""`python -m spec.reference IN.sbc OUT.raw [--codebook FILE] [--without N,N...] [--no-validate]`"""

import argparse
import sys
import traceback
from pathlib import Path

from . import Refused, Unsupported, decode

# The exit codes of conformance.md. Python's own for an exception is 1, which would pass for a refusal.
REFUSED, UNSUPPORTED, CRASHED = 1, 126, 255


def numbers(text: str) -> set[int]:
    return {int(word) for word in text.split(",")}


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m spec.reference", description="Decode an .sbc file with the reference decoder."
    )
    parser.add_argument("input", type=Path, metavar="IN.sbc")
    parser.add_argument("output", type=Path, metavar="OUT.raw", help="the samples, little-endian, in C order")
    parser.add_argument("--codebook", type=Path, metavar="FILE", help="a codebook file that IN.sbc needs")
    parser.add_argument("--without", type=numbers, default=(), metavar="N,N...", help="switch codecs off")
    parser.add_argument("--no-validate", action="store_true", help="leave out a validator's checks")
    arguments = parser.parse_args(words)
    try:
        codebook = arguments.codebook.read_bytes() if arguments.codebook else None
        data = arguments.input.read_bytes()
        samples = decode(data, codebook, validate=not arguments.no_validate, without=arguments.without)
        arguments.output.write_bytes(samples.tobytes())
    except Refused as refusal:
        print(f"{arguments.input} is refused: {refusal}", file=sys.stderr)
        return REFUSED
    except Unsupported as lack:
        print(f"{arguments.input} is not supported: {lack}", file=sys.stderr)
        return UNSUPPORTED
    except OSError as error:
        print(error, file=sys.stderr)
        return CRASHED
    except Exception:
        traceback.print_exc()
        return CRASHED
    return 0


if __name__ == "__main__":
    sys.exit(main())
