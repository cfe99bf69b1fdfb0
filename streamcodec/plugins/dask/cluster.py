"""`sbc encode --scheduler`: a cluster's workers read the input for themselves, and code it."""

from __future__ import annotations

import contextlib
import os
import threading
import uuid
import weakref
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from streamcodec.arrays.source import ArraySource
from streamcodec.conversion.inputs import open_source
from streamcodec.errors import import_extra
from streamcodec.plugins.dask.engine import ClusterEngine
from streamcodec.reading.deferred import CHUNK_BYTES, dask_from_array, forget, opened_once
from streamcodec.storage.locations import is_url, local_if_possible
from streamcodec.storage.redaction import without_secrets
from streamcodec.writing.engine import MakeEngine

WAIT_SECONDS = 60  # for a cluster's first worker
_LARGEST_TASK_CHUNKS = 4  # an input's own chunk is cut if it is over this many times `CHUNK_BYTES`


@contextlib.contextmanager
def on_cluster(address: str, source: ArraySource, place: Any, **how: Any) -> Iterator[MakeEngine | None]:
    """Connect to a scheduler, and give the engine for `write_output`. One sample alone needs none.

    `source` is what `open_source(place, **how)` gave. Each worker makes that call for itself.
    """
    if source.is_stream or not isinstance(place, str | os.PathLike):
        raise ValueError("--scheduler needs an input that the workers can open, and a pipe is none")
    distributed = import_extra("distributed", "dask")
    place = local_if_possible(place)
    lazy = _Input(place if is_url(place) else os.path.abspath(place), how, source)
    with distributed.Client(address) as client:
        try:
            client.wait_for_workers(1, timeout=WAIT_SECONDS)
        except TimeoutError:
            raise TimeoutError(f"the scheduler at {address} has no workers") from None
        if not source.ndim:
            yield None
            return
        array = dask_from_array(lazy, (_depth(source), *source.shape[1:]), lazy.token)
        try:
            yield partial(ClusterEngine, client, array)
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
                name = without_secrets(self._place)
                raise OSError(f"a worker finds another file at {name} than this machine does")
            lock = threading.Lock()
            weakref.finalize(lock, stack.pop_all().close)
        return source, lock


def _file_sizes(source: ArraySource) -> int:
    return sum(file.stat().st_size for file in source.files if file.is_file())


def _depth(source: ArraySource) -> int:
    """Slices for one task: whole chunks of the input, unless one is far too large."""
    fitting = max(1, CHUNK_BYTES // source.bytes_behind(0))
    whole_chunks = max(1, fitting // source.chunk_depth) * source.chunk_depth
    return min(whole_chunks, _LARGEST_TASK_CHUNKS * fitting)
