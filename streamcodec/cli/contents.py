"""What a file's bytes are spent on, found without decoding a sample."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from hashlib import sha256

import numpy as np

from streamcodec.codecs.interface import Layout
from streamcodec.codecs.registry import by_number
from streamcodec.container import schemas
from streamcodec.container.grid import shape_of
from streamcodec.container.header import Header
from streamcodec.container.index import IndexEntry
from streamcodec.container.records import RecordKey
from streamcodec.errors import SbcError, located
from streamcodec.fields import parse
from streamcodec.reading.fetch import fetch
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.tiles import region_of
from streamcodec.tile.stages.planes import shape_as_block
from streamcodec.tile.stages.substreams import CodedBlock

CONSTANT = "constant"  # stands for the codec of a tile that needs none
# Of a file with more bytes or tiles than these, only some tiles are looked into, so that `info` stays quick.
LOCAL_BUDGET, REMOTE_BUDGET = 2**28, 2**24
MOST_TILES, MOST_REMOTE_TILES = 4096, 64


@dataclass(frozen=True)
class StoredCodebook:
    codec: str
    sha256: str
    embedded: bool
    bytes: int


@dataclass
class Contents:
    """A file's bytes by purpose. What is said of codecs and substreams comes from a sample of the tiles."""

    tiles: int = 0  # at full size
    sampled: int = 0
    codecs: Counter[str] = field(default_factory=Counter)
    census: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    # Bytes by codec and name, scaled up to all tiles. The tile's own substreams are under "tile".
    substreams: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(Counter))
    other: dict[str, int] = field(default_factory=dict)  # the rest of the file's bytes
    codebooks: list[StoredCodebook] = field(default_factory=list)

    @classmethod
    def of(cls, file: IndexedFile) -> Contents:
        contents = cls(codebooks=[_codebook(file, entry) for entry in file.index.all_of(schemas.SHARED)])
        contents._look_into_tiles(file)
        other = {
            "previews": sum(_size(file, schemas.TILE, level + 1) for level in range(file.header.levels)),
            "codebooks": _size(file, schemas.SHARED),
            "metadata": sum(_size(file, kind) for kind in (schemas.ATTRS, schemas.ATTRS_COPY, schemas.BLOB)),
        }
        spent = sum(sum(sizes.values()) for sizes in (other, *contents.substreams.values()))
        contents.other = {name: size for name, size in other.items() if size}
        contents.other["header, index and framing"] = file.source.size - spent
        return contents

    def _look_into_tiles(self, file: IndexedFile) -> None:
        total = looked_at = 0
        for entry in file.index.all_of(schemas.TILE):
            self.tiles, total = self.tiles + 1, total + entry.length
        budget, most = (
            (REMOTE_BUDGET, MOST_REMOTE_TILES) if file.source.is_remote else (LOCAL_BUDGET, MOST_TILES)
        )
        count = min(self.tiles, most, max(1, self.tiles * budget // max(total, 1)))
        # At random, since every nth tile may be the same corner of each slab.
        chosen = set(np.random.default_rng(0).choice(self.tiles, count, replace=False).tolist())
        for number, entry in enumerate(file.index.all_of(schemas.TILE)):
            if number in chosen:
                try:
                    self._add(read_block(file, entry), file.header, entry.key)
                except SbcError as error:
                    raise located(error, entry.offset) from None
                looked_at += entry.length
        for sizes in self.substreams.values():
            for name in sizes:
                sizes[name] = sizes[name] * total // looked_at

    def _add(self, block: CodedBlock, header: Header, place: RecordKey) -> None:
        codec = block.entry.name if block.entry else CONSTANT
        self.sampled += 1
        self.codecs[codec] += 1
        for owner, streams in ((codec, block.streams), ("tile", block.extras)):
            for name, data in streams.items():
                if len(data):
                    self.substreams[owner][name] += len(data)
        if block.entry and block.entry.codec.census:
            self.census[codec].update(
                block.entry.codec.census(block.streams, layout_of(block, header, place))
            )


def read_block(file: IndexedFile, entry: IndexEntry) -> CodedBlock:
    return CodedBlock.from_bytes(fetch(file.source, file.start.marker, entry, file.reading.limits).payload)


def layout_of(block: CodedBlock, header: Header, place: RecordKey) -> Layout:
    shape = tuple(map(min, shape_of(region_of(header, place)), header.grid().tile))
    return Layout(shape_as_block(shape, header.dtype, header.slab_axes), block.top)


def _codebook(file: IndexedFile, entry: IndexEntry) -> StoredCodebook:
    record = fetch(file.source, file.start.marker, entry, file.reading.limits)
    fields = parse(schemas.SHARED_PAYLOAD, record.payload, "shared record")
    digest = fields.content if fields.external else sha256(fields.content).digest()
    return StoredCodebook(by_number(fields.codec).name, digest.hex(), not fields.external, entry.length)


def _size(file: IndexedFile, type: int, level: int = 0) -> int:
    """The bytes of all records of one type and level."""
    return sum(entry.length for entry in file.index.all_of(type, level))
