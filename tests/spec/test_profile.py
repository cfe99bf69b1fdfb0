"""The core profile, and what the manifest says that each vector holds."""

import numpy as np
import pytest

import streamcodec as sbc
from spec import reference
from spec.cases.drafts import waves
from spec.contents import CORE_CODECS, FEATURES, contents
from spec.freeze import FOLDER, VALIDATOR_RULES, derived
from spec.reference import tile
from streamcodec.codecs.interface import MAX_EFFORT
from streamcodec.codecs.registry import ENTRIES
from streamcodec.tile.encode.candidates import CANDIDATES
from tests.spec.manifest import INVALID, MANIFEST, VALID, load


def test_the_manifest_says_what_the_files_hold():
    assert [entry["file"] for entry in MANIFEST if entry != entry | derived(entry)] == []


def test_the_manifest_lists_the_codecs_that_the_reference_decoder_meets(monkeypatch):
    met, read_block = set(), tile.read_block

    def note_codec(data, without):
        met.add(data[0])
        return read_block(data, without)

    monkeypatch.setattr(tile, "read_block", note_codec)
    for entry in VALID:
        if entry["requirements"][0].startswith(("MAP", "TILE")):
            met.clear()
            reference.decode(*load(entry))
            assert [codec.name for codec in ENTRIES if codec.number in met] == entry["codecs"], entry["file"]


def test_each_feature_is_explained_and_has_a_valid_vector_in_the_core():
    text = (FOLDER.parent / "conformance.md").read_text("utf-8")
    assert [feature for feature in FEATURES if f"`{feature}`" not in text] == []
    assert {feature for entry in VALID if entry["core"] for feature in entry["features"]} == FEATURES


def test_each_rule_outside_the_papers_chapters_has_a_vector_in_the_core():
    papers = ("SVQ", "DSAPQ", "BIT", "SYN", "FSVQ")
    rules = {rule for entry in MANIFEST for rule in entry["requirements"] if not rule.startswith(papers)}
    assert {rule for entry in MANIFEST if entry["core"] for rule in entry["requirements"]} >= rules


def varied_files(effort):
    volume = waves((6, 24, 28), 4000)
    holes = np.where(volume > 3800, np.nan, volume).astype("float32")
    segments = (volume // 500).astype("uint32") * 977
    for array in (volume.astype("uint16"), holes, volume * (1 + 2j), waves((24, 28, 3), 240).astype("uint8")):
        for target in ({}, {"max_error": 3}, {"psnr": 35}, {"bits": 2}):
            yield sbc.encode(array, effort=effort, **target)
    yield sbc.encode(holes, effort=effort, max_relative_error=0.01, levels=1)
    yield sbc.encode(np.random.default_rng(0).poisson(waves((8, 48, 48), 20) ** 2), effort=effort)
    yield sbc.encode(segments, effort=effort)
    yield sbc.encode(segments.reshape(2, 3, 24, 28), effort=effort)  # labels on four axes
    yield sbc.encode(volume > 2000, effort=effort)
    yield sbc.encode(np.random.default_rng(0).integers(0, 2**64, 500, "uint64"), effort=effort)


def test_the_core_is_what_the_library_writes_when_no_codec_is_named():
    files = [data for effort in range(1, MAX_EFFORT + 1) for data in varied_files(effort)]
    assert {codec for data in files for codec in contents(data).codecs} == CORE_CODECS
    assert {candidate.name for candidate in CANDIDATES if candidate.efforts} == CORE_CODECS


def test_only_a_validators_rules_can_be_broken_without_a_plain_decoder_noticing():
    for entry in INVALID:
        if entry["requirements"][0].startswith("CON") and not entry.get("validator_only"):
            with pytest.raises(reference.Refused):
                reference.decode(*load(entry), validate=False)
    assert {rule for e in INVALID if e.get("validator_only") for rule in e["requirements"]} == VALIDATOR_RULES
