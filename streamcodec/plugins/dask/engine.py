"""The engine that codes a Dask array on a cluster's workers."""

from __future__ import annotations

import contextlib
import io
import itertools
import pickle
import sys
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from streamcodec.arrays.source import ArraySource, checked_samples
from streamcodec.codecs.interface import SharedRecord
from streamcodec.container.header import Header
from streamcodec.plugins.dask.mosaic import Assembly, Mosaic
from streamcodec.plugins.dask.source import HELD_BYTES, Stretches
from streamcodec.previews.halving import Halving
from streamcodec.threads import Pending
from streamcodec.writing.engine import MakeEngine, Task

TILES_A_THREAD = 4  # in flight, which hides the trips to the scheduler


def cluster_for(array: Any) -> MakeEngine | None:
    """The engine for the cluster on which `array.compute()` would run, if there is one."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(collections=[array]), "__self__", None)
    is_client = isinstance(owner, getattr(sys.modules.get("distributed"), "Client", ()))
    return partial(ClusterEngine, owner, array) if is_client else None


class ClusterEngine:
    """Samples stay on the workers, and only what the jobs return comes here.

    Nothing is scattered: every block is the result of a task, so the scheduler can make it again
    when its worker dies.
    """

    is_local = False
    run_length = 1

    def __init__(self, client: Any, array: Any, header: Header):
        self._client, self._tile = client, header.tile
        self._stretches = Stretches(array, self._persist)
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._shared: tuple[SharedRecord, Any] | None = None
        self._count_threads()
        self._has_seceded = _secede()

    def load(self, source: ArraySource, start: int, stop: int) -> Mosaic:
        """The workers take the samples from the Dask array that stands behind `source`."""
        return self.join(self._stretches.parts(start, stop, self._threads * HELD_BYTES))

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
        if self._has_seceded:
            from distributed import rejoin

            self._has_seceded = False
            rejoin()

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


def _secede() -> bool:
    """Inside a task, give up the worker's thread: tasks that all wait for tiles would leave them none."""
    from distributed import secede

    try:
        secede()
    except (ValueError, AttributeError, KeyError):  # no worker, no task, or a task that has seceded already
        return False
    return True


def _key(kind: str) -> str:
    return f"sbc-{kind}-{uuid.uuid4().hex}"


def _plain(block: Any, declared: np.dtype) -> np.ndarray:
    """Dask may fail for ever to move a masked array, and a view would keep its whole chunk in memory."""
    block = checked_samples(block, np.shape(block), declared)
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
