"""One mutant against the vectors that reach it."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from spec.mutants.children import in_child, limit_time
from spec.mutants.mutant import Mutant
from spec.mutants.planted import PLANTED_NAMES
from spec.mutants.recording import DecodedBlock, Recording, block_key, codecs_of
from spec.mutants.source import Chapter, Decoder
from spec.mutants.vectors import Vector, fault

# A mutant hangs if a vector takes it this many seconds, plus so many times what it should take.
GRACE_SECONDS = 2.0
SLOWDOWN = 10


@dataclass(frozen=True)
class Witness:
    vector: Vector
    recording: Recording
    stamp: str  # changes with the vector, and with the code that it reaches


class Trial:
    def __init__(self, decoder: Decoder, chapter: Chapter, mutant: Mutant, of_import: frozenset[str]) -> None:
        """`of_import` has the marks that importing the decoder leaves."""
        self.decoder, self.chapter, self.mutant = decoder, chapter, mutant
        self.function, statement = chapter.function_of(mutant.node), chapter.statement_of(mutant.node)
        if not self.function:
            self.marks = decoder.users(chapter, statement)
        elif mutant.needs_negative:
            self.marks = {chapter.marks[mutant.node]}
        else:
            self.marks = {chapter.marks[statement]}
        if self.marks & of_import:  # it may have changed any of the chapter's constants
            self.function, self.marks = None, set(chapter.marks.values())
        elif self.function in map(chapter.function_of, chapter.mentions.get("super", ())):
            self.function = None  # it cannot be compiled apart from its class

    def is_reached(self, run: Recording | DecodedBlock) -> bool:
        return not self.marks.isdisjoint(run.marks)

    def first_kill(self, witnesses: list[Witness]) -> tuple[Witness, str] | None:
        """The first of them that the mutant fails on, and how."""
        faults, ending = in_child(self.faults(witnesses))
        if ending:
            return witnesses[len(faults)], "hung" if ending == signal.SIGPROF else f"died of {ending.name}"
        return (witnesses[len(faults) - 1], faults[-1]) if faults[-1] else None

    def faults(self, witnesses: list[Witness]) -> Iterator[str | None]:
        limit_time(GRACE_SECONDS)
        if wrong := self.plant():
            yield wrong
            return
        blocks: dict[str, DecodedBlock] = {}
        for codec in codecs_of(self.decoder):
            codec.module.decode = self.skipping(codec, codec.module.decode, blocks)
        for witness in witnesses:
            blocks.update(witness.recording.blocks)
            limit_time(GRACE_SECONDS + SLOWDOWN * witness.recording.seconds)
            wrong = fault(self.decoder, witness.vector)
            limit_time(0)
            yield wrong
            if wrong:
                return

    def plant(self) -> str | None:
        """Changes the decoder for good. Gives a fault if it then cannot even be imported."""
        for node, change in self.mutant.changes.items():
            self.chapter.replace(node, change)
        vars(self.chapter.module).update(PLANTED_NAMES)
        if self.function:
            self.chapter.recompile(self.function)
            return None
        self.chapter.compiled()  # a failure here is this tool's, and no kill
        try:
            self.decoder.reload([self.chapter])
        except Exception as error:
            return f"crashed with {type(error).__name__}"
        return None

    def skipping(
        self, codec: Chapter, decode: Callable[..., Any], blocks: dict[str, DecodedBlock]
    ) -> Callable[..., Any]:
        def decode_unless_known(block: Any, *variant: Any) -> Any:
            known = None if variant else blocks.get(block_key(codec, block))
            if known is None or self.is_reached(known):
                return decode(block, *variant)
            if known.codes is None:
                raise self.decoder.package.Refused("as recorded")
            return known.codes.copy()

        return decode_unless_known
