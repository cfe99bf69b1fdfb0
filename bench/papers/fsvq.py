"""`fsvq` beside its paper. Run as a module, it draws its picture for docs/papers.md."""

from __future__ import annotations

import multiprocessing
import os
import resource
import tempfile
import time

import numpy as np

import streamcodec as sbc
from bench.papers.fsvq_splits import SYMBOLS, equal_rates, papers_comparison
from bench.papers.measure import Claim, code, milliseconds, scan, table
from streamcodec.codecs.fsvq import layer_map
from streamcodec.codecs.interface import Layout
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.tile.stages.substreams import CodedBlock

NAMES = ("small lobster", "head", "engine")


def report() -> list[Claim]:
    claims = [papers_comparison(), equal_rates()]
    _targets()
    return claims


def _targets() -> None:
    rows = []
    for name in NAMES:
        default, target = code(scan(name), "fsvq"), code(scan(name), "fsvq", bits=0.25)
        others = [code(scan(name), f"fsvq:{option}", bits=0.25) for option in ("refine=false", "pack=true")]
        codebooks = target.file_rate - target.rate(*SYMBOLS, "refinement")
        shares = (f"{rate / target.file_rate:.0%}" for rate in (codebooks, target.rate("refinement")))
        cells = [f"{result.psnr:.2f} at {result.file_rate:.4f}" for result in (default, target, *others)]
        rows.append([name, *cells[:2], *shares, *cells[2:]])
    print("Codebooks at sizes that pay for themselves: dB at the whole file's rate:\n")
    header = ["volume", "no target", "`bits=0.25`", "of that, codebooks", "refinement", "`refine=false`"]
    table([*header, "`pack=true`"], rows)


class Stack:
    """Copies of the engine along z, each shifted so that no cube repeats, made slab by slab."""

    def __init__(self, copies: int):
        self._engine = scan("engine")
        self.shape, self.dtype = (copies * len(self._engine), *self._engine.shape[1:]), self._engine.dtype

    def __getitem__(self, index: slice | tuple[slice, ...]) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        places = (divmod(z, len(self._engine)) for z in range(self.shape[0])[first])
        slab = np.stack([np.roll(self._engine[z], (copy, copy // 4), (0, 1)) for copy, z in places])
        return slab[:, *rest]


def _time_and_memory(copies: int) -> tuple[float, float, float]:
    """The seconds to encode and to decode, and the peak memory in MiB."""
    stack = Stack(copies)
    with tempfile.TemporaryDirectory() as folder:
        path, start = os.path.join(folder, "stack.sbc"), time.process_time()
        sbc.write(path, stack, codec="fsvq", bits=0.25, threads=1)
        written = time.process_time()
        with sbc.open(path, threads=1) as file:
            for _ in file.slabs():
                pass
            read = time.process_time()
    return written - start, read - written, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def timings() -> None:
    import imagecodecs

    def rival() -> None:
        for picture in scan("engine"):
            imagecodecs.jpegxl_encode(picture, lossless=True, effort=7, numthreads=1)

    seconds, rows = milliseconds(rival, 2) / 1000, []
    for copies in (1, 10):
        # A child of a small server, since a process inherits its parent's peak memory.
        with multiprocessing.get_context("forkserver").Pool(1) as pool:
            encode, decode, megabytes = pool.apply(_time_and_memory, (copies,))
        times = [f"{value:.2f}" for spent in (encode, decode) for value in (spent, spent / seconds / copies)]
        rows.append([copies, *times, f"{megabytes:.0f}"])
    print("`bits=0.25`, against the time that lossless JPEG XL at effort 7 takes to encode the slices:\n")
    header = [
        "shifted copies of engine",
        "encode, s",
        "time / JPEG XL's",
        "decode, s",
        "time / JPEG XL's",
    ]
    table([*header, "peak memory, MiB"], rows)


def draw() -> None:
    """The camera photograph, drifting and fading along z, so that the picture needs no licensed scan."""
    from skimage import data

    from bench.papers.pictures import save_strip

    frames = [np.roll(data.camera(), z // 4, axis=1) * (1 - z / 200) for z in range(16)]
    samples = np.rint(frames).astype(np.uint8)
    coded = sbc.encode(samples, codec="fsvq", tile=samples.shape)
    (tile,) = (record for record in Parser(sbc.Limits()).feed(coded) if record.key.type == schemas.TILE)
    layers = layer_map(CodedBlock.from_bytes(tile.payload).streams, Layout((1, *samples.shape), 255))
    save_strip("fsvq", [samples[8], 85 * (layers[0, 8] - 1), sbc.decode(coded)[8]])


if __name__ == "__main__":
    draw()
