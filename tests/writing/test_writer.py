import contextlib
import io
import multiprocessing
import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import streamcodec as sbc
from tests.samples import psnr, same_bits, scan
from tests.streams import Trickle, decode_in_chunks

SLICES = scan((200, 9, 11))


class WriteFlushAppendRead(RuleBasedStateMachine):
    """The file must hold exactly the slices that were written, less any that a crash caught unflushed."""

    @initialize(depth=st.integers(1, 6), levels=st.integers(0, 2), threads=st.integers(1, 3))
    def create(self, depth, levels, threads):
        self.folder = Path(tempfile.mkdtemp())
        self.path, self.written, self.flushed = self.folder / "a.sbc", 0, 0
        self.writer = sbc.Writer(
            self.path, (9, 11), "uint16", tile=(depth, 6, 8), levels=levels, threads=threads
        )

    @precondition(lambda self: self.writer)
    @rule(count=st.integers(0, 7))
    def write(self, count):
        stack = SLICES[self.written : self.written + count]
        self.writer.write(stack[0] if len(stack) == 1 else stack)
        self.written += len(stack)

    @precondition(lambda self: self.writer)
    @rule()
    def flush(self):
        self.writer.flush()
        self.flushed = self.written

    @precondition(lambda self: self.writer)
    @rule()
    def close(self):
        self.writer.close()
        self.writer, self.flushed = None, self.written

    @precondition(lambda self: self.writer)
    @rule(torn=st.binary(max_size=40))
    def crash_and_append(self, torn):
        left = self.path.read_bytes() + torn
        self.writer.close()
        self.path.write_bytes(left)
        self.writer = sbc.Writer(self.path, append=True)
        assert self.flushed <= self.writer.shape[0] <= self.written
        self.written = self.flushed = self.writer.shape[0]

    @precondition(lambda self: not self.writer)
    @rule()
    def append(self):
        self.writer = sbc.Writer(self.path, append=True)

    @precondition(lambda self: not self.writer)
    @rule()
    def read(self):
        expected = SLICES[: self.written]
        assert same_bits(sbc.read(self.path), expected)
        assert same_bits(sbc.read(Trickle(self.path.read_bytes(), 50)), expected)
        with sbc.open(self.path) as reader:
            assert same_bits(reader[1::2, 3:], expected[1::2, 3:])
            assert same_bits(reader.level(2)[...], sbc.open(sbc.encode(expected)).level(2)[...])
            preview = reader.level(reader.levels)[...]
            canvas = decode_in_chunks(self.path.read_bytes(), [], np.zeros_like(preview), level=reader.levels)
            assert same_bits(canvas, preview)

    def teardown(self):
        if hasattr(self, "folder"):
            if self.writer:
                self.close()
            self.read()
            shutil.rmtree(self.folder)


TestWriteFlushAppendRead = WriteFlushAppendRead.TestCase
TestWriteFlushAppendRead.settings = settings(stateful_step_count=15)


def test_the_caller_may_reuse_its_buffer():
    file, buffer = io.BytesIO(), np.empty((4, 9, 11), "uint16")
    with sbc.Writer(file, (9, 11), "uint16", tile=(4, 9, 11), threads=3) as writer:
        for start in range(0, 200, 4):
            buffer[...] = SLICES[start : start + 4]
            writer.write(buffer)
            buffer[...] = 0
    assert same_bits(sbc.decode(file.getvalue()), SLICES)


@pytest.mark.parametrize("wrong", [SLICES[0, :5], SLICES[0].astype("float32"), SLICES[None], 3])
def test_a_wrong_slice_is_refused_and_the_stream_goes_on(wrong):
    file = io.BytesIO()
    with sbc.Writer(file, (9, 11), "uint16") as writer:
        writer.write(SLICES[:3])
        with pytest.raises((ValueError, TypeError), match="a slice must have"):
            writer.write(wrong)
        writer.write(SLICES[3])
    assert same_bits(sbc.decode(file.getvalue()), SLICES[:4])


def test_an_error_in_the_block_keeps_the_slices_but_not_as_a_whole_file(tmp_path):
    def acquire():
        with sbc.Writer(tmp_path / "a.sbc", (9, 11), "uint16") as writer:
            writer.write(SLICES[:3])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        acquire()
    with pytest.raises(sbc.TruncatedError):
        sbc.open(tmp_path / "a.sbc")
    sbc.Writer(tmp_path / "a.sbc", append=True).close()
    assert same_bits(sbc.read(tmp_path / "a.sbc"), SLICES[:3])


@pytest.mark.parametrize("length", [0, 5])
def test_a_file_from_write_can_be_appended_to_and_keeps_its_bytes(tmp_path, length):
    path = tmp_path / "a.sbc"
    sbc.write(path, SLICES[:length], max_error=2, attrs={"a": 1})
    before = path.read_bytes()
    with sbc.Writer(path, (9, 11), "uint16", append=True, max_error=2) as writer:
        writer.write(SLICES[length:20])
    assert path.read_bytes().startswith(before)
    with sbc.open(path) as reader:
        assert (reader.guarantee.max_error, reader.attrs) == (2, {"a": 1})
        assert 0 < np.abs(reader[length:].astype(int) - SLICES[length:20]).max() <= 2


@pytest.mark.parametrize(
    "change", [{"max_error": 3}, {"bits": 1}, {"dtype": "int16"}, {"slice_shape": (9, 12)}, {"fill_value": 0}]
)
def test_an_append_cannot_change_what_the_file_promises(tmp_path, change):
    sbc.write(tmp_path / "a.sbc", SLICES[:5], max_error=2)
    before = (tmp_path / "a.sbc").read_bytes()
    with pytest.raises(ValueError, match=next(iter(change))):
        sbc.Writer(tmp_path / "a.sbc", append=True, **change)
    assert (tmp_path / "a.sbc").read_bytes() == before


def test_an_append_never_cuts_off_intact_tiles(tmp_path):
    damaged = bytearray(sbc.encode(SLICES[:40], tile=(4, 9, 11))[:-20])
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "a.sbc").write_bytes(damaged)
    with pytest.raises(sbc.CorruptError, match="sbc recover"):
        sbc.Writer(tmp_path / "a.sbc", append=True)
    assert (tmp_path / "a.sbc").read_bytes() == damaged


def test_each_append_adds_a_bounded_index(tmp_path):
    sizes = []
    for z in range(80):
        with sbc.Writer(tmp_path / "a.sbc", (9, 11), "uint16", append=True, tile=(1, 3, 11)) as writer:
            writer.write(SLICES[z])
        sizes.append((tmp_path / "a.sbc").stat().st_size)
    assert max(np.diff(sizes)) < 2000
    assert same_bits(sbc.read(tmp_path / "a.sbc"), SLICES[:80])


def test_a_second_writer_on_one_path_is_refused(tmp_path):
    path = tmp_path / "a.sbc"
    with sbc.Writer(path, (9, 11), "uint16") as writer:
        writer.write(SLICES[:3])
        writer.flush()
        for second in (
            lambda: sbc.Writer(path, (9, 11), "uint16"),
            lambda: sbc.Writer(path, append=True),
            lambda: sbc.write(path, SLICES),
        ):
            with pytest.raises(OSError, match="another writer"):
                second()
    assert same_bits(sbc.read(path), SLICES[:3])


def test_a_reader_goes_on_seeing_the_file_that_it_opened(tmp_path):
    sbc.write(tmp_path / "a.sbc", SLICES[:8])
    with sbc.open(tmp_path / "a.sbc") as reader:
        with sbc.Writer(tmp_path / "a.sbc", (9, 11), "uint16") as writer:
            writer.write(SLICES[8:16])
        assert same_bits(reader[...], SLICES[:8])


def test_write_leaves_the_old_file_or_nothing_when_it_fails(tmp_path):
    class Failing:
        shape, dtype = SLICES.shape, SLICES.dtype

        def __getitem__(self, key):
            assert not (tmp_path / "new.sbc").exists()
            if key.start:
                raise OSError("the scanner is gone")
            return SLICES[key]

    (tmp_path / "old.sbc").write_bytes(b"old")
    for name in ("old.sbc", "new.sbc"):
        with pytest.raises(OSError, match="scanner"):
            sbc.write(tmp_path / name, Failing(), tile=(4, 9, 11))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"old.sbc": b"old"}


def stream(volume, flush_every, **options):
    """Yields the file as it would be if the stream ended after each of several lengths."""
    for length in (len(volume) // 2, len(volume)):
        file = io.BytesIO()
        with sbc.Writer(file, volume.shape[1:], volume.dtype, **options) as writer:
            for start in range(0, length, flush_every):
                writer.write(volume[start : min(start + flush_every, length)])
                writer.flush()
        yield volume[:length], file.getvalue()


def uneven():
    volume = scan((32, 48, 48))
    volume[:8] = 0
    volume[24:] += np.random.default_rng(0).integers(0, 900, volume[24:].shape, "uint16")
    return volume


def test_a_stream_meets_its_psnr_wherever_it_ends():
    for original, file in stream(uneven(), 7, psnr=45, peak=4000):
        assert 45 <= psnr(original, sbc.decode(file), 4000) < 47


def test_a_stream_keeps_to_its_bits_wherever_it_ends():
    for original, file in stream(uneven(), 7, bits=1.0, levels=1):
        assert 0.8 < 8 * len(file) / original.size <= 1.0


def test_a_stream_too_short_for_its_bits_does_not_pass_for_whole(tmp_path):
    writer = sbc.Writer(tmp_path / "a.sbc", (9, 11), "uint16", bits=0.5)
    writer.write(SLICES[0])
    with pytest.raises(ValueError, match="the nearest is bits="):
        writer.close()
    with pytest.raises(sbc.TruncatedError):
        sbc.read(tmp_path / "a.sbc")


def test_a_stream_needs_a_peak_for_psnr(tmp_path):
    with pytest.raises(ValueError, match="peak"):
        sbc.Writer(tmp_path / "a.sbc", (9, 11), "uint16", psnr=40)
    assert not list(tmp_path.iterdir())


def test_write_does_not_replace_a_stream_that_began_meanwhile(tmp_path):
    path, writers = tmp_path / "a.sbc", []

    def begin(done, total):
        writers.append(sbc.Writer(path, (9, 11), "uint16"))

    with pytest.raises(OSError, match="another writer"):
        sbc.write(path, SLICES, progress=begin)
    with writers[0] as writer:
        writer.write(SLICES[:3])
    assert same_bits(sbc.read(path), SLICES[:3])


def test_a_forked_worker_does_not_keep_a_closed_file_locked(tmp_path):
    with contextlib.ExitStack() as stack:
        with sbc.Writer(tmp_path / "a.sbc", (9, 11), "uint16") as writer:
            stack.callback(
                os.close, os.dup(writer._stream._sink._sink.file.fileno())
            )  # what a fork does to it
        sbc.Writer(tmp_path / "a.sbc", append=True).close()


@pytest.mark.parametrize("limit", [{"record_bytes": 300}, {"index_entries": 10}])
def test_no_file_is_made_that_the_same_limits_would_refuse(tmp_path, limit):
    with pytest.raises(ValueError, match=next(iter(limit))):
        sbc.write(tmp_path / "a.sbc", SLICES, tile=(10, 9, 11), limits=sbc.Limits(**limit))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("shape", "tile", "bits"), [((8193,), (4096,), 2), ((33, 32, 32), (16, 16, 16), 1)])
def test_a_last_slab_of_one_slice_still_fits_the_bits(shape, tile, bits):
    array, file = scan((33, 32, 32)).ravel()[: np.prod(shape)].reshape(shape), io.BytesIO()
    with sbc.Writer(file, shape[1:], "uint16", tile=tile, bits=bits) as writer:
        writer.write(array)
    assert 0.8 * bits < 8 * len(file.getvalue()) / array.size <= bits


def test_threads_that_share_a_writer_lose_no_slice():
    frames, file = scan((128, 64, 64)), io.BytesIO()
    with sbc.Writer(file, (64, 64), "uint16", tile=(4, 32, 32)) as writer, ThreadPoolExecutor(4) as pool:
        list(pool.map(writer.write, frames))
    assert sorted(map(bytes, sbc.decode(file.getvalue()))) == sorted(map(bytes, frames))


def test_a_forked_process_cannot_touch_the_stream(tmp_path):
    def child():
        for call in (lambda: writer.write(SLICES[0]), writer.flush, writer.close):
            with pytest.raises(ValueError, match="fork"):
                call()
        writer.__exit__(SystemExit, SystemExit(), None)

    with sbc.Writer(tmp_path / "a.sbc", (9, 11), "uint16", threads=1) as writer:
        writer.write(SLICES[:5])
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join()
        writer.write(SLICES[5:])
    assert process.exitcode == 0
    assert same_bits(sbc.read(tmp_path / "a.sbc"), SLICES)
