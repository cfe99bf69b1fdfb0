"""The chapters' code can be read without knowing Python: notation.md explains all that it borrows."""

import builtins
import re

import numpy as np
import pytest

from streamcodec.codecs.registry import ENTRIES
from tests.chapters import text_of

CHAPTERS = ["entropy", "correction", *(entry.name for entry in ENTRIES)]
METHODS = {name for kind in (np.ndarray, list, dict, set, int, range) for name in dir(kind)}


def borrowed_names(chapter):
    code = "\n".join(re.findall(r"```python\n(.*?)```", text_of(chapter), re.DOTALL))
    own = set(re.findall(r"\b(?:def|class) (\w+)", code))
    functions = set(re.findall(r"(?<![\w.])(\w+)\(", code)) & set(dir(builtins))
    methods = set(re.findall(r"\.(\w+)\(", code)) & METHODS
    return (functions | methods) - own | set(re.findall(r"\bnp\.\w+", code))


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_each_function_of_python_or_numpy_in_a_chapter_is_explained(chapter):
    spans = " ".join(re.findall(r"`([^`\n]+)`", text_of("notation")))
    assert [name for name in borrowed_names(chapter) if not re.search(rf"\b{re.escape(name)}\b", spans)] == []
