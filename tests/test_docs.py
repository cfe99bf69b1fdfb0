"""The manual's examples run, its commands and signatures are the real ones, and its links lead somewhere."""

import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import streamcodec as sbc
from streamcodec.cli import application
from tests.samples import scan

ROOT = Path(__file__).parent.parent
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*MANUAL, *sorted((ROOT / "spec").glob("*.md")), ROOT / "fuzz" / "README.md"]


def examples(page):
    blocks = re.findall(r"(<!-- not run -->\s*)?```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return [code for skipped, code in blocks if not skipped]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def printed_signature(function):
    """The name and parameters as the manual prints them: without `self` and without types."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{function.__name__}{inspect.Signature(bare)}"


def calls_in_api_table(heading):
    """The calls in the first column of the table under a heading of docs/api.md."""
    text = prose(ROOT / "docs" / "api.md")
    section = text.partition(f"# {heading}\n")[2].partition("\n#")[0]
    return re.findall(r"^\| `(\w+\(.*?\))`", section, re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=[str(page.relative_to(ROOT)) for page in pages])


@each([page for page in MANUAL if examples(page)])
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "sbc": sbc, "volume": scan((64, 128, 256))}
    names["image"] = names["volume"][0]
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)


def test_each_command_in_the_docs_has_the_flags_that_it_is_shown_with():
    commands = typer.main.get_command(application()).commands
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    ]
    calls = re.findall(r"\bsbc ([a-z]+) ([^|\n]*)", "".join(blocks))
    assert len(calls) > 10
    for name, rest in calls:
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        shown = {word.partition("=")[0] for word in shlex.split(rest, comments=True) if word.startswith("--")}
        assert shown <= known


@each([ROOT / "README.md", ROOT / "docs" / "getting-started.md"])
@pytest.mark.parametrize("shape", [(3, 64, 64), (28, 96, 80)], ids=str)
def test_the_first_decode_command_fits_a_small_scan(page, shape, tmp_path, monkeypatch):
    nibabel = pytest.importorskip("nibabel")
    monkeypatch.chdir(tmp_path)
    volume = scan(shape)
    sbc.write("scan.sbc", volume)
    command = re.search(r"^sbc (decode .*)", page.read_text("utf-8"), re.MULTILINE)[1]
    result = CliRunner().invoke(application(), shlex.split(command, comments=True))
    assert result.exit_code == 0, result.output
    np.testing.assert_array_equal(nibabel.load("part.nii.gz").get_fdata().T, volume[:8, :64, :64])


@each(PAGES)
def test_every_link_leads_to_a_file_and_its_heading(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / (name or page.name)
        assert target.exists()
        if anchor:
            assert anchor in anchors(target)


def test_the_api_page_prints_the_real_signature_of_each_entry_point():
    functions = [getattr(sbc, name) for name in sbc.__all__ if inspect.isfunction(getattr(sbc, name))]
    real = map(printed_signature, [*functions, sbc.Writer, sbc.Decoder])
    assert sorted(calls_in_api_table("The Python API")) == sorted(real)


@pytest.mark.parametrize("name", ["Reader", "Writer", "Decoder"])
def test_the_api_page_prints_the_real_signature_of_each_method(name):
    methods = inspect.getmembers(getattr(sbc, name), inspect.isfunction)
    real = [printed_signature(method) for called, method in methods if not called.startswith("_")]
    assert sorted(calls_in_api_table(name)) == sorted(real)


def test_the_api_page_names_all_that_is_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = [*sbc.__all__, *(name for name in vars(sbc.Reader) if not name.startswith("_"))]
    assert [name for name in public if not re.search(rf"`{name}\b", text)] == []
