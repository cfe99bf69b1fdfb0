import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcodec.kernels.label_runs import Runs

shapes = st.tuples(st.integers(1, 2), st.integers(1, 3), st.integers(1, 4), st.integers(1, 200))


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8"])
@given(shape=shapes, step=st.sampled_from([1, 2]), share=st.sampled_from([0, 0.02, 0.9]))
def test_runs_are_those_that_numpy_finds_and_give_the_samples_back(simd_path, dtype, shape, step, share):
    rng = np.random.default_rng(0)
    whole = np.zeros(tuple(2 * size + 1 for size in shape), dtype)
    samples = whole[tuple(slice(1, 1 + step * size, step) for size in shape)]
    # Neighbouring runs differ in one byte, which may be any.
    flips = (rng.random(samples.size) < share) << 8 * rng.integers(0, samples.itemsize, samples.size)
    samples[...] = np.bitwise_xor.accumulate(flips).reshape(shape)
    runs, flat = Runs.of(samples), samples.ravel()
    assert runs.starts.tolist() == [0, *np.flatnonzero(flat[1:] != flat[:-1]) + 1, flat.size]
    np.testing.assert_array_equal(runs.painted(runs.values), samples)
