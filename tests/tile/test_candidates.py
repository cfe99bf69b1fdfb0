import re
from pathlib import Path

import numpy as np
import pytest

from streamcodec import tile
from streamcodec.codecs.interface import MAX_EFFORT
from streamcodec.codecs.registry import ENTRIES, choose
from streamcodec.tile.decode import decode_tile
from streamcodec.tile.encode import candidates
from streamcodec.tile.encode.candidates import Candidate, Use, codec_for, serves
from streamcodec.tile.encode.plan import TilePlan
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.stages.substreams import CodedBlock

EFFORTS = range(1, MAX_EFFORT + 1)
SCAN = np.random.default_rng(0).integers(-3, 4, (8, 40, 40)).cumsum(2).astype("i2")
MASK = (np.indices(SCAN.shape).sum(0) // 16 % 2).astype("u1")


@pytest.fixture
def add_row(monkeypatch):
    def forget():
        for answers in (codec_for, candidates.is_used, candidates._has_use):
            answers.cache_clear()

    def add(row):
        monkeypatch.setattr(candidates, "CANDIDATES", (row, *candidates.CANDIDATES))
        forget()

    yield add
    forget()


def codec_used(array, effort):
    """The name of the codec in the tile's lossless payload, which must give the array back."""
    payload = TilePlan(array, Recipe("zyx", effort=effort)).coding(0).payload
    decoded = np.empty_like(array)
    decode_tile(payload, decoded, "zyx", {}.__getitem__)
    assert np.array_equal(decoded, array)
    return CodedBlock.from_bytes(payload).entry.name


@pytest.mark.parametrize("effort", EFFORTS)
def test_each_use_has_a_codec_that_is_fit_for_it(effort):
    assert all(codec_for(use, effort).codec.lossless for use in (Use.EXACT, Use.LABELS, Use.BYTES))
    assert codec_for(Use.BYTES, effort).codec.max_bits == 64
    assert all(codec_for(use, effort).codec.has_step for use in (Use.BOUNDED, Use.TRANSFORM))


@pytest.mark.parametrize(
    ("use", "array", "usual"), [(Use.EXACT, SCAN, "predictive"), (Use.INTRICATE_LABELS, MASK, "masks")]
)
def test_one_new_row_takes_over_a_use_at_its_efforts_only(add_row, use, array, usual):
    add_row(Candidate("stored", use, efforts=(1,)))
    assert codec_used(array, effort=1) == "stored"
    assert codec_used(array, effort=2) == usual


def test_a_row_with_no_efforts_describes_a_codec_but_never_picks_it(add_row):
    add_row(Candidate("stored", Use.LABELS, efforts=()))
    assert serves(choose("stored"), Use.LABELS)
    assert {codec_for(Use.LABELS, effort).entry.name for effort in EFFORTS} == {"borders", "labels"}


def test_only_the_table_the_short_way_and_the_inner_blocks_name_a_codec():
    quoted = re.compile("|".join(f'"{entry.name}"' for entry in ENTRIES))
    naming = {
        path.name
        for path in Path(tile.__file__).parent.rglob("*.py")
        if quoted.search(path.read_text("utf-8"))
    }
    assert naming == {"candidates.py", "direct.py", "substreams.py"}
