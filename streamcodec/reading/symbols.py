"""Finds a stored tile by its number or its position, and reads its symbols."""

from __future__ import annotations

from collections.abc import Sequence

from streamcodec.arguments import whole
from streamcodec.container import schemas
from streamcodec.container.grid import shape_of
from streamcodec.container.records import RecordKey
from streamcodec.errors import SbcError, located
from streamcodec.reading.indexed import IndexedFile
from streamcodec.reading.tiles import decode_one, region_of
from streamcodec.tile.stages.planes import shape_as_block
from streamcodec.tile.stages.substreams import CodedBlock
from streamcodec.tile.symbols import Symbols, has_symbols, read_symbols


class StoredTiles:
    """The tiles of one level, numbered from 0 in the order of the file: slab by slab, each in C order."""

    def __init__(self, file: IndexedFile, level: int):
        if level > file.header.levels:
            stored = f"levels 0 to {file.header.levels}" if file.header.levels else "only level 0"
            raise ValueError(f"level {level} has no tiles: the file stores {stored}")
        self.file, self.level = file, level
        self._grid, self._slabs = file.header.grid(level), file.stored_slabs(level)

    def __len__(self) -> int:
        return len(self._slabs) * self._grid.tiles_per_slab

    def key(self, tile: int | Sequence[int]) -> RecordKey:
        """The tile of this number, or at this position among the tiles along each axis."""
        if isinstance(tile, tuple | list):
            counts = (len(self._slabs), *self._grid.counts)
            if len(tile) != len(counts):
                raise IndexError(f"a tile's position has {len(counts)} numbers here, not {len(tile)}")
            slab, *across = (
                _within(at, count, " along that axis") for at, count in zip(tile, counts, strict=True)
            )
            number = self._grid.number(across)
        else:
            slab, number = divmod(_within(tile, len(self)), self._grid.tiles_per_slab)
        return RecordKey(schemas.TILE, self.level, self._slabs[slab].start, number, len(self._slabs[slab]))

    def symbols(self, key: RecordKey) -> Symbols:
        file, header = self.file, self.file.header
        entry, region = file.tile_entry(key), region_of(header, key)
        try:
            job = file.tile_job(entry)
            block = CodedBlock.from_bytes(job.record.payload)
            if has_symbols(block):
                decode_one(header, job, file.reading)  # so that whatever a decoder refuses is refused here
            shape = shape_as_block(shape_of(region), header.dtype, header.slab_axes)
            symbols = read_symbols(block, shape, region, job.find_shared)
            file.reading.limits.check("decoded_bytes", sum(array.nbytes for array in symbols.values()))
        except SbcError as error:
            raise located(error, entry.offset, region) from None
        return symbols


def _within(index: object, count: int, where: str = "") -> int:
    """As in a list, a negative index counts from the end."""
    number = whole("tile", index, -(2**64), 2**64)
    if not -count <= number < count:
        known = f"the tiles{where} are 0 to {count - 1}" if count else "there are no tiles"
        raise IndexError(f"tile {number} is out of range: {known}")
    return number % count
