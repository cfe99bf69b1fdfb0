"""Records, the header, slabs, metadata and the index (container.md)."""

import hashlib
import json
import math
import struct
import zlib
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from . import tile
from .conventions import Array, Fields, Refused, Shape, ceil_div, require

SIGNATURE = bytes.fromhex("89 53 42 43 0D 0A 1A 0A")
HEADER_MARKER = 0x9D6362F3
HEAD = struct.Struct("<IBBQIIII")
ENTRY = struct.Struct("<BBQIIIQB")
FRAMING = HEAD.size + 4  # a record's bytes besides its payload
TRAILER_SIZE = 9
DTYPES = ["?", "i1", "<i2", "<i4", "<i8", "u1", "<u2", "<u4", "<u8", "<f2", "<f4", "<f8", "<c8", "<c16"]

# The fields of a head that may be other than 0, for each known type.
FREE_FIELDS = {
    "H": [],
    "T": ["level", "start", "number", "depth"],
    "S": ["number"],
    "I": ["number"],
    "E": ["start"],
    "a": ["number"],
    "b": ["number"],
    "h": [],
}
NOT_INDEXED = "HIEh"

# The default limits [CON-23].
MOST_TILE_SAMPLES = 2**25
MOST_PAYLOAD_BYTES = 2**30
MOST_METADATA_BYTES = 2**26
MOST_NESTING = 64
MOST_SHARED_BYTES = 2**27
MOST_ENTRIES = 2**16
MOST_DECODED_BYTES = 2**34


# Records


class Key(NamedTuple):
    type: str
    level: int
    start: int
    number: int
    depth: int


class Record(NamedTuple):
    key: Key
    offset: int
    payload: bytes


def read_preamble(file: Fields) -> None:
    require(file.take(8) == SIGNATURE, "[CON-1] the file does not start with the signature")
    require(file.unsigned(2) == 1, "[CON-2] the version is unknown")


def read_record(file: Fields, marker: int) -> Record:
    """[CON-3]"""
    offset, head = file.position, file.take(HEAD.size)
    own_marker, letter, level, start, number, depth, length, head_crc = HEAD.unpack(head)
    require(own_marker == marker, "[CON-3] a record has a wrong marker")
    require(zlib.crc32(head[:-4]) == head_crc, "[CON-3] a record's head fails its checksum")
    require(length <= MOST_PAYLOAD_BYTES, "[CON-23] a record is too long")
    payload = file.take(length)
    require(zlib.crc32(payload, head_crc) == file.unsigned(4), "[CON-3] a payload fails its checksum")
    key = Key(chr(letter), level, start, number, depth)
    check_key(key)
    return Record(key, offset, payload)


def check_key(key: Key) -> None:
    """[CON-4] [CON-5] [CON-6]"""
    if key.type not in FREE_FIELDS:
        require("a" <= key.type <= "z", f"[CON-6] a record has the unknown type {key.type!r}")
        return
    for name in Key._fields[1:]:
        if name not in FREE_FIELDS[key.type]:
            require(getattr(key, name) == 0, f"[CON-4] a record of type {key.type} has a {name}")


# The header


@dataclass(frozen=True)
class Header:
    dtype: np.dtype[Any]
    ndim: int
    levels: int
    axes: str
    slice_shape: Shape
    tile: Shape

    def slice_shape_at(self, level: int) -> Shape:
        """Each level halves the spatial extents, rounding up."""
        pairs = zip(self.axes[1:], self.slice_shape, strict=True)
        return tuple(ceil_div(extent, 2**level) if axis in "xyz" else extent for axis, extent in pairs)

    def grid(self, level: int) -> Shape:
        """How many tiles a slab has along each axis but the first."""
        return tuple(map(ceil_div, self.slice_shape_at(level), self.tile[1:]))


def read_header(record: Record) -> Header:
    """[CON-8] [CON-9] [CON-10]"""
    require(record.key.type == "H", "[CON-8] the first record is not the header")
    require(len(record.payload) <= 2048, "[CON-8] the header is too long")
    fields = Fields(record.payload, "[CON-10] the header")
    dtype = np.dtype(DTYPES[fields.u8(0, 13)])
    ndim, levels, flags = fields.u8(0, 8), fields.u8(0, 16), fields.u8(0, 31)
    fields.varint(0, 2**62 + 1)  # announced
    axes = fields.take(ndim).decode("latin-1")
    slice_shape = tuple(fields.varint(0, 2**62) for _ in range(ndim - 1))
    tile_shape = tuple(fields.varint(1, 2**32 - 1) for _ in range(ndim))
    skip_guarantee(fields, flags, dtype)
    # The codec's text may end with a relative bound. It changes no sample, and is never refused [CON-24].
    require(all(32 <= byte <= 126 for byte in fields.rest()), "[CON-10] the codec's name is not printable")
    require(set(axes) <= set("xyztc"), "[CON-10] an axis has an unknown letter")
    require(all(axes.count(axis) <= 1 for axis in "xyz"), "[CON-10] a spatial axis occurs twice")
    require(math.prod(tile_shape) <= 2**28, "[CON-10] the product of a tile's extents is above 2**28")
    require(math.prod(tile_shape) <= MOST_TILE_SAMPLES, "[CON-23] a full tile has too many samples")
    return Header(dtype, ndim, levels, axes or "t", slice_shape, tile_shape or (1,))


def skip_guarantee(fields: Fields, flags: int, dtype: np.dtype[Any]) -> None:
    """Checks the fields that `flags` announces, none of which changes the samples [CON-10]."""
    require(flags & 1 or not flags & (2 | 4 | 8), "[CON-10] a lossless file states a lossy guarantee")
    if flags & 2:
        fields.positive_f64()  # max_error
    if flags & 4:
        fields.f64()  # psnr
        fields.f64(least=0)  # peak
    if flags & 8:
        fields.positive_f64()  # bits
    if flags & 16:
        require(len(fields.take(fields.u8(1, 16))) == dtype.itemsize, "[CON-10] the fill is not one sample")


# Slabs, tiles and previews


class Slabs:
    """Follows the tiles' heads through the file."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.slices = [0] * (header.levels + 1)  # in the whole slabs of each level
        self.due: Key | None = None  # the next tile, inside a slab

    def add(self, key: Key) -> None:
        """[CON-12]"""
        if self.due is None:
            self.check_first_tile(key)
        else:
            require(key == self.due, "[CON-12] a tile is not the next one of its slab")
        if key.number + 1 < math.prod(self.header.grid(key.level)):
            self.due = key._replace(number=key.number + 1)
        else:
            self.due = None
            self.slices[key.level] += key.depth

    def check_first_tile(self, key: Key) -> None:
        """[CON-12] [CON-13]"""
        require(all(self.header.slice_shape), "[CON-12] there is a tile, though a slice has no samples")
        require(key.level <= self.header.levels, "[CON-12] a tile's level is above the header's")
        require(1 <= key.depth <= self.header.tile[0], "[CON-12] a slab's depth is out of range")
        require(key.start == self.slices[key.level], "[CON-12] a slab does not start where the last ends")
        require(key.number == 0, "[CON-12] a slab does not start with its first tile")
        if key.level > 0:
            factor = 2 if self.header.axes[0] in "xyz" else 1
            needed = factor * (key.start + key.depth)
            require(needed <= self.slices[key.level - 1], "[CON-13] a preview precedes what it is made from")

    def check_end(self, length: int) -> None:
        """[CON-20]"""
        require(self.due is None, "[CON-20] an end record lies inside a slab")
        require(length <= 2**62, "[CON-20] the length is above 2**62")
        require(self.header.ndim > 0 or length == 1, "[CON-20] an array with no axes is not one sample")
        if all(self.header.slice_shape):
            require(length == self.slices[0], "[CON-20] the length is not that of the slabs")


def region(header: Header, key: Key) -> tuple[slice, ...]:
    """Where a tile of level 0 lies; indexing cuts it off at the array's edge [CON-11]."""
    across, number = [], key.number
    for count, extent in zip(header.grid(0)[::-1], header.tile[:0:-1], strict=True):
        number, place = divmod(number, count)
        across.append(slice(place * extent, (place + 1) * extent))
    return (slice(key.start, key.start + key.depth), *reversed(across))


# Metadata, which only a validator checks

FLOATS = [{"$float": name} for name in ("nan", "inf", "-inf")]


def check_attributes(payload: bytes) -> None:
    """[CON-16]"""
    require(len(payload) <= MOST_METADATA_BYTES, "[CON-23] the attributes are too long")
    try:
        value = json.loads(payload.decode("utf-8"), parse_constant=json_constant, parse_int=json_integer)
    except ValueError as error:
        raise Refused(f"[CON-16] the attributes are not JSON in UTF-8: {error}") from None
    except RecursionError:
        raise Refused("[CON-23] the attributes are nested too deeply") from None
    require(isinstance(value, dict) and value not in FLOATS, "[CON-16] the attributes are not an object")
    check_json(value, 1)


def check_json(value: object, depth: int) -> None:
    """The nesting and the keys, once the parser has kept only the last of equal keys [CON-16] [CON-23]."""
    if not isinstance(value, dict | list):
        return
    require(depth <= MOST_NESTING, "[CON-23] the attributes are nested too deeply")
    if isinstance(value, dict) and value not in FLOATS:
        for key in value:
            require(key.startswith("$$") or not key.startswith("$"), "[CON-16] a key starts with a single $")
    for item in value.values() if isinstance(value, dict) else value:
        check_json(item, depth + 1)


def json_integer(text: str) -> None:
    """Only the length matters to a decoder of samples, and it does in a dropped member too [CON-16]."""
    require(len(text.lstrip("-")) <= 4300, "[CON-16] an integer has more than 4300 digits")


def json_constant(name: str) -> None:
    """Python's parser would take NaN and Infinity, which RFC 8259 does not have [CON-16]."""
    raise ValueError(name)


def check_blob(payload: bytes) -> None:
    """[CON-17]"""
    fields = Fields(payload, "[CON-17] a blob")
    try:
        fields.take(fields.u8(1, 255)).decode("utf-8")
    except UnicodeDecodeError:
        raise Refused("[CON-17] a blob's name is not UTF-8") from None


def check_metadata(records: list[Record]) -> None:
    """[CON-16] [CON-17]"""
    for key, _, payload in records:
        if key.type == "a":
            check_attributes(payload)
        elif key.type == "b":
            check_blob(payload)
    blob_bytes = sum(len(record.payload) for record in records if record.key.type == "b")
    require(blob_bytes <= MOST_METADATA_BYTES, "[CON-23] the blobs are too long")


# The index, which only a validator checks


class Entry(NamedTuple):
    key: Key
    length: int
    offset: int
    height: int


class Page(NamedTuple):
    node: list[Entry]
    last: Key  # of its expansion


class Index:
    """Checks the pages and roots against the records before them."""

    def __init__(self) -> None:
        self.records: list[Entry] = []
        self.pages: dict[Entry, Page] = {}  # each under the only entry that matches it

    def add_record(self, record: Record) -> None:
        self.records.append(Entry(record.key, len(record.payload), record.offset, 0))

    def last_key(self, entry: Entry) -> Key:
        return self.pages[entry].last if entry.height else entry.key

    def read_node(self, data: bytes, height: int, offset: int) -> list[Entry]:
        """The entries of a node whose record is at `offset` [CON-18] [CON-19]."""
        require(len(data) % ENTRY.size == 0, "[CON-18] a node ends inside an entry")
        require(len(data) // ENTRY.size <= MOST_ENTRIES, "[CON-23] a node has too many entries")
        node = [Entry(Key(chr(row[0]), *row[1:5]), *row[5:]) for row in ENTRY.iter_unpack(data)]
        require(all(a.key < b.key for a, b in pairwise(node)), "[CON-18] a node's keys do not rise")
        for entry in node:
            require(entry.height < height, "[CON-18] an entry is too high for its node")
            require(entry.offset + FRAMING + entry.length <= offset, "[CON-18] an entry points forwards")
            require(entry.height == 0 or entry in self.pages, "[CON-19] an entry does not match a page")
        require(all(self.last_key(a) < b.key for a, b in pairwise(node)), "[CON-19] pages overlap")
        return node

    def add_page(self, record: Record) -> None:
        """[CON-18]"""
        height = record.key.number
        require(1 <= height <= 32, "[CON-18] a page's height is out of range")
        node = self.read_node(record.payload, height, record.offset)
        kinds = {(entry.key.type, entry.key.level) for entry in node}
        require(len(kinds) == 1, "[CON-18] a page does not have entries of one type and level")
        entry = Entry(node[0].key, len(record.payload), record.offset, height)
        self.pages[entry] = Page(node, self.last_key(node[-1]))

    def expand(self, node: list[Entry]) -> Iterator[Entry]:
        for entry in node:
            yield from self.expand(self.pages[entry].node) if entry.height else [entry]

    def check_root(self, data: bytes, offset: int) -> None:
        """[CON-19]"""
        listed = list(self.expand(self.read_node(data, 33, offset)))
        require(listed == sorted(self.records), "[CON-19] the index does not list the records")


def check_index(records: list[Record]) -> None:
    """That each end record's root sums up what precedes it [CON-18] [CON-19]."""
    index = Index()
    for record in records:
        if record.key.type not in NOT_INDEXED:
            index.add_record(record)
        elif record.key.type == "I":
            index.add_page(record)
        elif record.key.type == "E":
            index.check_root(record.payload[:-TRAILER_SIZE], record.offset)


# A whole file


def check_trailer(record: Record) -> None:
    """[CON-20]"""
    trailer = Fields(record.payload[-TRAILER_SIZE:], "[CON-20] an end record")
    trailer.u8(0, 1)  # flags
    require(trailer.unsigned(8) == record.offset, "[CON-20] an end record gives a wrong offset")


def read_file(data: bytes) -> tuple[Header, list[Record]]:
    """The header and the records after it, with the checks that every decoder makes of them."""
    file = Fields(data, "[CON-21] the file")
    read_preamble(file)
    first = read_record(file, HEADER_MARKER)
    header = read_header(first)
    marker = zlib.crc32(first.payload) ^ HEADER_MARKER
    records = []
    while file.left:  # [CON-22]
        records.append(read_record(file, marker))
    require(records and records[-1].key.type == "E", "[CON-21] the last record is not an end record")
    check_side_records(records, first.payload)
    check_layout(header, records)
    return header, records


def check_side_records(records: list[Record], header_payload: bytes) -> None:
    """[CON-7] [CON-8]"""
    seen: Counter[str] = Counter()
    for key, _, payload in records:
        require(key.type != "H", "[CON-8] there is a second header")
        if key.type in "Sab":
            require(key.number == seen[key.type], f"[CON-7] a record of type {key.type} has a wrong number")
            seen[key.type] += 1
        if key.type == "h":
            require(payload == header_payload, "[CON-8] a header copy differs from the header")
        elif key.type == "S":
            require(len(payload) <= MOST_SHARED_BYTES, "[CON-23] a shared record is too long")


def check_layout(header: Header, records: list[Record]) -> None:
    """The order of the tiles, and each end record's place among them [CON-12] [CON-13] [CON-20]."""
    slabs = Slabs(header)
    for record in records:
        if record.key.type == "T":
            slabs.add(record.key)
        elif record.key.type == "E":
            slabs.check_end(record.key.start)
            check_trailer(record)


def read_shared(record: Record) -> tuple[int, bool, bytes]:
    """A shared record's `codec`, `external` and `content`."""
    fields = Fields(record.payload, "[CON-14] a shared record")
    return fields.u8(1, 255), bool(fields.u8(0, 1)), fields.rest()


def external_content(digest: bytes, codebook: bytes | None) -> bytes:
    """[CON-15]"""
    require(len(digest) == 32, "[CON-15] an external shared record does not hold a SHA-256")
    if codebook is None:
        raise Refused(f"[CON-15] a tile needs the codebook {digest.hex()}")
    shared = [record for record in read_file(codebook)[1] if record.key.type == "S"]
    require(len(shared) == 1, "[CON-15] the codebook file does not have exactly one shared record")
    _, external, content = read_shared(shared[0])
    require(not external, "[CON-15] the codebook file's shared record is external")
    require(hashlib.sha256(content).digest() == digest, f"[CON-15] the codebook is not {digest.hex()}")
    return content


def shared_finder(last: Record | None, codebook: bytes | None) -> tile.FindShared:
    """A tile's way to the last shared record before it, which is not looked into until then [CON-14]."""

    def find(number: int, codec: int) -> bytes:
        if last is None or last.key.number != number:
            raise Refused("[TILE-9] a tile names a shared record that is not the last before it")
        own_codec, external, content = read_shared(last)
        require(own_codec == codec, "[TILE-9] a tile names a shared record of another codec")
        return external_content(content, codebook) if external else content

    return find


def allocate(shape: Shape, dtype: np.dtype[Any]) -> Array:
    """[CON-23]"""
    require(math.prod(shape) * dtype.itemsize <= MOST_DECODED_BYTES, "[CON-23] the array is too large")
    nominal = math.prod(extent for extent in shape if extent) * dtype.itemsize
    require(nominal < 2**63, "[CON-23] the array has no samples, but extents too large for NumPy")
    try:
        return np.zeros(shape, dtype)
    except MemoryError:
        raise Refused("[CON-23] there is not enough memory for the array") from None


def decode(
    data: bytes, codebook: bytes | None = None, *, validate: bool = True, without: Container[int] = ()
) -> Array:
    """The array in an `.sbc` file, little-endian [CON-9] [CON-11]. `codebook` is a whole codebook file.

    Raises `Refused` if the file breaks a rule or passes a limit; without `validate`, a validator's rules are
    left out. Raises `Unsupported` at a codec whose number is in `without`.
    """
    header, records = read_file(bytes(data))
    if validate:
        check_metadata(records)
        check_index(records)
    array = allocate((records[-1].key.start, *header.slice_shape), header.dtype)
    shared = None
    for record in records:
        if record.key.type == "S":
            shared = record
        elif record.key.type == "T" and record.key.level == 0:
            part = array[region(header, record.key)]
            supplies = tile.Supplies(shared_finder(shared, codebook), without)
            part[...] = tile.decode(record.payload, header.axes, part.shape, header.dtype, supplies)
    return array if header.ndim else array.reshape(())
