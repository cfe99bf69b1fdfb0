"""Runs the faultless decoder on each vector once, and notes what it reaches.

A statement that runs leaves its mark. So does a shift or a division, but only if it meets a negative number.
Each block that a codec decodes is noted with its own marks, so that a trial can skip the blocks that its
mistake does not touch.
"""

from __future__ import annotations

import ast
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from spec.mutants import mistakes
from spec.mutants.source import Chapter, Decoder
from spec.mutants.vectors import Vector, digest_of, fault


@dataclass(frozen=True)
class DecodedBlock:
    marks: frozenset[str]
    codes: Any  # None if it was refused


@dataclass(frozen=True)
class Recording:
    seconds: float
    marks: frozenset[str]
    blocks: dict[str, DecodedBlock]  # by `block_key`
    digests: dict[str, str]  # of the chapters that it reaches

    def is_current(self, decoder: Decoder) -> bool:
        chapters = decoder.chapters
        return all(name in chapters and chapters[name].digest == old for name, old in self.digests.items())


def codecs_of(decoder: Decoder) -> list[Chapter]:
    return [chapter for chapter in decoder.chapters.values() if hasattr(chapter.module, "SUBSTREAMS")]


def block_key(codec: Chapter, block: Any) -> str:
    values = vars(block).values()
    return digest_of(
        codec.name, *[(v.shape, v.tobytes()) if isinstance(v, np.ndarray) else v for v in values]
    )


def add_marks(chapter: Chapter) -> None:
    marked = [node for node in chapter.marks if isinstance(node, ast.stmt) and chapter.function_of(node)]
    divisions = [node for node in chapter.marks if any(mistakes.rounding(chapter, node))]
    for node in divisions:
        node.left = mistakes.call("mark_if_negative", node.left, ast.Constant(chapter.marks[node]))
    for node in marked:
        chapter.replace(
            node, [ast.Expr(mistakes.call("leave_mark", ast.Constant(chapter.marks[node]))), node]
        )


class Recorder:
    """Rewrites the decoder to leave marks, so it belongs in a child process."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.marks: set[str] = set()
        self.blocks: dict[str, DecodedBlock] = {}
        chapters = list(decoder.chapters.values())
        for chapter in chapters:
            add_marks(chapter)
            vars(chapter.module).update(leave_mark=self.marks.add, mark_if_negative=self.mark_if_negative)
        decoder.reload(chapters)
        self.marks_of_import = frozenset(self.marks)
        values = [value for chapter in chapters for value in vars(chapter.module).values()]
        self.caches = [value for value in values if hasattr(value, "cache_clear")]
        for codec in codecs_of(decoder):
            codec.module.decode = self.noting(codec, codec.module.decode)

    def mark_if_negative(self, value: Any, mark: str) -> Any:
        if value < 0 if isinstance(value, int) else np.any(value < 0):
            self.marks.add(mark)
        return value

    def start_afresh(self) -> None:
        self.marks.clear()
        for function in self.caches:  # a cached result would leave no marks
            function.cache_clear()

    def noting(self, codec: Chapter, decode: Callable[..., Any]) -> Callable[..., Any]:
        def decode_and_note(block: Any, *variant: Any) -> Any:
            if variant:  # from another codec, whose block this is
                return decode(block, *variant)
            key, earlier, codes = block_key(codec, block), set(self.marks), None
            self.start_afresh()
            try:
                codes = decode(block)
                return codes.copy()
            finally:
                self.blocks[key] = DecodedBlock(frozenset(self.marks), codes)
                self.marks.update(earlier)

        return decode_and_note

    def record(self, vector: Vector) -> Recording:
        self.start_afresh()
        self.blocks, start = {}, time.process_time()
        if wrong := fault(self.decoder, vector):
            raise RuntimeError(f"with no mistake planted, the decoder {wrong}: {vector.name}")
        seconds = time.process_time() - start
        reached = sorted({mark.partition(":")[0] for mark in self.marks})
        digests = {name: self.decoder.chapters[name].digest for name in reached}
        return Recording(seconds, frozenset(self.marks), self.blocks, digests)


def record(decoder: Decoder, vectors: list[Vector]) -> Iterator[Any]:
    """The marks that importing the decoder leaves, and then each vector's recording."""
    recorder = Recorder(decoder)
    yield recorder.marks_of_import
    yield from map(recorder.record, vectors)
