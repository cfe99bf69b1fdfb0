"""The one way from samples to a file's bytes, behind `write`, `convert` and `Writer`."""

from __future__ import annotations

import copy
from collections.abc import Callable

from streamcodec.arguments import Tally
from streamcodec.container import schemas
from streamcodec.container.builder import Builder, Emit
from streamcodec.container.header import Header
from streamcodec.storage.sinks import Sink
from streamcodec.writing.engine import Engine
from streamcodec.writing.loop import EncoderState, TileLoop
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.steering import Steering
from streamcodec.writing.survey import Passes


class Encoder:
    """Takes slices in order, and writes the file's records to a sink.

    It starts a new file, or continues one from the `EncoderState` that an append has restored. `add` has
    the steering choose settings for the new slices, and passes them to the tile loop slab by slab. A new
    file's first records are held back until then, so that a target out of reach leaves nothing written.
    """

    def __init__(
        self,
        header: Header,
        options: WriteOptions,
        engine: Engine,
        sink: Sink,
        state: EncoderState | None = None,
        total: int | None = None,
    ):
        """`total` is the number of samples to come, for the caller's progress function."""
        self._sink = sink
        self._opening: list[bytes] = []
        if state is None:
            builder = Builder(header, self._opening.append, limits=options.checked_limits)
            state = EncoderState.blank(header, builder, engine)
        self._state = state
        self._loop = TileLoop(state, engine, Tally(options.progress, total))
        self._loop.add_metadata(options.metadata)
        self._steering = Steering(self._loop, options)

    @property
    def length(self) -> int:
        """The number of slices that the file has been given."""
        return self._state.slices[0]

    @property
    def size(self) -> int:
        """The number of bytes that the file has so far."""
        return self._state.builder.offset

    @property
    def has_coded_tiles(self) -> bool:
        return self._loop.has_coded_tiles

    def fork(self, emit: Emit, on_samples: Callable[[int], object]) -> Encoder:
        """A copy that writes to `emit`. Whatever befalls it, this one can still go on from where it is."""
        assert not self._opening
        twin = copy.copy(self)
        twin._state = self._state.fork(self._state.builder.fork(emit))
        twin._loop = self._loop.fork(twin._state, on_samples)
        twin._steering = self._steering.fork(twin._loop)
        return twin

    def leave_room(self, size: int) -> None:
        """Have a size target spare so many bytes for `add_attrs`."""
        self._steering.spare_bytes = size

    def add_attrs(self, payload: bytes) -> None:
        self._loop.add_record(schemas.ATTRS, payload)

    def add(self, passes: Passes, is_last: bool, is_whole: bool = False) -> None:
        """Code the next slices, which must stay unchanged until `drain`.

        `is_last` says that no more will follow, and `is_whole` that none came before either.
        """
        self._steering.steer(passes, is_last, is_whole)
        self._release_opening()
        self._loop.add(passes, self._steering.planner)

    def drain(self, wait: bool = True) -> None:
        """Write the tiles that are being coded or, without `wait`, those that are done."""
        self._release_opening()
        self._loop.drain(wait)

    def size_excess(self) -> str | None:
        """The message for a file that, finished now, would be larger than it promises."""
        return self._steering.size_excess()

    def finish(self) -> None:
        """Write the last previews, the index and the end record."""
        self._loop.finish(self._steering.planner)

    def _release_opening(self) -> None:
        if self._opening:
            self._sink.write(b"".join(self._opening))
            self._opening = []
            self._state.builder.emit = self._sink.write
