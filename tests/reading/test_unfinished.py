"""Reading a file while it is written, or after its writer has failed."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest

import streamcodec as sbc
from tests.samples import same_bits, scan
from tests.streams import Metered, Trickle, records

SLICES = scan((23, 9, 11))
TILE = (4, 5, 11)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.sbc"


def writer_at(dest, **options):
    return sbc.Writer(dest, (9, 11), "uint16", tile=TILE, **options)


def test_a_file_cut_at_any_byte_gives_its_whole_slabs_by_path_and_by_pipe():
    data = sbc.encode(SLICES[:10], tile=TILE, attrs={"slope": 2}, levels=1)
    last_tiles = [tile for tile in records(data, "T") if tile.key[1:4:2] == (0, 1)]
    edges = [record.end + step for record in records(data) for step in (-1, 0, 1)]
    for size in sorted({*range(0, len(data), 13), *edges}):
        if size >= records(data, "a")[0].end:
            length = sum(tile.key.depth for tile in last_tiles if tile.end <= size)
            for source in (data[:size], Trickle(data[:size], 500)):
                with sbc.open(source, unfinished=True) as reader:
                    assert (reader.attrs, same_bits(reader[...], SLICES[:length])) == ({"slope": 2}, True)
                    assert reader.shape == (length, 9, 11)


def test_without_the_option_the_error_names_it_and_the_repair():
    data = sbc.encode(SLICES)[:-1]
    for source in (data, Trickle(data, 500)):
        with pytest.raises(sbc.TruncatedError, match=r"unfinished=True.*append=True"):
            sbc.read(source)


@pytest.mark.parametrize("levels", [0, 2])
def test_refresh_follows_slabs_previews_metadata_and_appends(path, levels):
    def check(length):
        reader.refresh()
        assert same_bits(sbc.read(reader), SLICES[:length])
        assert same_bits(preview[...], sbc.open(sbc.encode(SLICES[:length])).level(2)[...])

    with writer_at(path, levels=levels, attrs={"run": 1}) as writer:
        reader = sbc.open(path, unfinished=True)
        preview = reader.level(2)
        for start, stop in [(0, 0), (0, 3), (3, 4), (4, 17)]:
            writer.write(SLICES[start:stop])
            writer.flush()
            check(stop)
    check(17)
    assert (reader.attrs, reader.blobs) == ({"run": 1}, {})
    with sbc.Writer(path, append=True, attrs={"run": 2}, blobs={"log": b"x"}) as writer:
        writer.write(SLICES[17:])
    check(23)
    assert (reader.attrs, reader.blobs) == ({"run": 2}, {"log": b"x"})
    reader.close()


def test_a_reader_of_a_complete_file_can_be_refreshed_too(path):
    sbc.write(path, SLICES[:20], tile=(1, 2, 11))  # its index has pages
    with sbc.open(path) as reader, sbc.Writer(path, append=True) as writer:
        writer.write(SLICES[20:])
        writer.flush()
        reader.refresh()
        assert same_bits(reader[...], SLICES)


def test_refresh_reads_only_what_is_new():
    file = Metered()
    with writer_at(file) as writer:
        writer.write(np.concatenate([SLICES] * 10))
        writer.flush()
        reader, size = sbc.open(file, unfinished=True), file.seek(0, io.SEEK_END)
        writer.write(SLICES[:2])
        writer.flush()
        file.bytes_read = 0
        reader.refresh()
        assert len(reader) == 232
        assert file.bytes_read < 2 * (file.seek(0, io.SEEK_END) - size)


def test_a_reader_never_shows_the_torn_slab_that_an_append_replaces(path):
    with writer_at(file := io.BytesIO()) as writer:
        writer.write(SLICES[:8])
    path.write_bytes(file.getvalue()[: records(file.getvalue(), "T")[-1].end - 1])
    with sbc.open(path, unfinished=True) as reader:
        with sbc.Writer(path, append=True) as writer:
            writer.write(SLICES[12:16])
        reader.refresh()
        assert same_bits(reader[...], SLICES[np.r_[:4, 12:16]])


def test_a_slab_that_a_power_cut_left_as_zeros_is_not_shown():
    data = sbc.encode(SLICES[:8], tile=TILE)
    cut = data[: records(data, "T")[-1].offset + 40].ljust(len(data), b"\0")
    assert same_bits(sbc.decode(cut, unfinished=True), SLICES[:4])


@pytest.mark.parametrize("at", [5, 40])
def test_damage_before_the_end_is_an_error_and_no_shorter_array(at):
    data = bytearray(sbc.encode(SLICES, tile=TILE)[:-1])
    data[records(data, "T")[2].offset + at] ^= 1
    with pytest.raises(sbc.CorruptError):
        sbc.decode(data, unfinished=True)


def test_a_pickled_or_lazy_reader_keeps_its_slices_while_the_file_grows(path):
    with writer_at(path) as writer:
        writer.write(SLICES[:6])
        writer.flush()
        with sbc.open(path, unfinished=True) as reader:
            pickled, lazy = pickle.dumps(reader), reader.to_dask()
        writer.write(SLICES[6:])
    assert same_bits(pickle.loads(pickled)[...], SLICES[:6])
    assert same_bits(lazy.compute(scheduler="synchronous"), SLICES[:6])


def test_labels_are_not_averaged_before_there_is_an_end_record():
    labels = np.kron(np.arange(8).reshape(2, 2, 2) * 40, np.ones((7, 15, 15))).astype("uint16")
    data = sbc.encode(labels)
    assert sbc.open(data).is_labels
    assert same_bits(sbc.open(data[:-1], unfinished=True).level(1)[...], labels[::2, ::2, ::2])


def test_a_part_does_not_claim_the_psnr_of_the_whole():
    data = sbc.encode(SLICES, psnr=40, tile=TILE)
    assert sbc.open(data[: len(data) // 2], unfinished=True).guarantee == sbc.Guarantee(lossless=False)


LIVE_WRITER = """
import os, sys, numpy as np, streamcodec as sbc
os.fsync = lambda number: None  # readers do not wait for the disk
with sbc.Writer(sys.argv[1], (4, 600), "uint16", tile=(2, 2, 600), codec="stored", threads=1) as writer:
    print(flush=True)
    for flush in range(1000):
        for _ in range(1 + flush % 3):
            writer.write((np.arange(2400).reshape(4, 600) + writer.shape[0]).astype("uint16"))
        writer.flush()
        if flush % 100 == 50:
            input()
"""


@pytest.mark.slow
def test_a_reader_follows_another_process_through_1000_flushes(path):
    command, lengths = [sys.executable, "-c", LIVE_WRITER, path], [0]
    # The writer waits at every hundredth flush, so that the reader is sure to see it at work.
    waits = [sum(1 + flush % 3 for flush in range(stop + 1)) for stop in range(50, 1000, 100)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdout.readline()
        with sbc.open(path, unfinished=True, threads=1) as reader:
            while lengths[-1] < 1999:
                assert process.poll() in (None, 0)
                reader.refresh()
                if len(reader) != lengths[-1]:
                    numbers = np.arange(lengths[-1], len(reader))[:, None, None]
                    assert np.array_equal(reader[lengths[-1] :], np.arange(2400).reshape(4, 600) + numbers)
                    if len(reader) in waits:
                        process.stdin.write(b"\n")
                    lengths.append(len(reader))
    assert len(lengths) > 10
