"""A file that can be read only once, from its start to its end."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamcodec.arrays.recycling import Recycler
from streamcodec.arrays.selection import Rising, as_index, expand, overlap, select
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from streamcodec.container.records import Record
from streamcodec.errors import TruncatedError
from streamcodec.previews.guessing import GuessingPyramid
from streamcodec.previews.labels import LabelVote, count_slab
from streamcodec.reading.fetch import all_records
from streamcodec.reading.rim import RimWatch
from streamcodec.reading.tiles import ReadOptions, TileJob, TileSequence, check_out, decode_tiles, exhaust
from streamcodec.storage.sources import Pipe


class PipedFile:
    """A file whose records come once, in order.

    Opening it reads only the header. Each slab is decoded as soon as its last tile has come. A stored preview
    is read from its own tiles, as in a seekable file. A smaller one is computed from the last stored level,
    by the vote of the tiles so far on whether the samples are labels; the end record must bear that out.
    """

    seekable = False

    def __init__(self, pipe: Pipe, reading: ReadOptions, unfinished: bool = False):
        self.source, self.reading = pipe, reading
        parser = Parser(reading.limits)
        self._records = all_records(pipe, parser)
        next(self._records)
        assert parser.order
        self._order, self.header = parser.order, parser.order.header
        self._held: list[Record] = []
        self._failure: BaseException | None = None
        self._is_spent = False
        self._vote = LabelVote()
        self._may_be_unfinished, self._is_cut = unfinished, False

    @property
    def attrs(self) -> dict[str, Any]:
        self._read_metadata()
        return self._order.attrs

    @property
    def blobs(self) -> dict[str, bytes]:
        self._read_metadata()
        return self._order.blobs

    @property
    def is_labels(self) -> bool:
        return self._order.end.is_labels if self._order.end else bool(self._vote.verdict)

    def shape(self, level: int) -> tuple[Any, ...]:
        shape = self._order.known_shape(level)
        return (self.header.length_at(level, self._order.slices[0]), *shape[1:]) if self._is_cut else shape

    def slabs(self, level: int) -> Iterator[tuple[int, np.ndarray]]:
        if self._is_spent:
            raise ValueError("a pipe can be read only once")
        self._read_metadata()
        self._is_spent = True
        start = 0
        for slab in self._computed_slabs(level) if level > self.header.levels else self._stored_slabs(level):
            start += len(slab)
            yield start - len(slab), slab
            del slab

    def take(self, level: int, key: Any, out: np.ndarray | None = None) -> np.ndarray:
        """Index while the slabs go by, keeping only the slices that may be wanted."""
        items = expand(key, len(self.header.axes))
        first, *rest = [item for item in items if item is not None] or [slice(None)]
        inner = tuple(map(as_index, select((0, *rest), (1, *self.shape(level)[1:])).ranges[1:]))
        wanted, last = _candidates(first)
        kept: deque[tuple[Rising, np.ndarray]] = deque()
        size = 0
        for start, slab in self.slabs(level):
            stop = start + len(slab)
            part = overlap(wanted, 0, start, stop)
            if slices := wanted[part.in_result]:
                kept.append((slices, slab[part.in_tile, *inner].copy()))
                size += kept[-1][1].nbytes
            while kept and kept[0][0][-1] < stop - last:
                size -= kept.popleft()[1].nbytes
            self.reading.limits.check("decoded_bytes", size)
        chosen = select(key, self.shape(level) if self.header.axes else ())
        if out is None:
            self.reading.limits.check("decoded_bytes", math.prod(chosen.shape) * self.header.dtype.itemsize)
        else:
            check_out(out, chosen.shape, self.header.dtype)
        gathered = self._joined(kept, chosen.ranges) if self.header.axes else kept[0][1].reshape(())
        if out is None:
            return chosen.result(gathered)
        out[...] = chosen.result(gathered)
        return out

    def close(self) -> None:
        self.source.close()

    def _joined(self, kept: deque[tuple[Rising, np.ndarray]], ranges: Sequence[Rising]) -> np.ndarray:
        """The chosen slices among the kept ones. Each part is let go once it is copied, to save memory."""
        out = self.reading.allocate(tuple(map(len, ranges)), self.header.dtype)
        while kept:
            slices, samples = kept.popleft()
            part = overlap(ranges[0], 0, slices[0], slices[-1] + 1)
            chosen = ranges[0][part.in_result]
            if len(chosen) < len(samples):  # the kept slices need not be neighbours
                samples = samples[np.searchsorted(slices, chosen)]
            out[part.in_result] = samples
        return out

    def _read_metadata(self) -> None:
        """Read up to the first record that is not metadata. Writers put all of theirs before it."""
        if self._failure:
            raise self._failure  # or else the records would seem to have ended well
        while not (self._held or self._is_cut):
            try:
                record = next(self._records)
            except BaseException as error:
                if self._is_allowed_cut(error):
                    return
                self._failure = error
                raise
            if record.key.type not in (schemas.ATTRS, schemas.BLOB):
                self._held.append(record)

    def _stored_slabs(self, level: int, *, count_votes: bool = False) -> Iterator[np.ndarray]:
        try:
            yield from self._slabs_to_the_end(level, count_votes)
        except TruncatedError as error:
            if not self._is_allowed_cut(error):
                raise
        if self._is_cut and level:
            raise TruncatedError("the stored previews of an unfinished file need a path, not a pipe")

    def _is_allowed_cut(self, error: BaseException) -> bool:
        """Whether the error only says that the pipe has ended early, which the caller has allowed."""
        has_samples = bool(self.header.axes or self._order.slices[0])
        self._is_cut = self._may_be_unfinished and has_samples and isinstance(error, TruncatedError)
        return self._is_cut

    def _slabs_to_the_end(self, level: int, count_votes: bool) -> Iterator[np.ndarray]:
        """The slabs of a stored level, then its rim. Tiles of other levels are checked but not decoded."""
        watch, recycler = RimWatch(level), Recycler()
        jobs = self._jobs(watch)
        for first in jobs:
            key = first.record.key
            is_voter = count_votes and key.level == 0 and not self._vote.is_settled
            if key.level != level and not is_voter:
                continue
            grid = self.header.grid(key.level)
            slab = self.reading.allocate((key.depth, *grid.slice_shape), self.header.dtype, recycler)
            placed = (
                job._replace(out=slab[grid.region(0, key.depth, job.record.key.number)])
                for job in itertools.chain([first], itertools.islice(jobs, grid.tiles_per_slab - 1))
            )
            count = grid.tiles_per_slab
            tiles = decode_tiles(self.header, placed, self.reading, parallel=count > 1, count=count)
            if is_voter:
                count_slab(self._vote, self.header, tiles)
            exhaust(tiles)
            if key.level == level:
                yield slab
            del slab
        if rim := watch.rim(self._order):
            yield rim.decode(self.reading)

    def _jobs(self, watch: RimWatch) -> Iterator[TileJob]:
        """The tiles of every level."""
        sequence = TileSequence(self.reading.shelf)
        for record in itertools.chain(self._held, self._records):
            # An append keeps the file's verdict, unless nothing so far could tell.
            if (end := self._order.end) and (end.is_labels or self._vote.verdict is not None):
                self._vote.settle(end.is_labels)
            for job in sequence.jobs([record]):
                watch.take(job, self._order)
                yield job

    def _computed_slabs(self, level: int) -> Iterator[np.ndarray]:
        pyramid = GuessingPyramid(self.header, level - self.header.levels)
        for slab in self._stored_slabs(self.header.levels, count_votes=True):
            yield from pyramid.add(slab, self._vote.verdict)
        yield from pyramid.finish(self.is_labels)


def _candidates(item: int | slice | np.ndarray) -> tuple[Rising, int]:
    """The slices that `item` may take whatever the length is, and how near the end they must then be."""
    everything = range(schemas.MAX_LENGTH)
    if isinstance(item, np.ndarray):
        listed = (np.flatnonzero(item) if item.dtype == bool else np.unique(item)).tolist()
        if not listed or listed[0] >= 0:
            return listed, schemas.MAX_LENGTH
        return everything, -listed[0] if listed[-1] < 0 else schemas.MAX_LENGTH
    if not isinstance(item, slice):
        item = slice(item, item + 1 or None)
    is_rising = everything[item].step > 0
    low, high = (item.start, item.stop) if is_rising else (item.stop, item.start)
    if low is not None and low < 0:
        return everything, -int(low)
    if high is None or high < 0:
        high = schemas.MAX_LENGTH
    if is_rising:
        return everything[low : high : item.step], schemas.MAX_LENGTH
    return everything[low : int(high) + 1], schemas.MAX_LENGTH
