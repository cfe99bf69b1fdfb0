"""The conformance vectors, for the tests that run them."""

import json
from hashlib import sha256

import pytest

from spec.freeze import FOLDER

ROOT = FOLDER.parent.parent
MANIFEST = json.loads((FOLDER / "manifest.json").read_text("utf-8"))
VALID = [entry for entry in MANIFEST if "samples_sha256" in entry]
INVALID = [entry for entry in MANIFEST if "error" in entry]


def each(entries):
    return pytest.mark.parametrize("entry", entries, ids=[entry["file"] for entry in entries])


def load(entry):
    data = (FOLDER / entry["file"]).read_bytes()
    assert sha256(data).hexdigest() == entry["file_sha256"]
    return data, (FOLDER / entry["codebook"]).read_bytes() if "codebook" in entry else None
