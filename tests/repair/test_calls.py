"""`verify`, `recover` and `update_attrs` as programs call them."""

import io
import os

import numpy as np
import pytest

import streamcodec as sbc
from tests.samples import same_bits, scan
from tests.streams import Trickle, records

SLICES = scan((12, 9, 11))
DATA = sbc.encode(SLICES, tile=(4, 9, 11), attrs={"slope": 2, "note": "old"}, blobs={"b": b"1"}, levels=1)
SECOND_SLAB = np.s_[4:8, 0:9, 0:11]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.sbc").write_bytes(DATA)
    return tmp_path / "a.sbc"


def damaged():
    data = bytearray(DATA)
    data[records(DATA, "T")[1].offset + 40] ^= 1
    return bytes(data)


def test_verify_reports_damage_and_does_not_raise_it(path):
    assert (sbc.verify(path).ok, sbc.verify(path).damaged) == (True, [])
    assert (sbc.verify(damaged()).ok, sbc.verify(damaged()).damaged) == (False, [SECOND_SLAB])
    assert not sbc.verify(b"no file of ours").ok


def test_verify_can_allow_a_missing_end_but_no_damage():
    assert (sbc.verify(DATA[:-1]).ok, sbc.verify(DATA[:-1], unfinished=True).ok) == (False, True)
    assert not sbc.verify(damaged()[:-1], unfinished=True).ok


@pytest.mark.parametrize("source", [bytes, io.BytesIO, lambda data: Trickle(data, 99)])
def test_recover_saves_the_intact_tiles_and_lists_the_others(path, source):
    report, expected = sbc.recover(source(damaged()), path), SLICES.copy()
    expected[SECOND_SLAB] = 0
    assert (report.lost, report.shape, report.ok) == ([SECOND_SLAB], SLICES.shape, False)
    assert same_bits(sbc.read(path), expected)


def test_recover_never_overwrites_its_input(path):
    os.link(path, path.with_name("link.sbc"))
    with path.open("rb") as file:
        for source in (path, str(path), file, path.with_name("link.sbc"), path.as_uri()):
            with pytest.raises(ValueError, match="overwrite the input"):
                sbc.recover(source, path)


def test_update_attrs_changes_some_and_keeps_everything_else(path):
    sbc.update_attrs(path, {"note": "new", "units": "mm"})
    with sbc.open(path) as reader:
        assert (reader.attrs, reader.blobs) == ({"slope": 2, "note": "new", "units": "mm"}, {"b": b"1"})
    assert path.read_bytes().startswith(DATA)
    assert same_bits(sbc.read(path), SLICES)


@pytest.mark.parametrize("array", [np.float32(3), np.zeros((0, 4)), np.zeros((4, 0))])
def test_update_attrs_takes_arrays_without_axes_or_samples(path, array):
    sbc.write(path, array)
    sbc.update_attrs(path, {"a": 1})
    with sbc.open(path) as reader:
        assert (reader.attrs, reader.shape, sbc.verify(path).ok) == ({"a": 1}, array.shape, True)


def test_update_attrs_cannot_hide_lost_samples(path):
    sbc.recover(damaged(), path)
    sbc.update_attrs(path, {"recovered": None})
    assert sbc.verify(path).lost_earlier == [SECOND_SLAB]


@pytest.mark.parametrize(
    ("data", "changes", "error"),
    [
        (DATA[:-1], {"a": 1}, sbc.TruncatedError),
        (DATA, {"a": object()}, TypeError),
        (sbc.encode(SLICES, bits=4), {"a": "x" * 500}, ValueError),
    ],
    ids=["unfinished", "no JSON", "bits"],
)
def test_an_update_that_is_refused_changes_nothing(path, data, changes, error):
    path.write_bytes(data)
    with pytest.raises(error):
        sbc.update_attrs(path, changes)
    assert path.read_bytes() == data


def test_an_update_that_fails_is_taken_back(path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda number: os.close(-1))
    with pytest.raises(OSError, match="Bad file"):
        sbc.update_attrs(path, {"a": 1})
    assert path.read_bytes() == DATA


def test_an_update_makes_no_file_and_waits_for_no_writer(path):
    with pytest.raises(FileNotFoundError):
        sbc.update_attrs(path.with_name("missing.sbc"), {"a": 1})
    with sbc.Writer(path, append=True), pytest.raises(OSError, match="another writer"):
        sbc.update_attrs(path, {"a": 1})
    assert os.listdir(path.parent) == ["a.sbc"]
