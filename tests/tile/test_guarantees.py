"""What `max_error`, `psnr`, `bits` and `fill_value` promise, for every codec and dtype."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.codecs.registry import ENTRIES
from tests.samples import any_bits, arrays, field, psnr, same_bits, scan, shapes, tiles

CODECS = [None, *(entry.name for entry in ENTRIES)]
PAPERS = ["subband-vq", "dsapq", "bitplane", "synthetic-high", "fsvq"]
LOSSY = [None, "predictive", "wavelet", *PAPERS]
each_codec = pytest.mark.parametrize("codec", CODECS)
each_lossy_codec = pytest.mark.parametrize("codec", LOSSY)
SHAPE = (8, 32, 32)


def trip(array, **options):
    decoded = sbc.decode(sbc.encode(array, **options))
    assert (decoded.shape, decoded.dtype) == (array.shape, array.dtype)
    return decoded


def worst_error(original, decoded):
    """Exact for integers of any size. Samples that are not finite must be bit for bit the same."""
    if original.dtype.kind in "biu":
        return max(
            (abs(a - b) for a, b in zip(original.ravel().tolist(), decoded.ravel().tolist(), strict=True)),
            default=0,
        )
    finite = np.isfinite(original)
    if original.dtype.kind == "f":
        assert original[~finite].tobytes() == decoded[~finite].tobytes()
    wide = np.promote_types(original.dtype, float)
    return float(np.abs(original[finite].astype(wide) - decoded[finite]).max(initial=0))


@each_codec
@given(array=arrays(shapes(0, 5)), data=st.data())
def test_the_bound_holds_on_any_array(codec, array, data):
    bound = data.draw(st.sampled_from([0, 1e-45, 1e-7, 0.01, 0.4, 1, 1.5, 7, 300, 1e9, 1e30, 1e300]))
    tile = None if codec == "fsvq" else data.draw(tiles(array.shape))
    assert worst_error(array, trip(array, codec=codec, max_error=bound, tile=tile)) <= bound


@pytest.mark.parametrize("codec", [None, "predictive", "wavelet", "stored", "labels", "borders", "masks"])
@given(array=arrays(shapes(0, 5)))
def test_a_codec_that_is_not_a_papers_is_lossless_unless_asked(codec, array):
    assert same_bits(trip(array, codec=codec), array)


@settings(max_examples=2 * settings().max_examples)
@given(
    arrays(shapes(1, 4, min_side=2), st.sampled_from(["uint8", "int16", "int32", "float16", "float32"])),
    st.sampled_from([None, "predictive", "wavelet"]),
    st.floats(5, 200),
)
def test_psnr_is_met_on_any_array(array, codec, target):
    decoded, finite = trip(array, codec=codec, psnr=target), np.isfinite(array)
    assert not finite.any() or psnr(array[finite], decoded[finite]) >= target


@given(arrays(shapes(1, 4, min_side=2)), st.sampled_from([None, "predictive", "wavelet"]), st.floats(0.1, 40))
def test_bits_are_kept_or_the_nearest_that_can_be_is_given(array, codec, bits):
    try:
        file = sbc.encode(array, codec=codec, bits=bits)
    except ValueError as error:
        bits = float(re.search(r"the nearest is bits=([\d.]+)", str(error))[1])
        file = sbc.encode(array, codec=codec, bits=bits)
    assert 8 * len(file) <= bits * array.size


@pytest.mark.parametrize("codec", PAPERS)
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("shape", [(3, 45, 61), (45, 61, 3)])
def test_a_papers_codec_takes_each_target(codec, dtype, shape):
    array = scan(shape, dtype)
    assert psnr(array, trip(array, codec=codec, psnr=20)) >= 20
    assert 8 * len(sbc.encode(array, codec=codec, bits=2.5)) <= 2.5 * array.size


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_the_default_lands_close_to_its_target(dtype):
    array = scan((24, 64, 80), dtype)
    for target in (30, 42):
        assert target <= psnr(array, trip(array, psnr=target, tile=(16, 64, 64))) <= target + 0.3
    for bits in (0.2, 1.5):
        assert 0.97 * bits <= 8 * len(sbc.encode(array, bits=bits, levels=1)) / array.size <= bits


def test_enough_bits_give_a_lossless_file():
    assert same_bits(trip(scan(), bits=16), scan())


@pytest.mark.parametrize("bound", [20, 150])
def test_a_bound_and_a_psnr_both_hold(bound):
    decoded = trip(scan(), psnr=38, max_error=bound)
    assert worst_error(scan(), decoded) <= bound
    assert psnr(scan(), decoded) >= 38


@each_lossy_codec
@pytest.mark.parametrize("options", [{"max_error": 0.01}, {"psnr": 22}])
def test_nan_and_infinities_come_back_and_cost_little(codec, options):
    clean = field((16, 48, 48)).astype("float32")
    holed = clean.copy()
    holed[3, 4, 5], holed[7, 30, 9], holed[9, 9, 40] = np.nan, np.inf, -np.inf
    file = sbc.encode(holed, codec=codec, **options)
    decoded, finite = sbc.decode(file), np.isfinite(holed)
    assert worst_error(holed, decoded) <= options.get("max_error", 1)
    assert psnr(holed[finite], decoded[finite]) >= options.get("psnr", 0)
    assert len(file) < 1.05 * len(sbc.encode(clean, codec=codec, **options)) + 120


@each_codec
def test_an_array_of_nan_makes_a_tiny_file(codec):
    array = np.full((20, 100, 100), np.nan, "float32")
    for options in ({}, {"psnr": 40}, {"max_error": 1}):
        file = sbc.encode(array, codec=codec, **options)
        assert len(file) < 400
        assert same_bits(sbc.decode(file), array)


@each_lossy_codec
@pytest.mark.parametrize("mark", [1e20, -9999])
def test_land_marks_come_back_and_spoil_nothing(codec, mark):
    sea = (280 + 20 * field((8, 64, 64))).astype("float32")
    land = np.broadcast_to(field((64, 64), seed=1, noise=0) > 0.55, sea.shape)
    marked = np.where(land, np.float32(mark), sea)
    file = sbc.encode(marked, codec=codec, max_error=0.05, fill_value=mark)
    decoded = sbc.decode(file)
    assert np.array_equal(decoded == np.float32(mark), land)
    assert worst_error(marked, decoded) <= 0.05
    assert len(file) < 1.1 * len(sbc.encode(sea, codec=codec, max_error=0.05))
    assert worst_error(marked, trip(marked, codec=codec, max_error=0.05)) <= 0.05
    assert psnr(sea[~land], trip(marked, codec=codec, psnr=22, fill_value=mark)[~land]) >= 22


@each_lossy_codec
@pytest.mark.parametrize("dtype", ["int16", "float16", "complex64"])
def test_no_sample_becomes_a_fill_value_that_lies_among_the_data(codec, dtype):
    array = np.rint(field(SHAPE) * 20 + 1000).astype(dtype)
    decoded = trip(array, codec=codec, max_error=3, fill_value=1010)
    assert np.array_equal(decoded == 1010, array == 1010)
    assert worst_error(array, decoded) <= 3


@each_lossy_codec
@pytest.mark.parametrize(
    ("offset", "scale", "dtype", "bound"),
    [
        (1e6, 50, "float32", 0.01),
        (1e6, 50, "float32", 0.07),
        (0, 1e-40, "float32", 1e-45),
        (0, 1e-40, "float32", 1e-42),
        (0, 3e38, "float32", 1e30),
        (0, 3e38, "float32", 1e37),
        (0, 3e38, "float32", 1e-45),
        (0, 1.7e308, "float64", 1e305),
        (0, 1e-310, "float64", 1e-313),
        (0, 65504, "float16", 500),
        (1, 1, "float64", 1e-12),
    ],
)
def test_the_bound_holds_at_the_ends_of_floating_point(codec, offset, scale, dtype, bound):
    array = (offset + scale * (2 * field(SHAPE) - 1)).astype(dtype)
    assert worst_error(array, trip(array, codec=codec, max_error=bound)) <= bound


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e200])
def test_psnr_does_not_depend_on_the_unit(scale):
    assert 40 <= psnr(field(SHAPE), trip(field(SHAPE) * scale, psnr=40) / scale) < 40.3


@each_lossy_codec
def test_a_fractional_bound_on_integers_rounds_down(codec):
    array = scan(SHAPE)
    assert same_bits(trip(array, codec=codec, max_error=0.4), array)
    assert worst_error(array, trip(array, codec=codec, max_error=1.5)) <= 1


@each_lossy_codec
def test_black_beside_white_is_clipped_and_never_wrapped(codec):
    array = np.zeros((16, 64, 64), "uint8")
    array[:, 20:, 24:] = 255
    array[:, :, :8] = any_bits((16, 64, 8), "uint8") // 32
    errors = np.abs(trip(array, codec=codec, psnr=20).astype(int) - array)
    assert np.mean(errors > 200) < 0.004
    assert worst_error(array, trip(array, codec=codec, max_error=9)) <= 9


@each_lossy_codec
@pytest.mark.parametrize("dtype", ["int64", "uint64"])
def test_the_bound_holds_beyond_the_reach_of_floats(codec, dtype):
    narrow = np.iinfo(dtype).max - scan(SHAPE, dtype)
    for array, bound in ((narrow, 2), (any_bits(SHAPE, dtype), 2), (any_bits(SHAPE, dtype), 2**58)):
        assert worst_error(array, trip(array, codec=codec, max_error=bound)) <= bound


def test_channels_that_are_alike_cost_little_more_than_one():
    grey = (field((96, 96), noise=0.05) * 200).astype("uint8")
    colour = np.stack([grey, grey + 20, grey + 5], axis=-1)
    for options in ({}, {"psnr": 35, "peak": 255}):
        assert len(sbc.encode(colour, **options)) < 1.7 * len(sbc.encode(grey, **options))


def test_codebooks_leave_room_for_large_metadata():
    array = scan((32, 64, 64), "uint8")
    file = sbc.encode(array, codec="fsvq", bits=1, blobs={"header": bytes(12_000)})
    assert 8 * len(file) <= array.size
    assert psnr(array, sbc.decode(file)) > psnr(array, trip(array, codec="fsvq", bits=0.25)) - 1


@pytest.mark.parametrize("target", [{"max_error": 0.5}, {"psnr": 30}, {"bits": 24}])
def test_a_complex_sample_with_one_part_missing_comes_back_whole(target):
    samples = np.random.default_rng(0).normal(size=400).view(complex)
    samples[5:7] = complex(np.inf, 0.123), complex(1e11, np.nan)
    assert sbc.decode(sbc.encode(samples, **target))[5:7].tobytes() == samples[5:7].tobytes()


@pytest.mark.parametrize("codec", [None, "fsvq", "bitplane"])
@pytest.mark.parametrize("target", [{"psnr": 30}, {"psnr": 120}, {"bits": 8}])
def test_a_search_copes_with_the_smallest_floats(target, codec):
    samples = np.random.default_rng(0).integers(0, 50, (64, 64)) * 5e-324
    assert np.array_equal(sbc.decode(sbc.encode(samples, codec=codec, **target)), samples)
