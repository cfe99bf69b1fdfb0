"""`fsvq`'s DCT split against its baseline's range split: as the paper compares them, and at equal rates."""

from __future__ import annotations

import bisect
import gzip
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

from bench.papers.measure import DATA, Claim, Result, code, scan, table
from streamcodec.codecs.fsvq import Fsvq, flags
from streamcodec.codecs.fsvq.bitstream import Plan
from streamcodec.codecs.fsvq.hierarchy import LAYERS
from streamcodec.codecs.fsvq.segmentation import Volume
from streamcodec.codecs.interface import Block, Layout
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.training import train

SYMBOLS = ("flags", "l1", "l2", "l3", "l4")
PAPER = Fsvq(sizes="paper")
PAPER_INDEX_RANGES = (128, 128, 2048, 2048)
# What the DCT split gains in dB, and the share of the bits that it saves.
PAPER_MARGINS = {"lobster": (1.91, 1 - 0.10 / 0.12), "head": (1.47, 1 - 0.15 / 0.18)}
STATE_BOOKS = 32  # the paper does not say how many it has
# T1 : T2 : T3, among which each split is tuned. The first of each is that of its default thresholds.
RATIOS = {"dct": [(0.3, 1, 2), (0.3, 1, 6), (1, 1, 2)], "range": [(0.5, 1, 2), (0.5, 1, 1.25), (1, 1, 2)]}
ITSELF, OTHER_HALF, OTHER_VOLUME = TEACHERS = ("itself", "its other half", "the other volume")
BAND_ROWS = 32  # a volume is halved by dealing out bands of so many rows, so that the halves are alike


@cache
def volume(name: str) -> np.ndarray:
    """The full VolVis Lobster, or a head at the size of the paper's volumes."""
    if name == "lobster":
        packed = (DATA.parent / "papers" / "lobster_301x324x56_uint8.raw.gz").read_bytes()
        return np.frombuffer(gzip.decompress(packed), np.uint8).reshape(56, 324, 301)
    head = scan("head")
    return ndimage.zoom(head, np.divide((96, 144, 144), head.shape), order=1)


def papers_comparison() -> Claim:
    rows, margins = [], []
    for name, (paper_gain, paper_saving) in PAPER_MARGINS.items():
        for books in (None, STATE_BOOKS):
            dct, hfsvq = (code(volume(name), replace(PAPER, split=s, state_books=books)) for s in RATIOS)
            gain, saving = dct.psnr - hfsvq.psnr, 1 - dct.rate(*SYMBOLS) / hfsvq.rate(*SYMBOLS)
            cells = (f"{_cell(result)} ({result.file_rate:.3f})" for result in (dct, hfsvq))
            ours, theirs = f"{gain:+.2f} dB, {saving:.0%}", f"{paper_gain:+.2f} dB, {paper_saving:.0%}"
            rows.append([name, f"{books} fixed" if books else "for each cube", *cells, ours, theirs])
            margins.append((gain, saving, paper_gain))
    print("Each split at its default thresholds, with the whole file's rate in brackets:\n")
    table(["volume", "state codebooks", "`split=dct`", "`split=range`", "gain, bits saved", "paper's"], rows)
    gains, savings, wanted = np.array(margins).T
    return Claim(
        "the DCT split gains 1.5 to 1.9 dB over HFSVQ, with fewer bits",
        f"{gains.min():.1f} to {gains.max():.1f} dB, with {savings.min():.0%} to {savings.max():.0%} fewer, "
        "if the codebooks are trained on the volume and HFSVQ is not tuned",
        holds=bool((gains >= wanted).all() and (savings > 0).all()),
    )


def equal_rates() -> Claim:
    rows, held_out = [], []
    for name in PAPER_MARGINS:
        for teacher in TEACHERS:
            samples, lesson = _samples_and_lesson(name, teacher)
            paper = _coded(samples, lesson, PAPER)
            dct, hfsvq = (_tuned(samples, lesson, split, paper.rate(*SYMBOLS)) for split in RATIOS)
            cells = (f"{_cell(result)}, {thresholds}" for result, thresholds in (dct, hfsvq))
            margin = dct[0].psnr - hfsvq[0].psnr
            rows.append([name, teacher, _cell(paper), *cells, f"{margin:+.2f}"])
            if teacher != ITSELF:
                held_out.append(margin)
    print("Both splits tuned, at the rate that the paper's thresholds give:\n")
    splits = ["the paper's thresholds", "`split=dct`, tuned", "`split=range`, tuned"]
    table(["volume", "trained on", *splits, "margin"], rows)
    return Claim(
        "so the DCT split is the better one",
        f"{min(held_out):+.2f} to {max(held_out):+.2f} dB at equal rates, with codebooks from other data",
        holds=min(held_out) > 0,
    )


def _cell(result: Result) -> str:
    return f"{result.psnr:.2f} at {result.rate(*SYMBOLS):.4f}"


def _samples_and_lesson(name: str, teacher: str) -> tuple[np.ndarray, np.ndarray]:
    """What is coded, and what the codebooks are trained on."""
    whole = volume(name)
    if teacher == OTHER_HALF:
        odd = np.arange(whole.shape[1]) // BAND_ROWS % 2 == 1
        return whole[:, odd], whole[:, ~odd]
    if teacher == OTHER_VOLUME:
        return whole, next(volume(other) for other in PAPER_MARGINS if other != name)
    return whole, whole


def _coded(samples: np.ndarray, lesson: np.ndarray, options: Fsvq) -> Result:
    if lesson is samples:
        return code(samples, options)
    return code(samples, options, codebook=train([lesson], WriteOptions(codec=options)).to_file())


def _tuned(samples: np.ndarray, lesson: np.ndarray, split: str, rate: float) -> tuple[Result, str]:
    """The best of several ratios of thresholds, each scaled to the rate, and those thresholds."""
    rivals = _at_rate(samples, lesson, replace(PAPER, split=split), rate)
    results = {options.base_thresholds: _coded(samples, lesson, options) for options in rivals}
    best = max(results, key=lambda thresholds: results[thresholds].psnr)
    return results[best], "/".join(f"{threshold:g}" for threshold in best)


def _at_rate(samples: np.ndarray, lesson: np.ndarray, options: Fsvq, rate: float) -> list[Fsvq]:
    """The segmentation alone foretells the rate, so this needs no training."""
    own, teacher = (
        Volume(Block(v[None], Layout((1, *v.shape), 255), 255), options) for v in (samples, lesson)
    )

    def is_cheap(thresholds: Sequence[int]) -> bool:
        words = np.minimum(_count_cubes(teacher, thresholds).clip(1), PAPER_INDEX_RANGES)
        bits = _count_cubes(own, thresholds) @ np.ceil(np.log2(words))
        bits += 8 * len(flags.write(own.segment(thresholds), own.hierarchy.present, pack=False))
        return bits <= rate * samples.size

    rivals = []
    for ratio in RATIOS[options.split]:
        choices = [tuple(round(t2 * part) for part in ratio) for t2 in range(1, 1000)]
        rivals.append(replace(options, thresholds=choices[bisect.bisect_left(choices, True, key=is_cheap)]))
    return rivals


def _count_cubes(whole: Volume, thresholds: Sequence[int]) -> np.ndarray:
    return np.bincount(Plan(whole.hierarchy, whole.segment(thresholds)).layers, minlength=len(LAYERS))
