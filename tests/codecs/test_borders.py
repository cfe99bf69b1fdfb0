import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from spec.cases.borders import ragged
from spec.cases.labels import partition
from spec.reference import borders as plain
from spec.reference.conventions import Block, Refused
from streamcodec.errors import CorruptError
from streamcodec.kernels import borders
from streamcodec.kernels.mapping import find_distinct, look_up

shapes = st.tuples(st.integers(1, 2), st.integers(1, 3), st.integers(1, 5), st.integers(1, 40))
tops = st.sampled_from([1, 2, 7, 255, 256, 65535, 65536, 2**31 - 1])


def decode_plainly(stream, shape, top):
    return plain.decode(Block({"steps": stream}, shape, top, np.zeros(shape, bool), None))


@given(shape=shapes, top=tops, count=st.integers(1, 20), seed=st.integers(0, 99))
def test_kernel_and_plain_decoder_give_the_samples_back(simd_path, shape, top, count, seed):
    samples = ragged(shape, count, top, seed)
    stream = borders.encode(samples, top)
    np.testing.assert_array_equal(decode_plainly(stream, shape, top), samples)
    np.testing.assert_array_equal(borders.decode(stream, shape, top), samples)


@given(shape=shapes, top=tops, seed=st.integers(0, 999))
def test_kernel_and_plain_decoder_agree_on_damaged_bytes(simd_path, shape, top, seed):
    stream = bytearray(borders.encode(ragged(shape, 9, top, seed), top))
    stream[-1 - seed % min(len(stream), 4)] ^= 1 << seed % 8
    try:
        expected = decode_plainly(bytes(stream), shape, top)
    except Refused:
        with pytest.raises(CorruptError):
            borders.decode(bytes(stream), shape, top)
    else:
        np.testing.assert_array_equal(borders.decode(bytes(stream), shape, top), expected)


@pytest.mark.parametrize("top", [1, 255, 2**31 - 1])
def test_noise_comes_back_though_it_grows(simd_path, top):
    samples = np.random.default_rng(0).integers(0, top, (1, 4, 50, 50), endpoint=True)
    np.testing.assert_array_equal(borders.decode(borders.encode(samples, top), samples.shape, top), samples)


def test_a_box_takes_a_few_bytes():
    box = np.zeros((1, 64, 128, 128), bool)
    box[:, 5:40, 30:100, 17:90] = True
    assert len(borders.encode(box, 1)) < 32


def test_cells_are_coded_by_borders_by_default_and_smaller_at_a_higher_effort():
    cells = partition((1, 16, 48, 48), 40, 2**40)[0].astype("u8")
    by_default, by_name, harder = (
        sbc.encode(cells),
        sbc.encode(cells, codec="borders"),
        sbc.encode(cells, effort=4),
    )
    assert len(by_name) - len(by_default) == len("borders")
    assert len(harder) < len(by_default)
    np.testing.assert_array_equal(sbc.decode(by_default), cells)


@given(
    shape=shapes,
    code_type=st.sampled_from(["u1", "u2", "u4", "u8"]),
    dtype=st.sampled_from(["u1", "u2", "u4", "u8"]),
    step=st.sampled_from([1, 2]),
)
def test_looking_up_equals_indexing_and_keeps_to_its_part(simd_path, shape, code_type, dtype, step):
    codes = partition(shape, 4, 9).astype(code_type)
    table = np.random.default_rng(0).integers(1, np.iinfo(dtype).max, 10, dtype)
    whole, expected = np.zeros((2, *(3 * size for size in shape)), dtype)
    part = tuple(slice(1, 1 + step * size, step) for size in shape)
    look_up(table, codes, whole[part])
    expected[part] = table[codes]
    np.testing.assert_array_equal(whole, expected)


@given(shape=shapes, dtype=st.sampled_from(["u1", "u2", "u4", "u8"]))
def test_keys_in_runs_get_their_own_numbers(simd_path, shape, dtype):
    keys = partition(shape, 5, 200).astype(dtype)
    distinct = find_distinct(keys, 5)
    np.testing.assert_array_equal(distinct.keys[distinct.numbers], keys)
