import io

import numpy as np
import pytest

import streamcodec as sbc
from spec.cases.files import Draft
from streamcodec.container.header import Header
from tests.samples import same_bits, scan
from tests.streams import Trickle, decode_in_chunks, records

VOLUME = scan((4, 4, 6), "uint8")
FILE = sbc.encode(VOLUME, tile=(2, 4, 6), levels=1, attrs={"a": 1}, blobs={"b": b"c"})
WAYS = {
    "whole": lambda data: sbc.decode(data, threads=1),
    "pipe": lambda data: sbc.read(Trickle(data, 4096), threads=1),
    "conversion": lambda data: converted(data),
    "decoder": lambda data: decode_in_chunks(data, [], np.zeros_like(VOLUME)),
}


def converted(data, **options):
    sbc.convert(io.BytesIO(data), out := io.BytesIO(), threads=1, **options)
    return np.frombuffer(out.getvalue(), VOLUME.dtype).reshape(-1, *VOLUME.shape[1:])


def flips(file):
    for bit in range(8 * len(file)):
        flipped = bytearray(file)
        flipped[bit // 8] ^= 1 << bit % 8
        yield bytes(flipped)


@pytest.mark.parametrize("read", [*WAYS.values(), sbc.open], ids=[*WAYS, "open"])
def test_a_cut_at_any_byte_is_a_truncated_file(read):
    for length in range(len(FILE)):
        with pytest.raises(sbc.TruncatedError):
            read(FILE[:length])


@pytest.mark.parametrize("read", WAYS.values(), ids=WAYS)
def test_a_flip_of_any_bit_is_noticed(read):
    assert same_bits(read(FILE), VOLUME)
    for flipped in flips(FILE):
        with pytest.raises(sbc.SbcError):
            read(flipped)


def test_a_flip_of_any_bit_is_noticed_through_the_index():
    for flipped in flips(sbc.encode(VOLUME, tile=(2, 4, 6), attrs={"a": 1})):
        with pytest.raises(sbc.SbcError):
            sbc.open(flipped, threads=1)[...]


@pytest.mark.parametrize("read", [*WAYS.values(), lambda data: sbc.open(data)[3]])
def test_an_error_gives_the_offset_and_the_region(read):
    tile = records(FILE, "T")[1]
    damaged = bytearray(FILE)
    damaged[tile.end - 6] ^= 1
    with pytest.raises(sbc.CorruptError, match="region 2:4,0:4,0:6") as caught:
        read(bytes(damaged))
    assert (caught.value.offset, caught.value.region) == (tile.offset, np.s_[2:4, 0:4, 0:6])


def test_damage_to_one_tile_leaves_the_others_readable():
    damaged = bytearray(FILE)
    damaged[records(FILE, "T")[1].end - 6] ^= 1
    assert same_bits(sbc.open(damaged)[:2], VOLUME[:2])
    assert same_bits(converted(damaged, region=np.s_[:2]), VOLUME[:2])


def test_a_conversion_reads_the_tiles_once():
    class Counting(io.BytesIO):
        total = 0

        def read(self, size):
            self.total += size
            return super().read(size)

    file = Counting(sbc.encode(scan((32, 64, 64)), tile=(8, 32, 32), levels=1))
    sbc.convert(file, io.BytesIO())
    assert 1 <= file.total / len(file.getvalue()) < 1.1


@pytest.mark.parametrize(
    ("data", "error", "cause"),
    [
        (FILE[:8] + b"\x02" + FILE[9:], sbc.UnsupportedError, "format version 2"),
        (b"\x89PNG\r\n\x1a\n" + bytes(99), sbc.UnsupportedError, "not an .sbc file"),
        (b"hi", sbc.UnsupportedError, "not an .sbc file"),
        (FILE.replace(b"\r\n", b"\n"), sbc.CorruptError, "text mode"),
        (b"", sbc.TruncatedError, "empty"),
    ],
)
@pytest.mark.parametrize("read", WAYS.values(), ids=WAYS)
def test_a_file_of_another_kind_is_refused_with_the_cause(read, data, error, cause):
    with pytest.raises(error, match=cause):
        read(data)


@pytest.mark.parametrize(
    "limit",
    [
        {"axes": 2},
        {"tile_samples": 47},
        {"record_bytes": 60},
        {"metadata_bytes": 6},
        {"metadata_depth": 0},
        {"index_entries": 2},
        {"decoded_bytes": 95},
    ],
)
@pytest.mark.parametrize("source", [bytes, lambda data: Trickle(data, 99)])
def test_each_limit_holds(limit, source):
    with pytest.raises(sbc.LimitError, match=next(iter(limit))):
        sbc.read(source(FILE), limits=sbc.Limits(**limit))


def test_a_raised_limit_does_not_pass_the_format_s_cap_on_a_tile():
    limits, header = sbc.Limits(tile_samples=2**40), Header(np.dtype("uint8"), "x", (), (2**28 + 1,))
    with pytest.raises(sbc.CorruptError, match="format allows"):
        sbc.open(Draft(header).end(0), limits=limits)
    with pytest.raises(ValueError, match="format allows"):
        sbc.Writer(io.BytesIO(), (), "uint8", tile=header.tile, limits=limits)


def test_an_empty_array_that_numpy_cannot_describe_is_refused():
    with pytest.raises(sbc.LimitError):
        sbc.decode(Draft(Header(np.dtype("int16"), "yx", (0,), (1, 1))).end(2**62))
