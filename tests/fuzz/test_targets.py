import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcodec as sbc
from fuzz.mutator import mutate_file
from fuzz.targets import FINDINGS, NAMES, target
from tests.arrays import scan
from tests.streams import records


def change(part, rng):
    at = rng.randrange(len(part) + 1) if rng.random() < 0.6 else rng.randrange(min(len(part), 8) + 1)
    removed, added = rng.choice([(1, 1), (1, 1), (1, 1), (4, 4), (1, 0), (0, 1), (len(part), 0)])
    return (
        part[:at] + rng.choice([rng.randbytes(added), b"\xff" * added, bytes(added)]) + part[at + removed :]
    )


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=3 * settings().max_examples)
@given(rng=st.randoms(use_true_random=True))
def test_a_mutated_input_raises_nothing_but_an_sbc_error(name, rng):
    data = rng.choice(target(name).seeds)
    for _ in range(2):
        data = target(name).mutate(data, rng, lambda part: change(part, rng))
        target(name).run(data)


@pytest.mark.parametrize("finding", sorted(FINDINGS.glob("*.*-*")), ids=lambda path: path.name[:32])
def test_a_past_finding_stays_mended(finding):
    target(finding.name.partition(".")[0]).run(finding.read_bytes())


def test_most_mutated_files_get_past_the_checksums():
    import random

    rng, file, parsed = random.Random(0), sbc.encode(scan((8, 9, 10)), tile=(2, 9, 5)), 0
    for _ in range(100):
        mutated = mutate_file(file, rng, lambda part: change(part, rng))
        try:
            parsed += mutated != file and len(records(mutated)) > 9
        except sbc.SbcError:
            continue
    assert parsed > 30
