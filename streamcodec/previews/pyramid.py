"""Makes the previews while slabs stream by, holding at most one slab of each level."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from streamcodec.container.header import Header
from streamcodec.previews.halving import Halving

# Whole slices, in any kind of array that has `len` and slicing along axis 0.
Slab = Any


class SlabOperations(Protocol):
    """What a pyramid does to slabs, wherever they are held."""

    def halve(self, slab: Slab, halving: Halving) -> Slab: ...

    def join(self, slabs: Sequence[Slab]) -> Slab:
        """Concatenate along axis 0, into an array that keeps none of them alive."""


class Pyramid:
    """Turns the slabs of level 0 into those of every preview.

    Slices wait twice on their way up: for the neighbour with which they are halved, and then for enough
    others to fill a slab of the next level. That slab is yielded, and passed up in its turn.
    """

    def __init__(self, header: Header, levels: int, engine: SlabOperations):
        self._header, self._levels, self._engine = header, levels, engine
        # By level, the slices that are not yet part of the next level.
        self.unpaired: dict[int, Slab] = {}
        # By level, the slices that do not yet fill a slab.
        self._waiting: dict[int, Slab] = {}

    def copy(self) -> Pyramid:
        twin = copy.copy(self)
        twin.unpaired, twin._waiting = dict(self.unpaired), dict(self._waiting)
        return twin

    def add(self, slab: Slab, halving: Halving) -> Iterator[tuple[int, Slab]]:
        """Take a slab of level 0; yield the level and samples of each full slab that it completes."""
        return self._pass_up(0, slab, halving, rim=False)

    def flush(self, halving: Halving, rim: bool = False) -> Iterator[tuple[int, Slab]]:
        """Yield the short slabs that are left and, if asked, the rim: what an unpaired last slice makes."""
        for level in range(self._levels + 1):
            if (slab := self._waiting.pop(level, None)) is not None:
                yield level, slab
                yield from self._pass_up(level, slab, halving, rim)
            elif rim and level in self.unpaired:
                yield from self._pass_up(level, self.unpaired.pop(level), halving, rim)

    def _pass_up(self, level: int, slab: Slab, halving: Halving, rim: bool) -> Iterator[tuple[int, Slab]]:
        if level == self._levels:
            return
        slab = self._after(self.unpaired, level, slab)
        paired = len(slab) if rim else len(slab) - len(slab) % self._header.slices_per_preview
        self._keep(self.unpaired, level, slab[paired:])
        if not paired:
            return
        ready = self._after(self._waiting, level + 1, self._engine.halve(slab[:paired], halving))
        depth = self._header.grid().tile[0]
        full = len(ready) - len(ready) % depth
        self._keep(self._waiting, level + 1, ready[full:])
        for start in range(0, full, depth):
            yield level + 1, ready[start : start + depth]
            yield from self._pass_up(level + 1, ready[start : start + depth], halving, rim=False)

    def _after(self, held: dict[int, Slab], level: int, slab: Slab) -> Slab:
        return self._engine.join([held.pop(level), slab]) if level in held else slab

    def _keep(self, held: dict[int, Slab], level: int, slab: Slab) -> None:
        if len(slab):
            held[level] = self._engine.join([slab])
