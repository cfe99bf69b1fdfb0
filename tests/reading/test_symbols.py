"""`Reader.symbols` finds the right tile. tests/codecs/test_symbols.py checks the arrays."""

import pickle

import numpy as np
import pytest

import streamcodec as sbc
from tests.codecs.planar import scene
from tests.streams import Trickle

STACK = np.stack([scene(48) // 2 + 20 * n for n in range(5)])[:, :, :40]
DATA = sbc.encode(STACK, codec="dsapq", tile=(2, 32, 16), levels=1)


def test_tiles_are_numbered_slab_by_slab_and_have_their_own_symbols():
    file = sbc.open(DATA)
    for number, (z, y, x) in enumerate(np.ndindex(3, 2, 3)):
        symbols = file.symbols(number)
        assert [part.start for part in symbols.region] == [2 * z, 32 * y, 16 * x]
        assert np.array_equal(symbols["starts"], STACK[symbols.region][:, 0, 0])
        assert symbols["indices"].shape == STACK[symbols.region].shape
        assert file.symbols((z, y, x)).region == file.symbols(number - 18).region == symbols.region


@pytest.mark.parametrize(
    ("tile", "error", "message"),
    [
        (18, IndexError, "are 0 to 17"),
        (-19, IndexError, "are 0 to 17"),
        ((0, 2, 0), IndexError, "along that axis are 0 to 1"),
        ((0, 0), IndexError, "has 3 numbers"),
        (1.0, TypeError, "whole number"),
    ],
)
def test_a_tile_that_does_not_exist_is_refused(tile, error, message):
    with pytest.raises(error, match=message):
        sbc.open(DATA).symbols(tile)


def test_an_empty_array_has_no_tiles():
    with pytest.raises(IndexError, match="no tiles"):
        sbc.open(sbc.encode(STACK[:0], codec="dsapq")).symbols(0)


def test_a_stored_preview_has_its_own_tiles_and_a_computed_one_has_none():
    file = sbc.open(DATA)
    symbols = file.level(1).symbols(1)
    assert symbols["indices"].shape == file.level(1)[symbols.region].shape == (2, 24, 4)
    with pytest.raises(ValueError, match="stores levels 0 to 1"):
        file.level(2).symbols(0)


@pytest.mark.parametrize(("samples", "codec"), [(STACK, "predictive"), (0 * STACK, None)])
def test_another_codec_has_no_symbols(samples, codec):
    symbols = sbc.open(sbc.encode(samples, codec=codec)).symbols(0)
    assert (symbols, symbols.codec) == ({}, codec)


def test_a_refresh_brings_the_new_tiles_however_deep_their_slabs_are(tmp_path):
    with sbc.Writer(tmp_path / "a.sbc", STACK.shape[1:], "uint8", codec="dsapq", tile=(2, 48, 40)) as writer:
        writer.write(STACK[0])
        writer.flush()
        with sbc.open(tmp_path / "a.sbc", unfinished=True) as file:
            assert file.symbols(-1).region[0] == slice(0, 1)
            writer.write(STACK[1:3])
            writer.flush()
            file.refresh()
            assert file.symbols(-1).region[0] == slice(1, 3)


def test_a_pipe_refuses_and_can_still_be_read():
    file = sbc.open(Trickle(DATA, 999))
    with pytest.raises(ValueError, match="save it to a file"):
        file.symbols(0)
    assert np.array_equal(file[...], sbc.decode(DATA))


def test_a_preview_of_the_top_planes_leaves_the_symbols_whole():
    data = sbc.encode(STACK[0], codec="bitplane")
    np.testing.assert_equal(dict(sbc.open(data, planes=1).symbols(0)), dict(sbc.open(data).symbols(0)))


def test_the_arrays_count_against_the_limit_on_decoded_bytes():
    with pytest.raises(sbc.LimitError, match="decoded_bytes"):
        sbc.open(DATA, limits=sbc.Limits(decoded_bytes=2 * 32 * 16)).symbols(0)


def test_symbols_can_be_sent_to_another_process():
    symbols = sbc.open(DATA).symbols(3)
    copy = pickle.loads(pickle.dumps(symbols))
    np.testing.assert_equal((dict(copy), vars(copy)), (dict(symbols), vars(symbols)))
