"""`max_relative_error`: the bound on every sample, the file's promise, and the size."""

import io
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import streamcodec as sbc
from streamcodec import metrics

FLOATS = ("float16", "float32", "float64")
SHARES = st.sampled_from([0.999, 0.5, 0.1, 0.01, 2**-7, 1e-3, 1e-6, 1e-15, 5e-324])


def field(shape=(20, 40, 40), decades=4, dtype="float32"):
    z, y, x = np.indices(shape)
    waves = np.sin(z / 5 + y / 7) * np.cos(x / 6) + np.random.default_rng(1).normal(0, 0.02, shape)
    return (10 ** (waves * decades / 2)).astype(dtype)


def assert_within(original, decoded, share, amount=None):
    """In exact arithmetic, on each real number."""
    assert (decoded.dtype, decoded.shape) == (original.dtype, original.shape)
    before, after = (array.ravel().view(array.real.dtype) for array in (original, decoded))
    is_kept = ~np.isfinite(before) | (before == 0)
    assert before[is_kept].tobytes() == after[is_kept].tobytes()
    for old, new in zip(before[~is_kept].tolist(), after[~is_kept].tolist(), strict=True):
        error = abs(Fraction(new) - Fraction(old))
        assert error <= Fraction(share) * abs(Fraction(old))
        assert amount is None or error <= amount


@pytest.mark.parametrize("dtype", [*FLOATS, "complex64", "complex128", "int8", "uint16", "int64", "uint64"])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(data=st.data(), share=SHARES, amount=st.sampled_from([None, None, 1e-300, 1e-3, 7, 1e30]))
def test_any_samples_keep_both_bounds(dtype, data, share, amount):
    original = data.draw(arrays.arrays(dtype, arrays.array_shapes(max_dims=2, max_side=9)))
    decoded = sbc.decode(sbc.encode(original, max_relative_error=share, max_error=amount))
    assert_within(original, decoded, share, amount)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("share", [0.7, 2**-7, 1e-5])
@pytest.mark.parametrize("end", ["subnormal", "largest", "any"])
def test_the_bound_holds_at_both_ends_of_a_float_type(dtype, share, end):
    unsigned, mantissa = f"u{np.dtype(dtype).itemsize}", np.finfo(dtype).nmant
    infinity, rng = int(np.array(np.inf, dtype).view(unsigned)), np.random.default_rng(2)
    distances = np.append(0, 2 ** rng.uniform(0, mantissa + 1, 1500)).astype(unsigned)
    patterns = {"subnormal": distances + 1, "largest": infinity - 1 - distances}
    original = patterns.get(end, rng.integers(0, infinity, 1500, unsigned)).view(dtype)
    for signed in (original, np.where(rng.random(original.size) < 0.5, original, -original)):
        assert_within(signed, sbc.decode(sbc.encode(signed, max_relative_error=share)), share)


@pytest.mark.parametrize("decades", [0.1, 4])
@pytest.mark.parametrize(
    "options",
    [{"effort": 1}, {"effort": 5}, {"max_error": 0.002}]
    + [{"codec": name} for name in ("predictive", "wavelet", "stored", "labels", "fast", "bitplane")],
    ids=str,
)
def test_the_bound_holds_with_other_options(decades, options):
    original = field((4, 24, 24), decades)
    original[0, 0, :3] = np.nan, -np.inf, np.nan if decades < 1 else -0.0
    decoded = sbc.decode(sbc.encode(original, max_relative_error=0.01, **options))
    assert_within(original, decoded, 0.01, options.get("max_error"))


def test_a_psnr_is_met_together_with_the_bound():
    original = field((4, 24, 24))
    decoded = sbc.decode(sbc.encode(original, max_relative_error=0.05, psnr=70))
    assert_within(original, decoded, 0.05)
    assert 70 <= metrics.psnr(original, decoded) < 75


@pytest.mark.parametrize("dtype", ["float32", "complex64", "int16"])
def test_no_sample_is_rounded_to_the_fill_value(dtype):
    original = (field((4, 24, 24), 2) * 100).astype(dtype)
    fill = sbc.decode(sbc.encode(original, max_relative_error=0.1))[2, 5, 5]
    original[0, :4] = fill
    decoded = sbc.decode(sbc.encode(original, max_relative_error=0.1, fill_value=fill))
    assert np.array_equal(decoded == fill, original == fill)
    assert_within(original, decoded, 0.1)


def test_a_field_of_many_decades_is_smaller_than_with_rounded_mantissas():
    original = field()
    rounded = ((original.view("u4") + 2**16) >> 17 << 17).view("f4")  # 6 bits are left
    assert len(sbc.encode(original, max_relative_error=2**-7)) < 0.96 * len(sbc.encode(rounded))


def test_a_narrow_range_is_as_small_as_with_the_same_absolute_bound():
    original = 280 + field(decades=1)
    relative = sbc.encode(original, max_relative_error=1e-3)
    assert len(relative) < 1.02 * len(sbc.encode(original, max_error=0.28)) + 30


def test_integers_under_the_reciprocal_of_the_bound_are_exact_and_larger_ones_shrink():
    original = (field(decades=4) * 100).astype("uint16")
    data = sbc.encode(original, max_relative_error=0.02)
    assert np.array_equal(sbc.decode(data)[original < 50], original[original < 50])
    assert len(data) < 0.7 * len(sbc.encode(original))


def test_an_append_inherits_the_bound_and_may_not_change_it(tmp_path):
    original, path = field((8, 16, 16)), tmp_path / "a.sbc"
    with sbc.Writer(
        path, (16, 16), "float32", max_relative_error=0.01, levels=1, codec="predictive"
    ) as writer:
        writer.write(original[:4])
    with sbc.Writer(path, append=True) as writer:
        writer.write(original[4:])
    assert_within(original, sbc.read(path), 0.01)
    assert not np.array_equal(sbc.read(path)[4:], original[4:])
    with pytest.raises(ValueError, match=r"max_relative_error=0\.1 differs"):
        sbc.Writer(path, append=True, max_relative_error=0.1)


@pytest.mark.parametrize("share", [0.01, 1e-7, 1 / 3, 5e-324])
def test_the_file_records_the_bound_exactly(share):
    with sbc.open(io.BytesIO(sbc.encode(field((2, 4, 4)), max_relative_error=share))) as file:
        assert file.guarantee == sbc.Guarantee(lossless=False, max_relative_error=share)


def test_a_bound_of_zero_is_lossless():
    assert sbc.encode(field((2, 4, 4)), max_relative_error=0) == sbc.encode(field((2, 4, 4)))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"max_relative_error": share}, "max_relative_error must be") for share in (1, 5, -0.1, np.nan)]
    + [({"max_relative_error": 0.1, "bits": 2}, "conflict")],
)
def test_a_bound_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sbc.encode(field((2, 4, 4)), **options)


@pytest.mark.parametrize(
    ("original", "decoded", "share"),
    [
        ([4.0, -10.0, 0.0, np.nan], [5.0, -11.0, 0.0, np.nan], 0.25),
        ([0.0, 1.0], [1e-30, 1.0], np.inf),
        ([3 + 4j], [3 + 5j], 0.2),
        ([1.2e308 + 1.6e308j], [1.2e308 + 1.4e308j], 0.1),
        (np.int8([-128]), np.int8([-96]), 0.25),
        (2.0, 3.0, 0.5),
    ],
)
def test_the_measure_is_the_error_over_the_magnitude(original, decoded, share):
    assert metrics.max_relative_error(original, decoded) == pytest.approx(share)
