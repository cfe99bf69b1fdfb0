"""Prints pip's constraints that hold each of the users' dependencies at its lowest declared version."""

import re
import tomllib
from pathlib import Path

DEVELOPERS_EXTRAS = ("bench", "fuzz", "test")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
requirements = set(project["dependencies"])
for extra, more in project["optional-dependencies"].items():
    if extra not in DEVELOPERS_EXTRAS:
        requirements.update(more)
for requirement in sorted(requirements):
    if floor := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
