import numpy as np
import pytest
from scipy import ndimage

from streamcodec.codecs.bitplane import CODEC, bitstream, block_codes, daubechies, wavelet
from streamcodec.codecs.interface import Context
from streamcodec.dsp.bits import BitWriter
from tests.codecs.planar import block_of, code, decode_by_chapter, scene, shared_image


@pytest.mark.parametrize(
    ("rows", "expected"), [("0100 1000 1100 0000", "1101100111000"), ("0000 0000 0000 0000", "0")]
)
def test_figure_7_has_the_papers_block_codes(rows, expected):
    image = np.array([[bit == "1" for bit in row] for row in rows.split()])
    writer = BitWriter()
    block_codes.write(writer, block_codes.patterns(image, 2))
    assert "".join(f"{byte:08b}" for byte in writer.tobytes())[: len(writer)] == expected


def test_the_wavelet_has_the_published_9_7_filters():
    # Antonini, Barlaud, Mathieu and Daubechies, 1992, table II; each filter has a gain of 1.
    low = [0.026749, -0.016864, -0.078223, 0.266864, 0.602949]
    high = [0.045636, -0.028772, -0.295636, 0.557543]
    low, high = (np.array(half + half[-2::-1]) for half in (low, high))
    picture = scene()[:37, :50].astype(np.int64) << 12
    bands = wavelet.forward(picture[None])
    for band, (down, across), (y, x) in zip(
        bands[7:], [(low, high), (high, low), (high, high)], [(0, 1), (1, 0), (1, 1)], strict=True
    ):
        expected = ndimage.convolve(picture.astype(float), np.outer(down, across), mode="mirror")[y::2, x::2]
        assert np.abs(band[0] - expected).max() < 0.02 * 4096


def test_d4_has_daubechies_published_filters():
    # Daubechies, 1988, table 1, for N = 2; divided by the root of 2, each filter has a gain of 1.
    low = np.array([0.482962913145, 0.836516303738, 0.224143868042, -0.129409522551]) / np.sqrt(2)
    high = low[::-1] * [1, -1, 1, -1]
    picture = scene()[:36, :50].astype(np.int64) << 12
    bands = daubechies.forward(picture[None])
    for band, (down, across) in zip(bands[7:], [(low, high), (high, low), (high, high)], strict=True):
        expected = ndimage.correlate(picture.astype(float), np.outer(down, across), mode="wrap", origin=-2)
        assert np.abs(band[0] - expected[::2, ::2]).max() < 2


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1), (2, 2), (3, 5), (13, 22), (16, 16)])
def test_d4_decodes_any_shape_as_the_chapter_does(shape):
    samples = np.random.default_rng(0).integers(0, 256, (1, 2, *shape))
    result = code(samples, "bitplane:wavelet=d4,drop=0,pack=true")
    assert np.array_equal(result.decoded, decode_by_chapter("bitplane", result.streams, samples.shape, 255))
    assert result.psnr > 40


def test_the_low_band_takes_8_bits_as_in_equation_9():
    assert 8 * len(code(scene(), "bitplane").streams["low band"]) == 16 * 16 * 8


def test_only_coefficients_that_are_not_zero_have_signs():
    streams = code(scene(), "bitplane").streams
    bands = bitstream.read(streams, block_of(scene()).layout, None).bands
    assert len(streams["signs"]) == -(-sum(np.count_nonzero(band.magnitudes) for band in bands) // 8)


def test_each_row_of_the_papers_table_drops_more():
    rates = [code(scene(), f"bitplane:drop={row}").rate for row in range(5)]
    assert rates == sorted(set(rates), reverse=True)


def test_the_default_schedule_is_the_second_row_of_the_papers_table():
    assert code(scene(), "bitplane:drop=0/0/0/1/1/1/3/3/4").streams == code(scene(), "bitplane").streams


@pytest.mark.parametrize("pack", [False, True])
def test_a_preview_is_the_picture_with_the_other_planes_dropped(pack):
    streams, layout = code(scene(), f"bitplane:drop=0,pack={pack}").streams, block_of(scene()).layout
    planes = max(band.planes for band in bitstream.PARAMETERS.parse(streams["parameters"]).bands)
    for count in range(planes + 3):
        drop = "/".join([str(max(planes - count, 0))] * 9)
        preview = CODEC.decode(streams, layout, Context(planes=count))[0, 0]
        assert np.array_equal(preview, code(scene(), f"bitplane:drop={drop}").decoded)


@pytest.mark.parametrize("name", ["cdf97", "d4"])
def test_the_finest_step_loses_nothing_of_16_bits(name):
    samples = np.random.default_rng(0).integers(0, 65536, (45, 50))
    assert np.array_equal(code(samples, f"bitplane:wavelet={name}", step=0.01, top=65535).decoded, samples)


def test_lena_beats_the_papers_row_at_its_rate(shared_data):
    result = code(shared_image(shared_data, "classic/lena"), "bitplane:drop=3")
    assert result.rate < 0.68
    assert result.psnr > 36.12


def test_lenas_planes_5_to_1_hold_the_ones_of_the_papers_table_1(shared_data):
    lena = shared_image(shared_data, "classic/lena")
    bands = bitstream.read(
        code(lena, "bitplane:wavelet=d4,drop=0").streams, block_of(lena).layout, None
    ).bands
    ones = [
        sum(np.count_nonzero(band.magnitudes >> plane & 1) for band in bands) for plane in range(7, 0, -1)
    ]
    assert ones == pytest.approx([0, 0, 260, 2690, 9189, 24211, 67514], rel=0.01)
