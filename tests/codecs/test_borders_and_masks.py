"""The promises that the two quick codecs for labels share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec.cases.borders import ragged
from spec.reference import borders as plain_borders
from spec.reference import masks as plain_masks
from spec.reference.conventions import Block, Refused
from streamcodec.errors import CorruptError
from streamcodec.kernels import borders
from streamcodec.kernels.labels import MASKS

# Each one's kernel, plain decoder, substream and largest top.
CODECS = {
    "borders": (borders, plain_borders, "steps", 2**31 - 1),
    "masks": (MASKS, plain_masks, "decisions", 2**32 - 1),
}
pytestmark = pytest.mark.parametrize("name", CODECS)

shapes = st.tuples(st.integers(1, 2), st.integers(1, 3), st.integers(1, 5), st.integers(1, 40))
tops = st.sampled_from([1, 2, 7, 255, 256, 65535, 65536, 2**32 - 1])


def kernel_and_top(name, top):
    kernel, _, _, largest = CODECS[name]
    return kernel, min(top, largest)


def decode_plainly(name, stream, shape, top):
    _, plain, substream, _ = CODECS[name]
    return plain.decode(Block({substream: stream}, shape, top, np.zeros(shape, bool), None))


@given(shape=shapes, top=tops, count=st.integers(1, 20), seed=st.integers(0, 99))
def test_kernel_and_plain_decoder_give_the_samples_back(simd_path, name, shape, top, count, seed):
    kernel, top = kernel_and_top(name, top)
    samples = ragged(shape, count, top, seed)
    stream = kernel.encode(samples, top)
    np.testing.assert_array_equal(decode_plainly(name, stream, shape, top), samples)
    np.testing.assert_array_equal(kernel.decode(stream, shape, top), samples)


@given(shape=shapes, top=tops, seed=st.integers(0, 999))
def test_kernel_and_plain_decoder_agree_on_damaged_bytes(simd_path, name, shape, top, seed):
    kernel, top = kernel_and_top(name, top)
    stream = bytearray(kernel.encode(ragged(shape, 9, top, seed), top))
    stream[-1 - seed % min(len(stream), 4)] ^= 1 << seed % 8
    try:
        expected = decode_plainly(name, bytes(stream), shape, top)
    except Refused:
        with pytest.raises(CorruptError):
            kernel.decode(bytes(stream), shape, top)
    else:
        np.testing.assert_array_equal(kernel.decode(bytes(stream), shape, top), expected)


@pytest.mark.parametrize("top", [1, 255, 2**32 - 1])
def test_noise_comes_back_though_it_grows(simd_path, name, top):
    kernel, top = kernel_and_top(name, top)
    samples = np.random.default_rng(0).integers(0, top, (1, 4, 50, 50), endpoint=True)
    np.testing.assert_array_equal(kernel.decode(kernel.encode(samples, top), samples.shape, top), samples)
