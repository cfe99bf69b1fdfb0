"""The rest: the steps of all files end to end, in blocks that are compressed separately."""

from __future__ import annotations

import bisect
import itertools
import lzma
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import BinaryIO, NamedTuple

import zstandard

from streamcodec.conversion.originals.parity import mended, parity_of
from streamcodec.errors import CorruptError
from streamcodec.storage.sources import ByteSource, read_within
from streamcodec.threads import Pool, in_order

# The bytes that follow as they are; then the span's length, array, word size and distance from the last span.
STEP = struct.Struct("<IIIBq")
BLOCK_BYTES = 2**22  # long enough for xz to see that headers repeat, and little to lose
LARGEST_BLOCK = 2**24
XZ_MEMORY = 2**27
_MOST_THREADS = 2  # each takes 40 MB
# By what a quick compressor leaves of a block: above the first it is stored, above the second xz hurries.
_INCOMPRESSIBLE, _NOISY = 0.98, 0.6
# Hash chains: on DICOM headers they give up to 10% more bytes than binary trees, in a third of the time.
_THOROUGH = {"preset": 6, "mf": lzma.MF_HC4, "depth": 16, "nice_len": 128, "pb": 0}
_SALVAGED_BYTES = 2**8  # of a damaged block are unpacked at a time, since an error takes the piece with it


class Block(NamedTuple):
    """`size` bytes of the rest. They are an xz stream if `stored` is less, and then have `parity`."""

    size: int
    stored: int
    parity: int
    crc: int


def write_rest(
    pieces: Iterable[bytes], file: BinaryIO, parities: BinaryIO, width: int, threads: int
) -> list[Block]:
    blocks = []
    threads = min(threads, _MOST_THREADS)
    with closing(Pool(threads)) as pool:
        started = (pool.start(_packed, data) for data in _in_blocks(pieces))
        for size, stored in in_order(started, threads - 1):
            # Damage to a block that is not compressed stays where it is.
            parity = parity_of(stored, width) if len(stored) < size else b""
            blocks.append(Block(size, len(stored), len(parity), zlib.crc32(stored)))
            file.write(stored)
            parities.write(parity)
    return blocks


class RestReader:
    """Reads the rest at any offset, and mends or cuts short a damaged block."""

    def __init__(self, source: ByteSource, parities: ByteSource, blocks: list[Block]):
        self._source, self._parities, self._blocks = source, parities, blocks
        self._starts = [0, *itertools.accumulate(block.size for block in blocks)]
        self._offsets = [0, *itertools.accumulate(block.stored for block in blocks)]
        self._parity_offsets = [0, *itertools.accumulate(block.parity for block in blocks)]
        self._start, self._stop, self._data = 0, 0, b""
        self.is_damaged = False

    def read(self, offset: int, length: int) -> bytes:
        parts = []
        while length:
            if not self._start <= offset < self._stop:
                self._load(offset)
            part = self._data[offset - self._start : offset - self._start + length]
            if not part:
                raise CorruptError("its bytes outside the arrays are damaged")
            parts.append(part)
            offset, length = offset + len(part), length - len(part)
        return b"".join(parts)

    def _load(self, offset: int) -> None:
        number = bisect.bisect_right(self._starts, offset) - 1
        if number >= len(self._blocks):
            raise CorruptError("its steps lie past the end of the rest")
        block = self._blocks[number]
        stored = read_within(self._source, self._offsets[number], block.stored)
        if zlib.crc32(stored) != block.crc:
            self.is_damaged = True
            parity = read_within(self._parities, self._parity_offsets[number], block.parity)
            stored = mended(stored, parity, block.crc) or stored
        self._data = _unpacked(stored, block.size) if block.stored < block.size else stored
        self._start, self._stop = self._starts[number : number + 2]


def _in_blocks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for piece in pieces:
        waiting += piece
        while len(waiting) >= BLOCK_BYTES:
            yield bytes(waiting[:BLOCK_BYTES])
            del waiting[:BLOCK_BYTES]
    if waiting:
        yield bytes(waiting)


def _packed(data: bytes) -> tuple[int, bytes]:
    """The size of a block, and what is stored of it."""
    share = len(zstandard.compress(data, 1)) / len(data)
    if share < _INCOMPRESSIBLE:
        settings = {"id": lzma.FILTER_LZMA2, "dict_size": max(len(data), 2**12)}
        settings |= {"preset": 0} if share > _NOISY else _THOROUGH
        packed = lzma.compress(data, check=lzma.CHECK_NONE, filters=[settings])
        if len(packed) < len(data):
            return len(data), packed
    return len(data), data


def _unpacked(stream: bytes, size: int) -> bytes:
    """As much of a block as can be unpacked. The files' hashes tell how much of that is right."""
    with suppress(lzma.LZMAError):
        return lzma.LZMADecompressor(lzma.FORMAT_XZ, XZ_MEMORY).decompress(stream, size)
    unpacker, data = lzma.LZMADecompressor(lzma.FORMAT_XZ, XZ_MEMORY), bytearray()
    with suppress(lzma.LZMAError, EOFError):
        while part := unpacker.decompress(stream, min(_SALVAGED_BYTES, size - len(data))):
            data += part
            stream = b""
    return bytes(data)
