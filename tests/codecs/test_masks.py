import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from spec.cases.borders import ragged
from spec.cases.labels import partition
from spec.cases.masks import lined
from spec.reference import masks as plain
from spec.reference.conventions import Block, Refused
from streamcodec.errors import CorruptError
from streamcodec.kernels.labels import MASKS

shapes = st.tuples(st.integers(1, 2), st.integers(1, 3), st.integers(1, 4), st.integers(1, 24))
tops = st.sampled_from([1, 2, 7, 255, 256, 65535, 65536, 2**32 - 1])


def decode_plainly(stream, shape, top):
    return plain.decode(Block({"decisions": stream}, shape, top, np.zeros(shape, bool), None))


@given(shape=shapes, top=tops, count=st.integers(1, 12), seed=st.integers(0, 99))
def test_kernel_and_plain_decoder_give_the_samples_back(simd_path, shape, top, count, seed):
    samples = ragged(shape, count, top, seed)
    stream = MASKS.encode(samples, top)
    np.testing.assert_array_equal(decode_plainly(stream, shape, top), samples)
    np.testing.assert_array_equal(MASKS.decode(stream, shape, top), samples)


@given(shape=shapes, top=tops, seed=st.integers(0, 999))
def test_kernel_and_plain_decoder_agree_on_damaged_bytes(simd_path, shape, top, seed):
    stream = bytearray(MASKS.encode(ragged(shape, 9, top, seed), top))
    stream[-1 - seed % min(len(stream), 4)] ^= 1 << seed % 8
    try:
        expected = decode_plainly(bytes(stream), shape, top)
    except Refused:
        with pytest.raises(CorruptError):
            MASKS.decode(bytes(stream), shape, top)
    else:
        np.testing.assert_array_equal(MASKS.decode(bytes(stream), shape, top), expected)


@pytest.mark.parametrize("top", [1, 255, 2**32 - 1])
def test_noise_comes_back_though_it_grows(simd_path, top):
    samples = np.random.default_rng(0).integers(0, top, (1, 4, 50, 50), endpoint=True)
    np.testing.assert_array_equal(MASKS.decode(MASKS.encode(samples, top), samples.shape, top), samples)


def test_lined_cells_are_coded_by_masks_by_default():
    cells = lined(partition((1, 16, 32, 32), 50, 999) + 1, (2, 3))[0].astype("u4")
    assert len(sbc.encode(cells, codec=sbc.Masks())) - len(sbc.encode(cells)) == len("masks")
