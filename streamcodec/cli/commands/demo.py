"""`sbc demo`: the main job on a real scan, with a picture."""

from __future__ import annotations

import gzip
import importlib.resources
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import streamcodec
from streamcodec import metrics
from streamcodec.arrays.source import ArraySource, from_array
from streamcodec.cli.inputs import Access
from streamcodec.cli.pictures import Picture, draw_errors, draw_samples, window
from streamcodec.cli.planes import Plane, main_axes
from streamcodec.cli.text import columns, shape_text, size_text, tell
from streamcodec.conversion.inputs import open_source
from streamcodec.conversion.outputs import write_output
from streamcodec.errors import CorruptError, import_extra

EXAMPLES = ("sbc demo",)
FILE, PICTURE = "sbc-demo.sbc", "sbc-demo.png"
_BOUND, _PSNR = 2, 45
_CHUNK = 1500  # bytes that the decoder is fed at a time: a network packet's worth
_TIMINGS = 3  # runs of each job, since the first also loads code


@dataclass(frozen=True)
class Trial:
    name: str
    size: int
    decoded: np.ndarray
    encode_seconds: float
    decode_seconds: float

    @classmethod
    def run(cls, name: str, encode: Callable[[], bytes], decode: Callable[[bytes], np.ndarray]) -> Trial:
        data, encode_seconds = _timed(encode)
        decoded, decode_seconds = _timed(lambda: decode(data))
        return cls(name, len(data), decoded, encode_seconds, decode_seconds)

    def row(self, scan: np.ndarray) -> list[str]:
        speeds = [
            f"{scan.nbytes / 1e6 / seconds:.0f} MB/s"
            for seconds in (self.encode_seconds, self.decode_seconds)
        ]
        error = metrics.max_error(scan, self.decoded)
        return [self.name, f"{self.size:,}", f"{scan.nbytes / self.size:.2f}", *speeds, str(error)]


def demo() -> None:
    """Compress a real MRI scan, stream it back, and compare with gzip.

    It writes sbc-demo.sbc and sbc-demo.png here, in place of any from an earlier run.
    """
    tell("loading an MRI scan and compressing it")
    path = importlib.resources.files(import_extra("nibabel", "demo")) / "tests/data/example4d.nii.gz"
    import_extra("matplotlib", "demo")
    picture = Picture(PICTURE, [], True, Access.of(None, None))
    with open_source(str(path)) as source:
        scan, metadata = source[...], source.metadata
        write_output(source, FILE, force=True)
    print(f"An MRI scan from nibabel: {shape_text(scan.shape)} {scan.dtype}, {size_text(scan.nbytes)}.")
    if not np.array_equal(_streamed_back(FILE, like=scan), scan):
        raise CorruptError(f"{FILE} did not give the scan back")
    print(f"Wrote {FILE} and streamed it back {_CHUNK:,} bytes at a time: every sample is the same.\n")
    tell("timing gzip, and sbc with three targets")
    trials = _trials(scan, metadata.letters)
    heads = ["on one thread", "bytes", "ratio", "encode", "decode", "max error"]
    print(*columns([heads, *(trial.row(scan) for trial in trials)], "<>>>>>"), sep="\n")
    tell("drawing the picture")
    _draw(picture, from_array(scan, metadata), lossless=trials[1], lossy=trials[-1])
    print(f"\nSaved {PICTURE}. Next, try `sbc info {FILE}`, or `sbc encode YOUR_SCAN scan.sbc`.")


def _streamed_back(path: str, like: np.ndarray) -> np.ndarray:
    decoder = streamcodec.Decoder()
    with open(path, "rb") as file:
        tiles = [tile for chunk in iter(lambda: file.read(_CHUNK), b"") for tile in decoder.feed(chunk)]
    decoder.close()
    canvas = np.zeros_like(like)
    for tile in tiles:
        canvas[tile.region] = tile.data
    return canvas


def _trials(scan: np.ndarray, axes: str) -> list[Trial]:
    def ours(name: str, **target: Any) -> Trial:
        return Trial.run(
            name,
            lambda: streamcodec.encode(scan, axes=axes, threads=1, **target),
            lambda data: streamcodec.decode(data, threads=1),
        )

    return [
        Trial.run(
            "gzip -6",
            lambda: gzip.compress(scan.tobytes(), 6),
            lambda data: np.frombuffer(gzip.decompress(data), scan.dtype).reshape(scan.shape),
        ),
        ours("sbc, lossless"),
        ours(f"sbc --max-error {_BOUND}", max_error=_BOUND),
        ours(f"sbc --psnr {_PSNR}", psnr=_PSNR),
    ]


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """The job's result, and its least time. Windows counts processor time too coarsely for these jobs."""
    times = []
    for _ in range(_TIMINGS):
        started = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - started)
    return result, min(times)


def _draw(picture: Picture, scan: ArraySource, lossless: Trial, lossy: Trial) -> None:
    plane = Plane.through(scan, main_axes(scan)[-2:])
    exact, near = (plane.values(from_array(trial.decoded, scan.metadata)) for trial in (lossless, lossy))
    with picture.panels(f"An MRI scan through .sbc, at {plane}", 1, 3) as panels:
        for panel, trial, values in zip(panels, (lossless, lossy), (exact, near), strict=False):
            draw_samples(panel, plane, values, f"{trial.name}: {size_text(trial.size)}", window(scan, exact))
        draw_errors(panels[2], plane, near - exact, f"what --psnr {_PSNR} changed")
