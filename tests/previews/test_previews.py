import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.previews.halving import Halving
from tests.samples import any_bits, field, same_bits, scan, seeds, shapes, tiles
from tests.streams import Metered, Trickle, decode_in_chunks


@given(shapes(3, 3, min_side=1), st.sampled_from(["uint8", "int16", "int32", "int64", "uint64"]), seeds)
def test_a_preview_sample_is_its_cells_mean_with_halves_rounded_up(shape, dtype, seed):
    array = any_bits(tuple(min(size, 5) for size in shape), dtype, seed)
    halved = Halving("zyx", is_labels=False)(array)
    for at in itertools.product(*map(range, halved.shape)):
        cell = array[tuple(slice(2 * i, 2 * i + 2) for i in at)].ravel().tolist()
        assert int(halved[at]) == (Fraction(sum(cell), len(cell)) + Fraction(1, 2)) // 1


def test_missing_samples_are_left_out_of_a_mean():
    image = np.array([[1, np.nan, -9, -9, -8, -10], [3, -9, -9, -9, -9, np.inf]], "float32")
    assert sbc.open(sbc.encode(image, fill_value=-9, levels=1)).level(1)[...].tolist() == [[2, -9, -8]]


@given(shapes(1, 4, min_side=1), st.integers(0, 3), st.integers(1, 4), st.data())
def test_a_level_is_the_same_stored_computed_or_from_a_pipe(shape, stored, level, data):
    array, axes = any_bits(shape, "int16"), "".join(data.draw(st.permutations("xyztc"))[: len(shape)])
    file = sbc.encode(array, axes=axes, levels=stored, tile=data.draw(tiles(shape)))
    reader, expected = sbc.open(file).level(level), array
    for _ in range(level):
        expected = Halving(axes, reader.is_labels)(expected)
    assert reader.shape == tuple(
        -(-n // 2**level) if a in "xyz" else n for n, a in zip(shape, axes, strict=True)
    )
    assert same_bits(reader[...], expected)
    assert same_bits(reader[::2, ..., None][..., ::-3, 0], expected[::2][..., ::-3])
    assert same_bits(reader[..., 1::3], expected[..., 1::3])
    assert same_bits(np.concatenate([slab for _, slab in reader.slabs()]), expected)
    assert same_bits(sbc.open(Trickle(file, 500)).level(level)[...], expected)


def test_a_stored_level_reads_little_of_the_file():
    data = sbc.encode(scan((32, 64, 64)), levels=2, tile=(8, 32, 32))
    file = Metered(data)
    preview = sbc.open(file).level(2)[...]
    assert file.bytes_read < len(data) / 20
    assert same_bits(decode_in_chunks(data, [999], np.zeros_like(preview), level=2), preview)


@pytest.mark.parametrize("levels", [0, 2])
@pytest.mark.parametrize("dtype", ["uint8", "uint64"])
def test_labels_are_never_averaged_even_after_empty_slices(levels, dtype):
    ids = np.array([0, 200, 10, 90, 250, 40], dtype)[(field((33, 50, 50), noise=0) * 5.9).astype(int)]
    ids[:8] = 0
    file = sbc.encode(ids, levels=levels, tile=(8, 32, 32))
    assert sbc.open(file).is_labels
    for source in (file, Trickle(file, 500)):
        assert same_bits(sbc.open(source).level(2)[...], ids[::4, ::4, ::4])


def test_previews_do_not_depend_on_which_tiles_are_coded_first():
    volume = scan((32, 32, 32 * 12))
    volume[:, :, : 32 * 4] = 1000 * (
        np.arange(32 * 4) % 32 // 5
    )  # a minority of label-like tiles comes first
    options = {"tile": (16, 32, 32), "levels": 1}
    assert sbc.encode(volume, threads=4, **options) == sbc.encode(volume, threads=1, **options)


def test_a_computed_preview_needs_only_its_own_size_of_the_limit():
    data = sbc.encode(scan((16, 16, 16)), tile=(8, 8, 8))
    strict = sbc.open(data, limits=sbc.Limits(decoded_bytes=2 * 8**3))
    assert same_bits(strict.level(1)[...], sbc.open(data).level(1)[...])
