import random
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcodec as sbc
from fuzz import agreement, codec
from fuzz.mutator import blind_change, mutate_file
from fuzz.targets import FINDINGS, NAMES, target
from tests.samples import scan
from tests.streams import records


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=3 * settings().max_examples)
@given(rng=st.randoms(use_true_random=True))
def test_a_mutated_input_raises_nothing_but_an_sbc_error(name, rng):
    data = rng.choice(target(name).seeds)
    for _ in range(2):
        data = target(name).mutate(data, rng, partial(blind_change, rng))
        target(name).run(data)


@pytest.mark.parametrize("finding", sorted(FINDINGS.glob("*.*-*")), ids=lambda path: path.name[:32])
def test_a_past_finding_stays_mended(finding):
    target(finding.name.partition(".")[0]).run(finding.read_bytes())


def test_most_mutated_files_get_past_the_checksums():
    rng, file, parsed = random.Random(0), sbc.encode(scan((8, 9, 10)), tile=(2, 9, 5)), 0
    for _ in range(100):
        mutated = mutate_file(file, rng, partial(blind_change, rng))
        try:
            parsed += mutated != file and len(records(mutated)) > 9
        except sbc.SbcError:
            continue
    assert parsed > 30


def test_a_tile_input_becomes_a_file_that_both_decoders_read():
    file = sbc.encode(scan((1, 16, 16), "uint8"), codec="dsapq")
    (tile,) = codec.tiles_of(file)
    rebuilt = codec.as_file(None, tile.to_bytes())
    assert agreement.run(rebuilt)
    assert sbc.decode(rebuilt).tobytes() == sbc.decode(file).tobytes()
