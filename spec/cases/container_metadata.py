"""The container's cases for attributes and blobs."""

from __future__ import annotations

from collections.abc import Iterator

from spec.cases.case import FileCase
from spec.cases.drafts import SMALL, invalid, tiled, valid
from spec.cases.files import Draft
from streamcodec.container.records import RecordKey
from streamcodec.container.schemas import ATTRS, BLOB

_MOST_DIGITS = b"9" * 4300


def _with_attributes(text: bytes) -> bytes:
    return tiled().add(RecordKey(ATTRS), text).end(4)


def metadata_cases() -> Iterator[FileCase]:
    for name, text in {
        "dropped-duplicate": b'{"a": {"$b": 1}, "a": 1e999}',
        "dropped-by-an-escaped-key": b'{"a": {"$b": 1}, "\\u0061": 0}',
        "escaped-spellings": b'{"$\\u0024x": {"\\u0024float": "nan"}}',
        "nested-64-deep": b'{"a":' + b"[" * 62 + b'{"$float":"nan"}' + b"]" * 62 + b"}",
        "4300-digits": b'{"a": -%s}' % _MOST_DIGITS,
        "4301-digits-and-a-fraction": b'{"a": 1%s.0}' % _MOST_DIGITS,
    }.items():
        yield valid("unusual", f"attributes-{name}", [16], _with_attributes(text))
    for name, text in {
        "not-json": b"{'a': 1}",
        "not-an-object": b"[1]",
        "not-utf8": b'{"a": "\xe9"}',
        "bare-nan": b'{"a": NaN}',
        "single-dollar": b'{"a": {"$float": "1"}}',
        "single-dollar-in-an-array": b'{"a": [{"$b": 1}]}',
        "nested-5000-deep": b'{"a":' + b"[" * 5000 + b"]" * 5000 + b"}",
        "only-a-float": b'{"$float": "nan"}',
        "escaped-dollar": b'{"\\u0024x": 1}',
        "4301-digits": b'{"a": 1%s}' % _MOST_DIGITS,
        "4301-digits-dropped": b'{"a": 1%s, "a": 0}' % _MOST_DIGITS,
    }.items():
        yield invalid(f"attributes-{name}", 16, _with_attributes(text))
    first = Draft(SMALL).add(RecordKey(ATTRS), b"{")
    yield invalid("attributes-first-and-unclosed", 16, first.end(0))
    longest = tiled().add(RecordKey(BLOB), b"\xff" + b"n" * 255)
    yield valid("unusual", "blob-name-longest", [17], longest.end(4))
    for name, payload in (("empty", b"\0a"), ("cut-short", b"\5ab"), ("not-utf8", b"\1\xff")):
        yield invalid(f"blob-name-{name}", 17, tiled().add(RecordKey(BLOB), payload).end(4))
