"""Makes the built-in codebooks of `subband-vq` from the CC0 and public-domain photographs in scikit-image,
and from white noise.

    python scripts/train_subband_vq.py OUT

The file in the package is part of the format and must never change; this is the record of how it was made.
"""

from __future__ import annotations

import argparse
import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skimage import color, data, transform

from streamcodec.codecs.interface import Block, Layout
from streamcodec.codecs.subband_vq import SubbandVq, codebooks
from streamcodec.codecs.subband_vq.bands import second_moments

PHOTOGRAPHS = ("astronaut", "brick", "camera", "chelsea", "coffee", "gravel", "rocket", "text")
VECTORS_A_WORD = 250


def views(name: str) -> Iterator[Block]:
    """A photograph at three sizes, turned, mirrored, shifted and in negative."""
    picture = getattr(data, name)()
    grey = 255 * color.rgb2gray(picture) if picture.ndim == 3 else picture.astype(float)
    for scale in (1, 0.7, 0.5):
        scaled = np.rint(transform.rescale(grey, scale, order=3, anti_aliasing=False)).clip(0, 255)
        for view in range(8):
            turned = np.rot90(scaled.T if view > 3 else scaled, view)[view:, 3 * view % 8 :]
            for samples in (turned, 255 - turned):
                layout = Layout((1, 1, *samples.shape), 255)
                yield Block(samples.astype(np.uint8).reshape(layout.shape), layout, 255)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    vectors = codebooks.training_vectors([block for name in PHOTOGRAPHS for block in views(name)])
    random = np.random.default_rng(0)
    bands = [random.permutation(band[second_moments(band) >= SubbandVq().m1]) for band in vectors]
    books = [
        codebooks.Book(
            np.stack([codebooks.train_band(band[: VECTORS_A_WORD * size], size) for band in bands])
        )
        for size in codebooks.BUILT_IN_SIZES
    ]
    noise = random.normal(size=(VECTORS_A_WORD * 256, 16)) * random.lognormal(
        0, 0.2, (VECTORS_A_WORD * 256, 1)
    )
    words = codebooks.train_band(noise * codebooks.NOISE_SIZE / codebooks.WORD_UNITS, 256)
    record = codebooks.dump([*books, codebooks.Book(np.stack([words] * len(bands)))])
    out.write_bytes(record)
    print(f"{len(record)} bytes, SHA-256 {hashlib.sha256(record).hexdigest()}")


if __name__ == "__main__":
    main()
