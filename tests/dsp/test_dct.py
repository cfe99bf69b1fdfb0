import numpy as np
import pytest
from scipy import fft

from streamcodec.dsp import dct


@pytest.mark.parametrize(("shape", "axes"), [((5, 16, 16), 2), ((3, 4, 8, 16), 3)])
def test_the_transform_is_scipys_orthonormal_one(shape, axes):
    blocks = np.random.default_rng(0).normal(size=shape)
    expected = fft.dctn(blocks, norm="ortho", axes=range(-axes, 0))
    assert np.allclose(dct.forward(blocks, axes), expected)
    assert np.allclose(dct.forward(blocks, axes, keep=3), expected[(..., *[slice(3)] * axes)])


def test_the_table_gives_the_rounded_basis():
    assert np.array_equal(dct.integer_basis(), np.rint(dct.basis(16) * 2**dct.BASIS_BITS))


def test_the_inverse_equals_integer_arithmetic_up_to_its_limit():
    coefficients = np.random.default_rng(0).choice([1 - 2**32, 2**32 - 1, 12345], (50, 16, 16))
    rows = dct.integer_basis()
    expected = (((rows.T @ coefficients + 8192) >> 14) @ rows + 8192) >> 14
    assert np.array_equal(dct.inverse(coefficients), expected)
