import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import streamcodec as sbc
from spec.cases.labels import partition
from spec.cases.mapping import common_arrays
from streamcodec.codecs.interface import Context
from streamcodec.tile.encode.lossless import encode_lossless
from streamcodec.tile.stages.exact import find_missing
from streamcodec.tile.stages.substreams import CodedBlock

RNG = np.random.default_rng(0)
FIELD = gaussian_filter(RNG.normal(size=(16, 48, 48)), 2)
FIELD /= FIELD.std()
SCAN = (400 * FIELD + RNG.normal(2000, 3, FIELD.shape)).astype("u2")
LAND = np.broadcast_to(FIELD[0] > 0.5, FIELD.shape)
DTYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


def size(array, **options):
    """Of the file, which must give every bit back."""
    data = sbc.encode(array, threads=1, **options)
    assert sbc.decode(data, threads=1).tobytes() == array.tobytes()
    return len(data)


@st.composite
def awkward_arrays(draw):
    """A field at any scale, then rounded, mirrored, clipped and spotted with any bit patterns."""
    dtype = np.dtype(draw(st.sampled_from(DTYPES + ["f4", "f8"] * 3)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    field = FIELD[: rng.choice([1, 2, 9]), : rng.choice([1, 7, 48]), : rng.choice([2, 11, 48])]
    reach = np.finfo(dtype).maxexp if dtype.kind == "f" else 8 * dtype.itemsize
    steps = [
        lambda a: np.round(a, rng.integers(4)),
        lambda a: np.exp(8 * a),
        lambda a: np.maximum(a, 0.3),
        lambda a: np.concatenate([a, a[..., ::-1]], 2),
        lambda a: a.repeat(2, 1),
        lambda a: a * 2.0 ** rng.integers(-reach - 9 if dtype.kind == "f" else 3, reach),
        lambda a: a * 100,
        lambda a: a + 300,
    ]
    with np.errstate(all="ignore"):
        for step in steps:
            field = step(field) if rng.random() < 0.3 else field
        array = np.ascontiguousarray(field if dtype.kind == "f" else 9 * field).astype(dtype)
    flat, odd = array.reshape(-1), np.frombuffer(rng.bytes(8 * dtype.itemsize), dtype)
    if dtype.kind == "f":
        info = np.finfo(dtype)
        odd = np.append(
            odd, np.array([np.nan, np.inf, -0.0, 0, info.max, info.min, info.smallest_subnormal], dtype)
        )
        odd = np.append(odd, (np.array([np.inf], dtype).view(f"u{dtype.itemsize}") + 1).view(dtype))
    for _ in range(rng.integers(3)):
        flat[: rng.integers(2) * flat.size // 5] = rng.choice(odd)
        flat[rng.integers(flat.size, size=3)] = rng.choice(odd, 3)
    return array


@settings(max_examples=max(120, settings().max_examples))
@given(array=awkward_arrays(), codec=st.sampled_from([None, None, None, "predictive", "labels"]))
def test_any_array_comes_back_and_hardly_grows(array, codec):
    assert size(array, codec=codec, axes="zyx") < 1.01 * array.nbytes + 800


@pytest.mark.parametrize("codec", [None, "predictive", "labels"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_noise_grows_by_under_one_percent(dtype, codec):
    noise = np.frombuffer(np.random.default_rng(1).bytes(2**17), dtype).reshape(4, 64, -1)
    assert size(noise, codec=codec) < 1.01 * noise.nbytes


@pytest.mark.parametrize(
    "disguise",
    [
        lambda a: a * 8,
        lambda a: (a * 7.3).astype("u2"),
        lambda a: (a * 1.4).astype("u2"),
        lambda a: a.astype("i8") * 10**12 - 5,
        lambda a: (a * 70000.7).astype("i4"),
        lambda a: a.astype("f4"),
        lambda a: (a - 2000.0) / 100,
        lambda a: a.astype("f4") / np.float32(65535),
        lambda a: a.astype("f4") * np.float32(0.37) + np.float32(11.1),
    ],
)
def test_integers_in_disguise_cost_little_more_than_plain_ones(disguise):
    assert size(disguise(SCAN)) < 1.08 * size(SCAN)


@pytest.mark.parametrize(
    ("array", "mark"),
    [
        (FIELD.astype("f4") + 290, 1e20),
        (FIELD.astype("f4"), -9999),
        (FIELD.astype("f4"), 0),
        (FIELD, -1.5),
        (SCAN.astype("i2"), -32768),
        (SCAN.astype("i4"), 2**31 - 1),
    ],
)
def test_an_undeclared_fill_value_costs_no_more_than_a_declared_one(array, mark):
    filled = np.where(LAND, array.dtype.type(mark), array)
    assert size(filled) < 1.01 * size(filled, fill_value=mark) < size(array)


def test_passing_through_zero_costs_only_the_finer_floats_there():
    field = FIELD.astype("f4")
    shifted = field + np.float32(12)
    finer_bits = np.log2(np.spacing(shifted) / np.spacing(np.abs(field))).sum()
    assert size(field) < 1.02 * (size(shifted) + finer_bits / 8)


def test_a_field_over_many_powers_of_ten_is_predicted_by_its_logarithm():
    assert size(np.exp(5 * FIELD).astype("f4")) < 0.8 * 4 * FIELD.size


def test_float32_values_cost_the_same_in_float64():
    assert size(FIELD.astype("f4").astype("f8")) < 1.01 * size(FIELD.astype("f4"))


def test_a_mirror_image_is_nearly_free():
    half = np.where(LAND, np.nan, FIELD).astype("f4")
    assert size(np.concatenate([half, half[..., ::-1]], 2)) < 1.1 * size(half)


def test_a_copy_never_comes_from_a_missing_sample():
    half = FIELD.astype("f4")
    half[0, 0, :5] = np.nan
    assert size(np.concatenate([half, half], 2)) < 1.1 * size(half)


@pytest.mark.parametrize("array", [17 * 10**17 + np.arange(50000) ** 2, np.linspace(1, 2, 50000)])
def test_counters_and_even_steps_are_nearly_free(array):
    assert size(array) < 0.05 * array.nbytes


@pytest.mark.parametrize("dtype", ["u8", "i4", "f4"])
def test_wide_ids_cost_only_their_table(dtype):
    labels = partition((1, 16, 48, 48), 30, 29)[0]
    ids = np.random.default_rng(2).integers(0, 2**63 if dtype == "u8" else 2**23, 30).astype(dtype)
    assert size(ids[labels]) < size(labels.astype("u1")) + 30 * 8 + 100


@pytest.mark.parametrize(
    ("name", "numbers", "array"), list(common_arrays()), ids=lambda x: x if type(x) is str else ""
)
def test_the_common_cases_use_what_they_claim_to_cover(name, numbers, array):
    block = array.reshape((1,) * (4 - array.ndim) + array.shape)
    payload = encode_lossless(block, find_missing(block, None, False), None, name == "table", Context())
    extras = CodedBlock.from_bytes(payload).extras
    numbered = {"low bits": 1, "differences": 3, "copy mask": 16, "copy changes": 18}
    used = {number for key, number in numbered.items() if key in extras}
    assert used | {(8, 9, 11, 12, 13)[extras["mapping"][0]]} == set(numbers)
