import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spec.cases.fast import EXAMPLE, random_parts
from spec.reference import fast as reference
from spec.reference.conventions import Block as ReferenceBlock
from spec.reference.conventions import Refused
from streamcodec.codecs.fast import BLOCK, CODEC, Fast
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.errors import CorruptError
from streamcodec.kernels.library import available_paths, forced_path

SHAPES = st.tuples(st.integers(1, 2), st.integers(1, 4), st.integers(1, 7), st.integers(1, 70))
TOPS = st.sampled_from([1, 2, 255, 4095, 65535])
SEEDS = st.integers(0, 2**32)


def encode(samples, top=None, missing=None):
    samples = np.array(samples, ndmin=4)
    layout = Layout(samples.shape, top or int(samples.max()), missing)
    block = Block(np.ascontiguousarray(samples, layout.dtype), layout, layout.top)
    return CODEC.encode(block, Fast(), Quality(), Context())["rows"]


def bits_of(samples, **keywords):
    return 8 * len(encode(samples, **keywords)) / samples.size


def by_the_chapter(data, shape, top, missing):
    mask = np.zeros(shape, bool) if missing is None else missing
    try:
        return reference.decode(ReferenceBlock({"rows": data}, shape, top, mask, None)).tolist()
    except Refused:
        return None


def assert_decodes_as_the_chapter_says(data, shape, top, missing):
    expected = by_the_chapter(data, shape, top, missing)
    for path in available_paths():
        with forced_path(path):
            try:
                found = CODEC.decode({"rows": data}, Layout(shape, top, missing), Context()).tolist()
            except CorruptError:
                found = None
        assert found == expected
    return expected


def test_the_chapter_s_example_decodes():
    assert assert_decodes_as_the_chapter_says(EXAMPLE.to_bytes(), EXAMPLE.shape, 255, None) == [
        [[[4, 4, 5, 5]]]
    ]


@settings(max_examples=60)
@given(SEEDS, SHAPES, TOPS, st.sampled_from([0.02, 0.5, 0.98]), st.booleans(), st.integers(0, 11))
def test_any_valid_block_decodes_as_the_chapter_says(seed, shape, top, share, has_missing, head):
    parts = random_parts(
        seed, shape, top, share, has_missing, mask=head % 3, holds=head // 3 % 2, along=head // 6
    )
    assert assert_decodes_as_the_chapter_says(parts.to_bytes(), shape, top, parts.missing) is not None


def test_a_damaged_block_is_refused_or_decoded_as_the_chapter_says():
    parts, rng = random_parts(0, (1, 2, 4, 40), mask=1), np.random.default_rng(0)
    data, refused = parts.to_bytes(), 0
    for at in [*range(45), *rng.integers(45, len(data), 100)]:
        damaged = bytearray(data)
        damaged[at] ^= 1 << rng.integers(8)
        refused += assert_decodes_as_the_chapter_says(bytes(damaged), parts.shape, parts.top, None) is None
    assert 40 < refused < 140


@given(SEEDS, SHAPES, TOPS, st.sampled_from([0, 0.3, 0.9]), st.booleans(), st.integers(0, 16))
def test_every_path_writes_the_same_block_and_it_holds_the_samples(
    seed, shape, top, share, has_missing, noise
):
    rng = np.random.default_rng(seed)
    samples = (np.indices(shape).sum(axis=0) * 7 + rng.integers(0, 2**noise, shape)) % (top + 1)
    samples[..., : int(share * shape[3])] = top // 2
    missing = rng.random(shape) < 0.3 if has_missing else None
    blocks = set()
    for path in available_paths():
        with forced_path(path):
            blocks.add(encode(samples, top, missing))
    (data,) = blocks
    decoded = np.array(assert_decodes_as_the_chapter_says(data, shape, top, missing))
    assert ((decoded == samples) | (has_missing and missing)).all()


def test_what_missing_samples_hold_does_not_change_the_block():
    rng = np.random.default_rng(0)
    samples, missing = rng.integers(0, 50, (1, 3, 30, 40)), rng.random((1, 3, 30, 40)) < 0.2
    samples[:, :, :10] = 0
    assert encode(samples, 255, missing) == encode(np.where(missing, 200, samples), 255, missing)


@pytest.mark.parametrize("sigma", [2, 30, 1000])
def test_gaussian_noise_costs_little_over_its_entropy(sigma):
    noise = np.rint(np.random.default_rng(0).normal(30000, sigma, (8, 64, 128)))
    # Four taps average five neighbours at the least, which adds a fifth of the variance at the most.
    assert bits_of(noise) < np.log2(sigma * np.sqrt(1.2 * 2 * np.pi * np.e)) + 0.35


def test_a_slope_costs_nothing_beside_its_noise():
    rng, (z, y, x) = np.random.default_rng(0), np.ogrid[:16, :64, :128]
    noise = rng.integers(0, 16, (16, 64, 128))
    assert bits_of(noise + 100 * z + 90 * y + 70 * x) < bits_of(noise) + 0.6


@pytest.mark.parametrize("background", [0, 3000])
def test_a_background_costs_next_to_nothing(background):
    y, x = np.ogrid[-64:64, -64:64]
    inside = np.broadcast_to(y**2 + x**2 < 30**2, (16, 128, 128))
    noise = np.random.default_rng(0).integers(1000, 1064, inside.shape)
    assert bits_of(np.where(inside, noise, background)) < 1.2 * inside.mean() * bits_of(noise)


def test_rows_that_are_unrelated_signals_are_predicted_along_themselves():
    rng = np.random.default_rng(0)
    walks = rng.integers(-3, 4, (8, 4000)).cumsum(axis=1) + rng.integers(1000, 60000, (8, 1))
    assert BLOCK.parse(encode(walks)).head.along
    assert bits_of(walks) < 4  # a step has 2.8 bits


def test_a_long_blank_stretch_round_trips():
    samples = np.zeros((1, 1, 600, 600), np.uint16)
    samples[0, 0, [0, 0, 599], [0, 300, 599]] = 9, 500, 7
    data = encode(samples)
    assert len(data) < 300
    assert (CODEC.decode({"rows": data}, Layout(samples.shape, 500), Context()) == samples).all()
