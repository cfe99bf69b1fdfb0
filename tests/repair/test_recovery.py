import errno
import io
import itertools
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcodec as sbc
from spec.cases.files import Draft
from streamcodec.container import schemas
from streamcodec.container.records import RecordKey
from streamcodec.dsp import zstd
from streamcodec.reading.tiles import ReadOptions
from streamcodec.repair.recover import recover
from streamcodec.repair.salvage import salvage
from streamcodec.repair.verify import verify
from streamcodec.storage.sinks import Sink
from streamcodec.storage.sources import MemorySource
from tests.samples import any_bits, same_bits, scan
from tests.streams import records

VOLUME = scan((24, 64, 64)) + 1
TILE = (8, 32, 16)
FILE = sbc.encode(VOLUME, tile=TILE, levels=1, attrs={"patient": "phantom"})
TILES = [record for record in records(FILE, "T") if record.key.level == 0]


def recovered(data):
    source, out = MemorySource(data), io.BytesIO()
    found = salvage(source)
    recover(source, found, Sink(out))
    assert not verify(MemorySource(out.getvalue()), ReadOptions()).problems
    return found, sbc.open(out.getvalue())


def region_of(record):
    row, column = divmod(record.key.number, 4)
    return np.s_[
        record.key.start : record.key.start + 8, 32 * row : 32 * row + 32, 16 * column : 16 * column + 16
    ]


@settings(max_examples=2 * settings().max_examples)
@given(
    st.integers(records(FILE)[0].end, len(FILE) - 1) | st.integers(len(FILE) - 20_000, len(FILE) - 1),
    st.booleans(),
)
def test_only_the_tiles_that_were_hit_are_lost(start, cut_out):
    stop = min(start + 4096, len(FILE))
    found, reader = recovered(FILE[:start] + bytes(0 if cut_out else stop - start) + FILE[stop:])
    expected, listed = VOLUME.copy(), VOLUME.copy()
    for record in TILES:
        if record.offset < stop and start < record.end:
            expected[region_of(record)] = 0
    for region in found.lost:
        listed[region] = 0
    assert same_bits(listed, expected)
    assert same_bits(reader[...], expected[: len(reader)])
    assert not expected[len(reader) :].any()
    assert ("recovered" in reader.attrs) == bool(found.lost)


@pytest.mark.parametrize("shape", [(2,), (14, 9, 11)])
@pytest.mark.parametrize("dtype", schemas.DTYPES)
def test_lost_samples_become_the_fill_value_or_nan_or_zero(dtype, shape):
    nothing = {"f": np.nan, "c": complex(np.nan, np.nan)}.get(np.dtype(dtype).kind, 0)
    fills = {"f": [-0.0, np.inf], "c": [1 + 2j, 3 + 3j], "i": [-128]}.get(np.dtype(dtype).kind, [])
    for fill in (None, 1, *fills):
        data = sbc.encode(any_bits(shape, dtype), fill_value=fill)
        (tile,) = records(data, "T")
        saved = recovered(data[: tile.offset] + data[tile.end :])[1][...]
        assert same_bits(saved, np.full(shape, nothing if fill is None else fill, dtype))


def test_nothing_is_lost_with_the_index():
    found, reader = recovered(FILE[: records(FILE, "T")[-1].end])
    assert (found.lost, found.is_finished) == ([], False)
    assert same_bits(reader[...], VOLUME)
    assert (reader.attrs, reader.levels) == ({"patient": "phantom"}, 1)


def test_an_intact_file_is_recovered_as_it_is():
    source, out = MemorySource(FILE), io.BytesIO()
    recover(source, salvage(source), Sink(out))
    assert out.getvalue() == FILE


def test_a_damaged_header_is_replaced_by_its_copy():
    found, reader = recovered(bytes(50) + FILE[50:])
    assert not found.lost
    assert same_bits(reader[...], VOLUME)
    with pytest.raises(sbc.CorruptError):
        salvage(MemorySource(FILE[:20] + bytes(30) + FILE[50 : records(FILE, "h")[0].offset]))


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 2]) + data[at + 1 :]


def test_a_header_whose_payload_survives_needs_no_copy():
    data = sbc.encode(VOLUME[:2, :8])
    for at in [*range(40), *range(records(data)[0].end - 4, records(data)[0].end)]:
        found, reader = recovered(flipped(data, at))
        assert same_bits(reader[...], VOLUME[:2, :8])
        assert (found.lost, found.metadata_lost, found.stray_bytes) == ([], False, 0)


def test_a_later_version_is_not_taken_for_damage():
    with pytest.raises(sbc.UnsupportedError, match="version 3"):
        salvage(MemorySource(flipped(flipped(FILE, 8), 10)))


def test_an_unfinished_stream_has_a_copy_of_its_header():
    samples = any_bits((120_000,), "uint8")
    data = stream_of(samples)
    found, reader = recovered(bytes(50) + data[50 : records(data, "T")[-1].end])
    assert not found.lost
    assert same_bits(reader[...], samples)


def test_another_file_s_header_is_not_taken_for_the_lost_one():
    other = sbc.encode(VOLUME[:20] + 1, codec="stored")
    found, reader = recovered(flipped(FILE + other, 45))
    assert same_bits(reader[...], VOLUME)
    assert found.stray_bytes == len(other)
    outer = sbc.encode(VOLUME, blobs={"other": other})
    with pytest.raises(sbc.CorruptError):
        salvage(MemorySource(flipped(outer, 45)[: records(outer, "h")[0].offset]))


def test_bytes_before_the_signature_are_reported():
    found, reader = recovered(b"junk" * 25 + FILE)
    assert same_bits(reader[...], VOLUME)
    assert found.stray_bytes == 100


@pytest.mark.parametrize("length", [3000, 6000 * 40, 6000 * 600])
def test_a_stream_s_wiped_end_is_a_loss_only_if_a_tile_fits_in_it(length):
    data = stream_of(np.concatenate([np.zeros(length - 100, "uint8"), any_bits((100,), "uint8")]))
    last = records(data, "T")[-1]
    assert not salvage(MemorySource(data[: last.end].ljust(len(data), b"\0"))).stray_bytes
    assert salvage(MemorySource(data[: last.offset].ljust(len(data), b"\0"))).stray_bytes


def test_an_append_that_was_wiped_with_the_end_record_before_it_is_reported(tmp_path):
    sbc.write(path := tmp_path / "a.sbc", VOLUME[:2])
    with sbc.Writer(path, append=True) as writer:
        writer.write(VOLUME[2])
    data = path.read_bytes()
    assert salvage(MemorySource(data[: records(data, "E")[0].offset].ljust(len(data), b"\0"))).stray_bytes


def test_a_file_of_many_tiles_that_is_cut_early_is_recovered():
    data = sbc.encode(np.zeros((1, 70, 70), "uint8"), tile=(1, 1, 1))
    assert len(salvage(MemorySource(data[: records(data, "T")[4].end])).lost) == 4895


def test_verify_reports_a_file_that_exceeds_its_promised_bits():
    data = sbc.encode(VOLUME, bits=1)
    draft = Draft(records(data)[0].payload).add(RecordKey(ord("z")), bytes(2000))
    for record in records(data, "T"):
        draft.add(record.key, record.payload)
    assert not verify(MemorySource(data), ReadOptions()).problems
    assert "promises 1" in str(*verify(MemorySource(draft.end(len(VOLUME))), ReadOptions()).problems)


def test_a_damaged_codebook_loses_the_tiles_that_name_it():
    volume = scan((32, 32, 32), "uint8")
    volume[16:] = 7
    data = bytearray(sbc.encode(volume, codec="fsvq", tile=(16, 32, 32)))
    data[records(bytes(data), "S")[0].end - 9] ^= 1
    found, reader = recovered(data)
    assert found.lost == [np.s_[0:16, 0:32, 0:32]]
    assert same_bits(reader[16:], volume[16:])


def test_recovery_skips_an_embedded_file_with_another_header():
    inner = sbc.encode(any_bits((30_000,), "uint8", 1), tile=(10_000,))
    outer = np.frombuffer(inner + any_bits((40_000,), "uint8").tobytes(), "uint8")
    data = bytearray(sbc.encode(outer, tile=(40_000,), codec="stored"))
    assert inner in data
    data[records(bytes(data), "T")[0].offset] ^= 1
    found, reader = recovered(data)
    assert found.lost == [np.s_[0:40_000,]]
    assert same_bits(reader[40_000:], outer[40_000:])


def stream_of(samples, **options):
    """Streams of one kind have the same header, and so the same marker."""
    with sbc.Writer(file := io.BytesIO(), (), "uint8", tile=(6000,), codec="stored", **options) as writer:
        writer.write(samples)
    return file.getvalue()


@pytest.mark.parametrize("cut_out", [False, True])
@pytest.mark.parametrize("hit", [(0, 1), (0, 200), (35, 36), (35, 200), (-8, -7)], ids=str)
@pytest.mark.parametrize("holder", ["blob", "tile"])
def test_recovery_skips_an_embedded_file_with_the_same_header(holder, hit, cut_out, monkeypatch):
    samples = any_bits((30_000,), "uint8")
    inner = stream_of(np.concatenate([any_bits((150,), "uint8", 1).repeat(40), np.ones(20_000, "uint8")]))
    if holder == "tile":
        samples[6010 : 6010 + len(inner)] = np.frombuffer(inner, "uint8")
    monkeypatch.setattr(zstd, "compress", lambda data, *level: 2 * data)  # so that the tiles stay raw
    data = stream_of(samples, blobs={"inner": inner} if holder == "blob" else {})
    record = next(record for record in records(data) if inner in bytes(record.payload))
    start, stop = (at + (record.offset if at >= 0 else record.end) for at in hit)
    found, reader = recovered(data[:start] + b"?" * (0 if cut_out else stop - start) + data[stop:])
    assert found.lost == [np.s_[6000:12_000,]] * (holder == "tile")
    samples[6000:12_000] *= holder == "blob"
    assert same_bits(reader[...], samples)


def test_a_cut_that_brings_a_later_record_to_where_one_is_due_loses_no_other():
    samples = np.concatenate([any_bits((6000,), "uint8"), np.ones(60_000, "uint8")])
    data = stream_of(samples)
    tiles = records(data, "T")
    start = tiles[0].offset + 100
    found, _ = recovered(data[:start] + data[start + tiles[4].offset - tiles[1].offset :])
    assert found.lost == [np.s_[0:6000,]]


def test_a_file_that_was_joined_on_is_neither_mixed_in_nor_cut_off(tmp_path):
    first, second = any_bits((6000,), "uint8"), any_bits((18_000,), "uint8", 1)
    for joined in (stream_of(first) + stream_of(second), stream_of(first) + sbc.encode(second)):
        found, reader = recovered(joined)
        assert same_bits(reader[...], first)
        assert found.stray_bytes == len(joined) - len(stream_of(first))
        (path := tmp_path / "a.sbc").write_bytes(joined)
        with pytest.raises(sbc.CorruptError, match="would lose data"):
            sbc.Writer(path, append=True)
        assert path.read_bytes() == joined


def test_verify_lists_every_damaged_region():
    data = bytearray(FILE)
    for record in (TILES[2], TILES[17]):
        data[record.end - 30] ^= 4
    verdict = verify(MemorySource(data), ReadOptions())
    assert verdict.problems
    assert verdict.damaged == [region_of(TILES[2]), region_of(TILES[17])]
    assert verdict.tiles == 2


class Flaky(io.BytesIO):
    """Fails its Nth read or write; a failing write gets half of its bytes out."""

    def __init__(self, failing, data=b""):
        super().__init__(data)
        self.left = failing

    def _count(self):
        self.left -= 1
        if self.left == -1:
            raise OSError(errno.EIO, "Input/output error")

    def read(self, size=-1):
        self._count()
        return super().read(size)

    def write(self, data):
        half = super().write(data[: len(data) // 2])
        self._count()
        return half + super().write(data[half:])


SMALL = VOLUME[:9, :8, :8]


@pytest.mark.parametrize("threads", [1, 3])
def test_whichever_write_fails_what_was_flushed_is_saved(threads):
    for failing in itertools.count():
        file, flushed = Flaky(failing), 0
        try:
            with sbc.Writer(file, (8, 8), "uint16", tile=(2, 4, 8), levels=1, threads=threads) as writer:
                for start in range(0, 9, 3):
                    writer.write(SMALL[start : start + 3])
                    writer.flush()
                    flushed = start + 3
        except OSError:
            with pytest.raises(sbc.TruncatedError):
                sbc.decode(file.getvalue())
            if flushed:
                assert same_bits(recovered(file.getvalue())[1][:flushed], SMALL[:flushed])
        else:
            break
    assert failing > 12
    assert same_bits(sbc.decode(file.getvalue()), SMALL)


@pytest.mark.parametrize("region", [None, np.s_[1:]])
def test_whichever_read_fails_the_error_comes_out(region):
    data = sbc.encode(SMALL, tile=(2, 4, 8), attrs={"a": 1})
    for failing in itertools.count():
        file = Flaky(failing, data)
        try:
            array = sbc.read(file, region)
        except OSError as error:
            assert error.errno == errno.EIO  # noqa: PT017
        else:
            break
    assert file.left >= 0 < failing
    assert same_bits(array, SMALL[region or ...])


def test_a_read_error_stops_recovery_rather_than_losing_tiles():
    from streamcodec.storage.sources import FileSource

    with pytest.raises(OSError, match="Input/output"):
        salvage(FileSource(Flaky(9, FILE), owned=False))


ACQUIRE = """
import os, sys, numpy as np, streamcodec as sbc
volume = np.load(sys.argv[1] + ".npy")
with sbc.Writer(sys.argv[1], (64, 64), "uint16", tile=(8, 32, 16), append=True) as writer:
    for z in range(writer.shape[0], 10_000):
        writer.write(volume[z % 24])
        if z % 5 == 4:
            writer.flush()
            print(z + 1, flush=True)
"""


def acquire(path, **popen):
    np.save(f"{path}.npy", VOLUME)
    return subprocess.Popen([sys.executable, "-c", ACQUIRE, path], stdout=subprocess.PIPE, text=True, **popen)


def check_unfinished(path, flushed):
    expected = VOLUME[np.arange(flushed) % 24]
    with pytest.raises(sbc.TruncatedError):
        sbc.open(path)
    assert same_bits(recovered(path.read_bytes())[1][:flushed], expected)
    sbc.Writer(path, append=True).close()
    assert same_bits(sbc.read(path)[:flushed], expected)


def test_a_writer_killed_in_mid_stream_or_in_mid_append_keeps_what_it_flushed(tmp_path):
    for _ in ("stream", "append"):
        with acquire(tmp_path / "a.sbc") as process:
            flushed = [int(process.stdout.readline()) for _ in range(3)][-1]
            process.kill()
        check_unfinished(tmp_path / "a.sbc", flushed)


def test_a_full_disk_keeps_what_was_flushed(tmp_path):
    import resource

    def shrink_the_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    process = acquire(tmp_path / "a.sbc", stderr=subprocess.PIPE, preexec_fn=shrink_the_disk)
    out, errors = process.communicate()
    assert "File too large" in errors
    check_unfinished(tmp_path / "a.sbc", int(out.split()[-1]))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_write_reports_a_full_disk():
    with pytest.raises(OSError, match="No space"):
        sbc.write("/dev/full", SMALL)


def test_appended_attributes_that_were_wiped_are_reported(tmp_path):
    path = tmp_path / "a.sbc"
    path.write_bytes(FILE)
    sbc.Writer(path, append=True, attrs={"patient": "corrected"}).close()
    data = path.read_bytes()
    wiped, copy = records(data, "a")[-1], records(data, "c")[-1]
    assert salvage(MemorySource(data[: wiped.offset] + data[copy.end :])).metadata_lost


def test_damage_after_an_end_record_leaves_the_length_unconfirmed():
    assert not salvage(MemorySource(FILE + bytes(4096))).is_finished


def test_an_unfinished_stream_is_not_said_to_keep_its_bits():
    file = io.BytesIO()
    with pytest.raises(ValueError, match="bits="), sbc.Writer(file, (4,), "uint16", bits=1) as writer:
        writer.write(VOLUME[0, 0, :4])
    assert recovered(file.getvalue())[1].guarantee.bits is None


def test_a_list_of_losses_that_outgrows_the_limit_names_it():
    source = MemorySource(FILE[: TILES[1].offset] + FILE[TILES[-2].end :])
    limits = sbc.Limits(metadata_bytes=100)
    with pytest.raises(sbc.LimitError, match="metadata_bytes"):
        recover(source, salvage(source, limits), Sink(io.BytesIO()), limits)
