"""What `subband-vq` and `fsvq` both promise."""

import importlib
import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.codecs.interface import Context, Layout
from streamcodec.codecs.registry import choose
from streamcodec.writing.options import WriteOptions
from streamcodec.writing.training import train
from tests.codecs.planar import chapter, scene
from tests.codecs.quantizers import decode_by_chapter, phantom

NAMES = ["subband-vq", "fsvq"]
SAMPLES = {"subband-vq": scene(), "fsvq": phantom()}


@cache
def cases(name):
    return list(importlib.import_module(f"spec.cases.{name.replace('-', '_')}").cases())


def decode(name, streams, shape, top, shared):
    codec = choose(name).codec
    return codec.decode(streams, Layout(shape, top), Context(shared=shared and codec.load(shared, 2**24)))


def outcome(decoder, case):
    streams = dict.fromkeys(choose(case.codec).codec.substreams, b"") | case.substreams
    try:
        return decoder(case.codec, streams, case.shape, case.top, case.shared).tolist()
    except sbc.CorruptError:
        return None


@pytest.mark.parametrize("name", NAMES)
def test_the_chapters_example_decodes_as_it_says(name):
    text = re.search(r"```text\n(.*?)\n```", chapter(name), re.DOTALL)[1]
    rows = dict(line.split(None, 1) for line in re.sub(r"\n +", " ", text).splitlines())
    shape, (top,), samples = (tuple(map(int, rows[key].split())) for key in ("shape", "top", "samples"))
    streams = {key: bytes.fromhex(rows.get(key, "")) for key in choose(name).codec.substreams}
    for decoder in (decode, decode_by_chapter):
        decoded = decoder(name, streams, shape, top, bytes.fromhex(rows.get("shared", "")) or None)
        assert tuple(decoded.ravel().tolist()) == samples


@pytest.mark.parametrize("name", NAMES)
def test_the_cases_cover_the_chapter(name):
    covered = {requirement for case in cases(name) for requirement in case.requirements}
    assert covered == set(re.findall(r"\*\*\[([A-Z]+-\d+)\]\*\*", chapter(name)))


@pytest.mark.parametrize("name", NAMES)
def test_the_decoder_agrees_with_the_chapter_on_every_case(name, simd_path):
    for case in cases(name):
        assert outcome(decode, case) == outcome(decode_by_chapter, case), case.name
        assert (outcome(decode, case) is None) == (case.kind == "invalid"), case.name


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=4 * settings().max_examples)
@given(data=st.data())
def test_the_decoder_agrees_with_the_chapter_on_damaged_blocks(name, data):
    case = data.draw(st.sampled_from([case for case in cases(name) if case.kind != "invalid"]))
    parts = {**case.substreams, "shared": case.shared}
    key = data.draw(st.sampled_from([key for key, part in parts.items() if part]))
    damaged = bytearray(parts[key])
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= data.draw(st.integers(1, 255))
    parts[key] = bytes(damaged)
    case = replace(case, shared=parts.pop("shared"), substreams=parts)
    assert outcome(decode, case) == outcome(decode_by_chapter, case)


@pytest.mark.parametrize("name", NAMES)
def test_packing_gives_the_same_picture_in_fewer_bytes(name):
    samples = scene(256) if name == "subband-vq" else np.tile(phantom(), (2, 2, 2))
    plain, packed = (sbc.encode(samples, codec=f"{name}:pack={pack}") for pack in (False, True))
    assert np.array_equal(sbc.decode(plain), sbc.decode(packed))
    assert len(packed) < 0.99 * len(plain)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("psnr", [28, 48])
def test_a_quality_target_is_met_closely(name, psnr):
    decoded = sbc.decode(sbc.encode(SAMPLES[name], codec=name, psnr=psnr, peak=255))
    assert psnr <= sbc.metrics.psnr(SAMPLES[name], decoded, peak=255) < psnr + 0.3


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("bits", [0.35, 1.5])
def test_a_size_target_is_met_closely(name, bits):
    assert (
        0.97 * bits < 8 * len(sbc.encode(SAMPLES[name], codec=name, bits=bits)) / SAMPLES[name].size <= bits
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_bound_holds_on_floats(name):
    samples = np.sqrt(SAMPLES[name], dtype=np.float32)
    assert np.abs(sbc.decode(sbc.encode(samples, codec=name, max_error=0.05)) - samples).max() <= 0.05


@pytest.mark.parametrize("name", NAMES)
def test_thresholds_scale_with_the_range_of_the_data(name):
    narrow = SAMPLES[name].copy()
    narrow.flat[:2] = 0, 255
    files = [sbc.encode(samples, codec=name) for samples in (narrow, narrow.astype(np.uint16) * 257)]
    errors = [np.std(sbc.decode(data) / scale - narrow) for data, scale in zip(files, (1, 257), strict=True)]
    assert len(files[1]) == pytest.approx(len(files[0]), rel=0.1)
    assert errors[1] == pytest.approx(errors[0], rel=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_threads_do_not_change_the_file(name):
    tile = (16,) * (SAMPLES[name].ndim - 1) + (32,)
    assert len({sbc.encode(SAMPLES[name], codec=name, tile=tile, threads=threads) for threads in (1, 3)}) == 1


@pytest.mark.parametrize(("name", "sizes"), [("subband-vq", "0/32"), ("fsvq", "4/64/512/256")])
def test_a_trained_codebook_can_be_named_by_its_hash(name, sizes):
    codec, samples = f"{name}:sizes={sizes}", SAMPLES[name]
    codebook, other = (
        train([part], WriteOptions(codec=codec)).to_file() for part in (samples, samples[::-1])
    )
    embedded, named = (
        sbc.encode(samples, codec=f"{codec},embed={e}", codebook=codebook) for e in (True, False)
    )
    assert len(embedded) - len(named) > len(codebook) - 300
    assert np.array_equal(sbc.decode(named, codebook=codebook), sbc.decode(embedded))
    assert sbc.metrics.psnr(samples, sbc.decode(embedded), peak=255) > 30
    for wrong in (None, other):
        with pytest.raises(sbc.UnsupportedError, match="codebook"):
            sbc.decode(named, codebook=wrong)


@pytest.mark.parametrize("name", NAMES)
def test_a_codebook_above_the_limit_is_refused(name):
    record = next(case.shared for case in cases(name) if case.shared)
    with pytest.raises(sbc.LimitError):
        choose(name).codec.load(record, 1000)


@pytest.mark.parametrize("name", NAMES)
def test_the_census_counts_every_sample_once(name):
    case = next(case for case in cases(name) if case.kind == "common")
    census = choose(name).codec.census(case.substreams, Layout(case.shape, case.top))
    assert sum(census.values()) == math.prod(case.shape)
    assert np.count_nonzero(list(census.values())) >= 3


@pytest.mark.parametrize(
    "codec",
    [
        *("subband-vq:m1=-1", "subband-vq:m1=1/2", "subband-vq:m1=9/1,sizes=0/4/8", "subband-vq:stages=0"),
        *("subband-vq:sizes=0", "subband-vq:sizes=4/0", "subband-vq:sizes=0/9999"),
        *("fsvq:split=both", "fsvq:thresholds=1/2", "fsvq:thresholds=1/2/inf", "fsvq:sizes=0/1/1/1"),
        *("fsvq:sizes=4/4/4", "fsvq:states=2048/1/1,sizes=paper"),
    ],
)
def test_a_bad_option_is_named(codec):
    with pytest.raises(ValueError, match=re.split("[:=]", codec)[1]):
        choose(codec)
