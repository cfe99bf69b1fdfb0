import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.codecs.interface import Context, Quality
from streamcodec.codecs.subband_vq import CODEC, SubbandVq, codebooks
from streamcodec.codecs.subband_vq.bands import Geometry
from tests.codecs.planar import block_of, chapter, code, scene, shared_image
from tests.codecs.quantizers import built_in_record, decode_by_chapter

OPTIONS = st.builds(
    lambda classes, **others: SubbandVq(*classes, **others),
    st.sampled_from([(2.5, (0, 256)), (0, (0, 256)), (1e9, (4, 8)), ((0, 30), (0, 2, 64)), (1, (16,))])
    | st.tuples(st.tuples(*[st.sampled_from([0, 1, 500])] * 15), st.just((0, 32))),
    stages=st.none() | st.integers(1, 4),
    pack=st.booleans(),
)


def paper_rate(result):
    return 8 * sum(len(result.streams[name]) for name in ("low", "modes", "indices")) / result.decoded.size


def moments(samples):
    """Equation 14 for each block of each high band, in grey levels."""
    geometry = Geometry(block_of(samples).layout)
    return np.mean((geometry.analyse(samples).high / 2**geometry.shift) ** 2, axis=2)


def test_the_chapter_pins_the_built_in_codebooks():
    assert hashlib.sha256(built_in_record()).hexdigest() == codebooks.BUILT_IN_SHA256
    assert f"`{codebooks.BUILT_IN_SHA256}`" in chapter("subband-vq")


def test_m1_of_0_takes_the_papers_rate_with_no_mode_bits():
    result = code(scene(256), "subband-vq:m1=0")
    assert result.streams["modes"] == b""
    assert paper_rate(result) == 0.5 + 15 * 256 * 8 / 256**2


@pytest.mark.parametrize("m1", [0.5, 2.5, 20, tuple(range(1, 16))])
def test_the_rate_is_the_low_band_a_mode_bit_a_block_and_a_byte_for_each_above_m1(m1):
    coded = moments(scene(256)) >= np.reshape(m1, (-1, 1))
    streams = code(scene(256), SubbandVq(m1)).streams
    assert len(streams["low"]) == 64 * 64
    assert streams["modes"] == np.packbits(coded).tobytes()
    assert len(streams["indices"]) == coded.sum() > 0


def test_each_class_has_its_own_codebook_size():
    classes = np.digitize(moments(scene(256)), [1, 5, 20])
    streams = code(scene(256), "subband-vq:m1=1/5/20,sizes=0/4/32/256").streams
    assert len(streams["modes"]) == 2 * classes.size / 8
    assert len(streams["indices"]) == -(-np.array([0, 2, 5, 8])[classes].sum() // 8)


def test_a_size_that_is_not_built_in_is_trained_on_the_image():
    errors = [
        np.std(sbc.decode(sbc.encode(scene(), codec=f"subband-vq:sizes=0/{n}")) - 1.0 * scene())
        for n in (64, 60)
    ]
    assert errors[1] < 0.8 * errors[0]


def test_a_codebook_without_the_size_asked_for_is_refused():
    with pytest.raises(ValueError, match="sizes asks for 256 words"):
        code(scene(), "subband-vq", shared=codebooks.built_in()[:2])


@given(
    options=OPTIONS,
    shape=st.tuples(st.sampled_from([1, 1, 3, 9]), st.integers(1, 2), st.integers(1, 19), st.integers(1, 35)),
    top=st.sampled_from([1, 255, 511, 65535, 2**17 - 1]),
    step=st.none() | st.floats(-16, 48).map(lambda power: 2**power),
    levels=st.sampled_from([2, 1000]),
)
def test_any_block_is_coded_as_the_chapter_reads_it(options, shape, top, step, levels):
    samples = np.random.default_rng(shape).integers(0, levels, shape) * top // (levels - 1)
    block = block_of(samples, top)
    draft = CODEC.analyse(block, options, Context()).draft(Quality(step))
    decoded = CODEC.decode(draft.substreams(), block.layout, Context())
    assert decoded.dtype == block.layout.dtype
    assert np.array_equal(decoded, draft.reconstruction())
    assert np.array_equal(decoded, decode_by_chapter("subband-vq", draft.substreams(), shape, top))


def test_a_low_band_of_one_bit_a_code_decodes():
    block = block_of(np.repeat([[0, 255]], 16, axis=1).repeat(16, axis=0))
    analysis = CODEC.analyse(block, SubbandVq(), Context())
    drafts = [analysis.draft(Quality(step)) for step in np.geomspace(400, 800, 100)]
    draft = next(d for d in drafts if (d.symbols.low.width, d.symbols.low.coarse) == (1, 0))
    assert np.array_equal(CODEC.decode(draft.substreams(), block.layout, Context()), draft.reconstruction())


def test_lena_is_coded_as_well_as_in_the_paper(shared_data):
    lena = shared_image(shared_data, "classic/lena256")
    plain, classified = (code(lena, SubbandVq(m1)) for m1 in (0, 2.5))
    assert paper_rate(classified) <= min(0.8, 0.8 * paper_rate(plain))
    assert classified.psnr >= 28
