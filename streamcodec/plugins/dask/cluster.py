"""Dask: a file as a lazy array, a Dask array to a file, and any input to a file on a cluster."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import threading
import uuid
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from streamcodec.api import write_with
from streamcodec.arguments import worker_count
from streamcodec.arrays.source import ArraySource
from streamcodec.conversion.inputs import open_source
from streamcodec.errors import import_extra
from streamcodec.plugins.dask.engine import ClusterEngine, ThreadEngine
from streamcodec.reading.deferred import CHUNK_BYTES, dask_from_array, forget, opened_once
from streamcodec.storage.locations import Destination, is_url
from streamcodec.writing.engine import Engine
from streamcodec.writing.options import WriteOptions

WAIT_SECONDS = 60
"""For a cluster's first worker."""


def write_array(dest: Destination, array: Any, options: WriteOptions) -> None:
    """Write where `array.compute()` would run."""
    if any(map(math.isnan, array.shape)):
        raise ValueError("the Dask array's shape is not known: call its compute_chunk_sizes() first")
    header = options.header(tuple(map(int, array.shape)), array.dtype)
    client = _client_of(array)
    engine: Engine = (
        ClusterEngine(client, header.tile) if client else ThreadEngine(worker_count(options.threads))
    )
    with contextlib.closing(engine):
        write_with(engine, dest, array, header, options)


@dataclass(frozen=True, eq=False)
class ClusterSource(ArraySource):
    dask_array: Any = None
    """What `streamcodec.write` takes in place of this source."""


@contextlib.contextmanager
def on_cluster(address: str, source: ArraySource, place: Any, **how: Any) -> Iterator[ArraySource]:
    """Connect to a scheduler, and give a source that its workers read and encode.

    `source` is what `open_source(place, **how)` gave. Each worker makes that call for itself.
    """
    if source.is_stream or not isinstance(place, str | os.PathLike):
        raise ValueError("--scheduler needs an input that the workers can open, and a pipe is none")
    distributed = import_extra("distributed", "dask")
    lazy = _Input(place if is_url(place) else os.path.abspath(place), how, source)
    with distributed.Client(address) as client:
        try:
            client.wait_for_workers(1, timeout=WAIT_SECONDS)
        except TimeoutError:
            raise TimeoutError(f"the scheduler at {address} has no workers") from None
        array = (
            dask_from_array(lazy, (_depth(source), *source.shape[1:]), lazy.token)
            if source.ndim
            else source[()]
        )
        try:
            yield ClusterSource(
                **{f.name: getattr(source, f.name) for f in fields(ArraySource)}, dask_array=array
            )
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ConnectionError(f"the cluster at {address} lost the work: {error}") from error
        finally:
            with contextlib.suppress(Exception):  # the cluster may be what failed
                client.run(forget, lazy.token)


class _Input:
    """An input by its address. A worker opens it once, and reads it in one thread at a time."""

    def __init__(self, place: Any, how: Mapping[str, Any], source: ArraySource):
        self.shape, self.dtype, self.ndim = source.shape, source.dtype, source.ndim
        self.token = f"sbc-input-{uuid.uuid4().hex}"
        self._place, self._how, self._sizes = place, how, _file_sizes(source)

    def __getitem__(self, key: Any) -> np.ndarray:
        source, lock = opened_once(self.token, self._open)
        with lock:
            return source[key]

    def _open(self) -> tuple[ArraySource, threading.Lock]:
        with contextlib.ExitStack() as stack:
            try:
                source = stack.enter_context(open_source(self._place, **self._how))
            except FileNotFoundError as error:
                cause = "a worker cannot see the input, which must be a URL or on a shared file system"
                raise FileNotFoundError(error.errno, cause, error.filename) from error
            if (source.shape, source.dtype, _file_sizes(source)) != (self.shape, self.dtype, self._sizes):
                raise OSError(f"a worker finds another file at {self._place} than this machine does")
            lock = threading.Lock()
            weakref.finalize(lock, stack.pop_all().close)
        return source, lock


def _file_sizes(source: ArraySource) -> int:
    return sum(file.stat().st_size for file in source.files if file.is_file())


def _depth(source: ArraySource) -> int:
    """Slices for one task: whole chunks of the input, unless one is far too large."""
    fitting = max(1, CHUNK_BYTES // max(1, math.prod(source.shape[1:]) * source.dtype.itemsize))
    if source.chunk_depth > 4 * fitting:
        return 4 * fitting
    return max(1, fitting // source.chunk_depth) * source.chunk_depth


def _client_of(array: Any) -> Any:
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(collections=[array]), "__self__", None)
    return owner if isinstance(owner, getattr(sys.modules.get("distributed"), "Client", ())) else None
