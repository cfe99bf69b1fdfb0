"""`sbc encode` from a pipe: a signal ends the input instead of the command, and the outcome is told."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import stat
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO, NoReturn

import typer

from streamcodec.arrays.source import ArraySource
from streamcodec.cli import signals
from streamcodec.cli.failures import BAD_DATA, BAD_USAGE
from streamcodec.cli.inputs import STANDARD, is_pipe, standard_input
from streamcodec.cli.outputs import Meter, Output
from streamcodec.cli.text import count_text, report, tell
from streamcodec.errors import UNFINISHED_ADVICE
from streamcodec.storage import system
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.recording import Recorder, Recording, reason_of
from streamcodec.writing.whole import write_source

_PAUSE_SECONDS = 0.1  # how often a silent pipe is left to look for a signal
# After a signal, what the source has sent already is still taken: so much at most, with so much waiting.
_LAST_BYTES, _LAST_SECONDS = 2**20, 0.3


class Stopped(BaseException):
    """A signal has ended the input. Like `KeyboardInterrupt`, it is no error of whoever is reading."""

    def __init__(self, number: signal.Signals):
        super().__init__(f"stopped by {number.name}")
        self.number = number


class Feed:
    """A pipe that `stop` ends between two reads, so that no byte is read and then dropped."""

    def __init__(self, file: Any):
        self._file = getattr(file, "raw", file)  # a buffer would hide bytes from `has_input`
        self.on_pause: Callable[[], object] = int
        self._signal: signal.Signals | None = None
        self._bytes_left, self._seconds_left = _LAST_BYTES, _LAST_SECONDS

    def stop(self, number: signal.Signals) -> None:
        self._signal = self._signal or number

    def read(self, size: int) -> bytes:
        patience = 0.0
        while not self._signal and not system.has_input(self._file, patience):
            self.on_pause()
            patience = _PAUSE_SECONDS
        data: bytes | None = b"" if self._signal and not self._has_last_bytes() else self._file.read(size)
        if data is None:  # a pipe that does not block, and has been emptied by another reader
            return self.read(size)
        if self._signal:
            if not data:  # Ctrl-C also ends the source, and that is no proper end either
                raise Stopped(self._signal)
            self._bytes_left -= len(data)
        return data

    def _has_last_bytes(self) -> bool:
        started = time.monotonic()
        has_input = self._bytes_left > 0 and system.has_input(self._file, max(self._seconds_left, 0))
        self._seconds_left -= time.monotonic() - started
        return has_input


@contextlib.contextmanager
def open_feed(name: str) -> Iterator[Feed | None]:
    """The input if it is a pipe or a device. A file that the shell has redirected can be read again."""
    if not is_pipe(name) or (name == STANDARD and _is_regular(sys.stdin)):
        yield None
        return
    with contextlib.nullcontext(standard_input()) if name == STANDARD else open(name, "rb") as file:
        yield Feed(file)


def is_recordable(source: ArraySource) -> bool:
    return source.is_stream and source.ndim > 0 and 0 not in source.shape


def record(feed: Feed, source: ArraySource, output: Output, options: Mapping[str, Any]) -> Recording:
    """The caller has the signals go to `feed.stop`, until the outcome has been told."""
    with (
        output.place() as place,
        output.progress("encoding", source.dtype.itemsize) as bar,
    ):
        if isinstance(place, Meter) and _is_regular(place.file):  # a full disk needs it cut back
            place = getattr(place.file, "raw", place)
        running = {"progress": bar, "storage_options": output.storage_options}
        return _run(feed, Recorder(place, source, WriteOptions.of({**options, **running})))


class ArchiveRecorder:
    """Writes a pipe's array for an archive, which can then be packed however the pipe has ended."""

    def __init__(self, feed: Feed, stack: contextlib.ExitStack):
        """The signals go to `feed.stop` until `stack` is closed."""
        self._feed, self._stack = feed, stack
        self.recording: Recording | None = None

    def write(self, file: BinaryIO, source: ArraySource, options: WriteOptions) -> None:
        if not is_recordable(source):
            write_source(file, source, options)
            return
        self._stack.enter_context(signals.handled_by(self._feed.stop))
        recording = self.recording = _run(self._feed, Recorder(file, source, options))
        if not recording.is_complete:
            failure = recording.obstacle or recording.cause
            assert failure
            failure.add_note("An archive holds only complete arrays, so none was written: record to .sbc.")
            raise failure


def _run(feed: Feed, recorder: Recorder) -> Recording:
    feed.on_pause = recorder.catch_up
    try:
        return recorder.run()
    except Stopped as stopped:
        _tell(f"{stopped} before a whole slice had come; nothing was written")
        raise typer.Exit(signals.exit_code_after(stopped.number)) from None


def fail(recording: Recording, output: Output, facts: Mapping[str, Any] | None) -> NoReturn:
    """Say why the recording has stopped and what is kept, and end the command. `facts` are for `--json`."""
    cause = recording.cause
    assert cause
    if facts:
        with contextlib.suppress(OSError):
            ending = {"finished": recording.is_complete, "cut_short": reason_of(cause)}
            report([], {**facts, **ending}, as_json=True, file=output.results)
    length, received = recording.length, recording.received
    count = (
        f"{length} of the {received} slices"
        if length < received
        else count_text(length, "slice").replace(",", "")
    )
    if recording.is_complete:
        kept = f"{output} is complete with {count}, and marked as cut short"
    elif recording.obstacle:
        kept = f"{output} has {count}, but could not be completed: {reason_of(recording.obstacle)}"
    else:
        kept = f"{output} is unfinished, with {count}: {UNFINISHED_ADVICE}"
    if isinstance(cause, Stopped):
        _tell(f"{cause}; {kept}")
        raise typer.Exit(signals.exit_code_after(cause.number))
    _tell(f"error: {reason_of(cause)}; {kept}")
    raise typer.Exit(BAD_USAGE if isinstance(cause, ValueError | TypeError) else BAD_DATA)


def _tell(message: str) -> None:
    with contextlib.suppress(OSError):  # after SIGHUP the terminal is gone
        tell(message)


def _is_regular(file: Any) -> bool:
    try:
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except (AttributeError, io.UnsupportedOperation):
        return False
