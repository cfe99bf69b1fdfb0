"""Codes the test images, times a codec against JPEG 2000, and prints Markdown tables."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import streamcodec as sbc
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.tile.stages.substreams import CodedBlock

DATA = Path(os.environ.get("STREAMCODEC_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")


@dataclass(frozen=True)
class Claim:
    """A row of the table that opens docs/papers.md."""

    paper: str
    ours: str
    holds: bool


@dataclass(frozen=True)
class Result:
    data: bytes
    decoded: np.ndarray
    psnr: float
    """With a peak of 255, as in the papers."""

    @property
    def file_rate(self) -> float:
        return 8 * len(self.data) / self.decoded.size

    def rate(self, *substreams: str) -> float:
        """The bits a sample in these substreams alone: the papers count no headers and no codebooks."""
        sizes: Counter[str] = Counter()
        for record in Parser(sbc.Limits()).feed(self.data):
            if record.key.type == schemas.TILE and not record.key.level:
                block = CodedBlock.from_bytes(record.payload)
                sizes.update({name: len(block.streams[name]) for name in substreams if block.entry})
        return 8 * sizes.total() / self.decoded.size


def code(array: np.ndarray, codec: str, **options: Any) -> Result:
    data = sbc.encode(array, codec=codec, **options)
    decoded = sbc.decode(data, codebook=options.get("codebook"))
    return Result(data, decoded, sbc.metrics.psnr(array, decoded, peak=255))


def at_counted_rate(array: np.ndarray, codec: str, rate: float, counted: Sequence[str]) -> Result:
    """Codes with the `bits` target at which the `counted` substreams alone take `rate`."""
    first = code(array, codec, bits=rate)
    return code(array, codec, bits=rate + first.file_rate - first.rate(*counted))


def image(name: str) -> np.ndarray:
    """A test image, such as `"classic/lena"`."""
    from PIL import Image

    return np.array(Image.open(DATA / "images" / f"{name}.png"))


@cache
def scan(name: str) -> np.ndarray:
    """A CT volume of 8 bits: `"small lobster"`, `"head"` or `"engine"`."""
    import nibabel

    if name == "small lobster":
        samples = np.fromfile(DATA / "volumes" / "ct8_lobster_120x120x34_uint8.dat", np.uint8)
        return samples.reshape(34, 120, 120)
    stored = nibabel.load(DATA / "volumes" / f"ct8_{name}.nii.gz").dataobj.get_unscaled()
    return np.ascontiguousarray(stored.T)


def milliseconds(job: Callable[[], object], repeats: int = 7) -> float:
    """The least processor time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return 1000 * min(times)


def speed(picture: np.ndarray, codecs: Iterable[str]) -> None:
    """Prints each codec's times on one thread, beside those of JPEG 2000 at the same PSNR."""
    import imagecodecs

    rows = []
    for codec in codecs:
        result = code(picture, codec)
        rival = partial(imagecodecs.jpeg2k_encode, picture, result.psnr, reversible=False, numthreads=1)
        encoders = partial(sbc.encode, picture, codec=codec, threads=1), rival
        decoders = partial(sbc.decode, result.data, threads=1), partial(imagecodecs.jpeg2k_decode, rival())
        row = [f"`{codec}`"]
        for pair in (encoders, decoders):
            # Taking turns lets a busy machine slow both alike.
            ours, theirs = np.min([[milliseconds(job, 2) for job in pair] for _ in range(5)], axis=0)
            row += [f"{ours:.1f}", f"{ours / theirs:.1f}"]
        rows.append(row)
    print(f"Speed on a {picture.shape[1]}x{picture.shape[0]} image, against JPEG 2000 at the same PSNR:\n")
    table(["codec", "encode, ms", "time / JPEG 2000's", "decode, ms", "time / JPEG 2000's"], rows)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
