import io

import numpy as np
import pytest

import streamcodec as sbc
from tests.samples import same_bits, scan
from tests.streams import records

SLICES = scan((40, 9, 11))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.sbc"


def test_a_continued_file_stays_unfinished_until_it_is_closed(path):
    path.write_bytes(sbc.encode(SLICES[:8], tile=(4, 9, 11))[:-1])
    with sbc.Writer(path, append=True), pytest.raises(sbc.TruncatedError):
        sbc.open(path)
    assert same_bits(sbc.read(path), SLICES[:8])


def test_an_append_does_not_finish_a_file_that_is_over_its_bits(path):
    writer = sbc.Writer(path, (9, 11), "uint16", bits=0.5)
    writer.write(SLICES[0])
    for _ in range(2):
        with pytest.raises(ValueError, match="the nearest is bits="):
            writer.close()
        with pytest.raises(sbc.TruncatedError):
            sbc.open(path)
        writer = sbc.Writer(path, append=True)
    with writer:
        writer.write(np.zeros((400, 9, 11), "uint16"))
    assert 8 * path.stat().st_size <= 0.5 * sbc.read(path).size


def test_intact_tiles_after_a_gap_are_not_cut_off(path):
    data = sbc.encode(np.concatenate([SLICES[:20], 0 * SLICES]), tile=(20, 9, 11))
    first = records(data, "T")[0]
    damaged = data[: first.offset + 40] + data[first.end :]
    path.write_bytes(damaged)
    with pytest.raises(sbc.CorruptError, match="sbc recover"):
        sbc.Writer(path, append=True)
    assert path.read_bytes() == damaged


def test_a_torn_append_keeps_the_length_of_empty_slices(path):
    path.write_bytes(sbc.encode(np.zeros((5, 0))) + b"torn")
    sbc.Writer(path, append=True).close()
    assert sbc.read(path).shape == (5, 0)


def test_empty_attrs_replace_the_old_ones(path):
    sbc.write(path, SLICES, attrs={"patient": "phantom"})
    sbc.Writer(path, append=True, attrs={}).close()
    with sbc.open(path) as reader:
        assert reader.attrs == {}


@pytest.mark.parametrize("options", [{"axes": "ZYX", "levels": 1}, {"axes": "ttc", "levels": 1}])
def test_the_options_that_made_a_file_can_be_repeated(path, options):
    for half in np.split(SLICES, 2):
        with sbc.Writer(path, (9, 11), "uint16", append=True, **options) as writer:
            writer.write(half)
    assert same_bits(sbc.read(path), SLICES)


def test_blobs_cannot_add_up_to_a_file_that_is_refused(path):
    limits = sbc.Limits(metadata_bytes=150)
    sbc.write(path, SLICES, blobs={"one": bytes(100)}, limits=limits)
    with pytest.raises(ValueError, match="blobs"):
        sbc.Writer(path, append=True, blobs={"two": bytes(100)}, limits=limits)
    assert same_bits(sbc.read(path, limits=limits), SLICES)


def test_a_part_of_an_array_does_not_inherit_the_psnr_of_the_whole(path):
    data = sbc.encode(SLICES, psnr=40, tile=(8, 9, 11))
    path.write_bytes(data[: len(data) // 2])
    with pytest.raises(sbc.TruncatedError, match="psnr"):
        sbc.Writer(path, append=True)
    assert path.read_bytes() == data[: len(data) // 2]


def stream(path, **options):
    with sbc.Writer(path, (9, 11), "uint16", tile=(20, 3, 11), **options) as writer:
        writer.write(SLICES)
    return path.read_bytes()


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def test_an_append_cuts_off_no_tile_that_was_once_safe(path):
    data, whole = stream(path), sbc.encode(SLICES, tile=(20, 3, 11))
    last, only = records(data, "T")[-1], records(data, "T")[3]
    for damaged in (
        whole[: records(whole, "T")[-1].end - 1],
        data[: last.offset + 50].ljust(len(data), b"\0"),
        *(flipped(data[: record.end], record.offset + at) for record in (last, only) for at in (0, 5, 23)),
    ):
        path.write_bytes(damaged)
        with pytest.raises(sbc.SbcError, match="would lose data"):
            sbc.Writer(path, append=True)
        assert path.read_bytes() == damaged


def test_an_append_says_what_it_cut_off(path, caplog):
    data = stream(path)
    path.write_bytes(data[: records(data, "T")[-1].end - 1])
    sbc.Writer(path, append=True).close()
    assert "2 whole tiles" in caplog.text
    assert same_bits(sbc.read(path), SLICES[:20])


def test_metadata_that_does_not_fit_the_bits_leaves_the_file_as_it_was(path):
    sbc.write(path, SLICES, bits=2)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="as it was"):
        sbc.Writer(path, append=True, attrs={"note": "x" * 500}).close()
    assert path.read_bytes() == before


def test_no_conversion_replaces_a_file_that_is_being_written(path):
    with sbc.Writer(path, (9, 11), "uint16") as writer:
        with pytest.raises(OSError, match="another writer"):
            sbc.convert(io.BytesIO(sbc.encode(SLICES)), path, format="raw", force=True)
        writer.write(SLICES)
    assert same_bits(sbc.read(path), SLICES)


@pytest.mark.parametrize(
    "attrs", [{"slope": [1, 2, 3]}, {"intercept": [1, 2, 3]}, {"coordinates": [[1, 2, 3], None, None]}]
)
def test_an_append_warns_of_the_lists_that_it_outgrows(path, attrs, caplog):
    sbc.write(path, SLICES[:3], attrs=attrs)
    sbc.Writer(path, append=True).close()
    assert not caplog.text
    with sbc.Writer(path, append=True) as writer:
        writer.write(SLICES[3])
    assert f"{next(iter(attrs))!r} covers 3 of the 4 slices" in caplog.text


def test_appending_to_a_missing_file_names_it(path):
    with pytest.raises(TypeError, match=f"{path.name} is missing"):
        sbc.Writer(path, append=True)
