"""The engines that write a Dask array: on a cluster's workers, or on this machine's threads."""

from __future__ import annotations

import bisect
import contextlib
import io
import itertools
import math
import pickle
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcodec.codecs.interface import SharedRecord
from streamcodec.plugins.dask.mosaic import Assembly, Mosaic, checked
from streamcodec.previews.halving import Halving
from streamcodec.threads import Pending
from streamcodec.writing.engine import LocalEngine, Slab, Task

HELD_BYTES = 2**27
"""For each thread: how much of an array's chunks may be kept for the slabs to come."""
TILES_A_THREAD = 4


class _Stretch(NamedTuple):
    start: int
    stop: int
    samples: Slab


class Stretches:
    """Cuts slabs from a Dask array, computing a chunk once even if several slabs share it."""

    def __init__(self, compute: Callable[[Any], Slab]):
        self._compute = compute
        self._name = None
        self._held: list[_Stretch] = []

    def parts(self, array: Any, start: int, stop: int, most_bytes: int) -> list[Slab]:
        self._held = [held for held in self._held if held.stop > start and array.name == self._name]
        if self._held and self._held[0].start > start:  # a new pass
            self._held = []
        self._name = array.name
        if (reached := self._held[-1].stop if self._held else start) < stop:
            borders = list(itertools.accumulate(array.chunks[0]))
            affordable = most_bytes // (math.prod(array.shape[1:]) * array.dtype.itemsize)
            end = max(stop, min(borders[bisect.bisect_left(borders, stop)], reached + affordable))
            self._held.append(_Stretch(reached, end, self._compute(array[reached:end])))
        return [
            held.samples[max(start - held.start, 0) : stop - held.start]
            for held in self._held
            if held.start < stop
        ]


class ThreadEngine(LocalEngine):
    """Without a cluster: Dask's own scheduler computes the samples, and they are coded here."""

    def __init__(self, threads: int):
        super().__init__(threads)
        self._stretches = Stretches(lambda part: checked(part.compute(), part.shape, part.dtype))
        self._most_bytes = min(threads, 4) * HELD_BYTES

    def load(self, source: Any, start: int, stop: int) -> np.ndarray:
        if isinstance(source, np.ndarray):  # a small array, which a search holds whole
            return super().load(source, start, stop)
        parts = self._stretches.parts(source, start, stop, self._most_bytes)
        return parts[0] if len(parts) == 1 else self.join(parts)


class ClusterEngine:
    """Samples stay on the workers, and only what the jobs return comes here.

    Nothing is scattered: every block is the result of a task, so the scheduler can make it again
    when its worker dies.
    """

    is_local = False

    def __init__(self, client: Any, tile: Sequence[int]):
        self._client, self._tile = client, tile
        self._stretches = Stretches(self._persist)
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._shared: tuple[SharedRecord, Any] | None = None
        self._count_threads()

    def load(self, source: Any, start: int, stop: int) -> Mosaic:
        return self.join(self._stretches.parts(source, start, stop, self._threads * HELD_BYTES))

    def start(self, slab: Mosaic, tasks: Iterable[Task]) -> Iterator[Pending]:
        return (self._start("tile", slab, task) for task in tasks)

    def halve(self, slab: Mosaic, halving: Halving) -> Mosaic:
        # Even extents, so that no cell of a preview lies across two blocks.
        cuts = [
            [slice(start, min(start + 2 * extent, size)) for start in range(0, size, 2 * extent)]
            for size, extent in zip(slab.shape, self._tile, strict=True)
        ]
        blocks = [self._start("preview", slab, Task(halving, region)) for region in itertools.product(*cuts)]
        chunks = [
            [Halving(axis, False).shape((part.stop - part.start,))[0] for part in parts]
            for axis, parts in zip(halving.axes, cuts, strict=True)
        ]
        return Mosaic.of(chunks, slab.dtype, blocks)

    def join(self, slabs: Sequence[Mosaic]) -> Mosaic:
        return Mosaic.joined(slabs)

    def close(self) -> None:
        """Free the workers now: a traceback would keep the futures alive."""
        with contextlib.suppress(Exception):  # the cluster may be what failed
            for future in list(self._futures):
                future.release()

    def _count_threads(self) -> None:
        self._threads = max(1, sum(self._client.nthreads().values()))
        self.window = TILES_A_THREAD * self._threads

    def _persist(self, part: Any) -> Mosaic:
        self._count_threads()  # a cluster may grow
        # Under keys of their own, so that letting them go touches neither the user's nor the next pass's.
        meta = np.empty((0,) * part.ndim, part.dtype)
        part = self._client.persist(part.map_blocks(_plain, part.dtype, name=_key("slab"), meta=meta))
        by_key = {future.key: future for future in self._client.futures_of(part)}
        self._futures.update(by_key.values())
        blocks = [by_key[part.name, *index] for index in np.ndindex(part.numblocks)]
        return Mosaic.of(part.chunks, part.dtype, blocks)

    def _start(self, kind: str, slab: Mosaic, task: Task) -> Any:
        file = io.BytesIO()
        pickler = _JobPickler(file)
        pickler.dump(task.job)
        assembly, blocks = slab.assembly(task.region)
        run = partial(_run, file.getvalue(), assembly)
        return self._submit(kind, run, self._send_once(pickler.shared), *blocks)

    def _send_once(self, shared: SharedRecord | None) -> Any:
        if shared is None:
            return None
        if not self._shared or self._shared[0] is not shared:
            self._shared = shared, self._submit("codebook", pickle.loads, pickle.dumps(shared))
        return self._shared[1]

    def _submit(self, kind: str, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self._client.submit(function, *arguments, key=_key(kind))
        self._futures.add(future)
        return future


def _key(kind: str) -> str:
    return f"sbc-{kind}-{uuid.uuid4().hex}"


def _plain(block: Any, declared: np.dtype) -> np.ndarray:
    """Dask may fail for ever to move a masked array, and a view would keep its whole chunk in memory."""
    block = checked(block, np.shape(block), declared)
    return block.copy() if getattr(block.base, "nbytes", 0) > block.nbytes else block


class _JobPickler(pickle.Pickler):
    """Leaves out the job's codebook, which may be far larger than a tile."""

    shared: SharedRecord | None = None

    def persistent_id(self, item: Any) -> str | None:
        if not isinstance(item, SharedRecord):
            return None
        self.shared = item
        return "shared"


class _JobUnpickler(pickle.Unpickler):
    shared: SharedRecord | None = None

    def persistent_load(self, name: str) -> SharedRecord | None:
        return self.shared


def _run(job: bytes, assembly: Assembly, shared: SharedRecord | None, *blocks: Any) -> Any:
    unpickler = _JobUnpickler(io.BytesIO(job))
    unpickler.shared = shared
    return unpickler.load()(assembly(blocks))
