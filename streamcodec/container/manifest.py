"""The manifest of an `.sbz` archive: its arrays, and what each is for. `spec/archive.md` defines it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args

from streamcodec.container import schemas
from streamcodec.container.limits import Limits
from streamcodec.errors import CorruptError, LimitError, UnsupportedError

T = TypeVar("T")
Role = Literal["data", "coordinate", "labels"]

FORMAT, VERSION = "sbz", 1
# What is small and needed by all else is stored twice, once at each end of the archive.
MANIFEST, MANIFEST_COPY = "manifest.json", "manifest-copy.json"
FILE_LIST, FILE_LIST_COPY = "originals/files.json.xz", "originals/files-copy.json.xz"
REST, PARITY = "originals/rest", "originals/parity"


@dataclass(frozen=True)
class ListedArray:
    """One array of an archive. `member` is the name of its `.sbc` file there."""

    name: str
    member: str
    role: Role
    shape: tuple[int, ...]
    dtype: str


@dataclass(frozen=True)
class Manifest:
    arrays: tuple[ListedArray, ...]
    has_originals: bool = False

    def to_bytes(self) -> bytes:
        arrays = ",\n".join(json.dumps(vars(array)) for array in self.arrays)
        head = json.dumps({"format": FORMAT, "version": VERSION, "originals": self.has_originals})
        return f'{head[:-1]}, "arrays": [\n{arrays}\n]}}\n'.encode()  # an array a line, for people

    @classmethod
    def from_bytes(cls, data: bytes, limits: Limits) -> Manifest:
        fields = json_object(data, "the manifest", limits)
        if fields.get("format") != FORMAT:
            raise UnsupportedError("this ZIP file is no .sbz archive: its manifest is another program's")
        if (version := count_in(fields, "version")) != VERSION:
            raise UnsupportedError(f"the archive has version {version}, and this reader knows only {VERSION}")
        arrays = tuple(_array(entry, limits) for entry in field_in(fields, "arrays", list))
        if len({array.name for array in arrays}) < len(arrays):
            raise CorruptError("the manifest gives two arrays one name")
        return cls(arrays, field_in(fields, "originals", bool))


def json_object(data: bytes, what: str, limits: Limits) -> dict[str, Any]:
    limits.check("metadata_bytes", len(data))
    try:
        fields = json.loads(data.decode())
    except RecursionError:
        raise LimitError(f"{what} is nested too deeply") from None
    except ValueError as error:
        raise CorruptError(f"{what} is not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise CorruptError(f"{what} is not a JSON object")
    return fields


def field_in(fields: object, key: str, kind: type[T]) -> T:
    """The value of a key of a JSON object, which must have exactly this type: `true` is no number."""
    value = fields.get(key) if isinstance(fields, dict) else None
    if type(value) is not kind:
        raise CorruptError(f"the archive's field {key!r} is missing, or is no {kind.__name__}")
    return value


def count_in(fields: object, key: str, most: int = 2**63 - 1) -> int:
    if not 0 <= (value := field_in(fields, key, int)) <= most:
        raise CorruptError(f"the archive's field {key!r} is not from 0 to {most}")
    return value


def _array(fields: object, limits: Limits) -> ListedArray:
    name, member, dtype = (field_in(fields, key, str) for key in ("name", "member", "dtype"))
    role: Any = field_in(fields, "role", str)
    shape = field_in(fields, "shape", list)
    limits.check("axes", len(shape))
    if dtype not in schemas.DTYPES or not all(type(size) is int and 0 <= size < 2**64 for size in shape):
        raise CorruptError(f"the manifest gives the array {name!r} an impossible shape or type")
    return ListedArray(name, member, role if role in get_args(Role) else "data", tuple(shape), dtype)
