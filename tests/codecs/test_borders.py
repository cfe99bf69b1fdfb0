import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from spec.cases.labels import partition
from streamcodec.kernels import borders
from streamcodec.kernels.mapping import find_distinct, look_up

shapes = st.tuples(st.integers(1, 2), st.integers(1, 3), st.integers(1, 5), st.integers(1, 40))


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
