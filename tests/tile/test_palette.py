import numpy as np
import pytest

import streamcodec as sbc
from spec.cases.borders import ragged
from streamcodec.codecs.interface import Context
from streamcodec.codecs.registry import choose
from streamcodec.errors import CorruptError
from streamcodec.tile.decode import decode_tile
from streamcodec.tile.stages.mapping import Table
from streamcodec.tile.stages.substreams import encode_exactly


def cells(shape, dtype):
    labels = ragged((1,) * (4 - len(shape)) + shape, 9, 11).reshape(shape)
    labels[1:2] = labels[:1]
    ids = np.random.default_rng(0).integers(0, 256, (12, np.dtype(dtype).itemsize), np.uint8)
    return labels % 2 == 0 if dtype == "?" else ids.view(dtype)[labels, 0]


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "i2", ">u4", "i8", "f4"])
@pytest.mark.parametrize("shape", [(300,), (70, 1), (9, 70), (5, 9, 70), (3, 2, 9, 40)])
def test_tiles_of_labels_keep_to_their_parts_of_the_array(simd_path, dtype, shape):
    samples = cells(shape, dtype)
    data = sbc.encode(samples, codec="borders", tile=tuple(-(-2 * size // 3) for size in shape))
    np.testing.assert_array_equal(sbc.decode(data, threads=1), samples)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_tile_of_labels_touches_nothing_round_it(simd_path, order):
    codes, keys = cells((1, 3, 9, 40), "u1") % 3, np.array([5, 2**20, 2**30])
    block = encode_exactly(codes, choose("borders"), Context(), extras=Table(keys).substreams(Context()))
    whole = np.zeros((5, 11, 90), "u4", order)
    decode_tile(block.to_bytes(), whole[1:4, 1:10, 1:41], "zyx", None)
    np.testing.assert_array_equal(whole, np.pad(keys[codes[0]], [(1, 1), (1, 1), (1, 49)]))


def test_a_top_beyond_the_table_is_refused_only_if_a_code_is():
    table, out = Table(np.array([5, 9])).substreams(Context()), np.zeros((1, 4, 9), "u2")
    codes = np.ones((1, *out.shape), "u1")
    decode_tile(
        encode_exactly(codes, choose("borders"), Context(), 2, extras=table).to_bytes(), out, "zyx", None
    )
    assert (out == 9).all()
    payload = encode_exactly(2 * codes, choose("borders"), Context(), 2, extras=table).to_bytes()
    with pytest.raises(CorruptError, match="outside what its mapping covers"):
        decode_tile(payload, out, "zyx", None)
