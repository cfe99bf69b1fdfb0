"""One file gives one preview, by path and by pipe, and a repair finds the flag that the encoder wrote."""

import io

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.repair.recover import recover
from streamcodec.repair.salvage import salvage
from streamcodec.storage.locations import open_bytes, whole_sink
from tests.samples import field, same_bits, scan
from tests.streams import Trickle, records

TILE = (8, 32, 32)


def labels(depth):
    ids = np.array([0, 200, 10, 90, 250, 40], "uint16")
    return ids[(field((depth, 50, 50), noise=0) * 5.9).astype(int)]


def grey(depth):
    return scan((depth, 50, 50)).astype("uint16")


def piped(file, level):
    return sbc.open(Trickle(file, 5000)).level(level)[...]


@pytest.mark.parametrize("level", [1, 2, 3])
def test_a_lossy_file_has_the_same_previews_by_path_and_by_pipe(level):
    file = sbc.encode(grey(21), levels=2, max_error=20, tile=TILE)
    assert same_bits(piped(file, level), sbc.open(file).level(level)[...])


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("parts", [(labels, grey), (grey, labels)])
def test_with_stored_previews_a_pipe_follows_the_first_slab_s_verdict(parts, level):
    file = sbc.encode(np.concatenate([parts[0](8), parts[1](25)]), levels=1, tile=TILE)
    assert sbc.open(file).is_labels == (parts[0] is labels)
    assert same_bits(piped(file, level), sbc.open(file).level(level)[...])


def test_slices_too_plain_to_tell_wait_for_the_verdict_of_later_ones():
    volume = labels(24)
    volume[:8] = 0
    volume[6, 10, 10] = 200
    assert same_bits(piped(sbc.encode(volume, tile=TILE), 1), volume[::2, ::2, ::2])


@pytest.mark.parametrize("parts", [(labels, grey), (grey, labels)])
def test_a_pipe_raises_if_its_end_record_contradicts_its_guess(parts):
    file = sbc.encode(np.concatenate([parts[0](8), parts[1](32)]), tile=TILE)
    assert sbc.open(file).is_labels == (parts[1] is labels)
    with pytest.raises(sbc.UnsupportedError, match="save it to a file"):
        piped(file, 1)


@pytest.mark.parametrize("levels", [0, 1])
def test_a_pipe_keeps_the_verdict_across_an_append(tmp_path, levels):
    path = tmp_path / "grown.sbc"
    sbc.write(path, labels(9), levels=levels, tile=TILE)
    with sbc.Writer(path, append=True) as writer:
        writer.write(grey(32))
    file = path.read_bytes()
    for level in (1, 2):
        assert same_bits(piped(file, level), sbc.open(file).level(level)[...])


@pytest.mark.parametrize("levels", [0, 1])
@pytest.mark.parametrize("parts", [(labels, grey), (grey, labels)])
def test_recovery_restores_the_label_flag_of_a_lost_end_record(parts, levels):
    file = sbc.encode(np.concatenate([parts[0](8), parts[1](32)]), levels=levels, tile=TILE)
    source, saved = open_bytes(file[: records(file, "E")[0].offset], None), io.BytesIO()
    with whole_sink(saved, None) as sink:
        recover(source, salvage(source), sink)
    assert sbc.open(saved.getvalue()).is_labels == sbc.open(file).is_labels
