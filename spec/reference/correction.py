"""The layer that gives every codec an error bound (correction.md)."""

from .conventions import Array, Fields, require
from .entropy import unpack


def decode(data: bytes, codes: Array, top: int) -> Array:
    """The corrected codes [COR-1] [COR-2] [COR-3] [COR-4]."""
    fields = Fields(data, "[COR-2] the correction")
    tolerance, count = fields.varint(0, 2**30 - 1), fields.varint(1, 2**32 - 1)
    gaps, multiples = fields.counted(2**32 - 1), fields.rest()
    require(top < 2**31, "[COR-4] the corrected codes have a top of 2**31 or more")
    require(count <= codes.size, "[COR-3] there are more corrections than samples")
    flat, place, contexts = codes.flatten(), -1, [0] * count
    for gap, symbol in zip(unpack(gaps, contexts), unpack(multiples, contexts), strict=True):
        place += gap + 1
        require(place < codes.size, "[COR-3] a correction lies past the block")
        multiple = (symbol // 2 + 1) * (-1 if symbol % 2 else 1)
        flat[place] = min(max(int(flat[place]) + multiple * (2 * tolerance + 1), 0), top)
    return flat.reshape(codes.shape)
