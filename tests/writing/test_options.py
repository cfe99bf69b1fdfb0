import math

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.codecs.registry import ENTRIES, choose
from tests.samples import scan


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"max_error": -1}, "max_error"),
        ({"max_error": math.nan}, "max_error"),
        ({"max_error": "2"}, "max_error"),
        ({"max_error": 10**400}, "max_error"),
        ({"bits": 0}, "bits"),
        ({"bits": 1e-4}, "the nearest is bits="),
        ({"psnr": math.inf}, "psnr"),
        ({"psnr": 40, "bits": 1}, "bits and psnr"),
        ({"max_error": 1, "bits": 1}, "bits and max_error"),
        ({"peak": 255}, "peak"),
        ({"max_eror": 1}, "did you mean 'max_error'"),
        ({"codec": "wavlet"}, "did you mean 'wavelet'"),
        ({"codec": "dsapq:etta=1"}, "did you mean 'eta'"),
        ({"codec": "dsapq:eta=x"}, "eta"),
        ({"codec": 3}, "codec"),
        ({"codec": "subband-vq", "psnr": 80}, "the nearest is psnr="),
        ({"axes": "yx"}, "axes"),
        ({"axes": "zxx"}, "axes"),
        ({"tile": (0, 1, 1)}, "tile"),
        ({"tile": 8}, "tile"),
        ({"levels": -1}, "levels"),
        ({"effort": 6}, "effort"),
        ({"threads": 0}, "threads"),
        ({"fill_value": -1}, "fill_value"),
        ({"fill_value": 0.5}, "fill_value"),
        ({"attrs": {"when": object()}}, "when"),
        ({"attrs": {1: 2}}, "keys"),
        ({"blobs": {"": b""}}, "blobs"),
    ],
)
def test_a_bad_option_is_named_and_leaves_no_file(tmp_path, options, named):
    with pytest.raises((ValueError, TypeError), match=named):
        sbc.write(tmp_path / "a.sbc", scan((2, 32, 32)), **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "array",
    [np.array(["a"]), np.zeros(3, "datetime64[s]"), np.zeros((1,) * 9), np.ma.masked_equal([1, 2], 2)],
)
def test_an_array_that_the_format_cannot_hold_is_refused(array):
    with pytest.raises((ValueError, TypeError)):
        sbc.encode(array)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_a_codec_is_the_same_as_text_and_as_its_dataclass(entry):
    assert choose(getattr(sbc, entry.options_name)()) == choose(entry.name)


def test_options_survive_being_spelt_in_the_header():
    assert choose(str(choose(sbc.Dsapq(eta=2, m=8, pack=True)))).options == sbc.Dsapq(eta=2, m=8, pack=True)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, sbc.Guarantee()),
        ({"max_error": 0.4}, sbc.Guarantee()),
        ({"max_error": 2, "psnr": 50, "peak": 4095}, sbc.Guarantee(False, 2, 50, 4095)),
        ({"bits": 4}, sbc.Guarantee(False, bits=4)),
        ({"codec": "bitplane"}, sbc.Guarantee(False)),
    ],
)
def test_the_header_states_the_guarantee(options, expected):
    assert sbc.open(sbc.encode(scan((2, 32, 32)), **options)).guarantee == expected


def test_the_default_tile_keeps_to_the_limits():
    limits = sbc.Limits(tile_samples=np.int64(5000))
    assert np.array_equal(sbc.decode(sbc.encode(scan(), limits=limits), limits=limits), scan())


def test_a_misspelt_option_for_reading_is_named():
    with pytest.raises(TypeError, match=r"'thread'.*threads"):
        sbc.decode(sbc.encode(scan()), thread=1)


def test_a_fill_value_that_would_become_zero_is_refused():
    with pytest.raises(ValueError, match="fill_value"):
        sbc.encode(np.zeros(3, "float32"), fill_value=1e-60)


def test_a_path_in_the_wrong_place_or_an_empty_one_is_named():
    with pytest.raises(TypeError, match="read takes a path"):
        sbc.decode("scan.sbc")
    with pytest.raises(ValueError, match="path is empty"):
        sbc.write("", np.zeros(3))
