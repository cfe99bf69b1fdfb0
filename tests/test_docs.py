"""The manual's examples run, its commands exist, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer

import streamcodec as sbc
from streamcodec.cli import application
from tests.samples import scan

ROOT = Path(__file__).parent.parent
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*MANUAL, *sorted((ROOT / "spec").glob("*.md")), ROOT / "fuzz" / "README.md"]


def examples(page):
    blocks = re.findall(r"(<!-- not run -->\s*)?```python\n(.*?)```", page.read_text(), re.DOTALL)
    return [code for skipped, code in blocks if not skipped]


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
        block for page in PAGES for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    calls = re.findall(r"\bsbc ([a-z]+) ([^|\n]*)", "".join(blocks))
    assert len(calls) > 10
    for name, rest in calls:
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        shown = {word.partition("=")[0] for word in shlex.split(rest, comments=True) if word.startswith("--")}
        assert shown <= known


def test_every_link_leads_to_a_file():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_api_page_names_all_that_is_public():
    text = (ROOT / "docs" / "api.md").read_text()
    public = [*sbc.__all__, *(name for name in vars(sbc.Reader) if not name.startswith("_"))]
    assert [name for name in public if not re.search(rf"`{name}\b", text)] == []
