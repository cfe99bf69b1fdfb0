"""Runs a chapter's code on top of the entropy coder's: the plain version that the kernels must match."""

import re
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from streamcodec.errors import CorruptError


def text_of(chapter):
    return (Path(__file__).parents[1] / "spec" / f"{chapter}.md").read_text("utf-8")


def refuse_if(condition):
    if condition:
        raise CorruptError("the chapter refuses it")


@cache
def plain(name="predictive"):
    names = {"np": np, "refuse_if": refuse_if, "clamp": lambda value, low, high: min(max(value, low), high)}
    for chapter in ("entropy", name):
        for code in re.findall(r"```python\n(.*?)```", text_of(chapter), re.DOTALL):
            exec(code, names)
    return SimpleNamespace(**names)
