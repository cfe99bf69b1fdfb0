"""Each codec behind one interface, on one thread, given the samples in the form that suits it best."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import blosc2
import crackle
import imagecodecs
import numpy as np

import streamcodec as sbc
from bench.peers.volumes import Volume

OURS = "streamcodec"


@dataclass(frozen=True)
class Job:
    """One codec, ready to run on one volume."""

    pieces: list[np.ndarray]
    """Coded one by one. Making them is not timed."""
    pack: Callable[[np.ndarray], Any]
    unpack: Callable[[Any], np.ndarray]


def ours(volume: Volume, **options: Any) -> Job:
    return Job([volume.samples], partial(sbc.encode, threads=1, **options), partial(sbc.decode, threads=1))


def _images(volume: Volume, codec: str, **options: Any) -> Job | None:
    """Slice by slice, as DICOM and TIFF stacks are; but small slices as one tall image, which suits them."""
    if volume.samples.dtype.kind == "f" or volume.span >= 2**16:
        return None
    stack = volume.stack
    if stack.dtype.kind == "i" or stack.itemsize > 2:
        stack = (stack - stack.min()).astype(f"u{min(stack.itemsize, 2)}")
    together = 2**15 // stack.shape[1] if stack[0].size <= 2**14 + 2**10 else 1
    pieces = [stack[z : z + together].reshape(-1, stack.shape[2]) for z in range(0, len(stack), together)]
    threads = {"numthreads": 1} if codec in ("jpegxl", "jpeg2k") else {}
    if codec == "jpegls":
        options["out"] = 2 * pieces[0].nbytes + 2**12  # its own guess is too small for noise
    pack, unpack = getattr(imagecodecs, f"{codec}_encode"), getattr(imagecodecs, f"{codec}_decode")
    return Job(pieces, partial(pack, **options, **threads), partial(unpack, **threads))


def _as_floats(volume: Volume) -> np.ndarray:
    stack = volume.stack if len(volume.stack) > 1 else volume.stack[0]
    return stack.astype(np.promote_types(stack.dtype, np.float32), copy=False)


def blosc(volume: Volume, codec: blosc2.Codec, level: int, filters: list[blosc2.Filter]) -> Job:
    options = blosc2.CParams(
        codec=codec,
        clevel=level,
        filters=filters,
        filters_meta=[0] * len(filters),
        typesize=volume.samples.itemsize,
        nthreads=1,
    )
    return Job(
        [volume.samples],
        lambda samples: blosc2.asarray(samples, cparams=options, dparams={"nthreads": 1}).to_cframe(),
        lambda frame: blosc2.ndarray_from_cframe(frame)[...],
    )


def _pcodec(volume: Volume) -> Job:
    """It takes no bytes, and spends nothing on the bits that widening them adds."""
    samples = volume.samples.astype(np.int16) if volume.samples.itemsize == 1 else volume.samples
    unpack = partial(imagecodecs.pcodec_decode, shape=samples.shape, dtype=samples.dtype)
    return Job([samples], imagecodecs.pcodec_encode, unpack)


def _crackle(volume: Volume) -> Job | None:
    """At its smallest: with its context model, and zstd after it. It wants x first, and unsigned labels."""
    if volume.kind != "labels":
        return None

    def pack(labels: np.ndarray) -> bytes:
        return bytes(imagecodecs.zstd_encode(crackle.compress(labels.T, markov_model_order=5, parallel=1), 9))

    def unpack(data: bytes) -> np.ndarray:
        return np.asarray(crackle.decompress(imagecodecs.zstd_decode(data), parallel=1)).T

    return Job([volume.stack.view(f"u{volume.stack.itemsize}")], pack, unpack)


def _zfp(volume: Volume, **options: Any) -> Job:
    return Job([_as_floats(volume)], partial(imagecodecs.zfp_encode, **options), imagecodecs.zfp_decode)


def sperr(volume: Volume, level: float, mode: str) -> Job:
    pack = partial(imagecodecs.sperr_encode, level=level, mode=mode, numthreads=1)
    return Job([_as_floats(volume)], pack, partial(imagecodecs.sperr_decode, numthreads=1))


def _sz3(volume: Volume, bound: float) -> Job:
    samples = _as_floats(volume)
    unpack = partial(imagecodecs.sz3_decode, shape=samples.shape, dtype=samples.dtype)
    return Job([samples], partial(imagecodecs.sz3_encode, mode="abs", abs=bound), unpack)


def _jpeg2000(volume: Volume, error: float) -> Job | None:
    psnr = 20 * math.log10((256 ** min(volume.samples.itemsize, 2) - 1) / error)
    return _images(volume, "jpeg2k", level=psnr, codecformat="j2k", reversible=False) if psnr > 1 else None


def _before_rounding(volume: Volume, bound: float) -> float:
    """A float codec's output is rounded for whole samples, so it may stray nearly half a unit further."""
    return bound if volume.kind == "floats" else bound + 0.499


blosc2.set_nthreads(1)

LOSSLESS: dict[str, Callable[[Volume], Job | None]] = {
    "JPEG XL e7": partial(_images, codec="jpegxl", lossless=True, effort=7),
    "JPEG XL e3": partial(_images, codec="jpegxl", lossless=True, effort=3),
    "JPEG-LS": partial(_images, codec="jpegls"),
    "JPEG 2000": partial(_images, codec="jpeg2k", codecformat="j2k", reversible=True),
    "HTJ2K": partial(_images, codec="htj2k", reversible=True),
    "Blosc2 zstd": partial(
        blosc, codec=blosc2.Codec.ZSTD, level=3, filters=[blosc2.Filter.SHUFFLE, blosc2.Filter.BYTEDELTA]
    ),
    "Blosc2 LZ4": partial(blosc, codec=blosc2.Codec.LZ4, level=5, filters=[blosc2.Filter.SHUFFLE]),
    "pcodec": _pcodec,
    "crackle": _crackle,
    "zfp": lambda volume: _zfp(volume) if volume.kind == "floats" else None,
}

BY_MEAN_ERROR: dict[str, Callable[[Volume, float], Job | None]] = {
    "SPERR": lambda volume, error: sperr(volume, 20 * math.log10(volume.span / error), "psnr"),
    "SZ3": lambda volume, error: _sz3(volume, 2 * error),
    "zfp": lambda volume, error: _zfp(volume, level=16 * error, mode="a"),
    "JPEG 2000": _jpeg2000,
}
"""Each is set to give very roughly this root-mean-square error."""

BY_BOUND: dict[str, Callable[[Volume, float], Job | None]] = {
    "SPERR": lambda volume, bound: sperr(volume, _before_rounding(volume, bound), "pwe"),
    "SZ3": lambda volume, bound: _sz3(volume, _before_rounding(volume, bound)),
    "zfp": lambda volume, bound: _zfp(volume, level=_before_rounding(volume, bound), mode="a"),
    "JPEG-LS": lambda volume, bound: _images(volume, "jpegls", level=int(bound)) if bound < 128 else None,
}
