"""A NRRD header, with the freedom of spelling that Teem, the format's own library, allows."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamcodec.arrays.metadata import Axis, Metadata, default_letters, fill_letters, positive, vector
from streamcodec.arrays.units import standard_unit
from streamcodec.errors import import_extra
from streamcodec.formats.base.text_headers import is_list

REMAINDER_KEY = "streamcodec"  # of the key/value pair that holds `targets.remainder`

STORAGE_FIELDS = ("type", "dimension", "sizes", "endian", "encoding", "line skip", "byte skip", "data file")
GEOMETRY_FIELDS = ("space", "space dimension", "space directions", "space origin", "space units")
AXIS_FIELDS = ("spacings", "units", "labels", "kinds", "centers", "thicknesses", "axis mins", "axis maxs")
VALUE_FIELDS = ("sample units", "min", "max", "old min", "old max")
OTHER_FIELDS = ("content", "measurement frame", "block size", "number")
FIELDS = {
    name.replace(" ", ""): name
    for name in STORAGE_FIELDS + GEOMETRY_FIELDS + AXIS_FIELDS + VALUE_FIELDS + OTHER_FIELDS
} | {"centerings": "centers"}

TYPE_NAMES = {
    "int8": ["signed char"],
    "uint8": ["uchar", "unsigned char"],
    "int16": ["short", "short int", "signed short", "signed short int"],
    "uint16": ["ushort", "unsigned short", "unsigned short int"],
    "int32": ["int", "signed int"],
    "uint32": ["uint", "unsigned int"],
    "int64": ["longlong", "long long", "long long int", "signed long long", "signed long long int"],
    "uint64": ["ulonglong", "unsigned long long", "unsigned long long int"],
    "float32": ["float"],
    "float64": ["double"],
}
TYPES = {name: dtype for dtype, names in TYPE_NAMES.items() for name in [*names, dtype, dtype + "_t"]}
SIGNS_TO_LPS = {"ras": (-1, -1, 1), "las": (1, -1, 1), "lps": (1, 1, 1)}
SPACE_NAMES = {
    "ras": "right-anterior-superior",
    "las": "left-anterior-superior",
    "lps": "left-posterior-superior",
}
OTHER_SPACES = ("scannerxyz", "3drighthanded", "3dlefthanded", "rightup", "rightdown")


@dataclass
class Header:
    """A NRRD header as text, from which the shape and the metadata are worked out on demand.

    `fields` go by their standard names, and list axes fastest first. `notes` are the comments and the
    key/value pairs, as whole lines.
    """

    fields: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, lines: Iterable[str]) -> Header:
        """The header that the lines start with. No line after its end is consumed."""
        header, lines = cls(), iter(lines)
        if not re.fullmatch(r"NRRD(000[1-6]|00\.01)\s*", next(lines, "")):
            raise ValueError("it does not start with a line such as NRRD0004")
        for line in lines:
            if not line.strip():
                break
            header._add(line.lstrip())
            if is_list(header.fields.get("data file", "")):
                break
        return header

    def _add(self, line: str) -> None:
        key, colon, value = line.partition(":")
        name = FIELDS.get("".join(key.lower().split()))
        if line.startswith("#") or value.startswith("=") or (name is None and ":=" in line):
            self.notes.append(line)
        elif name is None or not colon:
            raise ValueError(f"the line {line[:60]!r} is no field of a NRRD header")
        elif name in self.fields:
            raise ValueError(f"its header has two {name!r} fields")
        else:
            self.fields[name] = value.strip()

    def text(self) -> str:
        fields = [f"{name}: {value}" for name, value in self.fields.items()]
        return "\n".join(["NRRD0005", *fields, *self.notes, "", ""])

    def word(self, name: str, default: str | None = None) -> str:
        if name not in self.fields and default is None:
            raise ValueError(f"its header has no {name!r} field")
        return " ".join(self.fields.get(name, default or "").lower().split())

    def pop_value(self, key: str) -> str | None:
        """Take a key/value pair out of the notes."""
        found = [note for note in self.notes if note.startswith(key + ":=")]
        self.notes = [note for note in self.notes if note not in found]
        return found[-1].partition(":=")[2].replace("\\\\", "\\") if found else None

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = tuple(int(size) for size in reversed(self.word("sizes").split()))
        if len(sizes) != int(self.word("dimension")):
            raise ValueError(f"it has {len(sizes)} sizes for dimension {self.word('dimension')}")
        return sizes

    @property
    def anatomical_space(self) -> str | None:
        """The key of `SIGNS_TO_LPS`, if the space is a patient's."""
        name = re.sub(r"[-_ ]", "", self.word("space", "")).removesuffix("time")
        for short, long in SPACE_NAMES.items():
            if name in (short, short + "t", long.replace("-", "")):
                return short
        if name and name not in OTHER_SPACES:
            raise ValueError(f"the space {self.fields['space']!r} is unknown")
        return None

    def metadata(self) -> Metadata:
        signs = SIGNS_TO_LPS[self.anatomical_space or "lps"]
        space_units = [*map(standard_unit, shlex.split(self.fields.get("space units", ""))), *[None] * 4]
        length_unit = space_units[0] or ("mm" if self.anatomical_space else None)
        strides = self._per_axis("space directions", self._vectors("space directions"))
        columns = [self._per_axis(name) for name in ("labels", "spacings", "units")]
        axes = []
        for letter, stride, name, spacing, unit in zip(
            self._letters(strides), strides, *columns, strict=True
        ):
            axis = Axis(letter, name or None, positive(spacing), standard_unit(unit))
            if stride is not None and axis.is_spatial:
                axis = replace(axis.along(np.multiply(vector(stride), signs)), unit=length_unit)
            elif stride is not None:
                axis = replace(axis, spacing=positive(np.linalg.norm(stride)), unit=space_units[3])
            elif axis.is_spatial and axis.spacing and float(spacing) < 0:
                axis = axis.along(axis.heading * float(spacing))
            axes.append(axis)
        origin = next(iter(self._vectors("space origin")), None)
        position = None if origin is None else vector(np.multiply(vector(origin), signs))
        value_units = self.fields.get("sample units", "").strip('"') or None
        return Metadata(tuple(axes), position or self._first_centre(axes), value_units=value_units)

    def _first_centre(self, axes: list[Axis]) -> tuple[float, ...] | None:
        """The position by the older fields, in which the samples of cells lie half a step inside."""
        rows = zip(axes, self._per_axis("axis mins"), self._per_axis("centers"), strict=True)
        starts = [
            float(low) * np.abs(axis.heading) + axis.stride * (0 if str(centre).lower() == "node" else 0.5)
            for axis, low, centre in rows
            if axis.is_spatial and low is not None and np.isfinite(float(low))
        ]
        return vector(np.sum(starts, axis=0)) if starts else None

    def _letters(self, strides: list[Any]) -> str:
        kinds = [(kind or "none").lower().replace("???", "none") for kind in self._per_axis("kinds")]
        has_directions = any(stride is not None for stride in strides)
        if not has_directions and set(kinds) == {"none"} and not positive(self._per_axis("spacings")[-1]):
            return default_letters(self.shape)
        known: list[str | None] = []
        for kind, stride in zip(kinds, strides, strict=True):
            if kind == "time" or (stride is not None and not np.any(stride[:3])):
                known.append("t")
            elif stride is not None or (kind in ("domain", "space", "none") and not has_directions):
                known.append(None)
            else:
                known.append("c")
        return fill_letters(known)

    def _vectors(self, name: str) -> list[Any]:
        parse = import_extra("nrrd", "nrrd").parse_vector
        words = re.findall(r"\([^)]*\)|\S+", self.word(name, ""))
        vectors = [None if word == "none" else parse(word.replace(" ", ""), dtype=float) for word in words]
        return [None if entry is None or np.isnan(entry).any() else entry for entry in vectors]

    def _per_axis(self, name: str, values: list[Any] | None = None) -> list[Any]:
        """A field's entries, slowest axis first."""
        if name not in self.fields:
            return [None] * len(self.shape)
        values = shlex.split(self.fields[name]) if values is None else values
        if len(values) != len(self.shape):
            raise ValueError(f"{name!r} has {len(values)} entries for {len(self.shape)} axes")
        return values[::-1]
