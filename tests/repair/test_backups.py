"""No one stretch of 4 KiB takes the header or the attributes of a file of 64 KiB."""

import io

import numpy as np
import pytest

import streamcodec as sbc
from tests.samples import same_bits
from tests.streams import Trickle, records

NOISE = np.random.default_rng(0).integers(0, 256, (20, 64, 64), "uint8")
ATTRS = {"slope": 2.0, "intercept": -1024.0}
LONG = ATTRS | {"note": "x" * 9000}
STORED = {"codec": "stored", "tile": (2, 64, 64)}


def streamed(path):
    with sbc.Writer(path, (64, 64), "uint8", attrs=ATTRS, **STORED) as writer:
        writer.write(NOISE)


def grown_by_appends(path):
    sbc.write(path, NOISE[:1], attrs=ATTRS, **STORED)
    for frame in NOISE[1:]:
        with sbc.Writer(path, append=True) as writer:
            writer.write(frame)


def recovered(data):
    report = sbc.recover(data, saved := io.BytesIO())
    return report, sbc.open(saved.getvalue())


def without_stretches(data):
    """The file with 4 KiB zeroed or cut out, at each place where that can reach a record of metadata."""
    edges = {edge for record in records(data, "Hachp") for edge in (record.offset - 4095, record.end - 1)}
    for at in sorted({0, *(edge for edge in edges if edge > 0)}):
        yield (data[:at] + bytes(4096) + data[at + 4096 :])[: len(data)]
        yield data[:at] + data[at + 4096 :]


@pytest.mark.parametrize(
    "make",
    [
        lambda path: sbc.write(path, NOISE, attrs=ATTRS, **STORED),
        lambda path: sbc.write(path, NOISE, attrs=ATTRS, codec="stored"),
        lambda path: sbc.write(path, NOISE, attrs=LONG, blobs={"b": bytes(5000)}, levels=1, **STORED),
        streamed,
        grown_by_appends,
    ],
    ids=["tiles", "one tile", "long attributes", "streamed", "appended"],
)
def test_the_calibration_survives_any_stretch_with_or_without_the_end(tmp_path, make):
    make(tmp_path / "a.sbc")
    data = (tmp_path / "a.sbc").read_bytes()
    assert len(data) >= 2**16
    for damaged in without_stretches(data):
        for kept in (damaged, damaged[:-20], damaged[: len(damaged) * 2 // 3]):
            _, saved = recovered(kept)
            assert (ATTRS.items() <= saved.attrs.items(), saved.shape[1:]) == (True, (64, 64))


def test_updated_attributes_survive_any_stretch(tmp_path):
    sbc.write(tmp_path / "a.sbc", NOISE, attrs={"slope": 1.0}, **STORED)
    sbc.update_attrs(tmp_path / "a.sbc", ATTRS)
    for damaged in without_stretches((tmp_path / "a.sbc").read_bytes()):
        assert ATTRS.items() <= recovered(damaged)[1].attrs.items()


def test_losing_the_attributes_or_their_copy_is_no_loss_but_losing_both_is():
    data = sbc.encode(NOISE, attrs=ATTRS, **STORED)
    for types, is_ok in [("a", True), ("c", True), ("ac", False)]:
        damaged = bytearray(data)
        for record in records(data, types):
            damaged[record.offset : record.end] = bytes(record.end - record.offset)
        report, saved = recovered(damaged)
        assert (report.ok, report.metadata_lost, saved.attrs == ATTRS) == (is_ok, not is_ok, is_ok)
        assert same_bits(saved[...], NOISE)


def test_a_pipe_has_all_of_the_metadata_before_any_copy():
    blobs = {"large": bytes(70_000), "small": b"1"}
    assert sbc.open(Trickle(sbc.encode(NOISE, attrs=ATTRS, blobs=blobs), 2**16)).blobs == blobs


def test_a_small_file_has_no_copy_and_one_without_attributes_no_padding():
    assert not records(sbc.encode(NOISE[:7], attrs=ATTRS, **STORED), "hcp")
    assert not records(sbc.encode(NOISE, codec="stored"), "cp")
