"""`python -m fuzz.compare [SECONDS]`: both decoders on every target's corpus, then on blind mutations.

The codecs' corpora reach further than that of `agreement`, and with no sanitizers many more inputs fit.
"""

import contextlib
import random
import sys
import time
from collections.abc import Iterator
from functools import partial
from hashlib import sha1

from fuzz import agreement, codec
from fuzz.mutator import blind_change, mutate_file
from fuzz.targets import CORPORA, FINDINGS, NAMES, TILE_TARGETS


def corpus_files() -> Iterator[bytes]:
    for name in NAMES:
        for path in sorted((CORPORA / name).glob("*")):
            with contextlib.suppress(FileNotFoundError):  # a running target replaces inputs by shorter ones
                data = path.read_bytes()
                yield codec.as_file(TILE_TARGETS[name], data) if name in TILE_TARGETS else data


def is_valid(file: bytes) -> bool:
    try:
        return agreement.run(file)
    except Exception:
        (FINDINGS / f"agreement.crash-{sha1(file).hexdigest()}").write_bytes(file)
        raise


def main(seconds: float) -> None:
    files = list(corpus_files())
    valid = list(filter(is_valid, files))
    print(f"the corpora: {len(files):,} inputs, {len(valid):,} valid, no finding", flush=True)
    rng, end, results = random.Random(), time.process_time() + seconds, []
    while valid and time.process_time() < end:
        results.append(is_valid(mutate_file(rng.choice(valid), rng, partial(blind_change, rng))))
    print(f"mutations: {len(results):,} inputs, {sum(results):,} valid, no finding")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 0)
