"""What `dsapq`, `bitplane` and `synthetic-high` all promise."""

import importlib
import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.codecs.interface import Context, Layout, Quality
from streamcodec.codecs.registry import choose
from streamcodec.errors import CorruptError
from tests.codecs.planar import block_of, chapter, code, decode_by_chapter, scene

NAMES = ["dsapq", "bitplane", "synthetic-high"]
FLAG = st.booleans()
OPTIONS = {
    "dsapq": {
        "eta": st.integers(0, 4),
        "m": st.integers(1, 256),
        "levels": st.integers(2, 70),
        "predictor": st.sampled_from(["previous", "2d"]),
        "rho": st.floats(0, 1),
        "distribution": st.sampled_from(["laplacian", "gaussian"]),
        "scale": st.sampled_from(["search", "sigma", 0.001, 14, 255]),
    },
    "bitplane": {
        "drop": st.integers(0, 4) | st.tuples(*[st.integers(0, 24)] * 9),
        "step": st.floats(0.0001, 255),
    },
    "synthetic-high": {
        "D": st.floats(-9, 9).map(lambda power: 10**power),
        "estimator": st.sampled_from(["paper", "cox"]),
        "gain": st.floats(0, 4),
        **dict.fromkeys(["reduce", "texture", "sharpen"], FLAG),
    },
}
SHAPES = st.tuples(st.sampled_from([1, 1, 3, 5]), st.integers(1, 2), st.integers(1, 19), st.integers(1, 35))


@cache
def cases(name):
    return list(importlib.import_module(f"spec.cases.{name.replace('-', '_')}").cases())


def decode(name, streams, shape, top, shared=None):
    codec = choose(name).codec
    context = Context(shared=shared and codec.load(shared, 2**20))
    return codec.decode(streams, Layout(shape, top), context)


def outcomes(case, **changes):
    """What our decoder and the chapter's make of a case: the samples, or None if they refuse it."""
    streams = dict.fromkeys(choose(case.codec).codec.substreams, b"") | case.substreams | changes
    found = []
    for decoder in (decode, decode_by_chapter):
        try:
            found.append(decoder(case.codec, streams, case.shape, case.top, case.shared).tolist())
        except CorruptError:
            found.append(None)
    return found


@pytest.mark.parametrize("name", NAMES)
def test_the_chapters_example_decodes_as_it_says(name):
    lines = re.search(r"```text\n(.*?)\n```", chapter(name), re.DOTALL)[1].splitlines()
    rows = dict(re.split(r"  +", line) for line in lines)
    shape, (top,), samples = (tuple(map(int, rows.pop(key).split())) for key in ("shape", "top", "samples"))
    streams = {key: bytes.fromhex(rows.get(key, "")) for key in choose(name).codec.substreams}
    assert tuple(decode(name, streams, shape, top).ravel().tolist()) == samples


@pytest.mark.parametrize("name", NAMES)
def test_the_cases_cover_the_chapter(name):
    covered = {requirement for case in cases(name) for requirement in case.requirements}
    assert covered == set(re.findall(r"\*\*\[([A-Z]+-\d+)\]\*\*", chapter(name)))
    assert any(case.kind == "common" and case.substreams["parameters"][0] for case in cases(name)), (
        "none packed"
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_decoder_agrees_with_the_chapter_on_every_case(name, simd_path):
    for case in cases(name):
        ours, chapters = outcomes(case)
        assert ours == chapters, case.name
        assert (ours is None) == (case.kind == "invalid"), case.name


@pytest.mark.parametrize("name", NAMES)
@given(data=st.data())
def test_the_decoder_agrees_with_the_chapter_on_damaged_blocks(name, data):
    case = data.draw(st.sampled_from([case for case in cases(name) if case.kind != "invalid"]))
    key = data.draw(st.sampled_from([key for key, stream in case.substreams.items() if stream]))
    damaged = bytearray(case.substreams[key])
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    ours, chapters = outcomes(case, **{key: bytes(damaged)})
    assert ours == chapters


@pytest.mark.parametrize("name", NAMES)
@given(
    data=st.data(),
    shape=SHAPES,
    top=st.sampled_from([1, 255, 511, 65535, 2**17 - 1]),
    step=st.none() | st.floats(-16, 48).map(lambda power: 2**power),
    extremes=FLAG,
)
def test_any_block_is_coded_as_the_chapter_reads_it(name, data, shape, top, step, extremes):
    entry = choose(name).entry
    options = entry.options(**data.draw(st.fixed_dictionaries({}, optional={"pack": FLAG, **OPTIONS[name]})))
    generator = np.random.default_rng(data.draw(st.integers(0, 99)))
    samples = generator.integers(0, 2, shape) * top if extremes else generator.integers(0, top + 1, shape)
    result, block = code(samples, options, step, top), block_of(samples, top)
    assert result.decoded.dtype == block.layout.dtype
    assert np.array_equal(result.decoded, decode_by_chapter(name, result.streams, shape, top))
    if entry.codec.analyse:
        draft = entry.codec.analyse(block, options, Context()).draft(Quality(step))
        assert np.array_equal(draft.reconstruction(), result.decoded)


@pytest.mark.parametrize("name", NAMES)
def test_packing_gives_the_same_picture_in_fewer_bytes(name):
    plain, packed = (code(scene(256), f"{name}:pack={pack}") for pack in (False, True))
    assert np.array_equal(plain.decoded, packed.decoded)
    assert packed.rate < 0.97 * plain.rate


@pytest.mark.parametrize("name", NAMES)
def test_a_finer_step_gives_more_bits_and_less_error_over_a_wide_range(name):
    results = [code(scene(), name, step) for step in (40, 12, 4, 1.5, 0.5)]
    for measure in ([result.rate for result in results], [result.psnr for result in results]):
        assert measure == sorted(set(measure))
    assert results[-1].psnr > results[0].psnr + 10


@pytest.mark.parametrize("name", NAMES)
def test_options_scale_with_the_range_of_the_data(name):
    narrow, wide = code(scene(), name), code(scene().astype(np.uint16) * 257, name, top=65535)
    assert wide.rate == pytest.approx(narrow.rate, rel=0.03)
    assert wide.psnr == pytest.approx(narrow.psnr, abs=1)


@pytest.mark.parametrize(
    "codec",
    [
        *("dsapq:eta=7", "dsapq:m=0", "dsapq:levels=1", "dsapq:rho=2", "dsapq:scale=0", "dsapq:scale=inf"),
        *("bitplane:drop=5", "bitplane:drop=1/2", "bitplane:step=-1"),
        *("synthetic-high:D=0", "synthetic-high:gain=9", "synthetic-high:estimator=best"),
    ],
)
def test_a_bad_option_is_named(codec):
    with pytest.raises(ValueError, match=re.split("[:=]", codec)[1] + " "):
        choose(codec)


@pytest.mark.parametrize("name", NAMES)
def test_an_option_of_the_wrong_type_is_named(name):
    with pytest.raises(TypeError, match="pack"):
        choose(name).entry.options(pack="no")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "array",
    [np.dstack([scene(64), scene(64).T, 255 - scene(64)]), np.stack([scene(64) / 7 - z for z in range(3)])],
    ids=["colour", "float volume"],
)
def test_a_file_keeps_each_kind_of_target(name, array):
    assert sbc.metrics.psnr(array, sbc.decode(sbc.encode(array, codec=name, psnr=38))) >= 38
    assert 1.8 < 8 * len(sbc.encode(array, codec=name, bits=2)) / array.size <= 2
    assert sbc.metrics.max_error(array, sbc.decode(sbc.encode(array, codec=name, max_error=1))) <= 1
