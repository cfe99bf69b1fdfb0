"""The tool itself, on a toy decoder. `make mutants` runs it on the real one."""

import ast
import json
import subprocess
import sys
from hashlib import sha256

import pytest

from spec.mutants.listing import read_list
from spec.mutants.widths import TOO_NARROW
from tests.spec.manifest import ROOT

TOY = """
import numpy as np

FLOOR = 3


class Refused(Exception):
    pass


def require(condition, otherwise):
    if not condition:
        raise Refused(otherwise)


def decode(data, codebook):
    require(len(data) < 2, "more than 1 byte")
    require(data, "no bytes")
    value = (data[0] - FLOOR) >> 1
    while value > 9:
        value -= 7
    return np.array([value], "i1")
"""
RUN = """
import sys
from pathlib import Path
from spec.mutants import __main__, trial
trial.GRACE_SECONDS = 0.2
start = trial.Trial.first_kill
trial.Trial.first_kill = lambda self, all: print("tries", *[w.vector.name for w in all]) or start(self, all)
folder = Path(sys.argv.pop(1))
sys.path.insert(0, str(folder))
sys.exit(__main__.main("toy", folder / "spec"))
"""
ROUNDING = "decode: data[0] - FLOOR >> 1 => c_shift(data[0] - FLOOR, 1)"
VECTORS = {
    "nine": (b"\x15", 9),
    "ten": (b"\x17", 3),
    "large": (b"\x40", 9),
    "long": (b"ab", None),
    "empty": (b"", None),
}
NEGATIVE = {"negative": (b"\0", -2)}


class Toy:
    def __init__(self, folder):
        self.folder, self.code = folder, folder / "toy" / "only.py"
        self.vectors, self.list = folder / "spec" / "vectors", folder / "spec/mutants/survivors/only.txt"
        for made in (self.code.parent, self.vectors, self.list.parent):
            made.mkdir(parents=True)
        self.code.with_name("__init__.py").write_text("from .only import Refused, decode")
        self.code.write_text(TOY)

    def run(self, vectors, *arguments):
        entries = []
        for name, (data, sample) in vectors.items():
            (self.vectors / name).write_bytes(data)
            digest = None if sample is None else sha256(bytes([sample % 256])).hexdigest()
            entries.append({"file": name, "samples_sha256": digest})
        (self.vectors / "manifest.json").write_text(json.dumps(entries))
        command = [sys.executable, "-B", "-c", RUN, self.folder, *arguments]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def verdicts(run):
    lines = [line.strip().split("  # ") for line in run.stdout.splitlines() if "  # " in line]
    return {name: verdict.partition(", ")[2] for name, verdict in lines}


def tries(run):
    return [line.split()[1:] for line in run.stdout.splitlines() if line.startswith("tries")]


def test_each_kind_of_failure_kills_a_mutant(toy):
    found = verdicts(toy.run(VECTORS, "--verbose"))
    assert found["decode: value > 9 => value >= 9"].startswith("gave wrong samples")
    assert found["FLOOR: 3 => 4"].startswith("gave wrong samples")
    assert found["decode: 2 => 1 in len(data) < _"].startswith("refused a valid file")
    assert found["decode: without require(len(data) < 2)"] == "accepted an invalid file on long"
    assert found["decode: without require(data)"] == "crashed with IndexError on empty"
    assert found["decode: without value -= 7"].startswith("hung")
    assert found[ROUNDING] == "no vector makes it negative"


def test_a_run_passes_only_if_the_survivors_are_those_listed(toy):
    assert toy.run(VECTORS, "--only", "c_shift").returncode == 1
    toy.list.write_text(f"equivalent: or so we think.\n    {ROUNDING}\n")
    assert toy.run(VECTORS, "--only", "c_shift").returncode == 0
    killed = toy.run(VECTORS | NEGATIVE, "--only", "c_shift")
    assert killed.returncode == 1
    assert f"listed, but killed by negative: {ROUNDING}" in killed.stdout
    toy.code.write_text(TOY.replace("(data[0] - FLOOR) >> 1", "(data[0] - FLOOR) // 2"))
    assert f"listed, but gone: {ROUNDING}" in toy.run(VECTORS, "--only", "c_shift").stdout


def test_listed_mutants_that_are_tried_together_are_still_found_killed(toy):
    names = ["FLOOR: 3 => 4", "decode: data[0] - FLOOR => data[0] + FLOOR"]
    toy.list.write_text("equivalent: not at all.\n" + "".join(f"    {name}\n" for name in names))
    assert toy.run(VECTORS, "--only", "FLOOR").stdout.count("listed, but killed") == len(names)


def test_only_survivors_meet_only_new_vectors_until_the_code_changes(toy):
    few = {"nine": VECTORS["nine"]}
    assert tries(toy.run(few, "--only", "value > ")) == [["nine"]] * 3
    toy.code.write_text("# Lines move.\n" + TOY)
    assert tries(toy.run(few | NEGATIVE, "--only", "value > ")) == [["negative"]] * 2
    toy.code.write_text(TOY.replace("-= 7", "-= 6"))
    assert len(tries(toy.run(few | NEGATIVE, "--only", "value > "))) == 3


def test_a_decoder_that_fails_a_vector_by_itself_stops_the_mutants(toy):
    run = toy.run({"wrong": (b"\x15", 8)})
    assert run.returncode == 1
    assert "with no mistake planted, the decoder gave wrong samples: wrong" in run.stderr


@pytest.mark.parametrize(
    "text", ["    a: b\n", "because.\n    a: b\n", "equivalent: so.\n    a: b\n    a: b\n"]
)
def test_a_list_gives_each_survivor_one_reason(text, tmp_path):
    (path := tmp_path / "list.txt").write_text(text)
    with pytest.raises(SystemExit, match=r"list.txt:\d"):
        read_list(path)


@pytest.mark.parametrize("chapter", TOO_NARROW)
def test_each_term_that_is_to_overflow_is_in_the_reference_decoder(chapter):
    tree = ast.parse((ROOT / "spec" / "reference" / f"{chapter}.py").read_text("utf-8"))
    terms = {ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.BinOp | ast.Call)}
    assert set(TOO_NARROW[chapter]) <= terms
