"""`verify`, `recover` and `dump`."""

from pathlib import Path

import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.codecs.registry import ENTRIES
from streamcodec.container.records import RecordKey, build_record


def walk(fields):
    for field in fields:
        yield field
        yield from walk(field.get("fields", []))


def tiles_of(records):
    return [record for record in records if record.get("value") == "tile"]


@pytest.fixture
def damaged(run, scan):
    """scan.sbc with a byte of its sixth tile changed, as damaged.sbc. Gives that record's offset."""
    offset = tiles_of(run("dump scan.sbc --json").json)[5]["offset"]
    data = bytearray(Path("scan.sbc").read_bytes())
    data[offset + 100] ^= 1
    Path("damaged.sbc").write_bytes(data)
    return offset


def test_verify_lists_the_damaged_region(run, damaged):
    assert "ok, 12 tiles" in run("verify -", stdin=Path("scan.sbc").read_bytes()).out
    assert "\n  8:16,0:32,32:40" in run("verify damaged.sbc", 1).out
    facts = run("verify damaged.sbc --json", 1).json
    assert (facts["ok"], facts["problems"][0]["offset"]) == (False, damaged)
    assert facts["damaged"] == [[[8, 16], [0, 32], [32, 40]]]


def test_recover_lists_what_it_lost_and_exits_with_3(run, scan, damaged):
    assert "2,048 samples lost:\n  8:16,0:32,32:40" in run("recover damaged.sbc saved.sbc", 3).out
    scan[8:16, :32, 32:] = 0
    assert np.array_equal(sbc.read("saved.sbc"), scan)


def test_lost_samples_stay_marked(run, scan, damaged):
    def marked(name):
        mask = np.zeros(sbc.open(name).shape, bool)
        for region in sbc.open(name).attrs["recovered"]["lost"]:
            mask[tuple(slice(*part) for part in region)] = True
        return mask

    run("recover damaged.sbc saved.sbc", 3)
    with sbc.Writer("saved.sbc", append=True, attrs={"note": 1}) as writer:
        writer.write(scan[:2])
    lost = np.zeros(sbc.open("saved.sbc").shape, bool)
    lost[8:16, :32, 32:] = True
    assert "not real:\n  8:16,0:32,32:40" in run("verify saved.sbc").out
    assert "2,048 of these samples were lost" in run("decode saved.sbc all.npy").err
    assert "lost" not in run("decode saved.sbc part.npy --region :8").err
    for region, key in {
        "10:,::-3,33": np.s_[10:, ::-3, 33],
        "9,5::7": np.s_[9, 5::7],
        ":8": np.s_[:8],
    }.items():
        run(f"encode saved.sbc part.sbc --force --region {region}")
        assert np.array_equal(marked("part.sbc"), lost[key])
    run("encode saved.sbc half.sbc --level 1")
    assert np.array_equal(marked("half.sbc"), lost[::2, ::2, ::2])


def test_slices_that_were_cut_off_are_not_listed_among_the_samples(run, scan):
    sbc.write("own.sbc", scan, tile=(8, 48, 40), attrs={"recovered": "by hand"})
    Path("cut.sbc").write_bytes(Path("own.sbc").read_bytes()[:-1000])
    run("recover cut.sbc saved.sbc", 3)
    expected = {"lost": [], "length": 20, "guarantee": {"lossless": True}, "earlier": "by hand"}
    assert sbc.open("saved.sbc").attrs["recovered"] == expected


def test_recover_says_that_it_left_another_file_out(run, scan):
    data = Path("scan.sbc").read_bytes()
    assert f"Left out: {len(data):,} bytes" in run("recover - saved.sbc", 3, stdin=data + data).out


def test_recover_loses_nothing_with_the_index(run, scan):
    result = run("recover - -", stdin=Path("scan.sbc").read_bytes()[:-50])
    assert np.array_equal(sbc.decode(result.data), scan)


def test_decoding_a_damaged_file_leaves_no_output(run, damaged):
    assert "region 8:16,0:32,32:40" in run("decode damaged.sbc back.npy", 1).err
    assert not Path("back.npy").exists()


@pytest.mark.parametrize("codec", [entry.name for entry in ENTRIES])
def test_dump_gives_every_byte_to_exactly_one_field(run, scan, codec):
    sbc.write("new.sbc", scan[:16, :32, :32], codec=codec, fill_value=7, attrs={"a": 1}, blobs={"b": b"c"})
    data, at = Path("new.sbc").read_bytes(), 0
    for field in walk(run("dump new.sbc --json").json):
        if "fields" not in field:
            assert field["offset"] == at, field
            at += field["size"]
            if field["name"].endswith("_crc"):
                assert field["value"] == int.from_bytes(data[field["offset"] : at], "little")
    assert at == len(data)
    assert f"({codec})" in run("dump new.sbc").out


def test_dump_marks_damage_and_goes_on(run, damaged):
    tiles = tiles_of(run("dump damaged.sbc --json", 1).json)
    assert ["error" in tile for tile in tiles] == [number == 5 for number in range(12)]
    text = run(f"dump damaged.sbc --offset {damaged + 100} --count 1", 1).out
    assert (text.count("record ="), "region 8:16,0:32,32:40" in text, "checksum" in text) == (1, True, True)


def test_dump_reads_the_tiles_behind_a_lost_header(run, scan):
    Path("headless.sbc").write_bytes(bytes(50) + Path("scan.sbc").read_bytes()[50:])
    assert len(tiles_of(run("dump headless.sbc --json", 1).json)) == 12


def test_dump_names_the_field_that_is_out_of_range(run):
    data = sbc.encode(np.arange(5, dtype=np.uint8))
    length = int.from_bytes(data[32:36], "little")
    header = build_record(
        int.from_bytes(data[10:14], "little"), RecordKey(ord("H")), b"\x63" + data[41 : 40 + length]
    )
    fields = walk(run("dump - --json", 1, stdin=data[:10] + header).json)
    assert next(field for field in fields if field["name"] == "dtype")["error"] == "99 is outside 0 to 13"


def test_dump_reports_any_cut_or_changed_byte(run):
    data = sbc.encode(np.array([[1.5, np.nan, 2], [7, 1e9, 0]], np.float32), attrs={"a": 1})
    for at in range(0, len(data), 5):
        run("dump -", 1, stdin=data[:at])
        run("dump -", 1, stdin=data[:at] + bytes([data[at] ^ 0x81]) + data[at + 1 :])


def test_verify_says_that_the_rest_of_a_pipe_was_not_checked(run, damaged):
    assert "rest of the pipe was not checked" in run("verify -", 1, Path("damaged.sbc").read_bytes()).out


def test_verify_points_to_recover_when_the_header_is_destroyed(run):
    data = sbc.encode(np.random.default_rng(0).random((100, 100)))  # enough for a copy of the header
    Path("headless.sbc").write_bytes(bytes(512) + data[512:])
    assert "start of the file is destroyed; `sbc recover`" in run("verify headless.sbc", 1).out


def test_verify_and_decode_give_the_length_that_a_recovered_file_had_before_its_cut(run, scan):
    data = Path("scan.sbc").read_bytes()
    Path("cut.sbc").write_bytes(data[: len(data) // 2])
    run("recover cut.sbc saved.sbc", 3)
    assert "at least 20 slices" in run("verify saved.sbc").out
    assert "at least 20 slices" in run("decode saved.sbc saved.npy").err


def test_recover_refuses_a_file_that_is_cut_within_its_header(run, scan):
    Path("cut.sbc").write_bytes(Path("scan.sbc").read_bytes()[:20])
    assert "within its header" in run("recover cut.sbc nothing.sbc", 1).err
