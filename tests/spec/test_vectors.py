import re
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import pytest

import streamcodec as sbc
from spec import reference
from spec.freeze import FOLDER, all_cases
from streamcodec.cli import main
from tests.spec.manifest import INVALID, MANIFEST, ROOT, VALID, each, load
from tests.streams import Trickle


def is_expected(array, entry):
    found = array.dtype.name, list(array.shape), sha256(array.tobytes()).hexdigest()
    return found == (entry["dtype"], entry["shape"], entry["samples_sha256"])


@each(VALID)
def test_the_library_reads_a_valid_vector_in_every_way(entry, simd_path):
    data, codebook = load(entry)
    assert is_expected(sbc.decode(data, codebook=codebook), entry)
    assert is_expected(sbc.open(data, codebook=codebook)[...], entry)
    assert is_expected(sbc.read(Trickle(data, 999), codebook=codebook), entry)


@each([entry for entry in VALID if entry["file"].startswith("common/") or "/container-" in entry["file"]])
def test_verify_passes_a_valid_vector(entry):
    codebook = ["--codebook", str(FOLDER / entry["codebook"])] if "codebook" in entry else []
    assert main(["verify", str(FOLDER / entry["file"]), *codebook]) == 0


@each(INVALID)
def test_the_library_refuses_an_invalid_vector(entry, simd_path):
    data, codebook = load(entry)
    with pytest.raises(getattr(sbc, entry["error"].title() + "Error")):
        sbc.decode(data, codebook=codebook)
    with pytest.raises(sbc.SbcError):
        sbc.read(Trickle(data, 999), codebook=codebook)


@each(VALID)
def test_the_reference_decoder_reads_a_valid_vector(entry):
    assert is_expected(reference.decode(*load(entry)), entry)


@each(INVALID)
def test_the_reference_decoder_refuses_an_invalid_vector(entry):
    with pytest.raises(reference.Refused):
        reference.decode(*load(entry))


def test_the_reference_decoder_stands_alone():
    code = "import sys; sys.modules['streamcodec'] = None; import spec.reference, spec.reference.tile"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_each_requirement_has_a_vector_and_each_vector_a_requirement():
    text = "".join(path.read_text("utf-8") for path in FOLDER.parent.glob("*.md"))
    stated = re.findall(r"\*\*\[([A-Z]+-\d+)\]\*\*", text)
    assert len(stated) == len(set(stated))
    assert set(stated) == {requirement for entry in MANIFEST for requirement in entry["requirements"]}


def test_each_case_has_been_made_a_vector():
    assert {f"{case.kind}/{case.name}.sbc" for case in all_cases()} <= {entry["file"] for entry in MANIFEST}


def test_the_valid_vectors_of_the_first_release_are_unchanged():
    """The tests above hold each to both its hashes, with the library and the reference decoder."""
    frozen = Path(__file__).with_name("format-1.txt").read_text("utf-8").splitlines()
    assert len(set(frozen)) == 196
    assert set(frozen) <= {f"{e['file_sha256'][:16]} {e['samples_sha256'][:16]} {e['file']}" for e in VALID}


def test_small_files_with_huge_claims_are_refused_in_a_gibibyte():
    code = """
import os, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
import streamcodec as sbc
for path in sys.argv[1:]:
    try:
        sbc.read(path, threads=1)
    except sbc.SbcError as error:
        print(type(error).__name__)
"""
    paths = [FOLDER / entry["file"] for entry in INVALID if "CON-23" in entry["requirements"]]
    assert all(path.stat().st_size < 1024 for path in paths)
    errors = subprocess.check_output([sys.executable, "-c", code, *paths], text=True).split()
    assert len(errors) == len(paths) > 5


def test_a_tiny_file_that_claims_a_huge_array_opens():
    file = sbc.open(FOLDER / "invalid" / "container-huge-shape.sbc")
    assert file.shape == (2**31,) * 3
    with file, pytest.raises(sbc.LimitError):
        file[...]


@each([entry for entry in MANIFEST if "/container-" in entry["file"]])
def test_the_command_decodes_a_vector_as_the_library_does(entry, tmp_path):
    codebook = ["--codebook", str(FOLDER / entry["codebook"])] if "codebook" in entry else []
    code = main(["decode", str(FOLDER / entry["file"]), str(out := tmp_path / "out.raw"), *codebook])
    assert (None if code else sha256(out.read_bytes()).hexdigest()) == entry.get("samples_sha256")
