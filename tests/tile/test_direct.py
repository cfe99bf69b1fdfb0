"""Effort 1: the short way through a tile, and the tiles that it hands back to the usual one."""

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.container import schemas
from streamcodec.kernels.library import available_paths, forced_path
from streamcodec.tile import decode
from streamcodec.tile.direct import decode_run
from streamcodec.tile.encode.coded import code_run, code_tile
from streamcodec.tile.encode.direct import encode_run
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.stages.substreams import CodedBlock
from streamcodec.writing.options import WriteOptions

SHAPE = (6, 30, 45)
NUMBERS = [name for name in schemas.DTYPES if name != "bool"]
FLOATS = ["float32", "float64"]


def wave(shape=SHAPE, noise=0.01):
    """Smooth, from about -1 to 1."""
    phase = sum((axis + 2) * 0.03 * index for axis, index in enumerate(np.indices(shape, sparse=True)))
    return np.sin(phase) + np.random.default_rng(0).normal(0, noise, shape)


def scan(dtype, shape=SHAPE):
    field = 50 * wave(shape) + (60 if np.dtype(dtype).kind == "u" else 0)
    return (field * (1 + 0.5j) if np.dtype(dtype).kind == "c" else field).astype(dtype)


def round_trip(array, **options):
    """The file and its samples, which are the same on every path, and by the short way as by the stages."""
    results = set()
    for path in available_paths():
        with forced_path(path):
            data = sbc.encode(array, effort=1, **options)
            results.add((data, (decoded := sbc.decode(data)).tobytes()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decode, "decode_directly", lambda *arguments: False)
        patch.setattr("streamcodec.tile.direct._order_for", lambda *arguments: None)
        assert results == {(data, sbc.decode(data).tobytes())}
    return data, decoded


def exact_bits(array, **options):
    data, decoded = round_trip(array, **options)
    assert decoded.tobytes() == array.astype(decoded.dtype).tobytes()
    return 8 * len(data) / max(array.size, 1)


def bounded_bits(array, bound, **options):
    data, decoded = round_trip(array, max_error=bound, **options)
    finite = np.isfinite(array)
    wide = object if array.dtype.kind in "iu" else np.clongdouble
    assert np.abs(decoded[finite].astype(wide) - array[finite].astype(wide)).max(initial=0) <= bound
    assert decoded[~finite].tobytes() == array[~finite].tobytes()
    if (fill := options.get("fill_value")) is not None:
        assert ((decoded == array.dtype.type(fill)) == (array == array.dtype.type(fill))).all()
    return 8 * len(data) / array.size


def block_of(array, **recipe):
    return CodedBlock.from_bytes(TilePlan(array, Recipe("zyx", effort=1, **recipe)).coding(None).payload)


@pytest.mark.parametrize("bound", [0, 2])
@pytest.mark.parametrize("dtype", NUMBERS)
def test_effort_1_codes_every_type_of_number_with_the_fast_codec(dtype, bound):
    array = scan(dtype)
    assert block_of(array, max_error=bound).entry.name == "fast"
    assert bounded_bits(array, bound) < exact_bits(array) + (bound == 0) < 8 * array.itemsize + 1


@pytest.mark.parametrize("bound", [0, 2])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32", "uint64", *FLOATS])
def test_the_short_way_makes_no_copy_of_a_tile(dtype, bound):
    plan = TilePlan(scan(dtype)[:, 1:, 1:], Recipe("zyx", max_error=bound, effort=1))
    assert plan.coding(None).payload
    assert "values" not in vars(plan.samples)


def test_truth_values_cost_only_their_borders():
    mask = wave() > 0
    assert block_of(mask).entry.name == "fast"
    assert exact_bits(mask) < 1
    assert sbc.encode((mask * np.uint8(7)).view(bool), effort=1) == sbc.encode(mask, effort=1)


def test_effort_2_is_no_larger_where_the_fast_codec_wins():
    columns = (3000 * wave((3, 20000), noise=0.001)).astype("int16").T
    for bound in (None, 3):
        assert len(sbc.encode(columns, effort=2, max_error=bound)) <= len(
            sbc.encode(columns, effort=1, max_error=bound)
        )


def test_positive_float16_takes_the_short_way():
    array = (scan("float32") + 100).astype("float16")
    assert not block_of(array).extras
    assert exact_bits(array) < 8


def test_the_codec_can_be_named_at_any_effort_and_for_labels():
    assert exact_bits(np.rint(3 * wave(noise=0)).astype("int32") * 1001, codec="fast") < 8
    data = sbc.encode(scan("float32"), codec=sbc.Fast(), max_error=0.5)
    assert len(data) < len(sbc.encode(scan("float32"), codec="fast")) / 4
    assert np.abs(sbc.decode(data) - scan("float32")).max() <= 0.5


@pytest.mark.parametrize(
    "shape",
    [(), (0, 5), (1,), (2,), (5000,), (5000, 1), (2000, 3), (1, 1, 4500), (3, 2, 5, 4, 67), (67, 1, 71)],
)
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_any_shape_round_trips(shape, dtype):
    exact_bits(np.asarray(scan(dtype, shape)))
    if 0 not in shape and shape:
        bounded_bits(scan(dtype, shape), 1)


@pytest.mark.parametrize("axes", ["yxc", "cyx", "cxc", "ccc"])
def test_channels_anywhere_round_trip(axes):
    exact_bits(scan("uint8", (50, 40, 3)), axes=axes)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32", "complex128"])
@pytest.mark.parametrize("bound", [None, 1])
def test_the_layout_in_memory_does_not_change_the_file(dtype, bound):
    array = scan(dtype)
    unaligned = np.zeros(array.nbytes + 1, np.uint8)[1:].view(dtype).reshape(SHAPE)
    unaligned[...] = array
    views = [
        np.asfortranarray(array),
        array[::-1, :, ::-1].copy()[::-1, :, ::-1],
        array.repeat(2, axis=2)[..., ::2],
        array.astype(array.dtype.newbyteorder()),
        unaligned,
    ]
    expected = sbc.encode(array, effort=1, max_error=bound)
    assert all(sbc.encode(view, effort=1, max_error=bound) == expected for view in views)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "int64", "float16", *FLOATS])
def test_any_bit_patterns_come_back_and_hardly_grow(dtype):
    noise = np.frombuffer(np.random.default_rng(0).bytes(2**16), dtype).reshape(8, 16, -1)
    assert exact_bits(noise) < 1.01 * 8 * noise.itemsize


@pytest.mark.parametrize(
    ("dtype", "factor"), [("uint16", 257), ("int16", 37), ("int32", 100_003), ("float32", 0.37)]
)
def test_samples_that_use_few_of_their_values_cost_as_their_ranks_do(dtype, factor):
    ranks = scan("uint8", (16, 64, 64))
    assert exact_bits((ranks.astype(float) * factor).astype(dtype)) < exact_bits(ranks) + 0.2


@pytest.mark.parametrize("divisor", [1, 4, 100])
@pytest.mark.parametrize("dtype", FLOATS)
def test_floats_that_are_whole_numbers_or_decimals_cost_as_integers_do(dtype, divisor):
    numerators = np.rint(1000 * wave((16, 64, 64)))
    assert np.signbit(numerators[numerators == 0]).any()
    assert exact_bits((numerators / divisor).astype(dtype)) < exact_bits(numerators.astype("int16")) + 0.2


def test_a_float_that_misses_the_ratio_of_the_others_comes_back():
    array = np.rint(1000 * wave()).astype("float32")
    array[5, 29, 44] = np.pi
    exact_bits(array)


def test_floats_that_pass_through_zero_cost_little_over_their_noise():
    array = wave((16, 64, 64)).astype("float32")
    noise_bits = np.log2(0.01 * np.sqrt(2 * np.pi * np.e) / np.spacing(np.abs(array))).mean()
    assert exact_bits(array) < noise_bits + 1.2


def test_rare_large_integers_leave_the_others_cheap():
    array = scan("uint32", (16, 64, 64))
    spiked = array.copy()
    spiked[::5, ::31, ::29] = 2**32 - 1
    assert exact_bits(spiked) < exact_bits(array) + 0.3


@pytest.mark.parametrize("dtype", ["int64", "uint64"])
@pytest.mark.parametrize("span", [100, 2**30, 2**50, 2**62])
def test_integers_beyond_the_precision_of_floats_are_kept(dtype, span):
    array = np.iinfo(dtype).max - np.random.default_rng(0).integers(0, span, SHAPE, dtype)
    exact_bits(array)
    bounded_bits(array, span // 50)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
def test_rounding_keeps_any_bound_from_one_end_of_a_type_to_the_other(dtype):
    limits = np.iinfo(dtype)
    array = np.random.default_rng(0).permutation(np.resize(np.arange(limits.min, limits.max + 1), 2**16))
    for bound in (0.4, 1.5, 2, 6, 50, 127, 128, 255, 20000, 40000, 1e30):
        decoded = sbc.decode(sbc.encode(array.astype(dtype), effort=1, max_error=bound))
        assert np.abs(decoded - array).max() <= bound


@pytest.mark.parametrize("dtype", [*FLOATS, "complex64", "float16"])
def test_samples_that_are_not_finite_come_back_and_cost_little(dtype):
    array = scan(dtype, (16, 64, 64))
    holed = array.copy()
    holed[3, 4, 5], holed[9, 20, 1], holed[15, 63, 63] = np.nan, np.inf, -np.inf
    assert bounded_bits(holed, 0.1) < 1.05 * bounded_bits(array, 0.1)
    assert exact_bits(holed) < 1.05 * exact_bits(array)


@pytest.mark.parametrize("value", [np.nan, 0.0, -0.0, 1.5, -3e38])
@pytest.mark.parametrize("bound", [None, 0.1])
def test_floats_that_are_all_alike_make_a_tiny_file(value, bound):
    array = np.full((16, 64, 64), value, "float32")
    assert exact_bits(array, max_error=bound) * array.size < 8 * 400


@pytest.mark.parametrize("is_declared", [True, False])
@pytest.mark.parametrize(("dtype", "mark"), [("float32", 1e20), ("float64", -9999), ("int16", -9999)])
def test_a_mark_for_no_data_costs_less_than_the_samples_under_it(dtype, mark, is_declared):
    sea = (290 + 50 * wave((16, 64, 64))).astype(dtype)
    marked = np.where(wave((64, 64), 0).T > 0.5, sea.dtype.type(mark), sea)
    options = {"fill_value": mark} if is_declared else {}
    assert bounded_bits(marked, 1, **options) < bounded_bits(sea, 1)
    assert exact_bits(marked, **options) < exact_bits(sea)


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize("fill", range(-2, 3))
def test_no_sample_is_rounded_to_the_fill_value(dtype, fill):
    bounded_bits(np.rint(scan("float64")).clip(-40, 40).astype(dtype), 2, fill_value=fill)


@pytest.mark.parametrize(
    ("centre", "reach", "bound"),
    [(1e6, 1, 0.01), (1e-40, 1e-41, 1e-45), (0, 3e38, 1e30), (0, 3e38, 1e37), (0, 1, 1e-6), (0, 1, 1e308)],
)
@pytest.mark.parametrize("dtype", FLOATS)
def test_a_bound_holds_at_the_ends_of_what_floats_can_do(dtype, centre, reach, bound):
    array = (centre + reach * wave()).astype(dtype)
    assert bounded_bits(array, bound) <= exact_bits(array) + 0.1


def test_default_tiles_are_twice_as_wide_at_effort_1_unless_a_target_needs_the_wavelet():
    def tile(**options):
        return WriteOptions(**options).header((300, 512, 512), "uint16").tile

    assert tile(effort=1) == tile(effort=1, max_error=2) == tile(codec="fast") == (64, 128, 256)
    assert tile(effort=2) == tile(effort=1, psnr=40) == (64, 128, 128)


def test_a_psnr_holds_beside_a_loose_bound():
    array = scan("float32")
    decoded = sbc.decode(sbc.encode(array, effort=1, psnr=70, peak=100, max_error=5))
    assert np.mean(np.square(decoded - array, dtype=float)) <= 100**2 / 10**7


def test_a_run_decodes_its_usual_tiles_and_leaves_the_others():
    array = np.random.default_rng(0).integers(0, 50, (20, 30, 40)).astype("int32")
    payloads = [TilePlan(array, Recipe("zyx", effort=effort)).payload(None) for effort in (1, 3, 1)]
    block = CodedBlock.from_bytes(payloads[0])
    cut = CodedBlock(block.entry, block.top, {"rows": bytes(block.streams["rows"][:-9])}, block.extras)
    payloads += [cut.to_bytes(), payloads[0][:-1], b""]
    outs = np.zeros((*array.shape, len(payloads)), array.dtype)
    done = decode_run([(payload, outs[..., at]) for at, payload in enumerate(payloads)], "zyx")
    assert done == [True, False, True, False, False, False]
    assert np.array_equal(outs[..., 0], array)
    assert np.array_equal(outs[..., 2], array)


@pytest.mark.parametrize("dtype", ["uint8", "int16", ">u2"])
def test_a_run_codes_its_usual_tiles_and_gives_the_others_their_own_bytes(dtype):
    rng, shape = np.random.default_rng(0), (20, 30, 40)
    usual = rng.integers(0, 50, shape).astype(dtype)
    noise = np.frombuffer(rng.bytes(usual.nbytes), dtype).reshape(shape)
    sparse = (5 * usual).astype(dtype)
    labels = usual[::10, ::10, ::10].repeat(10, 0).repeat(10, 1).repeat(10, 2)
    tiles = [usual, noise, sparse, labels, usual[:2, :3], usual[::-1, :, ::2]]
    recipe = Recipe("zyx", effort=1)
    payloads = encode_run([TilePlan(tile, recipe).samples for tile in tiles])
    assert [payload is not None for payload in payloads] == [True, False, False, False, False, True]
    assert code_run(recipe, tiles) == [code_tile(None, TilePlan(tile, recipe)) for tile in tiles]
