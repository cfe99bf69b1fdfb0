import json
import math
import re
import shlex
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path

import pytest

import streamcodec as sbc
from spec import reference
from spec.freeze import FOLDER, all_cases
from streamcodec.cli import main, processes
from streamcodec.codecs.registry import ENTRIES
from tests.streams import Trickle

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


def test_the_valid_vectors_of_format_1_are_frozen():
    """Files that a release could read stay readable: lines may be added to this list, and none changed."""
    frozen = Path(__file__).with_name("format-1.txt").read_text("utf-8").splitlines()
    assert len(frozen) > 100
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


PLANTED = """
import importlib, runpy, sys
sys.path.insert(0, {root!r})
module = importlib.import_module("spec.reference.{module}")
sound = module.decode
def faulty(*arguments, **keywords):
    codes = sound(*arguments, **keywords).copy()
    codes.flat[-1] -= 1 if codes.flat[-1] else 0
    codes.flat[0] //= 2
    return codes
module.decode = faulty
runpy.run_module("spec.reference", run_name="__main__")
"""


def conformance(capsys, command, *only):
    code = main(
        ["conformance", "--json", "--decoder", shlex.join(command), *(f"--only={name}" for name in only)]
    )
    return code, json.loads(capsys.readouterr().out)


def decoding_requirement(codec):
    """The requirement with the fewest vectors that one of the codec's common vectors covers."""
    own = {
        r for entry in VALID if entry["file"].startswith(f"common/{codec}-") for r in entry["requirements"]
    }
    return min(sorted(own), key=lambda r: sum(r in entry["requirements"] for entry in MANIFEST))


@pytest.mark.parametrize("codec", [entry.name for entry in ENTRIES])
def test_a_decoder_with_a_planted_fault_fails(codec, capsys):
    requirement = decoding_requirement(codec)
    planted = PLANTED.format(root=str(ROOT), module=codec.replace("-", "_"))
    code, result = conformance(capsys, [sys.executable, "-c", planted], requirement)
    assert code == 1
    assert result["requirements"][requirement]
    assert "gave wrong samples" in result["faults"].values()


@pytest.mark.parametrize("decoder", [["-m", "spec.reference"], ["-m", "streamcodec", "decode"]])
def test_a_sound_decoder_passes(decoder, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    code, result = conformance(capsys, [sys.executable, *decoder], "CON-15", "STO-3")
    assert (code, result["faults"]) == (0, {})
    assert result["passed"] == sum(bool({"CON-15", "STO-3"} & {*entry["requirements"]}) for entry in MANIFEST)


@pytest.mark.parametrize(
    ("script", "fault"), [("exit 0", "accepted"), ("kill -SEGV $$", "crashed"), ("exit 1", "refused")]
)
def test_a_decoder_that_does_not_decode_fails(script, fault, capsys):
    code, result = conformance(capsys, ["sh", "-c", script], "STO")
    assert code == 1
    assert any(text.startswith(fault) for text in result["faults"].values())


def test_a_decoder_that_refuses_everything_meets_no_requirement(capsys):
    code, result = conformance(capsys, ["sh", "-c", "echo no module >&2; exit 1"], "CON-3")
    assert (code, result["passed"], list(result["requirements"])) == (1, 0, ["CON-3"])
    assert all("no module" in fault for fault in result["faults"].values())


def test_a_decoder_that_refuses_everything_passes_no_vector_of_a_whole_run(capsys):
    code, result = conformance(capsys, ["sh", "-c", "exit 1"])
    assert (code, result["passed"], result["vectors"]) == (1, 0, len(MANIFEST))


def decode_in_this_process(command, timeout, stop):
    _, source, output, *flags = command
    try:
        Path(output).write_bytes(sbc.read(source, codebook=flags[1] if flags else None).tobytes())
    except sbc.SbcError as error:
        return 1, str(error)
    return 0, ""


def test_a_sound_decoder_passes_a_whole_run_and_each_requirement_alone(capsys, monkeypatch):
    monkeypatch.setattr(processes, "run", decode_in_this_process)
    code, result = conformance(capsys, [sys.executable])
    assert (code, result["passed"]) == (0, len(MANIFEST))
    assert set(result["requirements"]) == {name for entry in MANIFEST for name in entry["requirements"]}
    assert [name for name in result["requirements"] if conformance(capsys, [sys.executable], name)[0]] == []


def test_nothing_outlives_a_decoder_that_is_stopped(tmp_path):
    script = f"yes >&2 & flock {tmp_path}/held sh -c 'touch {tmp_path}/started; sleep 600' & wait"
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(processes.run, ["sh", "-c", script], 600, stop)
        while not (tmp_path / "started").exists() and not outcome.done():
            time.sleep(0.01)
        stop.set()
    assert outcome.result().status is None
    assert subprocess.run(["flock", "-w", "60", tmp_path / "held", "true"]).returncode == 0


def test_a_child_that_stays_behind_does_not_hold_up_the_verdict():
    outcome = processes.run(["sh", "-c", "sleep 600 & echo bad >&2; exit 1"], math.inf, threading.Event())
    assert outcome == (1, "bad")


@each([entry for entry in MANIFEST if "/container-" in entry["file"]])
def test_the_command_decodes_a_vector_as_the_library_does(entry, tmp_path):
    codebook = ["--codebook", str(FOLDER / entry["codebook"])] if "codebook" in entry else []
    code = main(["decode", str(FOLDER / entry["file"]), str(out := tmp_path / "out.raw"), *codebook])
    assert (None if code else sha256(out.read_bytes()).hexdigest()) == entry.get("samples_sha256")
