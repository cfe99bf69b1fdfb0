import json
import math
import shlex
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import streamcodec as sbc
from spec.contents import CORE_CODECS
from spec.reference import Refused, stored
from spec.reference import __main__ as reference_command
from streamcodec.cli import main, processes
from streamcodec.codecs.registry import ENTRIES
from tests.spec.manifest import MANIFEST, ROOT, VALID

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


def reference_in_this_process(command, timeout, stop):
    return reference_command.main(command[1:]), ""


@pytest.fixture
def run_reference(capsys, monkeypatch):
    """Takes the reference decoder's flags and those of the command."""
    monkeypatch.setattr(processes, "run", reference_in_this_process)

    def run(own_flags, *flags):
        decoder = f"{shlex.quote(sys.executable)} {own_flags}"
        code = main(["conformance", "--json", "--threads=1", "--decoder", decoder, *flags])
        return code, json.loads(capsys.readouterr().out)

    return run


@pytest.mark.slow
def test_the_reference_decoder_without_the_papers_codecs_passes_the_core(run_reference):
    code, result = run_reference("--without 5,6,7,8,9", "--profile=core", "--validator")
    assert (code, result["faults"]) == (0, {})
    assert result["passed"] == sum(entry["core"] for entry in MANIFEST)


def test_the_core_leaves_out_just_the_vectors_that_a_core_decoder_cannot_judge(run_reference):
    only = ["--only=CON-15", "--only=TILE", "--only=COR"]
    code, result = run_reference("--without 5,6,7,8,9", *only)
    assert code == 1
    assert result["unsupported"] == list(result["faults"])
    assert "invalid/tile-shared-record-absent.sbc" in result["unsupported"]
    code, core = run_reference("--without 5,6,7,8,9", "--profile=core", *only)
    assert (code, core["vectors"]) == (0, result["passed"])


def test_unsupported_is_no_refusal_even_of_an_unknown_codec(capsys, monkeypatch):
    def lack_what_is_invalid(*arguments):
        status, words = decode_in_this_process(*arguments)
        return 126 if status else 0, words

    monkeypatch.setattr(processes, "run", lack_what_is_invalid)
    code, result = conformance(capsys, [sys.executable], "TILE-2")
    assert (code, result["passed"]) == (1, 0)
    assert "invalid/tile-unknown-codec.sbc" in result["unsupported"]
    assert main(["conformance", "--decoder", shlex.quote(sys.executable), "--only=TILE-2"]) == 1
    assert capsys.readouterr().out.split()[:2] == ["TILE-2", "unsupported"]


def test_each_exit_code_from_1_to_125_is_a_refusal(capsys, monkeypatch):
    codes = iter(range(1, 126))

    def refuse_with_the_next_code(*arguments):
        status, words = decode_in_this_process(*arguments)
        return next(codes, 1) if status else 0, words

    monkeypatch.setattr(processes, "run", refuse_with_the_next_code)
    assert conformance(capsys, [sys.executable], "CON", "TILE", "MAP")[0] == 0
    assert next(codes, None) is None


def test_a_crash_of_the_reference_decoder_is_no_refusal(run_reference, monkeypatch):
    sound = stored.decode

    def crash_in_place_of_refusing(block):
        try:
            return sound(block)
        except Refused:
            raise IndexError from None

    monkeypatch.setattr(stored, "decode", crash_in_place_of_refusing)
    code, result = run_reference("", "--only=STO")
    assert (code, set(result["faults"].values())) == (1, {"crashed, with status 255"})


@pytest.mark.parametrize(
    ("flags", "codecs"),
    [
        (["--codecs=stored"], {"stored"}),
        (["--codecs=1, Labels", "--codecs=fsvq"], {"stored", "labels", "fsvq"}),
        (["--profile=core", "--codecs=7"], CORE_CODECS | {"bitplane"}),
        (["--profile=full"], {entry.name for entry in ENTRIES}),
    ],
)
def test_a_vector_is_run_if_the_decoder_has_all_its_codecs(flags, codecs, capsys, monkeypatch):
    monkeypatch.setattr(processes, "run", decode_in_this_process)
    assert (
        main(["conformance", "--json", "--decoder", shlex.quote(sys.executable), "--only=TILE", *flags]) == 0
    )
    of_tiles = [entry for entry in MANIFEST if "TILE" in "".join(entry["requirements"])]
    assert json.loads(capsys.readouterr().out)["vectors"] == sum(codecs >= {*e["codecs"]} for e in of_tiles)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--profile=cor"], "did you mean 'core'"),
        (["--codecs=stored,wavlet"], "did you mean 'wavelet'"),
        (["--codecs="], "unknown codec ''"),
        (["--profile=core", "--only=FSVQ"], "--only FSVQ names no requirement"),
    ],
)
def test_a_choice_of_no_vectors_is_bad_usage(flags, message, capsys):
    assert main(["conformance", "--decoder", shlex.quote(sys.executable), *flags]) == 2
    assert message in capsys.readouterr().err


def test_only_a_validator_has_to_check_the_metadata_and_the_index(run_reference):
    assert run_reference("--no-validate", "--only=CON", "--codecs=stored")[0] == 0
    code, result = run_reference("--no-validate", "--only=CON", "--codecs=stored", "--validator")
    assert code == 1
    assert list(result["faults"]) == [entry["file"] for entry in MANIFEST if entry.get("validator_only")]


def test_a_decoder_that_accepts_a_faulty_index_must_give_the_right_samples(capsys, monkeypatch):
    def give_zeros_for_what_is_invalid(command, timeout, stop):
        if decode_in_this_process(command, timeout, stop)[0]:
            Path(command[2]).write_bytes(bytes(20))
        return 0, ""

    monkeypatch.setattr(processes, "run", give_zeros_for_what_is_invalid)
    code, result = conformance(capsys, [sys.executable], "CON-19")
    assert (code, set(result["faults"].values())) == (1, {"gave wrong samples"})
