import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from spec.cases.labels import cases, partition
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.labels import CODEC, Labels
from streamcodec.errors import CorruptError
from tests.codecs import plain_labels

shapes = st.tuples(st.integers(1, 2), st.integers(1, 3), st.integers(1, 4), st.integers(1, 36))
tops = st.sampled_from([1, 2, 7, 255, 256, 65535, 65536, 2**32 - 1])


def encode(samples, top):
    layout = Layout(samples.shape, top)
    block = Block(np.ascontiguousarray(samples, layout.dtype), layout, top)
    return CODEC.encode(block, Labels(), Quality(tolerance=0), Context())["decisions"]


def decode(stream, shape, top):
    return CODEC.decode({"decisions": stream}, Layout(shape, top), Context())


def smooth_field(shape=(1, 16, 96, 96)):
    field = gaussian_filter(np.random.default_rng(0).normal(size=shape), 5)
    return field / field.std()


@given(shape=shapes, top=tops, count=st.integers(1, 12), seed=st.integers(0, 99))
def test_kernel_and_plain_decoder_give_the_samples_back(simd_path, shape, top, count, seed):
    samples = partition(shape, count, top, seed)
    stream = encode(samples, top)
    plain, length = plain_labels.decode_start(stream, shape, top)
    assert length == len(stream)
    np.testing.assert_array_equal(plain, samples)
    np.testing.assert_array_equal(decode(stream, shape, top), samples)


@given(shape=shapes, top=tops, seed=st.integers(0, 99))
def test_kernel_and_plain_decoder_agree_on_any_bytes(simd_path, shape, top, seed):
    stream = np.random.default_rng(seed).bytes(20000)
    try:
        length = plain_labels.decode_start(stream, shape, top)[1]
        stream = stream[:length]
        expected, length = plain_labels.decode_start(stream, shape, top)
    except plain_labels.Refused:
        length = None
    if length == len(stream):
        np.testing.assert_array_equal(decode(stream, shape, top), expected)
    else:
        with pytest.raises(CorruptError):
            decode(stream, shape, top)


@pytest.mark.parametrize("case", list(cases()), ids=lambda case: case.name)
def test_kernel_and_plain_decoder_agree_on_the_conformance_cases(case):
    block = case.substreams.get("decisions", b""), case.shape, case.top
    if case.kind == "invalid":
        reason = {"LAB-2": "too early", "LAB-3": "left over", "LAB-13": "above"}[case.requirements[0]]
        with pytest.raises(CorruptError, match=reason):
            decode(*block)
    else:
        np.testing.assert_array_equal(decode(*block), plain_labels.decode_start(*block)[0])


@pytest.mark.parametrize("top", [255, 2**32 - 1])
def test_noise_comes_back_though_it_grows(top):
    samples = np.random.default_rng(0).integers(0, top, (1, 4, 50, 50), endpoint=True)
    np.testing.assert_array_equal(decode(encode(samples, top), samples.shape, top), samples)


def test_a_mask_repeated_over_time_costs_what_one_slice_does():
    land = smooth_field((1, 1, 128, 128)) > 0
    assert len(encode(land.repeat(64, axis=1), 1)) <= len(encode(land, 1)) + 3


def test_a_box_takes_a_few_bytes():
    box = np.zeros((1, 64, 128, 128), bool)
    box[:, 5:40, 30:100, 17:90] = True
    assert len(encode(box, 1)) < 32


def test_scattered_points_cost_little_over_their_entropy():
    points = np.random.default_rng(0).random((1, 32, 128, 128)) < 0.001
    entropy = points.sum() * np.log2(np.e / points.mean()) / 8
    assert len(encode(points, 1)) < 1.1 * entropy


def test_a_dense_segmentation_is_far_smaller_than_deflate_makes_it():
    samples = partition((1, 24, 48, 48), 40, 255)
    assert len(encode(samples, 255)) < 0.4 * len(zlib.compress(samples.astype("u1").tobytes(), 9))


def test_the_chapters_example_decodes_as_it_says():
    example = (Path(__file__).parents[2] / "spec" / "labels.md").read_text("utf-8").partition("## Example")[2]
    stream = bytes.fromhex(re.search(r"`decisions` = `(\w+)`", example)[1])
    samples = [int(n) for n in re.search(r"samples are `([\d ]+)`", example)[1].split()]
    decoder, steps = plain_labels.RangeDecoder(stream), []

    def decide(chance):
        yes = decoder.decide(chance)
        steps.append((str(chance), "yes" if yes else "no", f"{decoder.span:08X}", f"{decoder.value:08X}"))
        return yes

    plain_labels.Walk(decide, 1).block((1, 1, 1, 4))
    assert steps == re.findall(r"(\d+) \| (yes|no) \| `0x(\w+)` \| `0x(\w+)`", example)
    assert decode(stream, (1, 1, 1, 4), 1).ravel().tolist() == samples
