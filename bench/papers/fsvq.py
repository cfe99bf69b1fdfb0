"""`fsvq` beside its paper. Run as a module, it draws its picture for docs/papers.md."""

from __future__ import annotations

import bisect
import itertools
import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

import streamcodec as sbc
from bench.papers.measure import DATA, Result, code, milliseconds, table
from streamcodec.codecs.fsvq import Fsvq, flags, layer_map
from streamcodec.codecs.fsvq.bitstream import Plan
from streamcodec.codecs.fsvq.hierarchy import LAYERS
from streamcodec.codecs.fsvq.segmentation import Volume
from streamcodec.codecs.interface import Block, Layout
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.tile.stages.substreams import CodedBlock
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.training import train

NAMES = ("lobster", "head", "engine")
SYMBOLS = ("flags", "l1", "l2", "l3", "l4")
PAPER = Fsvq(sizes="paper")
PAPER_MARGINS = {"lobster": "1.91", "head": "1.47", "engine": ""}
RATIOS = {
    "dct": [(t1, 1, t3) for t1, t3 in itertools.product((0.3, 1), (2, 6))],
    "range": [(t1, 1, t3) for t1, t3 in itertools.product((0.5, 1), (1.25, 2, 2.5))],
}
"""T1 : T2 : T3, among which each split is tuned."""


@cache
def volume(name: str) -> np.ndarray:
    import nibabel

    if name == "lobster":
        return np.fromfile(DATA / "volumes" / "ct8_lobster_120x120x34_uint8.dat", np.uint8).reshape(
            34, 120, 120
        )
    stored = nibabel.load(DATA / "volumes" / f"ct8_{name}.nii.gz").dataobj.get_unscaled()
    return np.ascontiguousarray(stored.T)


def report() -> None:
    _compare_splits()
    _targets()
    _speed()


def _compare_splits() -> None:
    rows = []
    for name, foreign in itertools.product(NAMES, (False, True)):
        paper = _coded(name, PAPER, foreign)
        (dct, best_dct), (hfsvq, best_range) = (_tuned(name, split, paper, foreign) for split in RATIOS)
        cells = [f"{r.psnr:.2f} at {r.rate(*SYMBOLS):.4f} ({r.file_rate:.3f})" for r in (paper, dct, hfsvq)]
        cells[1:] = f"{cells[1]}, {best_dct}", f"{cells[2]}, {best_range}"
        margins = (f"{result.psnr - hfsvq.psnr:+.2f}" for result in (paper, dct))
        rows.append([name, "the other two" if foreign else "itself", *cells, *margins, PAPER_MARGINS[name]])
    print(
        "`sizes=paper`: dB at the rate as the paper counts, the file's rate with its codebooks in brackets,"
    )
    print("and the tuned `thresholds`:\n")
    splits = ["the paper's thresholds", "`split=dct`, tuned", "`split=range`, tuned"]
    table(["volume", "trained on", *splits, "margin", "tuned margin", "paper's margin"], rows)


def _tuned(name: str, split: str, paper: Result, foreign: bool) -> tuple[Result, str]:
    """The best of several ratios of thresholds, each scaled to the rate that the paper's give."""
    rivals = _at_rate(name, replace(PAPER, split=split), paper.rate(*SYMBOLS), foreign)
    results = {options.base_thresholds: _coded(name, options, foreign) for options in rivals}
    best = max(results, key=lambda thresholds: results[thresholds].psnr)
    return results[best], "/".join(f"{threshold:g}" for threshold in best)


def _coded(name: str, options: Fsvq, foreign: bool) -> Result:
    if not foreign:
        return code(volume(name), options)
    codebook = train([volume(other) for other in NAMES if other != name], WriteOptions(codec=options))
    return code(volume(name), options, codebook=codebook.to_file())


def _at_rate(name: str, options: Fsvq, rate: float, foreign: bool) -> list[Fsvq]:
    """The segmentation alone foretells the rate, so this needs no training."""
    volumes = {other: _segmentable(other, options) for other in NAMES}
    teachers = [volumes[other] for other in NAMES if (other != name) == foreign]
    own = volumes[name]

    def is_cheap(thresholds: tuple[int, ...]) -> bool:
        words = np.minimum(_count_cubes(teachers, thresholds).clip(1), (128, 128, 2048, 2048))
        bits = _count_cubes([own], thresholds) @ np.ceil(np.log2(words))
        bits += 8 * len(flags.write(own.segment(thresholds), own.hierarchy.present, pack=False))
        return bits <= rate * volume(name).size

    rivals = []
    for ratio in RATIOS[options.split]:
        choices = [tuple(round(t2 * part) for part in ratio) for t2 in range(1, 1000)]
        rivals.append(replace(options, thresholds=choices[bisect.bisect_left(choices, True, key=is_cheap)]))
    return rivals


def _segmentable(name: str, options: Fsvq) -> Volume:
    samples = volume(name)[None]
    return Volume(Block(samples, Layout(samples.shape, 255), 255), options)


def _count_cubes(volumes: Sequence[Volume], thresholds: tuple[float, ...]) -> np.ndarray:
    layers = np.concatenate([Plan(each.hierarchy, each.segment(thresholds)).layers for each in volumes])
    return np.bincount(layers, minlength=len(LAYERS))


def _targets() -> None:
    rows = []
    for name in NAMES:
        default, target = code(volume(name), "fsvq"), code(volume(name), "fsvq", bits=0.25)
        others = [code(volume(name), f"fsvq:{option}", bits=0.25) for option in ("refine=false", "pack=true")]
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
        self._engine = volume("engine")
        self.shape, self.dtype = (copies * len(self._engine), *self._engine.shape[1:]), self._engine.dtype

    def __getitem__(self, index: slice | tuple[slice, ...]) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) else (index,)
        places = (divmod(z, len(self._engine)) for z in range(self.shape[0])[first])
        slab = np.stack([np.roll(self._engine[z], (copy, copy // 4), (0, 1)) for copy, z in places])
        return slab[:, *rest]


def _time_and_memory(copies: int) -> tuple[float, float, float, float, float]:
    stack = Stack(copies)
    with tempfile.TemporaryDirectory() as folder:
        path, start = os.path.join(folder, "stack.sbc"), time.process_time()
        sbc.write(path, stack, codec="fsvq", bits=0.25, threads=1)
        written = time.process_time()
        with sbc.open(path, threads=1) as file:
            for _ in file.slabs():
                pass
            read = time.process_time()
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            psnr = sbc.metrics.psnr(stack, file, peak=255)
        return (
            written - start,
            read - written,
            megabytes,
            psnr,
            8 * os.path.getsize(path) / np.prod(stack.shape),
        )


def _speed() -> None:
    import imagecodecs

    def rival() -> None:
        for picture in volume("engine"):
            imagecodecs.jpegxl_encode(picture, lossless=True, effort=7, numthreads=1)

    seconds, rows = milliseconds(rival, 2) / 1000, []
    for copies in (1, 10):
        # A child of a small server, since a process inherits its parent's peak memory.
        with multiprocessing.get_context("forkserver").Pool(1) as pool:
            encode, decode, megabytes, psnr, rate = pool.apply(_time_and_memory, (copies,))
        times = [f"{value:.2f}" for spent in (encode, decode) for value in (spent, spent / seconds / copies)]
        rows.append([copies, f"{psnr:.2f} at {rate:.4f}", *times, f"{megabytes:.0f}"])
    print("`bits=0.25`, against the time that lossless JPEG XL at effort 7 takes to encode the slices:\n")
    header = ["shifted copies of engine", "dB", "encode, s", "times JPEG XL", "decode, s", "times JPEG XL"]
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
