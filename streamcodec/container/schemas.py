"""The container's byte layout. The tables of `spec/container.md` are made from these schemas."""

from __future__ import annotations

import math
import struct
import sys

import construct as cs

from streamcodec.fields import Number, Ranged

SIGNATURE = b"\x89SBC\r\n\x1a\n"
VERSION = 1
MAX_LEVEL = 16
MAX_LENGTH = 2**62
MAX_HEADER_BYTES = 2048
MAX_TILE_SAMPLES = 2**28
DTYPES = (
    *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
    *("float16", "float32", "float64", "complex64", "complex128"),
)

# A reader refuses an unknown upper-case type and skips an unknown lower-case one.
HEADER, TILE, SHARED, PAGE, END = b"HTSIE"
ATTRS, BLOB, HEADER_COPY, ATTRS_COPY, PADDING = b"abhcp"
TYPE_NAMES = {
    HEADER: "header",
    TILE: "tile",
    SHARED: "shared",
    PAGE: "index page",
    END: "end",
    ATTRS: "attributes",
    BLOB: "blob",
    HEADER_COPY: "header copy",
    ATTRS_COPY: "attributes copy",
    PADDING: "padding",
}
UNINDEXED = (HEADER, HEADER_COPY, PAGE, END)

LOSSY, HAS_MAX_ERROR, HAS_PSNR, HAS_BITS, HAS_FILL = (1 << bit for bit in range(5))
_BIGGEST = sys.float_info.max
_SMALLEST = math.ulp(0.0)

PREAMBLE = cs.Struct(
    "signature" / cs.Const(SIGNATURE) * "shows damage from a text-mode transfer",
    "version" / cs.Int16ul * "1",
)

RECORD_HEAD = cs.Struct(
    "marker" / cs.Int32ul * "the file's sync marker",
    "type" / cs.Int8ul * "an ASCII letter: upper case is critical, lower case skippable",
    "level" / cs.Int8ul * "a tile's level; 0 is full size",
    "start" / cs.Int64ul * "where a tile's slab starts along axis 0, at its level",
    "number" / cs.Int32ul * "a tile's place in its slab, or a record's among those of its type",
    "depth" / cs.Int32ul * "the extent of a tile's slab along axis 0",
    "length" / cs.Int32ul * "bytes in the payload",
    "head_crc" / cs.Int32ul * "CRC-32 of the fields above",
)

HEADER_PAYLOAD = cs.Struct(
    "dtype" / Ranged(cs.Int8ul, 0, len(DTYPES) - 1) * "the type of a sample",
    "ndim" / Ranged(cs.Int8ul, 0, 8) * "the number of axes",
    "levels" / Ranged(cs.Int8ul, 0, MAX_LEVEL) * "the coarsest level that may have tiles",
    "flags" / Ranged(cs.Int8ul, 0, 31) * "1 lossy, 2 has max_error, 4 has psnr, 8 has bits, 16 has fill",
    "announced" / Number(0, MAX_LENGTH + 1) * "0, or 1 more than the length that the writer expected",
    "axes" / cs.Bytes(cs.this.ndim) * "a letter an axis: x, y and z are space, t time and c channel",
    "slice_shape"
    / cs.Array(lambda this: max(this.ndim - 1, 0), Number(0, MAX_LENGTH))
    * "the extent of each axis but the first: ndim - 1 of them, or none",
    "tile" / cs.Array(cs.this.ndim, Number(1, 2**32 - 1)) * "a full tile's extent along each axis",
    "max_error"
    / cs.If(cs.this.flags & HAS_MAX_ERROR, Ranged(cs.Float64l, _SMALLEST, _BIGGEST))
    * "no sample is off by more",
    "psnr" / cs.If(cs.this.flags & HAS_PSNR, Ranged(cs.Float64l, -_BIGGEST, _BIGGEST)) * "at least, in dB",
    "peak" / cs.If(cs.this.flags & HAS_PSNR, Ranged(cs.Float64l, 0, _BIGGEST)) * "the PSNR's peak",
    "bits"
    / cs.If(cs.this.flags & HAS_BITS, Ranged(cs.Float64l, _SMALLEST, _BIGGEST))
    * "at most, for each sample, the whole file counted",
    "fill_size" / cs.If(cs.this.flags & HAS_FILL, Ranged(cs.Int8ul, 1, 16)) * "the size of a sample",
    "fill" / cs.If(cs.this.flags & HAS_FILL, cs.Bytes(cs.this.fill_size)) * "the sample that means no data",
    "codec" / cs.GreedyBytes * "printable ASCII, for appending: the codec that was asked for, if any",
)

INDEX_ENTRY = cs.Struct(
    "type" / cs.Int8ul * "of the record, or of all records under the page",
    "level" / cs.Int8ul * "likewise",
    "start" / cs.Int64ul * "of the record, or of the first record under the page",
    "number" / cs.Int32ul * "likewise",
    "depth" / cs.Int32ul * "likewise",
    "length" / cs.Int32ul * "of the payload of the record or page pointed to",
    "offset" / cs.Int64ul * "of the record or page pointed to, from the start of the file",
    "height" / cs.Int8ul * "0 for a record; 1 to 32 for a page",
)

END_TRAILER = cs.Struct(
    "flags" / Ranged(cs.Int8ul, 0, 1) * "1: the samples are labels, which previews must not average",
    "offset" / cs.Int64ul * "of this end record, from the start of the file",
)

SHARED_PAYLOAD = cs.Struct(
    "codec" / Ranged(cs.Int8ul, 1, 255) * "the number of the codec that it is for",
    "external" / Ranged(cs.Int8ul, 0, 1) * "1 if the reader has to be given the content",
    "content" / cs.GreedyBytes * "what the codec's chapter describes or, if external, its SHA-256",
)

BLOB_PAYLOAD = cs.Struct(
    "name_size" / Ranged(cs.Int8ul, 1, 255) * "bytes in the name",
    "name" / cs.StringEncoded(cs.Bytes(cs.this.name_size), "utf8") * "UTF-8",
    "content" / cs.GreedyBytes * "any bytes",
)


def packed(schema: cs.Struct) -> struct.Struct:
    """The same fixed-width fields for `struct`, which is quick enough to run for each of a million tiles."""
    codes = []
    for field in schema.subcons:
        while not isinstance(field, cs.FormatField):
            field = field.subcon
        codes.append(field.fmtstr[1:])
    return struct.Struct("<" + "".join(codes))
