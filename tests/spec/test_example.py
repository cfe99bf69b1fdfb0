import re
from pathlib import Path

import pytest

import streamcodec as sbc
from spec import reference
from streamcodec.codecs.registry import ENTRIES
from streamcodec.tile.stages.substreams import TILE_SUBSTREAMS

SPEC = Path(__file__).parents[2] / "spec"


@pytest.mark.parametrize("decode", [sbc.decode, reference.decode])
def test_the_file_decoded_by_hand_gives_the_samples_that_the_chapter_finds(decode):
    text, file = (SPEC / "example.md").read_text("utf-8"), b""
    for offset, digits in re.findall(r"^\| (\d+) \| `([0-9a-f ]+)` \|", text, re.MULTILINE):
        assert int(offset) == len(file)
        file += bytes.fromhex(digits)
    samples = re.findall(r"-?\d+", re.search(r"^\| sample \|.*", text, re.MULTILINE)[0])
    assert decode(file).ravel().tolist() == list(map(int, samples))


def test_the_tile_chapter_lists_each_codec_as_it_is():
    text = (SPEC / "tile.md").read_text("utf-8")
    for entry in ENTRIES:
        row = re.search(rf"^\| {entry.number} \| \[{entry.name}\].*", text, re.MULTILINE)[0]
        top, lossless, skips = (cell.strip() for cell in row.split("|")[3:6])
        codec = entry.codec
        assert (top, bool(lossless), bool(skips)) == (
            f"2**{codec.max_bits}",
            codec.lossless,
            codec.skips_missing,
        )


def test_the_tile_chapter_numbers_each_substream_as_it_is():
    rows = re.findall(r"^\| ([\d, ]+) \| (`.*`) \|$", (SPEC / "tile.md").read_text("utf-8"), re.MULTILINE)
    listed = {
        int(n): name.strip(" `")
        for ids, names in rows
        for n, name in zip(ids.split(","), names.split(","), strict=True)
    }
    assert listed == dict(enumerate(TILE_SUBSTREAMS))


def test_the_limits_of_the_spec_are_the_librarys_defaults():
    table = (SPEC / "container.md").read_text("utf-8").partition("## Limits")[2].partition("\n## ")[0]
    stated = [
        2 ** int(power) if power else int(plain)
        for power, plain in re.findall(r"\| (?:2\*\*(\d+)|(\d+)) \|", table)
    ]
    assert stated == list(vars(sbc.Limits()).values())
