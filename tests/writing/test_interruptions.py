"""A Writer keeps what it has accepted, wherever an exception lands and whichever I/O call fails."""

import contextlib
import errno
import gc
import io
import itertools
import os
import random
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import streamcodec as sbc
from tests.samples import same_bits, scan
from tests.streams import Trickle

SLICES = scan((7, 4, 6))
OPTIONS = {"tile": (2, 4, 3), "levels": 1, "codec": "stored", "attrs": {"slope": 2}}
PACKAGE = str(Path(sbc.__file__).parent)


class Outlet(io.RawIOBase):
    """A pipe, which cannot take anything back."""

    def __init__(self):
        self.taken = io.BytesIO()
        self.write, self.getvalue = self.taken.write, self.taken.getvalue


@contextlib.contextmanager
def tracing(on_line):
    def trace(frame, event, argument):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        if event == "line":
            on_line((frame.f_code.co_filename, frame.f_lineno))
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)


def record(writer, returned):
    for part in (SLICES[:1], SLICES[1:3], None, SLICES[3:]):
        if part is None:
            writer.flush()
        else:
            writer.write(part)
            returned.append(len(part))
    writer.close()


def assert_keeps(data, writer, returned):
    """All that was accepted is there, and a file that stops before `close` does not pass for complete."""
    assert writer.shape[0] >= sum(returned)
    assert same_bits(sbc.decode(data, unfinished=True), SLICES[: writer.shape[0]])
    with contextlib.suppress(sbc.TruncatedError):
        assert same_bits(sbc.decode(data), SLICES)


def interrupt_at_each_line(threads, visits_a_line, files=(".py",), **options):
    def run(on_line):
        outlet, returned = Outlet(), []
        writer = sbc.Writer(outlet, (4, 6), "uint16", threads=threads, **OPTIONS | options)
        with contextlib.suppress(KeyboardInterrupt), writer, tracing(on_line):
            record(writer, returned)
        assert_keeps(outlet.getvalue(), writer, returned)

    def interrupt(line):
        if line == target and next(visits) == visit:
            raised.append(line)
            raise KeyboardInterrupt

    lines, raised, chance = [], [], random.Random(0)
    run(lambda line: None)  # imports and caches are not what is interrupted
    run(lines.append)
    targets = sorted({line for line in lines if line[0].endswith(files)})
    for target in targets:
        count = lines.count(target)
        for visit in chance.sample(range(count), min(count, visits_a_line)):  # noqa: B007
            visits = itertools.count()
            run(interrupt)
    assert len(set(raised)) > 0.9 * len(targets)  # with threads, a few lines are not run each time


def test_an_exception_at_any_line_of_the_writer_loses_no_slice():
    interrupt_at_each_line(1, visits_a_line=1, files=("writer.py", "turns.py", "stream.py", "resumable.py"))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"threads": 2}, {"threads": 1, "codec": None}])
def test_an_exception_at_any_line_of_the_package_loses_no_slice(options):
    interrupt_at_each_line(visits_a_line=2, **options)


class Failing(io.BytesIO):
    """Takes 90 bytes at a time. Its Nth call fails, after half of its work, and so may all later ones."""

    def __init__(self, failing_call, is_lasting, is_seekable):
        super().__init__()
        self.left, self.is_lasting, self.seekable = failing_call, is_lasting, lambda: is_seekable

    def write(self, data):
        self.call(lambda: io.BytesIO.write(self, data[: min(len(data), 90) // 2]))
        return super().write(data[:90])

    def flush(self):
        self.call(int)

    def call(self, half):
        self.left -= 1
        if self.left == -1:
            half()
        if self.left == -1 or (self.left < 0 and self.is_lasting):
            raise OSError(errno.EIO, "the disk is failing")


@pytest.mark.parametrize(("is_lasting", "is_seekable"), [(False, True), (False, False), (True, True)])
def test_a_failure_of_any_io_call_loses_no_slice_that_could_be_stored(is_lasting, is_seekable):
    for failing_call in itertools.count():
        file, returned = Failing(10**6, is_lasting, is_seekable), []
        writer = sbc.Writer(file, (4, 6), "uint16", threads=2, **OPTIONS)
        file.left, notes = failing_call, None
        try:
            with writer:
                record(writer, returned)
        except OSError as error:
            notes = getattr(error, "__notes__", [])
        assert (notes is not None) == (file.left < 0), "every failure is reported"
        data, file.left = file.getvalue(), 10**6
        if notes is None:
            break
        if is_lasting:
            kept = sbc.decode(data, unfinished=True)
            assert same_bits(kept, SLICES[: len(kept)])
            lost = f"Only {len(kept)} of the {writer.shape[0]} slices could be stored."
            assert notes == ([lost] if len(kept) < writer.shape[0] else [])
        elif is_seekable:
            assert_keeps(data, writer, returned)
        else:  # half a record came twice
            sbc.recover(data, saved := io.BytesIO())
            assert same_bits(sbc.decode(saved.getvalue()), SLICES[: writer.shape[0]])
    assert failing_call > 15


@pytest.mark.parametrize("options", [{"psnr": 50, "peak": 4000}, {"bits": 6}, {"max_error": 2}])
def test_a_writer_that_goes_on_after_a_failure_writes_the_same_file(options):
    def written(failing_call):
        file = Failing(10**6, is_lasting=False, is_seekable=True)
        with sbc.Writer(file, (24, 24), "uint16", tile=(4, 12, 24), threads=2, **options) as writer:
            file.left = failing_call
            while writer.shape[0] < len(volume):
                with contextlib.suppress(OSError):
                    writer.write(volume[writer.shape[0] :])
            file.left = 10**6
        return file.getvalue()

    volume = scan((18, 24, 24))
    assert written(0) == written(7) == written(10**6)


def test_a_failed_sync_keeps_the_file_from_passing_for_complete(tmp_path, monkeypatch):
    writer = sbc.Writer(tmp_path / "a.sbc", (4, 6), "uint16")
    writer.write(SLICES[:3])
    with monkeypatch.context() as patch, pytest.raises(OSError, match="Bad file"):  # noqa: PT012
        patch.setattr(os, "fsync", lambda number: os.close(-1))
        writer.flush()
    writer.write(SLICES[3:])
    with pytest.raises(OSError, match="left unfinished, since a flush failed"):
        writer.close()
    assert same_bits(sbc.read(tmp_path / "a.sbc", unfinished=True), SLICES)


def test_a_progress_function_that_keeps_raising_loses_no_slice():
    file = io.BytesIO()
    writer = sbc.Writer(file, (4, 6), "uint16", progress=lambda done, total: 1 / 0, threads=1, **OPTIONS)
    with pytest.raises(ZeroDivisionError), writer:
        writer.write(SLICES)
    assert same_bits(sbc.decode(file.getvalue(), unfinished=True), SLICES[:2])


def test_a_handler_may_close_the_writer_that_its_signal_interrupts():
    class Signalling(io.BytesIO):
        def write(self, data):
            if self.tell() and not closed:
                signal.raise_signal(signal.SIGINT)
            return super().write(data)

    def handler(number, frame):
        closed.append(writer.close())
        sys.exit()

    file, closed = Signalling(), []
    writer = sbc.Writer(file, (4, 6), "uint16", threads=1, **OPTIONS)
    before = signal.signal(signal.SIGINT, handler)
    try:
        with pytest.raises(SystemExit):
            writer.write(SLICES[:2])
    finally:
        signal.signal(signal.SIGINT, before)
    assert same_bits(sbc.decode(file.getvalue()), SLICES[:2])


def test_a_writer_that_is_collected_completes_its_file_with_a_warning(tmp_path):
    cycle = [sbc.Writer(tmp_path / "a.sbc", (4, 6), "uint16", threads=2, **OPTIONS)]
    cycle[0].write(SLICES)
    cycle.append(cycle)
    with warnings.catch_warnings(record=True, action="always") as shown:
        del cycle
        gc.collect()
    assert ["never closed" in str(warning.message) for warning in shown] == [True]
    assert same_bits(sbc.read(tmp_path / "a.sbc"), SLICES)


SCRIPT = """
import atexit, multiprocessing, threading

def started(name):
    import numpy as np, streamcodec as sbc
    kept.append(writer := sbc.Writer(name + ".sbc", (), "u1", tile=(2,), threads=2))
    writer.write(np.ones(5, "u1"))
    return writer

def late_thread():
    threading.main_thread().join()
    started("thread").close()

kept = []
if __name__ == "__main__":
    (worker := multiprocessing.Process(target=started, args=["worker"])).start()  # before there are threads
    worker.join()
    atexit.register(lambda: (closed_at_exit.close(), started("opened_at_exit")))
    closed_at_exit = started("closed_at_exit")
    started("forgotten")
    threading.Thread(target=late_thread).start()
"""


def run_script(folder, text):
    (folder / "script.py").write_text(text)
    return subprocess.run(
        [sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=120
    )


def test_every_way_to_the_end_of_a_program_leaves_a_complete_file(tmp_path):
    result = run_script(tmp_path, SCRIPT)
    warned = {
        "opened_at_exit": True,
        "forgotten": True,
        "worker": True,
        "closed_at_exit": False,
        "thread": False,
    }
    for name, is_warned in warned.items():
        assert sbc.read(tmp_path / f"{name}.sbc").tolist() == [1] * 5, result.stderr
        assert (f"'{name}.sbc' was never closed" in result.stderr) == is_warned


def test_a_program_that_dies_of_an_exception_leaves_its_slices_in_an_unfinished_file(tmp_path):
    result = run_script(tmp_path, SCRIPT.partition("if __name__")[0] + "started('a'); 1 / 0")
    assert "left unfinished (5 of 5 slices kept)" in result.stderr
    with pytest.raises(sbc.TruncatedError):
        sbc.open(tmp_path / "a.sbc")
    assert sbc.read(tmp_path / "a.sbc", unfinished=True).tolist() == [1] * 5


def test_a_lazy_stack_is_read_a_slab_at_a_time():
    class Lazy:
        shape, dtype = SLICES.shape, SLICES.dtype

        def __getitem__(self, rows):
            asked.append((rows.start, rows.stop))
            return SLICES[rows]

    file, asked = io.BytesIO(), []
    with sbc.Writer(file, (4, 6), "uint16", tile=(3, 4, 6)) as writer:
        writer.write(SLICES[0])
        writer.write(Lazy())
        writer.write(sbc.open(Trickle(sbc.encode(SLICES, tile=(2, 4, 6)), 50)))
    assert asked == [(0, 2), (2, 5), (5, 7)]
    assert same_bits(sbc.decode(file.getvalue()), np.concatenate([SLICES[:1], SLICES, SLICES]))
