"""What data loaders and viewers ask of a file: lists of indices, `out=`, and scrolling."""

import io
from collections import Counter

import h5py
import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.reading import tiles
from tests.samples import same_bits, scan

VOLUME = scan((20, 24, 28))
DATA = sbc.encode(VOLUME, tile=(8, 8, 16))
MASK = np.arange(24) % 5 == 1
LISTS = [
    np.s_[[3, 9, 4]],
    np.s_[[3, 3, -1, 0]],
    np.s_[[-2, -5]],
    np.s_[[]],
    np.s_[np.array([19, 2], "uint8"), ::-2],
    np.s_[range(2, 20, 7), 3],
    np.s_[:, MASK],
    np.s_[2:17:5, MASK.tolist(), ::-1],
    np.s_[None, ..., [27, 0, 16]],
    np.s_[np.arange(20) > 11],
    np.s_[:, (1, 9)],
]
BASIC = [..., np.s_[3], np.s_[3, 4, 5], np.s_[None, 5:1:-1, 2, None, ::3], np.s_[..., 7], np.s_[4:4]]


class Unseekable(io.BytesIO):
    def seekable(self):
        return False


@pytest.fixture
def decoded(monkeypatch):
    """How often each tile's payload has been decoded."""
    counts, decode_tile = Counter(), tiles.decode_tile

    def counting(payload, *rest):
        counts[bytes(payload)] += 1
        decode_tile(payload, *rest)

    monkeypatch.setattr(tiles, "decode_tile", counting)
    return counts


@pytest.mark.parametrize("kind", [io.BytesIO, Unseekable])
@pytest.mark.parametrize("key", LISTS)
def test_a_list_along_one_axis_gives_what_numpy_gives(key, kind):
    assert same_bits(sbc.open(kind(DATA))[key], VOLUME[key])


@pytest.mark.parametrize("key", LISTS[:2] + LISTS[3:4] + [np.s_[:, [11, 0, 5]]])
@pytest.mark.parametrize("levels", [0, 1])
def test_a_list_indexes_a_preview(key, levels):
    preview = sbc.open(sbc.encode(VOLUME, tile=(8, 8, 16), levels=levels)).level(1)
    assert same_bits(preview[key], preview[...][key])


def test_the_axis_of_a_list_stays_in_place_as_in_h5py():
    with h5py.File(io.BytesIO(), "w") as file:
        expected = file.create_dataset("a", data=VOLUME)[2, :, [1, 5, 20]]
    assert same_bits(sbc.open(DATA)[2, :, [1, 5, 20]], expected)


def test_a_list_decodes_each_of_its_tiles_once_and_no_other(decoded):
    sbc.open(DATA, cache_bytes=0, threads=1)[[3, 19, 4, 17, 3]]
    assert list(decoded.values()) == [1] * (2 * 3 * 2)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ([0, 20], "index 20 is outside axis 0"),
        ([-21], "index -21 is outside axis 0"),
        (np.array([2**63], "uint64"), "outside axis 0"),
        (np.s_[:, [True, False]], "axis 1 has length 24"),
        (np.s_[[1], [2]], "only one axis"),
        ([1.0], "only integers"),
        ([[1, 2]], "only integers"),
        ([[1], [1, 2]], "only integers"),
        (VOLUME > 0, "only integers"),
        (True, "only integers"),
        ("1", "only integers"),
    ],
)
def test_a_bad_list_is_an_index_error(key, message):
    with pytest.raises(IndexError, match=message):
        sbc.open(DATA)[key]


def test_repeated_indices_count_towards_the_limit():
    with pytest.raises(sbc.LimitError):
        sbc.open(DATA, limits=sbc.Limits(decoded_bytes=VOLUME.nbytes))[[0] * 21]


@pytest.mark.parametrize("kind", [io.BytesIO, Unseekable])
@pytest.mark.parametrize("key", [None, *BASIC, *LISTS[:2], LISTS[7]])
def test_read_fills_out_and_nothing_around_it(key, kind):
    expected = VOLUME[... if key is None else key]
    batch = np.zeros((*np.shape(expected), 3), VOLUME.dtype)
    out = batch[..., 1]
    assert sbc.read(kind(DATA), key, out=out) is out
    assert np.array_equal(out, expected)
    assert not batch[..., ::2].any()


@pytest.mark.parametrize("effort", [1, 3])
@pytest.mark.parametrize("dtype", ["bool", "int16", "float32", "complex64"])
@pytest.mark.parametrize("shape", [(), (9, 17, 33)])
def test_out_may_have_any_layout(shape, dtype, effort):
    array = np.random.default_rng(0).integers(0, 50, shape).astype(dtype)
    data = sbc.encode(array, effort=effort)
    unaligned = np.zeros(array.nbytes + 1, "uint8")[1:].view(dtype).reshape(shape)
    reversed_ = np.zeros(shape, dtype)[(*[slice(None, None, -1)] * len(shape), ...)]
    for out in (np.zeros(shape, dtype, order="F"), reversed_, unaligned):
        assert sbc.decode(data, out=out) is out
        assert np.array_equal(out, array)


def test_read_takes_an_open_reader_and_leaves_it_open(tmp_path):
    (tmp_path / "a.sbc").write_bytes(DATA)
    with sbc.open(tmp_path / "a.sbc") as reader:
        out = np.empty_like(VOLUME[5])
        assert same_bits(sbc.read(reader, 5, out=out), VOLUME[5])
        assert same_bits(sbc.read(reader.level(1)), reader.level(1)[...])
        assert same_bits(sbc.read(reader), VOLUME)


@pytest.mark.parametrize("data", [DATA, sbc.encode(VOLUME)], ids=["tiles", "one tile"])
@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        (np.zeros((1, *VOLUME.shape), VOLUME.dtype), ValueError, "shape"),
        (np.zeros(VOLUME.shape, "float64"), TypeError, "dtype"),
        (np.zeros(VOLUME.shape, VOLUME.dtype.newbyteorder()), TypeError, "dtype"),
        (np.broadcast_to(VOLUME[0, 0, 0], VOLUME.shape), ValueError, "read-only"),
        ([], TypeError, "NumPy array"),
    ],
)
def test_an_unsuitable_out_is_refused(data, out, error, message):
    with pytest.raises(error, match=message):
        sbc.decode(data, out=out)


def test_out_may_not_lie_over_the_file():
    memory = bytearray(DATA.ljust(VOLUME.nbytes))
    out = np.frombuffer(memory, VOLUME.dtype, VOLUME.size).reshape(VOLUME.shape)
    with pytest.raises(ValueError, match="shares memory"):
        sbc.decode(memoryview(memory)[: len(DATA)], out=out)


def test_a_reader_has_nbytes_and_chunks():
    reader = sbc.open(DATA)
    assert (reader.nbytes, reader.chunks) == (VOLUME.nbytes, (8, 8, 16))
    assert reader.level(1).nbytes == VOLUME.nbytes // 8


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_scrolling_decodes_a_tile_a_few_times_when_a_slices_tiles_outgrow_the_cache(
    decoded, axis, step, level
):
    data = sbc.encode(scan((64, 64, 64)), tile=(32, 32, 32))
    expected = sbc.open(data).level(level)[...]
    decoded.clear()
    under_a_slice = 4 * 32**3 * expected.itemsize
    reader = sbc.open(data, cache_bytes=under_a_slice * 6 // 10, threads=1).level(level)
    for index in range(expected.shape[axis])[::step]:
        key = (*[slice(None)] * axis, index)
        assert same_bits(reader[key], expected[key])
    assert max(decoded.values()) == 2


def test_scrolling_follows_the_axis_that_moves(decoded):
    movie = scan((64, 32, 32)).reshape(8, 8, 32, 32)
    reader = sbc.open(sbc.encode(movie, tile=(8, 8, 16, 16)), cache_bytes=movie.nbytes // 5, threads=1)
    for key in [(3, z) for z in range(8)] + [(t, 7) for t in range(4, 8)]:
        assert same_bits(reader[key], movie[key])
    assert max(decoded.values()) == 3  # at the first read, and at each turn to another axis


def test_any_reads_through_a_small_cache_are_right():
    random = np.random.default_rng(0)
    reader = sbc.open(DATA, cache_bytes=9000, threads=1)
    for _ in range(150):
        key = [slice(*sorted(random.integers(0, n, 2)), random.integers(1, 4)) for n in VOLUME.shape]
        key[random.integers(3)] = random.integers(0, 20, random.integers(1, 3))
        assert same_bits(reader[tuple(key)], VOLUME[tuple(key)])
