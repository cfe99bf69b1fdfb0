"""Arrays for tests, and hypothesis strategies for them."""

import numpy as np
from hypothesis import strategies as st

from streamcodec.container.schemas import DTYPES


def field(shape, seed=0, noise=0.02):
    """Smooth waves from about 0 to 1, with a little noise."""
    rng = np.random.default_rng(seed)
    total = np.zeros(shape)
    for _ in range(4):
        wave = np.ones(shape)
        for axis in np.ix_(*map(np.arange, shape)):
            wave = wave * np.sin(axis / rng.uniform(3, 15) + rng.uniform(0, 6))
        total += wave
    return np.clip(0.5 + total / 5 + rng.normal(0, noise, shape), 0, 1)


def scan(shape=(12, 40, 50), dtype="uint16", seed=0):
    top = (
        250
        if np.dtype(dtype).itemsize == 1 and np.dtype(dtype).kind == "u"
        else 120
        if dtype == "int8"
        else 3000
    )
    return (field(shape, seed) * top).astype(dtype)


def any_bits(shape, dtype, seed=0):
    """Uniform noise over every bit pattern."""
    rng = np.random.default_rng(seed)
    if dtype == "bool":
        return np.asarray(rng.random(shape) < 0.5)
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(rng.bytes(size), dtype).reshape(shape).copy()


def same_bits(a, b):
    return a.shape == b.shape and a.dtype == b.dtype and a.tobytes() == b.tobytes()


def psnr(original, decoded, peak=None):
    original = original.astype(float)
    mse = np.mean((decoded.astype(float) - original) ** 2)
    return np.inf if mse == 0 else 10 * np.log10((peak or np.ptp(original)) ** 2 / mse)


dtypes = st.sampled_from(DTYPES)
seeds = st.integers(0, 2**16)


@st.composite
def shapes(draw, min_dims=0, max_dims=8, min_side=0):
    ndim = draw(
        st.sampled_from([n for n in (0, 1, 2, 2, 3, 3, 3, 3, 4, 4, 5, 8) if min_dims <= n <= max_dims])
    )
    longest = {1: 300, 2: 50, 3: 17, 4: 8}.get(ndim, 3)
    sides = st.sampled_from([*range(longest, min_side - 1, -1), *range(1, longest + 1)])
    return tuple(draw(sides) for _ in range(ndim))


@st.composite
def arrays(draw, shapes=shapes(), dtypes=dtypes):  # noqa: B008
    """Smooth, noisy, constant or few-valued."""
    shape, dtype, seed = draw(shapes), draw(dtypes), draw(seeds)
    kind = draw(st.sampled_from(["smooth", "noise", "few", "constant"]))
    if kind == "noise":
        return any_bits(shape, dtype, seed)
    smooth = np.asarray(field(shape, seed))
    if kind == "smooth":
        return np.asarray(smooth > 0.5 if dtype == "bool" else smooth * 120).astype(dtype)
    return np.asarray(any_bits((8,), dtype, seed)[(smooth * 7 * (kind == "few")).astype(int)])


def tiles(shape):
    """Tile shapes that give at most a few dozen tiles."""
    parts = 4 if len(shape) <= 3 else 2
    return st.none() | st.tuples(*(st.integers(max(1, -(-size // parts)), size + 1) for size in shape))
