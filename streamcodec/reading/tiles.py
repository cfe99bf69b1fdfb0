"""The one decode loop, `decode_tiles`, with its settings and the jobs that it takes."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from streamcodec.arguments import whole, worker_count
from streamcodec.arrays.recycling import Recycler
from streamcodec.arrays.selection import InTile
from streamcodec.codecs.interface import SharedRecord
from streamcodec.container import schemas
from streamcodec.container.grid import Region, shape_of
from streamcodec.container.header import Header
from streamcodec.container.limits import Limits, limits_or_default
from streamcodec.container.records import Record, RecordKey
from streamcodec.errors import CorruptError, LimitError, SbcError, located
from streamcodec.reading.codebooks import Codebooks, Shelf
from streamcodec.threads import Pool, in_order, kernel_run_length, run_length, runs_of
from streamcodec.tile.decode import FindShared, decode_tile, decode_together

# Decoded tiles that an open file keeps by default, for regions that lie close together.
CACHE_BYTES = 2**28
# Each thread should get several runs of tiles, so that all end together.
_RUNS_A_THREAD = 8


class ReadOptions:
    """The caller's settings, checked. Every array that a reader makes comes from `allocate`."""

    def __init__(
        self,
        threads: int | None = None,
        limits: Limits | None = None,
        codebook: Codebooks = None,
        planes: int | None = None,
        cache_bytes: int = CACHE_BYTES,
    ):
        self.threads = worker_count(threads)
        self.limits = limits_or_default(limits)
        self.shelf = Shelf(codebook, self.limits)
        self.planes = None if planes is None else whole("planes", planes, 0, 64)
        self.cache_bytes = whole("cache_bytes", cache_bytes, 0, 2**62)

    def allocate(self, shape: Sequence[int], dtype: np.dtype, recycler: Recycler | None = None) -> np.ndarray:
        size = math.prod(shape) * dtype.itemsize
        self.limits.check("decoded_bytes", size)
        try:
            return recycler.empty(tuple(shape), dtype) if recycler else np.empty(shape, dtype)
        except (MemoryError, ValueError):
            raise LimitError(
                f"there is no room for an array of shape {tuple(shape)}: read it by slabs"
            ) from None


def check_out(out: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> None:
    """Refuse a caller's array unless it takes the result as it is, with no cast and no broadcast."""
    if out.dtype != dtype:
        raise TypeError(f"out has dtype {out.dtype}, but the file's is {dtype}")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}, but the result's is {shape}")


class TileJob(NamedTuple):
    """A tile to decode, and where its samples go."""

    record: Record
    find_shared: FindShared
    # The destination, if the caller has one.
    out: np.ndarray | None = None
    # The part of the tile that `out` takes, if not all of it.
    part: tuple[InTile, ...] | None = None


_Outcome = tuple[RecordKey, np.ndarray | SbcError]
_AttemptRun = Callable[[list[TileJob]], list[_Outcome]]


class InForce:
    """Finds the latest shared record, the only one that a tile may name. It is loaded when one does."""

    def __init__(self, shelf: Shelf, record: Record | None = None):
        self._shelf, self._record = shelf, record

    def __call__(self, number: int) -> SharedRecord:
        if not self._record or self._record.key.number != number:
            raise not_in_force(number)
        return self._loaded

    @cached_property
    def _loaded(self) -> SharedRecord:
        assert self._record
        return self._shelf.load(self._record)


def not_in_force(number: int) -> CorruptError:
    return CorruptError(f"a tile names shared record {number}, which is not the last one before it")


class TileSequence:
    """Makes jobs of the tiles among records that come in file order, each with its shared record."""

    def __init__(self, shelf: Shelf):
        self._shelf, self._in_force = shelf, InForce(shelf)

    def jobs(self, records: Iterable[Record]) -> Iterator[TileJob]:
        for record in records:
            if record.key.type == schemas.SHARED:
                self._in_force = InForce(self._shelf, record)
            elif record.key.type == schemas.TILE:
                yield TileJob(record, self._in_force)


def decode_tiles(
    header: Header,
    jobs: Iterable[TileJob],
    options: ReadOptions,
    *,
    parallel: bool = True,
    count: int | None = None,
    on_error: Callable[[RecordKey, SbcError], object] | None = None,
) -> Iterator[np.ndarray]:
    """Decode tiles on the options' threads, and yield each one's samples in the order of the jobs.

    Only a few jobs are taken ahead of the results. An error gets its tile's offset and region. It is
    raised in the tile's turn or, if there is an `on_error`, passed to that while the loop goes on.
    A caller whose jobs are all at hand, with their destinations, gives their `count` to allow longer runs.
    """
    threads = options.threads if parallel else 1
    runs = runs_of(jobs, length := _run_length(math.prod(header.tile), threads, count))
    attempt = partial(_attempt_run, header, options)
    outcomes = _in_turn(attempt, runs) if threads == 1 else _on_threads(attempt, runs, length, threads)
    with closing(outcomes):
        for key, result in outcomes:
            if not isinstance(result, SbcError):
                yield result
            elif on_error:
                on_error(key, result)
            else:
                raise result


def decode_one(header: Header, job: TileJob, options: ReadOptions) -> np.ndarray:
    """One tile's samples, on this thread. An error gets the tile's offset and region."""
    try:
        return _decode(header, job, options)
    except MemoryError:
        failure: SbcError = LimitError("there is not enough memory to decode a tile")
    except SbcError as error:
        failure = error
    raise located(failure, job.record.offset, region_of(header, job.record.key))


def _attempt(header: Header, options: ReadOptions, job: TileJob) -> _Outcome:
    try:
        return job.record.key, decode_one(header, job, options)
    except SbcError as error:
        return job.record.key, error


def _run_length(tile_samples: int, threads: int, count: int | None) -> int:
    least = 1 if threads == 1 else run_length(tile_samples)
    if count is None:
        return least
    share = count if threads == 1 else count // (_RUNS_A_THREAD * threads)
    return max(least, min(kernel_run_length(tile_samples), share))


def _attempt_run(header: Header, options: ReadOptions, run: list[TileJob]) -> list[_Outcome]:
    placed = [(job.record.payload, job.out) for job in run if job.out is not None and not job.part]
    done = decode_together(placed, header.slab_axes) if len(placed) == len(run) > 1 else [False] * len(run)
    return [
        (job.record.key, job.out) if is_done and job.out is not None else _attempt(header, options, job)
        for job, is_done in zip(run, done, strict=True)
    ]


def _in_turn(attempt: _AttemptRun, runs: Iterator[list[TileJob]]) -> Generator[_Outcome, None, None]:
    for run in runs:
        yield from attempt(run)


def _on_threads(
    attempt: _AttemptRun, runs: Iterator[list[TileJob]], length: int, threads: int
) -> Generator[_Outcome, None, None]:
    """A thread takes a run of jobs at a time. Less than one run is not worth a thread."""
    first = next(runs, [])
    if len(first) < length:
        yield from attempt(first)
        return
    runs = itertools.chain(iter([first]), runs)
    del first
    with closing(Pool(threads)) as pool:
        for outcomes in in_order((pool.start(attempt, run) for run in runs), pool.window):
            yield from outcomes


def _decode(header: Header, job: TileJob, options: ReadOptions) -> np.ndarray:
    samples = job.out
    if samples is None or job.part:
        samples = options.allocate(shape_of(region_of(header, job.record.key)), header.dtype)
    decode_tile(job.record.payload, samples, header.slab_axes, job.find_shared, options.planes)
    if job.out is not None and job.part:
        job.out[...] = samples[job.part]
    return samples


def exhaust(steps: Iterable[object]) -> None:
    """Run an iterator for its effects, keeping none of its items."""
    deque(steps, maxlen=0)


def region_of(header: Header, key: RecordKey) -> Region:
    return header.grid(key.level).region(key.start, key.depth, key.number)
