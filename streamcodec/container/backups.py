"""When a file repeats its header and its attributes, so that one bad stretch of a disk cannot take them."""

from __future__ import annotations

from typing import NamedTuple

from streamcodec.container.records import Record

# So many bytes lie between a record and its copy.
GAP = 2**12
# A file of this size is sure to have the copies.
PROTECTED_SIZE = 2**16
# They come at about half of that: a small file is spared them, and one that has lost its end still has them.
_DUE_FROM = PROTECTED_SIZE // 2
# After a tile of this size they might be among a protected file's last bytes, so they go before it.
_LARGE_TILE = PROTECTED_SIZE - 3 * GAP
# Closing adds the index's last entries, which may take a file of this size to the protected one.
_DUE_AT_CLOSING = PROTECTED_SIZE - 4 * GAP


class Exposed(NamedTuple):
    """The header, and perhaps the attributes, while they have no copy.

    Copies go only beside tiles and before the end, since a reader of a pipe takes the first record of another
    type for the end of the metadata.
    """

    end: int  # the offset after the later of the two
    attrs: Record | None = None

    def missing_gap(self, offset: int) -> int:
        return max(self.end + GAP - offset, 0)

    def is_due_beside(self, offset: int, tile_size: int) -> bool:
        """Whether the copies go at `offset`, before a tile of this size, or after one if the size is 0."""
        if self.missing_gap(offset):
            # Padding would cost each chunk of a Zarr array, for a header that is no use without that tile.
            return self.attrs is not None and tile_size >= _LARGE_TILE
        return offset + tile_size > _DUE_FROM

    def is_due_at_closing(self, offset: int) -> bool:
        return self.attrs is not None and offset >= _DUE_AT_CLOSING
