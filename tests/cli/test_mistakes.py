import os
import re
import shlex
import sys
from pathlib import Path

import pytest
import typer

import streamcodec as sbc
from streamcodec import cli


def files():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "code", "advice"),
    [
        ("encdoe scan.npy new.sbc", 2, "'encode'"),
        ("encode scan.npy new.sbc --max-eror 2", 2, "--max-error"),
        ("encode scan.npy new.sbc --codec wavlet", 2, "did you mean 'wavelet'"),
        ("encode scan.npy new.sbc --codec dsapq:etta=2", 2, "did you mean 'eta'"),
        ("encode scan.npy new.sbc --max-error -1", 2, "max_error"),
        ("encode scan.npy new.sbc --max-error two", 2, "--max-error"),
        ("encode scan.npy new.sbc --bits 1 --psnr 40", 2, "conflict"),
        ("encode scan.npy new.sbc --tile 4,a", 2, "--tile"),
        ("encode scan.npy new.sbc --attrs [1]", 2, "--attrs"),
        ("encode scan.npy new.sbc --limit tile_sample=1", 2, "did you mean 'tile_samples'"),
        ("encode scan.npy new.sbc --storage-option anon", 2, "KEY=VALUE"),
        ("encode scan.npy new.sbc --shape 3,3", 2, "--dtype"),
        ("encode scan.npy - --verify", 2, "pipe"),
        ("encode - new.sbc", 2, "--shape"),
        ("encode - new.sbc --shape=-1,700 --dtype uint8", 1, "multiple of 700"),
        ("encode scan.sbc new.nii.gz", 2, "sbc decode"),
        ("encode scan.npy scan.sbc", 1, "--force"),
        ("encode scan.npy nowhere/new.sbc", 1, "folder"),
        ("encode nothing.npy new.sbc", 1, "nothing.npy: No such file"),
        ("encode '' new.sbc", 2, "empty"),
        ("decode scan.npy new.npy", 1, "not an .sbc file"),
        ("decode scan.sbc new.xyz", 2, ".npy"),
        ("decode scan.sbc new.npy --region 1:2:0", 2, "--region"),
        ("decode scan.sbc new.npy --region 50:60", 2, "no sample"),
        ("decode scan.sbc new.npy --region 1,2,3,4", 2, "4 axes"),
        ("decode scan.sbc new.npy --level -1", 2, "--level"),
        ("decode scan.sbc new.npy --threads 0", 2, "threads"),
        ("decode scan.sbc new.npy --limit tile_samples=9", 1, "--limit"),
        ("info .", 1, "directory"),
        ("info scan.sbc --plot new.gif", 2, ".png"),
        ("dump scan.npy", 1, "not an .sbc file"),
        ("recover scan.npy new.sbc", 1, "not an .sbc file"),
        ("compare scan.npy scan.sbc --plot new.png --slice 20", 2, "--slice"),
        ("compare - -", 2, "only one"),
        ("train scan.npy --codec wavelet -o book", 2, "fsvq"),
    ],
)
def test_a_mistake_gets_advice_and_changes_no_file(run, scan, line, code, advice):
    before = files()
    result = run(line, code, stdin=bytes(100))
    assert advice in result.err
    assert (result.data, files()) == (b"", before)


@pytest.mark.parametrize("link", [None, os.link] if sys.platform == "win32" else [None, os.link, os.symlink])
@pytest.mark.parametrize(
    "line",
    [
        "encode scan.sbc {}",
        "encode scan.npy {} --codebook scan.sbc",
        "decode scan.sbc {} --format raw",
        "recover scan.sbc {}",
        "recover scan.sbc file://{}",
        "train scan.npy scan.sbc --codec dsapq -o {}",
    ],
)
def test_an_input_is_never_overwritten(run, scan, line, link):
    if link:
        link("scan.sbc", "link.sbc")
    before = files()
    name = os.path.abspath("link.sbc" if link else "scan.sbc")
    assert "overwrite the input" in run(line.format(name) + " --force", 2).err
    assert files() == before


def test_a_picture_replaces_another_file_only_with_force_and_never_an_input(run, scan):
    run("decode scan.sbc slice.png --region 10")
    before = files()
    run("info scan.sbc --plot slice.png", 1)
    run("compare slice.png slice.png --plot slice.png --force", 2)
    assert files() == before
    run("info scan.sbc --plot slice.png --force")
    assert files() != before


@pytest.mark.parametrize(
    ("module", "line", "extra"),
    [
        ("matplotlib", "info scan.sbc --plot new.png", "plot"),
        ("nibabel", "demo", "demo"),
    ],
)
def test_a_missing_package_names_the_extra_to_install(run, scan, monkeypatch, module, line, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert run(line, 1).err.endswith(f'this needs {module}: run pip install "streamcodec[{extra}]"\n')


def test_users_text_is_printed_and_drawn_as_text(run, scan):
    text = "\x1b[2J[bold]é脳 $\\frac$\x9b\u202e"
    stem = re.sub(r"[\x1b\\]", "", text) if sys.platform == "win32" else text  # which no name holds there
    name = shlex.quote(stem + ".sbc")
    sbc.write(stem + ".sbc", scan, attrs={text: text, "dimension_names": [text] * 3}, blobs={text: b""})
    lines = [f"info {name} --plot a.svg", f"verify {name}", f"dump {name}", f"decode {name} {name}.npy"]
    for line in [*lines, f"info {name}x", f"info scan.sbc {name}"]:
        result = run(line, None)
        assert "[bold]é脳 $" in result.out + result.err
        assert not re.search("[\x1b\x9b\u202e]", result.out + result.err)
        assert "warning" not in result.err
    assert "$\\frac$" in Path("a.svg").read_text("utf-8")
    assert run(f"info {name} --json").json["attrs"][text] == text


def test_every_example_and_flag_is_in_the_help_and_the_manual(run):
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text("utf-8")
    commands = typer.main.get_command(cli.application()).commands
    for name, command in commands.items():
        assert f"sbc {name}" in run(f"{name} --help").out.partition("Examples")[2]
        for flag in (flag for option in command.params for flag in option.opts if flag.startswith("--")):
            assert re.search(f"{flag}(?![a-z-])", manual), f"{name} {flag}"
        for example in sys.modules[f"{cli.__name__}.commands.{name}"].EXAMPLES:
            words = shlex.split(example.partition("sbc ")[2].partition(" | ")[0])
            commands[words[0]].make_context(words[0], words[1:])


def test_a_signed_slice_that_png_cannot_hold_is_pointed_to_a_picture_format(run, scan):
    sbc.write("signed.sbc", scan[0].astype("int16"))
    assert ".tif" in run("decode signed.sbc slice.png", code=2).err
    run("decode signed.sbc slice.tif")
