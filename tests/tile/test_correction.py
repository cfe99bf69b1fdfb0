import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from spec.cases.correction import cases
from streamcodec.codecs.interface import Context
from streamcodec.kernels.distance import squared_distance
from streamcodec.tile.stages.correction import CORRECTION, apply_correction, correct
from tests.chapters import plain, text_of
from tests.samples import seeds

tops = st.sampled_from([1, 255, 4095, 65535, 2**24 - 1, 2**31 - 1])


def two_blocks(top, seed, shape=(1, 2, 5, 9)):
    return np.random.default_rng(seed).integers(0, top + 1, (2, *shape)).astype(np.min_scalar_type(top))


@given(tops, seeds, st.floats(0, 0.49), st.booleans())
def test_corrected_codes_are_within_the_tolerance_as_the_chapter_reads_them(top, seed, share, has_missing):
    (codes, decoded), tolerance = two_blocks(top, seed), int(share**2 * top)
    missing = codes % 3 == 0 if has_missing else np.zeros(codes.shape, bool)
    data, mended = correct(codes, decoded, top, tolerance, missing if has_missing else None, Context())
    assert np.abs(mended.astype(np.int64) - codes)[~missing].max(initial=0) <= tolerance
    assert np.array_equal(mended[missing], decoded[missing])
    if data:
        assert np.array_equal(apply_correction(decoded, top, data), mended)
        by_chapter = plain("correction").correct(decoded.ravel().tolist(), top, CORRECTION.parse(data))
        assert by_chapter == mended.ravel().tolist()


def test_a_few_corrections_in_a_large_block_cost_a_few_bytes_each():
    decoded = np.full((1, 64, 128, 128), 100, np.uint8)
    codes = decoded.copy()
    assert correct(codes, decoded, 255, 2, None, Context())[0] == b""
    codes.reshape(-1)[np.random.default_rng(0).integers(0, codes.size, 50)] += 3
    assert len(correct(codes, decoded, 255, 2, None, Context())[0]) < 3 * 50


def test_the_chapters_example_decodes_as_it_says():
    data, *_, before, after = re.findall(
        r"`([\dA-F ]{9,}|\[.*?\])`", text_of("correction").partition("## Example")[2]
    )
    assert apply_correction(
        np.array(json.loads(before), np.uint8), 255, bytes.fromhex(data)
    ).tolist() == json.loads(after)


@pytest.mark.parametrize("case", list(cases()), ids=lambda case: case.name)
def test_only_the_invalid_cases_are_refused(case):
    if case.kind == "invalid":
        with pytest.raises(sbc.CorruptError, match=r"correct|list"):
            sbc.decode(case.data)
    else:
        assert sbc.decode(case.data).size


@pytest.mark.parametrize("top", [255, 65535, 2**31 - 1])
def test_the_distance_is_exact_on_every_path(top, simd_path):
    a, b = two_blocks(top, 0, (333,))
    assert squared_distance(a, b, top) == sum(
        (x - y) ** 2 for x, y in zip(a.tolist(), b.tolist(), strict=True)
    )
