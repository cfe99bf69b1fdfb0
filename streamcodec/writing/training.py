"""Codebooks from a collection of arrays, for `sbc train`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from streamcodec.arrays.source import ArraySource
from streamcodec.codecs.interface import Block, Lesson
from streamcodec.reading.codebooks import Codebook
from streamcodec.writing.engine import LocalEngine
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.survey import LESSON_SAMPLES, Passes
from streamcodec.writing.whole import source_of_array


def train(
    sources: Sequence[Any], options: WriteOptions, progress: Callable[[float], None] = lambda done: None
) -> Codebook:
    """Train `options.codec` on tiles from each of some arrays, which may be lazy."""
    choice = options.choice
    if not choice or not choice.codec.train:
        raise ValueError(f"codec {choice or 'default'} has no codebooks to train")
    blocks: list[Block] = []
    samples = 0
    for array in sources:
        source = array if isinstance(array, ArraySource) else source_of_array(array)
        header = options.header(source.shape, source.dtype)
        passes = Passes(header, LocalEngine(header, threads=1), source, options.recipe(header))
        recipe = dataclasses.replace(options.recipe(header), value_range=passes.survey.value_range)
        blocks += passes.lesson_blocks(recipe, 2 * LESSON_SAMPLES // len(sources))
        samples += passes.size
    if not blocks:
        raise ValueError("there is nothing to train on: every input is empty or constant")
    lesson = Lesson(blocks, samples, bits=options.bits, effort=options.effort, progress=progress)
    return Codebook(choice.entry, choice.codec.train(lesson, choice.options))
