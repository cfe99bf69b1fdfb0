import numpy as np
import pytest
from scipy import ndimage

import streamcodec as sbc
from streamcodec import metrics
from streamcodec.codecs.synthetic_high import estimators, mixed_blocks, pyramid
from streamcodec.codecs.synthetic_high.blocks import Tiling
from streamcodec.kernels import zigzag
from tests.codecs.planar import code, decode_by_chapter, scene, shared_image

BURT = np.outer(*[[1 / 4 - 0.5 / 2, 1 / 4, 0.5, 1 / 4, 1 / 4 - 0.5 / 2]] * 2)
COX = "synthetic-high:estimator=cox,reduce=false,texture=false"


def at_rate(codec, rate):
    low, high = 2.5, 400
    for _ in range(10):
        result = code(scene(256), codec, step := (low * high) ** 0.5)
        low, high = (step, high) if result.rate > rate else (low, step)
    return code(scene(256), codec, high)


def test_reduce_follows_equation_1():
    picture = scene()[:31, :40].astype(np.int32)
    expected = ndimage.convolve(picture.astype(float), BURT, mode="mirror")[::2, ::2]
    assert np.array_equal(pyramid.reduce(picture[None])[0], 16 * expected)


def test_expand_follows_equation_4():
    spread = np.zeros((31, 39))
    spread[::2, ::2] = small = scene()[:16, :20].astype(np.int32)
    expected = 4 * ndimage.convolve(spread, BURT, mode="constant")
    assert np.array_equal(pyramid.expand(small[None], 31, 39)[0], 4 * expected)


def test_coxs_coder_follows_equations_6_and_7(simd_path):
    distortion, variance = 1000, 4e7
    block = np.random.default_rng(0).laplace(size=(16, 16)) * 8000 * 0.6 ** np.indices((16, 16)).sum(axis=0)
    starts = zigzag.Starts(np.full((1, 5), variance), np.zeros(1, bool))
    quantized = zigzag.encode(estimators.walk("cox", distortion), starts, block)
    widths = []
    for at in estimators.ZIGZAG[1:]:
        width = max(0, int(0.5 * np.log2(variance / distortion) + 0.5))
        value = float(quantized.coefficients[0][at])
        if width:
            widths.append(width)
            reach = np.sqrt(variance) * zigzag.LOADING[width] / 256
            assert abs(value - np.clip(block[at], -reach, reach)) < reach / 2**width * 1.05 + 2
        variance = 0.75 * variance + 0.25 * value**2
    assert quantized.widths.tolist() == widths


def test_the_overhead_is_the_papers():
    streams = code(scene(256), "synthetic-high").streams
    assert 8 * len(streams["allocations"]) / 256**2 == pytest.approx(0.015, abs=0.0005)
    assert (len(streams["dc"]), len(streams["texture flags"])) == (64, 8)


def test_only_a_block_that_mixes_flat_and_textured_parts_is_flagged():
    picture = np.zeros((1, 16, 48), np.int32)
    picture[..., 24:] = np.random.default_rng(0).integers(0, 255, (16, 24))
    assert mixed_blocks(picture, Tiling(1, 16, 48), 30).tolist() == [False, True, False]


def test_the_papers_estimator_beats_coxs_at_one_rate():
    assert at_rate("synthetic-high:reduce=false,texture=false", 0.3).psnr > at_rate(COX, 0.3).psnr


def test_sharpening_changes_only_edges_and_makes_them_steeper():
    low, sharp = (code(scene(), f"synthetic-high:sharpen={flag}").decoded for flag in (False, True))
    sobel = np.hypot(*(ndimage.sobel(low.astype(float), axis, mode="nearest") for axis in (0, 1)))
    assert np.array_equal(low[sobel < 80], sharp[sobel < 80])
    assert metrics.epr(scene(), sharp, peak=255) > metrics.epr(scene(), low, peak=255) + 0.5


def test_a_fine_step_gives_up_the_reduction_unless_it_was_asked_for():
    free, held = (code(scene(), f"synthetic-high:reduce={flag}", step=0.5) for flag in (None, True))
    assert free.psnr > held.psnr + 5


def test_the_size_does_not_jump_where_the_reduction_is_given_up():
    before, after = (code(scene(), "synthetic-high", step).rate for step in (2.46, 2.44))
    assert before <= after < 1.1 * before


def test_a_block_of_many_batches_decodes_like_its_slices():
    slices = np.stack([np.roll(scene(256), shift) for shift in range(5)])
    codec = "synthetic-high:reduce=false,D=400,pack=true"
    assert np.array_equal(code(slices, codec).decoded[4], code(slices[4], codec).decoded)


def test_slices_too_thin_to_be_packed_are_sent_plain():
    columns = np.random.default_rng(0).integers(0, 2**16, (300, 1, 2), np.uint16)
    plain, packed = (
        sbc.encode(columns, codec=sbc.SyntheticHigh(estimator="cox", reduce=False, D=1e-6, pack=pack))
        for pack in (False, True)
    )
    assert np.array_equal(sbc.decode(packed), sbc.decode(plain))


@pytest.mark.parametrize("regions", ["2/2", "2/7", "5/9", "30/30"])
def test_other_regions_change_the_bits_and_decode_as_the_chapter_says(regions):
    picture = scene(48)
    usual, own = (code(picture, f"synthetic-high:reduce=false,regions={r}") for r in ("3/7", regions))
    assert own.streams["coefficients"] != usual.streams["coefficients"]
    assert np.array_equal(
        own.decoded, decode_by_chapter("synthetic-high", own.streams, (1, 1, 48, 48), 255)[0, 0]
    )


@pytest.mark.parametrize(
    "options",
    [{"regions": (1, 7)}, {"regions": (7, 3)}, {"regions": (3,)}, {"regions": (2, 7), "estimator": "cox"}],
)
def test_regions_that_make_no_sense_are_refused(options):
    with pytest.raises(ValueError, match="regions"):
        sbc.SyntheticHigh(**options)


def test_sharpening_lifts_girls_squared_epr_by_3_db(shared_data):
    girl = shared_image(shared_data, "classic/girl256")
    files = (sbc.encode(girl, codec=f"synthetic-high:sharpen={flag}", bits=0.3) for flag in (False, True))
    low, sharp = (metrics.epr(girl, sbc.decode(data), peak=255, squared=True) for data in files)
    assert sharp - low >= 3
