"""The short ways for an array of one tile do just what the general ones do."""

import io

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.container.limits import DEFAULT_LIMITS
from streamcodec.container.lone_tile import find_lone_tile
from streamcodec.kernels.buffers import LARGE_BYTES, joined
from tests.samples import same_bits, scan

NOISE = np.random.default_rng(0).integers(0, 2**16, (40, 40, 40), "uint16")
CASES = [
    (scan((8, 16, 16)), {}),
    (scan((8, 16, 16)).astype(">i2").T, {"effort": 1, "axes": "tyx"}),
    (scan((8, 16, 16)).astype("float32"), {"max_error": 0.5, "fill_value": float("nan")}),
    (scan((8, 16, 16)), {"codec": "stored", "tile": (9, 99, 99), "fill_value": 3}),
    (np.arange(20**3).reshape(20, 20, 20) // 7 % 5 > 2, {"threads": 2}),
    (NOISE, {}),
    *((NOISE.view("uint8").ravel()[:size], {}) for size in (32_640, 32_690, 50_000, 65_500)),
]


@pytest.mark.parametrize(("array", "options"), CASES)
def test_encode_gives_the_bytes_of_write_and_decode_the_samples_of_read(array, options):
    file = io.BytesIO()
    sbc.write(file, array, **options)
    data = sbc.encode(array, **options)
    assert data == file.getvalue()
    assert find_lone_tile(memoryview(data), DEFAULT_LIMITS)
    assert same_bits(sbc.decode(data), sbc.read(io.BytesIO(data)))


def test_options_that_compare_equal_do_not_share_a_setup():
    array = np.ones((4, 4), "float32")
    fills = [sbc.open(sbc.encode(array, fill_value=fill)).fill_value for fill in (0.0, -0.0)]
    assert np.signbit(fills).tolist() == [False, True]
    sbc.encode(array, effort=1, tile=(4, 4))
    for wrong in ({"effort": 1.0}, {"effort": True}, {"tile": (4.0, 4)}):
        with pytest.raises(TypeError):
            sbc.encode(array, **{"effort": 1, "tile": (4, 4)} | wrong)


def test_no_damaged_file_takes_the_short_way():
    data = sbc.encode(scan((2, 4, 4)))
    flipped = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(len(data))]
    for damaged in [*flipped, *(data[:at] for at in range(len(data))), data + b"\0", data + data]:
        assert find_lone_tile(memoryview(damaged), DEFAULT_LIMITS) is None


@pytest.mark.parametrize("limit", ["axes", "tile_samples", "record_bytes", "index_entries", "decoded_bytes"])
def test_the_limits_hold_for_one_tile(limit):
    with pytest.raises(sbc.LimitError, match=limit):
        sbc.decode(sbc.encode(scan((8, 16, 16))), limits=sbc.Limits(**{limit: 0}))


def test_large_parts_are_joined_as_bytes_are():
    large = NOISE.view("uint8").reshape(-1)
    assert large.size > LARGE_BYTES
    parts = [b"ab", large, b"", memoryview(large.tobytes())[3:], large[:5]]
    assert joined(parts) == b"".join(parts)
