"""Segments a block, quantizes its cubes, and turns a quality step into thresholds and refinement."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from streamcodec.codecs.fsvq import bitstream, refinement, segmentation
from streamcodec.codecs.fsvq.bitstream import Plan
from streamcodec.codecs.fsvq.codebooks import Codebooks
from streamcodec.codecs.fsvq.coefficients import Cubes
from streamcodec.codecs.fsvq.hierarchy import L3, LAYERS, SIDES
from streamcodec.codecs.fsvq.options import Fsvq
from streamcodec.codecs.fsvq.segmentation import Volume
from streamcodec.codecs.interface import Analysis, Block, Context, Quality, Substreams

_FINEST_STEP, _COARSEST_STEP = 0.05, 1e9  # a step beyond these is taken as the nearer of them
# A smooth block is split anyway if no word comes within this many times its layer's threshold.
_VETO = 4
# Higher thresholds part cubes from the words that were made for them, which saves few bytes for much error.
# They wait until the step is this many times the codebooks' own, so that a search finds those first.
_PLATEAU = 16


@dataclass(frozen=True)
class Search:
    """A segmentation, with the nearest word of the master codebook for each of its cubes."""

    plan: Plan
    nearest: np.ndarray


@dataclass(frozen=True)
class Coding:
    """A segmentation, each cube's FSVQ index, and the canvas that the decoder paints with those words."""

    plan: Plan
    indices: np.ndarray
    canvas: np.ndarray


@dataclass(frozen=True)
class Draft:
    coding: Coding
    refined: Cubes | None
    books: Codebooks
    pack: bool

    def substreams(self) -> Substreams:
        streams = bitstream.write(self.coding.plan, self.coding.indices, self.books, self.pack)
        return {**streams, "refinement": refinement.write(self.refined)}

    def reconstruction(self) -> np.ndarray:
        return refinement.reconstruct(self.coding.plan.hierarchy, self.coding.canvas, self.refined)


def search(volume: Volume, books: Codebooks, options: Fsvq, step: float, vetoes: bool) -> Search:
    """Segments the volume, and finds each cube's nearest word by full search.

    T1 and T2 follow the step. T3 stays as in training, or cubes would part from the words made for them.
    """
    limits = segmentation.thresholds(options, step)
    limits[L3] = segmentation.thresholds(options, books.step)[L3]
    tolerances = [_VETO * limit if options.split == "dct" else limit**2 / 4 for limit in limits]
    veto = partial(_lacks_a_word, volume, books, tolerances) if vetoes else None
    plan = Plan(volume.hierarchy, volume.segment(limits, veto))
    nearest = np.empty(len(plan.layers), np.int32)
    for layer in LAYERS:
        mine = plan.layers == layer
        nearest[mine] = books.searchers[layer].nearest(volume.vectors(plan.corners[mine], layer)).words
    return Search(plan, nearest)


def side_match(volume: Volume, found: Search, books: Codebooks) -> Coding:
    canvas = np.empty(volume.hierarchy.canvas_shape, np.uint16)
    indices = books.matcher.encode(found.plan.table(books), found.nearest, volume.canvas, canvas)
    return Coding(found.plan, indices, canvas)


class VolumeAnalysis(Analysis):
    """Codes a block at any step. It keeps its last coding, since many steps differ only in refinement."""

    def __init__(self, block: Block, options: Fsvq, context: Context):
        if context.shared is None:
            raise ValueError("fsvq needs codebooks: those that it prepares, or a file of them")
        self._volume, self._options, self._books = Volume(block, options), options, context.shared
        self._last: tuple[tuple[float, bool], Coding] | None = None

    def draft(self, quality: Quality) -> Draft:
        """Far above the codebooks' own step the thresholds rise; below it, refinement sets in gently."""
        options, design = self._options, self._books.step
        step = design if quality.step is None else min(max(quality.step, _FINEST_STEP), _COARSEST_STEP)
        if step > design:
            step = max(design, step / _PLATEAU)
        refines = options.refine and step < design
        vetoes = quality.step is not None or options.sizes == "auto"
        coding = self._code(design if refines else step, vetoes)
        refined = None
        if refines:
            eased = min(step / (1 - step / design), _COARSEST_STEP)
            refined = refinement.quantize(self._volume.canvas, coding.canvas, eased)
        return Draft(coding, refined, self._books, options.pack)

    def _code(self, step: float, vetoes: bool) -> Coding:
        last = self._last
        if last is None or last[0] != (step, vetoes):
            found = search(self._volume, self._books, self._options, step, vetoes)
            last = self._last = (step, vetoes), side_match(self._volume, found, self._books)
        return last[1]


def _lacks_a_word(
    volume: Volume, books: Codebooks, tolerances: list[float], layer: int, corners: np.ndarray
) -> np.ndarray:
    errors = books.searchers[layer].nearest(volume.vectors(corners, layer)).errors
    return errors > tolerances[layer] * SIDES[layer] ** 3
