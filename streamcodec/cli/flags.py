"""The flags that several commands share, and their values from text."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import re
from collections.abc import Sequence
from types import EllipsisType
from typing import Annotated, Any

import typer

from streamcodec.arguments import suggestion
from streamcodec.codecs.registry import ENTRIES
from streamcodec.container.limits import Limits

INPUT, TARGET, LAYOUT, RUNNING = "Input", "What may be lost", "Coding", "Running"  # the panels of the help


def flag(help: str, metavar: str | None, panel: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(
        *names, help=help, metavar=metavar or " ", rich_help_panel=panel, show_default=False, **settings
    )


def argument(help: str, metavar: str) -> Any:
    return typer.Argument(help=help, metavar=metavar, show_default=False)


def _codec_names(incomplete: str) -> list[str]:
    return [entry.name for entry in ENTRIES if entry.name.startswith(incomplete)]


SbcFile = Annotated[str, argument("An .sbc file, its URL, or - for standard input.", "FILE")]
SbcFiles = Annotated[
    list[str], argument(".sbc or .sbz files, their URLs, or - for standard input.", "FILE...")
]
Force = Annotated[bool, flag("Replace an output that exists.", None, None, "--force", "-f")]
Json = Annotated[bool, flag("Print the result as JSON.", None, None, "--json")]
Plot = Annotated[str | None, flag("Save a picture as .png, .pdf or .svg.", "FILE")]

Shape = Annotated[
    str | None, flag("Of raw input, slowest axis first; the first size may be -1.", "Z,Y,X", INPUT)
]
Dtype = Annotated[str | None, flag("Of raw input: uint16, float32, '>i2' and so on.", "TYPE", INPUT)]
Dataset = Annotated[
    str | None, flag("Which array of an .sbz, HDF5, NetCDF, Zarr or .npz file.", "NAME", INPUT)
]
Series = Annotated[str | None, flag("Which stack of a DICOM folder, slice folder or TIFF.", "NAME", INPUT)]
Region = Annotated[str | None, flag("Take only a part, such as 40:48,:,100:200.", "INDEX", INPUT)]
Level = Annotated[int, flag("Halve an .sbc file's spatial axes N times, before --region.", "N", INPUT)]
Rescale = Annotated[bool, flag("Apply slope and intercept, which gives floats.", None, INPUT, "--rescale")]
Codebooks = Annotated[
    list[str] | None, flag("A codebook that the file names by hash; may be repeated.", "FILE", INPUT)
]

Codec = Annotated[
    str | None,
    flag(
        f"NAME or NAME:OPTION=VALUE,... from {', '.join(entry.name for entry in ENTRIES)}.",
        "NAME",
        LAYOUT,
        autocompletion=_codec_names,
    ),
]
Axes = Annotated[str | None, flag("A letter for each axis, such as tzyx or yxc.", "LETTERS", LAYOUT)]
FillValue = Annotated[
    str | None, flag("The value that means no data: it is left out of all statistics.", "NUMBER", LAYOUT)
]
Effort = Annotated[int | None, flag("From 1, the fastest, to 5, the smallest; 3 by default.", "N", LAYOUT)]

Threads = Annotated[int | None, flag("Workers; by default the usable cores.", "N", RUNNING)]
StorageOption = Annotated[
    list[str] | None, flag("For a URL, such as anon=true; may be repeated.", "KEY=VALUE", RUNNING)
]
Unfinished = Annotated[
    bool, flag("Read the whole slabs of an .sbc file that has no end yet.", None, INPUT, "--unfinished")
]
Limit = Annotated[list[str] | None, flag("Change a limit on what a file may claim.", "NAME=N", RUNNING)]


def sizes_of(name: str, text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    try:
        return tuple(int(size) for size in re.split("[,x]", text.strip("()[], ")))
    except ValueError:
        raise ValueError(f"{name} must be whole numbers such as 64,512,512, not {text!r}") from None


def number_of(name: str, text: str | None) -> complex | None:
    """The number in a flag's text. An integer stays exact, however large."""
    if text is None:
        return None
    for kind in (int, float, complex):
        with contextlib.suppress(ValueError):
            return kind(text)
    raise ValueError(f"{name} must be a number, not {text!r}")


def index_of(text: str) -> tuple[Any, ...]:
    """A key of NumPy's basic indexing."""
    with contextlib.suppress(ValueError):
        key = tuple(_index_part(part.strip()) for part in text.strip("[] ").split(","))
        if key.count(...) <= 1:
            return key
    raise ValueError(f"--region must be an index such as 40:48,:,100:200 or 7,...,::2, not {text!r}")


def _index_part(text: str) -> int | slice | EllipsisType:
    if ":" not in text:
        return ... if text == "..." else int(text)
    start, stop, *step = (int(number) if number.strip() else None for number in text.split(":", 2))
    if step == [0]:
        raise ValueError
    return slice(start, stop, *step)


def attrs_of(text: str | None) -> dict[str, Any] | None:
    if text is None:
        return None
    if isinstance(attrs := _json_or_text(text), dict):
        return attrs
    raise ValueError(f"""--attrs must be a JSON object such as '{{"spacing": [2, 1, 1]}}', not {text!r}""")


def pairs_of(name: str, items: Sequence[str] | None) -> dict[str, Any]:
    """KEY=VALUE items as a dict. Each value is JSON if it can be, and otherwise text."""
    pairs = [item.partition("=") for item in items or ()]
    if not all(key and equals for key, equals, _ in pairs):
        raise ValueError(f"{name} takes KEY=VALUE")  # what was given may be a secret
    return {key: _json_or_text(value) for key, _, value in pairs}


def limits_of(items: Sequence[str] | None) -> Limits:
    given, known = pairs_of("--limit", items), [field.name for field in dataclasses.fields(Limits)]
    for name in given.keys() - known:
        raise ValueError(f"unknown limit {name!r}; {suggestion(name, known)}")
    return Limits(**given)


def _json_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
