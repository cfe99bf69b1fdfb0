"""A walk over the elements of a file, up to its pixel data (DICOM PS3.5, chapter 7).

A study has tens of thousands of headers, each with hundreds of elements, of which a few dozen matter. pydicom
builds an object for each, and takes several times as long as this walk, which steps over the others.
"""

from __future__ import annotations

import mmap
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from streamcodec.formats.dicom.attributes import Attributes
from streamcodec.formats.dicom.dictionary import CREATOR, MACROS, Table, private_table, public_table

IMPLICIT, EXPLICIT, BIG_ENDIAN = "1.2.840.10008.1.2", "1.2.840.10008.1.2.1", "1.2.840.10008.1.2.2"
DEFLATED = "1.2.840.10008.1.2.1.99"
PIXEL_KEYWORDS = {0x7FE00010: "PixelData", 0x7FE00008: "FloatPixelData", 0x7FE00009: "DoubleFloatPixelData"}
UNDEFINED_LENGTH = 0xFFFFFFFF

_PREAMBLE_BYTES = 128
_META_GROUP, _PIXEL_GROUP = 0x0002, 0x7FE0
_ITEM, _ITEM_END = 0xFFFEE000, 0xFFFEE00D
_SHORT_VRS = frozenset(b"AE AS AT CS DA DS DT FD FL IS LO LT PN SH SL SS ST TM UI UL US".split())
_LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())  # whose length has four bytes

Data = bytes | mmap.mmap


@dataclass(frozen=True, slots=True)
class PixelElement:
    keyword: str
    vr: str | None
    offset: int  # of its value; in a deflated file, within what `inflated` gives
    length: int


@dataclass(frozen=True)
class Header:
    attributes: Attributes
    syntax: str  # the transfer syntax, as stated or else as found
    pixels: PixelElement | None  # None if the file has none, or ends before them


def read_header(path: Path) -> Header:
    attributes = Attributes()
    with path.open("rb") as file:
        if not file.read(1):
            return Header(attributes, IMPLICIT, None)
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            start = _read_meta(data, attributes)
            if attributes.text("TransferSyntaxUID") == DEFLATED:
                return _read_body(inflated(path), 0, attributes)
            return _read_body(data, start, attributes)


def inflated(path: Path) -> bytes:
    """All that follows the meta information of a deflated file."""
    data = path.read_bytes()
    return zlib.decompressobj(-zlib.MAX_WBITS).decompress(data[_read_meta(data, Attributes()) :])


def _read_meta(data: Data, attributes: Attributes) -> int:
    start = _PREAMBLE_BYTES + 4 if data[_PREAMBLE_BYTES : _PREAMBLE_BYTES + 4] == b"DICM" else 0
    if int.from_bytes(data[start : start + 2], "little") != _META_GROUP:
        return start
    with suppress(struct.error):
        return _Walk(data, "<", _states_vr(data, start)).dataset(start, len(data), attributes, _META_GROUP)
    return len(data)


def _read_body(data: Data, start: int, attributes: Attributes) -> Header:
    """The bytes decide whether VRs are stated, since some files name the wrong transfer syntax."""
    syntax, is_explicit = attributes.text("TransferSyntaxUID"), _states_vr(data, start)
    if not syntax:
        is_big = is_explicit and data[start] < data[start + 1]  # the first group has a low number
        syntax = BIG_ENDIAN if is_big else EXPLICIT if is_explicit else IMPLICIT
    walk = _Walk(data, ">" if syntax == BIG_ENDIAN else "<", is_explicit)
    with suppress(struct.error):  # the file is cut, and `pixels` says so
        walk.dataset(start, len(data), attributes)
    return Header(attributes, syntax, walk.pixels)


def _states_vr(data: Data, at: int) -> bool:
    vr = data[at + 4 : at + 6]
    return vr in _SHORT_VRS or vr in _LONG_VRS


class _Walk:
    """Reads the elements that `dictionary` lists, in one encoding."""

    def __init__(self, data: Data, order: str, is_explicit: bool) -> None:
        self.pixels: PixelElement | None = None
        self._data, self._order, self._depth = data, order, 0
        self._last: dict[tuple[int, int], tuple[bytes, list[Attributes]]] = {}  # by tag and length
        self._short_vrs = _SHORT_VRS if is_explicit else frozenset()
        self._long_vrs = _LONG_VRS if is_explicit else frozenset()
        self._head = struct.Struct(order + "HH2sH").unpack_from
        self._item_head = struct.Struct(order + "HHI").unpack_from
        self._length = struct.Struct(order + "I").unpack_from

    def dataset(self, at: int, end: int, found: Attributes | None, only_group: int | None = None) -> int:
        """Read into `found`, or just pass if that is None. Returns where the data set ends."""
        data, head, short_vrs, long_vrs = self._data, self._head, self._short_vrs, self._long_vrs
        table: Table = {} if found is None else public_table()
        last_plain_group = only_group or _PIXEL_GROUP - 1
        while at < end:
            group, number, vr, length = head(data, at)
            if only_group and group != only_group:
                break
            if vr in short_vrs:
                at += 8
            elif vr in long_vrs:
                length = self._length(data, at + 8)[0]
                at += 12
            else:
                vr, length = None, self._length(data, at + 4)[0]
                at += 8
            tag = group << 16 | number
            if group > last_plain_group:
                if tag == _ITEM_END and self._depth:
                    break
                if tag in PIXEL_KEYWORDS and not self._depth:
                    self.pixels = PixelElement(PIXEL_KEYWORDS[tag], vr and vr.decode(), at, length)
                    break
            if tag not in table or found is None:
                at = at + length if length != UNDEFINED_LENGTH else self._sequence(at, length, vr, None)
                continue
            entry = table[tag]
            if entry.vr == b"SQ" or length == UNDEFINED_LENGTH:
                items, at = self._items(tag, at, length, vr)
                found[entry.name] = items
                if items and entry.name in MACROS:
                    found.update(items[0])
                continue
            if entry is CREATOR:
                if block := private_table(tag, data[at : at + length]):
                    table = table | block
            elif length:
                value = b"" if entry.name == "OverlayData" else data[at : at + length]
                is_stated = vr not in (None, b"UN", b"OB")
                found[entry.name] = (vr, self._order, value) if is_stated else (entry.vr, "<", value)
            at += length
        return at

    def _items(self, tag: int, at: int, length: int, vr: bytes | None) -> tuple[list[Attributes], int]:
        """A sequence's items and its end. Most of a frame's sequences are those of the frame before."""
        stored, items = self._last.get((tag, length), (b"", []))
        if not stored or self._data[at : at + len(stored)] != stored:
            end = self._sequence(at, length, vr, items := [])
            if not self._depth:
                return items, end
            self._last[tag, length] = (stored := self._data[at:end]), items
        return items, at + len(stored)

    def _sequence(self, at: int, length: int, vr: bytes | None, items: list[Attributes] | None) -> int:
        """Read into `items`, or just pass. Returns where the sequence ends."""
        # What an archive has passed on as unknown is still in the default encoding.
        walk = _Walk(self._data, "<", _states_vr(self._data, at + 8)) if vr == b"UN" else self
        end = len(self._data) if length == UNDEFINED_LENGTH else at + length
        walk._depth += 1
        while at < end:
            group, number, size = walk._item_head(self._data, at)
            at += 8
            if group << 16 | number != _ITEM:
                break
            item = None
            if items is not None:
                items.append(item := Attributes())
            if size == UNDEFINED_LENGTH:
                at = walk.dataset(at, end, item)
                continue
            if item is not None:
                walk.dataset(at, at + size, item)
            at += size
        walk._depth -= 1
        return at if length == UNDEFINED_LENGTH else end
