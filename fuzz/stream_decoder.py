"""A file fed to `Decoder` in chunks and read as a pipe: both must agree with reading it whole."""

import io

import numpy as np

import streamcodec as sbc
from fuzz.caps import LIMITS


class Unseekable(io.BytesIO):
    def seekable(self) -> bool:
        return False


def run(data: bytes) -> None:
    ways = (_in_chunks, lambda data: sbc.read(Unseekable(data), threads=1, limits=LIMITS), _whole)
    results = []
    for read in ways:
        try:
            results.append(read(data).tobytes())
        except sbc.LimitError:
            return
        except sbc.SbcError:
            results.append(None)
    assert len(set(results)) == 1, "the ways to read a file disagree"


def _whole(data: bytes) -> np.ndarray:
    return sbc.decode(data, threads=1, limits=LIMITS)


def _in_chunks(data: bytes) -> np.ndarray:
    decoder, size = sbc.Decoder(limits=LIMITS), 1 + len(data) % 97
    tiles = [tile for start in range(0, len(data), size) for tile in decoder.feed(data[start : start + size])]
    decoder.close()
    canvas = np.empty(decoder.shape if tiles else 0, decoder.dtype)
    for tile in tiles:
        canvas[tile.region] = tile.data
    return canvas
