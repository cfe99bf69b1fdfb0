"""A file that grows slice by slice, and loses none of them when a step is interrupted.

An exception can land on any line: from a signal's handler, a full disk, or a lack of memory. So all that a
`Stream` knows is one `_Stage`, which is never changed, only replaced by a single assignment. A step is first
noted in the stage as due, and then run on a copy of the encoder. If it fails, the copy is dropped and the
step stays due. Running it again gives the same bytes, of which the sink takes those that it lacks.
"""

from __future__ import annotations

import bisect
import contextlib
import dataclasses
import logging
import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcodec.arguments import discard
from streamcodec.arrays.attrs import slices_covered
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.recycling import Recycler
from streamcodec.arrays.source import from_array
from streamcodec.container.header import Header
from streamcodec.storage.locations import Destination, is_path, is_url, whole_sink
from streamcodec.storage.resumable import ResumableSink
from streamcodec.storage.sinks import Sink, open_in_place
from streamcodec.writing.append import resume
from streamcodec.writing.encoder import Encoder
from streamcodec.writing.engine import LocalEngine
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.survey import Passes

Step = Callable[[Encoder], object]


class _Given(NamedTuple):
    """A slab, and the encoder as it was before it."""

    encoder: Encoder
    slab: np.ndarray

    @property
    def stop(self) -> int:
        return self.encoder.length + len(self.slab)


class _Stage(NamedTuple):
    encoder: Encoder
    length: int  # the slices that have been accepted
    written: int  # the samples in the tiles that `encoder` has written
    buffer: np.ndarray | None = None
    filled: int = 0  # the slices in the buffer, which no slab has yet
    unstored: tuple[_Given, ...] = ()  # the slabs of which some tiles are not written yet
    due: Step | None = None
    is_ended: bool = False  # whether the end record is written, or due


class Stream:
    """Collects slices into slabs, and has them coded and written. It is for one caller at a time."""

    def __init__(
        self, dest: Destination, header: Header, options: WriteOptions, append: bool, continues: bool
    ):
        """With `append` a path is not replaced, and with `continues` it holds a file that has `header`."""
        _ = options.given_codebook  # a wrong one must show before a file is replaced
        self.header, self.is_closed = header, False
        self._is_upload = is_url(dest)
        self._progress, self._recipe = options.progress, options.recipe(header)
        self._kept_attrs: Mapping[str, Any] = {}
        self._finished_at: int | None = None  # the size of the complete file that is being appended to
        with contextlib.ExitStack() as resources:
            sink = _open(dest, append, options, resources)
            # An append has no limit to its length, whatever the header announces.
            # It is given no recipe, since longer runs of tiles would keep a further slab in memory.
            self._engine = LocalEngine(dataclasses.replace(header, announced=None), options.threads)
            self._buffers = Recycler()
            resources.callback(self._buffers.clear)
            resources.callback(self._engine.close)
            state = None
            if continues:
                state, is_finished, options, self._kept_attrs = resume(
                    dest, sink, header, self._engine, options
                )
                self._finished_at = state.builder.offset if is_finished else None
            elif append and os.fstat(sink.file.fileno()).st_size:
                raise OSError("another writer made the file while it was being opened")
            encoder = Encoder(header, options, self._engine, sink, state)
            encoder.drain()
            self._sink = ResumableSink(sink, encoder.size)
            self._old_length, self._slice_size = encoder.length, math.prod(header.slice_shape)
            # Unlike the stage's, this count includes the tiles of a step that failed.
            self._written = encoder.length * self._slice_size
            self._stage = _Stage(encoder, encoder.length, self._written)
            self._resources = resources.pop_all()

    @property
    def length(self) -> int:
        """The slices that have been accepted, those of earlier appends included."""
        return self._stage.length

    @property
    def stored(self) -> int:
        """The slices in the slabs that are written whole."""
        stage = self._stage
        lacking = (given for given in stage.unstored if given.stop * self._slice_size > self._written)
        return next((given.encoder.length for given in lacking), stage.length - stage.filled)

    @property
    def is_complete(self) -> bool:
        return self._stage.is_ended and not self._stage.due

    @property
    def room(self) -> int:
        """How many more slices complete the slab."""
        return self.header.tile[0] - self._stage.filled

    @property
    def size(self) -> int:
        return self._sink.size

    def add(self, stack: np.ndarray) -> None:
        """Accept slices, which have the right shape and dtype."""
        self._check_open()
        self._catch_up()
        while len(stack):
            stage = self._stage
            taken, stack = stack[: self.room], stack[self.room :]
            buffer = stage.buffer
            if buffer is None:
                buffer = self._buffers.empty(self.header.shape(self.header.tile[0]), self.header.dtype)
            filled = stage.filled + len(taken)
            buffer[stage.filled : filled] = taken
            self._stage = stage._replace(buffer=buffer, filled=filled, length=stage.length + len(taken))
            del stage, buffer  # or a slab would stay in memory while the next one is made
            if not self.room:
                self._end_slab()
        self.write_coded()

    def write_coded(self) -> None:
        """Write the tiles that the threads have finished, without waiting for the others."""
        if self._stage.encoder.has_coded_tiles:
            self._run(partial(Encoder.drain, wait=False))

    def flush(self) -> None:
        """Write every slice, and wait until it is on the disk."""
        self._check_open()
        self._store()

    def finish(self) -> None:
        """Write every slice, and then the end record."""
        self._catch_up()
        if not self._stage.is_ended:
            self._end_slab(is_last=True)
            self._run(Encoder.drain)
            if self._stage.encoder.size != self._finished_at or not self._slice_size:
                self._check_promises()
                self._stage = self._stage._replace(due=Encoder.finish, is_ended=True)
                self._catch_up()
        self._sink.flush(durable=True)

    def leave_room(self, size: int) -> None:
        """Have a size target spare so many bytes for `replace_attrs`."""
        self._run(partial(Encoder.leave_room, size=size))

    def replace_attrs(self, payload: bytes) -> None:
        self._run(partial(Encoder.add_attrs, payload=payload))

    def finish_in_room(self, attrs_for: Callable[[int], bytes]) -> bool:
        """After the disk ran full, end the file with as many slices as fit in the bytes that it took.

        `attrs_for` gives the attributes for a length. A slab that is stored whole is never given up, so if
        the file's ending does not fit after it, nothing is done and the result is False.
        """
        given = next((given for given in self._stage.unstored if given.stop > self.stored), None)
        if given is None or not self._sink.can_cut or self._sink.doubt:
            return False
        start = given.encoder.fork(discard, discard)
        start.drain()

        def take(count: int, encoder: Encoder) -> None:
            encoder.add_attrs(attrs_for(start.length + count))
            if count:
                self._code(given.slab[:count], True, encoder)

        def size_with(count: int) -> int:
            take(count, trial := start.fork(discard, discard))
            trial.finish()
            return trial.size

        count = bisect.bisect_right(range(len(given.slab) + 1), self._sink.size, key=size_with) - 1
        if count < 0:
            return False
        self._sink.cut(start.size)
        self._written = start.length * self._slice_size
        last = _Given(start, given.slab[:count])
        self._stage = _Stage(start, last.stop, self._written, unstored=(last,), due=partial(take, count))
        self.finish()
        return True

    def close(self, error: BaseException | None = None) -> None:
        """Store what is held, and let the file go. It is completed, unless the caller has met an `error`."""
        if self.is_closed:
            self._resources.close()  # in case `release` was interrupted
            return
        try:
            (self.finish if error is None else self._store)()
        except BaseException as failure:
            self._progress = None
            with contextlib.suppress(Exception):  # a signal has passed by now, and a fault may have
                if error is None and not isinstance(failure, Exception):
                    self.finish()
                elif not self._stage.is_ended:  # a failed `close` leaves the file unfinished
                    self._store()
            self.release(error or failure)
            if error is None or not isinstance(failure, Exception):
                raise
        else:
            self.release(error)
            if error is None and self.length != self._old_length:
                _warn_of_short_lists(self._kept_attrs, self.length)

    def release(self, error: BaseException | None) -> None:
        """Let the file go as it is. An `error` gets a note of what is lost by that."""
        self.is_closed = True
        if error is None or self.is_complete:
            self._resources.close()
        else:
            if self._is_upload:
                error.add_note("The upload was taken back, since its file is not complete.")
            elif self.stored < self.length:
                error.add_note(f"Only {self.stored} of the {self.length} slices could be stored.")
            self._resources.__exit__(type(error), error, error.__traceback__)

    def _check_open(self) -> None:
        if self.is_closed or self._stage.is_ended:
            raise ValueError("the Writer is closed")

    def _store(self) -> None:
        self._catch_up()
        self._end_slab()
        self._run(Encoder.drain)
        self._sink.flush(durable=True)

    def _end_slab(self, is_last: bool = False) -> None:
        self._make_slab_due(is_last)
        self._catch_up()

    def _make_slab_due(self, is_last: bool) -> None:
        stage = self._stage
        if stage.buffer is not None:
            given = _Given(stage.encoder, stage.buffer[: stage.filled])
            due = partial(self._code, given.slab, is_last)
            self._stage = stage._replace(buffer=None, filled=0, unstored=(*stage.unstored, given), due=due)

    def _code(self, slab: np.ndarray, is_last: bool, encoder: Encoder) -> None:
        source = from_array(slab, Metadata.plain(self.header.axes), whole_slices=True)
        encoder.add(Passes(self.header, self._engine, source, self._recipe, start=encoder.length), is_last)

    def _run(self, step: Step) -> None:
        self._catch_up()
        self._stage = self._stage._replace(due=step)
        self._catch_up()

    def _catch_up(self) -> None:
        """Do the step that is due, if any, and end a slab that is full."""
        if not self.room:
            self._make_slab_due(is_last=False)
        stage = self._stage
        if stage.due is None:
            return
        totals = [stage.written]

        def count(samples: int) -> None:
            totals.append(totals[-1] + samples)
            self._written = max(self._written, totals[-1])

        encoder = stage.encoder.fork(self._sink.writer_at(stage.encoder.size), count)
        stage.due(encoder)
        unstored = tuple(given for given in stage.unstored if given.stop * self._slice_size > totals[-1])
        self._stage = stage._replace(encoder=encoder, written=totals[-1], unstored=unstored, due=None)
        self._sink.settle(encoder.size)
        if self._progress:
            for total in totals[1:]:
                self._progress(total - self._old_length * self._slice_size, None)

    def _check_promises(self) -> None:
        """Raise unless an end record may follow. A complete file that only got metadata is put back."""
        if self._sink.doubt:
            raise OSError(f"the file is left unfinished, since {self._sink.doubt}")
        encoder = self._stage.encoder
        if not (excess := encoder.size_excess()):
            return
        if self._finished_at is not None and encoder.length == self._old_length:
            self._sink.cut(self._finished_at)
            raise ValueError(f"{excess}; the file is left as it was")
        raise ValueError(f"{excess}; the file is left unfinished, and `sbc recover` saves its slices")


def _open(dest: Any, append: bool, options: WriteOptions, resources: contextlib.ExitStack) -> Sink:
    if not is_path(dest):
        return resources.enter_context(whole_sink(dest, options.storage_options))
    return Sink(resources.enter_context(open_in_place(dest, append)))


def _warn_of_short_lists(attrs: Mapping[str, Any], length: int) -> None:
    for key, count in slices_covered(attrs).items():
        if count < length:
            logging.getLogger("streamcodec").warning(
                "the attribute %r covers %d of the %d slices, so readers will not use it: append new attrs",
                *(key, count, length),
            )
