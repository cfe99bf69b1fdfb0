"""Slabs in, records out: the tile loop, and the state that it leaves behind."""

from __future__ import annotations

import copy
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from streamcodec.arguments import discard
from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.grid import shape_of
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.previews.halving import Halving
from streamcodec.previews.labels import LabelVote
from streamcodec.previews.pyramid import Pyramid
from streamcodec.threads import Pending
from streamcodec.tile.encode.coded import CodedTile
from streamcodec.writing.engine import Engine, Planner, Slab
from streamcodec.writing.survey import Passes

# A slab with more tiles than this many times the engine's jobs in flight is finished before the next is read,
# so that only one is in memory. Smaller ones overlap, since waiting for each would leave the threads idle.
_LARGE_SLAB_WINDOWS = 4


@dataclass
class EncoderState:
    """All that the slices so far have left behind. An append restores it, and a rehearsal copies it."""

    header: Header
    builder: Builder
    pyramid: Pyramid
    vote: LabelVote
    slices: list[int]  # how many each level has been given
    records: Counter[int]  # how many codebooks, attributes and blobs there are, by record type

    @classmethod
    def blank(cls, header: Header, builder: Builder, engine: Engine) -> EncoderState:
        pyramid = Pyramid(header, header.levels, engine)
        return cls(header, builder, pyramid, LabelVote(), [0] * (header.levels + 1), Counter())

    def fork(self, builder: Builder) -> EncoderState:
        """A copy that goes on with another builder."""
        parts = copy.copy(self.vote), list(self.slices), Counter(self.records)
        return EncoderState(self.header, builder, self.pyramid.copy(), *parts)


class TileLoop:
    """Has an engine code each slab's tiles and previews, and writes the results in file order.

    Tiles that have been started wait in a queue, which is never longer than the engine's window. `on_samples`
    is told the number of samples in each full-resolution tile that is written.
    """

    def __init__(self, state: EncoderState, engine: Engine, on_samples: Callable[[int], object] = discard):
        self.header = state.header
        self._state, self._engine, self._on_samples = state, engine, on_samples
        self._queue: deque[tuple[RecordKey, Pending]] = deque()

    @property
    def samples(self) -> int:
        """The number of samples that the file has been given."""
        return self._state.slices[0] * math.prod(self.header.slice_shape)

    @property
    def has_coded_tiles(self) -> bool:
        """Whether `drain` can write a tile without waiting."""
        return bool(self._queue) and self._queue[0][1].done()

    def add_metadata(self, records: Iterable[tuple[int, bytes]]) -> None:
        for record_type, payload in records:
            self.add_record(record_type, payload)

    def add_record(self, record_type: int, payload: bytes) -> int:
        """Write a record that is no tile, and return its number among those of its type."""
        self.drain()
        number = self._state.records[record_type]
        self._state.builder.add(RecordKey(record_type, number=number), payload)
        self._state.records[record_type] += 1
        return number

    def add(self, passes: Passes, planner: Planner) -> None:
        if not passes.size:  # slices with no samples make no slabs
            self._state.slices[0] += passes.length
        for start in passes.slab_starts():
            self._add_slab(passes.slab(start), planner)

    def drain(self, wait: bool = True) -> None:
        """Write the tiles that are done. Wait for all the others, or only while the queue is too long."""
        keep = 0 if wait else self._engine.window
        while self._queue and (len(self._queue) > keep or self._queue[0][1].done()):
            key, pending = self._queue.popleft()
            self._write_tile(key, pending.result())

    @property
    def written(self) -> int:
        """The file's size so far."""
        return self._state.builder.offset

    def size(self) -> int:
        """The file's size once the tiles that have been started are written."""
        self.drain()
        return self.written

    def finish(self, planner: Planner) -> None:
        for level, preview in self._state.pyramid.flush(self._halving()):
            self._start(level, preview, planner)
        self.drain()
        self._state.builder.finish(self._state.slices[0], bool(self._state.vote.verdict))

    def rehearsal(self, on_samples: Callable[[int], object] = discard) -> TileLoop:
        """A copy that writes nowhere, to learn how large the file would get."""
        self.drain()
        return self.fork(self._state.fork(self._state.builder.rehearsal()), on_samples)

    def fork(self, state: EncoderState, on_samples: Callable[[int], object]) -> TileLoop:
        """A copy that goes on from a copy of the state. Both can write the tiles that have been started."""
        twin = copy.copy(self)
        twin._state, twin._on_samples, twin._queue = state, on_samples, deque(self._queue)
        return twin

    def _add_slab(self, slab: Slab, planner: Planner) -> None:
        self._start(0, slab, planner)
        if not self.header.levels:
            return
        # Stored previews must all be halved by one rule, so the first slab with an opinion settles the vote.
        vote = self._state.vote
        if not vote.is_settled:
            self.drain()
            vote.settle(vote.verdict)
        for level, preview in self._state.pyramid.add(slab, self._halving()):
            self._start(level, preview, planner)

    def _halving(self) -> Halving:
        return Halving(self.header.slab_axes, bool(self._state.vote.verdict), self.header.fill_value)

    def _start(self, level: int, slab: Slab, planner: Planner) -> None:
        first = RecordKey(schemas.TILE, level, self._state.slices[level], 0, len(slab))
        self._state.slices[level] += len(slab)
        tasks = planner.coding_tasks(self.header, first)
        for number, pending in enumerate(self._engine.start(slab, tasks)):
            self._queue.append((first._replace(number=number), pending))
            self.drain(wait=False)
        jobs_in_flight = self._engine.window // self._engine.run_length
        is_large = self.header.grid(level).tiles_per_slab > _LARGE_SLAB_WINDOWS * jobs_in_flight
        if is_large and self._engine.is_local:
            self.drain()

    def _write_tile(self, key: RecordKey, tile: CodedTile) -> None:
        self._state.builder.add(key, tile.payload)
        if key.level == 0:
            samples = math.prod(shape_of(self.header.grid().region(0, key.depth, key.number)))
            self._state.vote.add(tile.is_labels, samples)
            self._on_samples(samples)
