"""The short way back for a tile of the `fast` codec: one kernel decodes, maps and stores each row.

It gives the same samples as the stages in `decode`, and leaves to them whatever is unusual or wrong.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamcodec.codecs.interface import Substreams
from streamcodec.codecs.registry import choose
from streamcodec.errors import SbcError
from streamcodec.fields import read_varint
from streamcodec.kernels import fast
from streamcodec.kernels.mapping import check_fractions
from streamcodec.tile.stages import mapping as mappings
from streamcodec.tile.stages.exact import ExactSamples, largest_pattern
from streamcodec.tile.stages.planes import Shape, block_shape, planes_first
from streamcodec.tile.stages.substreams import CodedBlock, decode_inner

FAST = choose("fast")
_HANDLED = frozenset(("mapping", "table", "fractions", "missing mask", "missing values"))
_HANDLED_IN_RUNS = frozenset(("mapping", "table"))
ZEROS = CodedBlock().to_bytes()


def decode_directly(block: CodedBlock, view: np.ndarray, shape: Shape) -> bool:
    """Decode into the tile's folded `view`, if the short way can. Returns whether it has."""
    extras = block.extras
    if (
        block.entry is not FAST.entry
        or not extras.keys() <= _HANDLED
        or not (rows := fast.Rows.of(view, shape))
    ):
        return False
    mapping = mappings.read_mapping(extras, view.size, view.dtype, None)
    if not (fused := _fused(mapping, block.top, view.dtype)):
        return False
    fields, extra = fused
    present = others = None
    if "missing mask" in extras or "missing values" in extras:
        present, fill, others = _missing(extras, shape, view.dtype)
        fields = fields._replace(fill=fill)
    bits = rows.decode(block.streams["rows"], fields, present, extra)
    if fields.kind == fast.CELLS:
        check_fractions(extra, bits)
    if others:
        others.put(view)
    return True


def decode_run(tiles: Sequence[tuple[bytes, np.ndarray]], axes: str) -> list[bool]:
    """Decode payloads into their tiles with one call of a kernel. Returns for each whether it is done.

    A kernel leaves the processor's caches cold, which makes the Python after it several times slower. Here
    all the Python comes first. A tile that is unusual or wrong is left to `decode_tile`.
    """
    orders = {at: order for at, tile in enumerate(tiles) if (order := _order_for(*tile, axes))}
    done = [False] * len(tiles)
    if orders:
        for at, result in zip(orders, fast.decode_run(list(orders.values())), strict=True):
            done[at] = result >= 0
    return done


def _order_for(payload: bytes, out: np.ndarray, axes: str) -> fast.Order | None:
    if not payload or payload[0] != FAST.entry.number:
        return None
    try:
        block, view = CodedBlock.from_bytes(payload), planes_first(out, axes)
        if not block.extras.keys() <= _HANDLED_IN_RUNS:
            return None
        mapping = mappings.read_mapping(block.extras, view.size, view.dtype, None)
    except SbcError:
        return None
    rows, fused = fast.Rows.of(view, block_shape(view, axes)), _fused(mapping, block.top, view.dtype)
    if not rows or not fused or fused[0].kind == fast.CELLS:
        return None
    return rows.decode_order(block.streams["rows"], *fused)


def _fused(mapping: mappings.Mapping, top: int, dtype: np.dtype) -> tuple[fast.Mapping, bytes] | None:
    """The mapping as the kernel takes it; None if it takes no such, or if a code might lie outside it."""
    largest = largest_pattern(dtype)
    if isinstance(mapping, mappings.Patterns):
        return (fast.Mapping(fast.OFFSET, top), b"") if top <= largest else None
    if isinstance(mapping, mappings.Offset):
        if dtype.kind == "f" or mapping.base + top * mapping.stride > largest:
            return None
        base = mapping.base ^ (largest // 2 + 1) if dtype.kind == "i" else mapping.base
        return fast.Mapping(fast.OFFSET, top, base, mapping.stride), b""
    if isinstance(mapping, mappings.Table):
        patterns = mappings.from_keys(mapping.keys.astype(f"u{dtype.itemsize}"), dtype)
        return (fast.Mapping(fast.TABLE, top), patterns.tobytes()) if top < len(patterns) else None
    if dtype.itemsize == 2:  # the kernel has no float16
        return None
    if isinstance(mapping, mappings.Linear):
        return fast.Mapping(fast.GRID, top, origin=mapping.origin, spacing=mapping.spacing), b""
    if isinstance(mapping, mappings.Ratio) and mapping.base + top <= mappings.LARGEST_NUMERATOR:
        return ratio_fields(mapping, top), b""
    if (
        isinstance(mapping, mappings.FloatCells)
        and max(~mapping.base, mapping.base + top) <= mapping.cells.last
    ):
        return cell_fields(mapping, top), mapping.fractions
    return None


def ratio_fields(ratio: mappings.Ratio, top: int) -> fast.Mapping:
    return fast.Mapping(fast.RATIO, top, ratio.base % 2**64, spacing=ratio.divisor)


def cell_fields(mapping: mappings.FloatCells, top: int) -> fast.Mapping:
    cells, base = mapping.cells, mapping.base % 2**64
    return fast.Mapping(fast.CELLS, top, base, zeros=cells.zeros, knee=cells.knee, precision=cells.precision)


def _missing(
    extras: Substreams, shape: Shape, dtype: np.dtype
) -> tuple[np.ndarray, int, ExactSamples | None]:
    """The mask of the present samples; and the others' one bit pattern, or else all of theirs."""
    values = extras.get("missing values", b"")
    fill, size = read_varint(values)
    if size and values[size:] == ZEROS and fill <= largest_pattern(dtype) and "missing mask" in extras:
        present = decode_inner(extras["missing mask"], shape)
        if present.itemsize == 1 and not present.min():
            return np.ascontiguousarray(present), fill, None
    others = ExactSamples.from_substreams(extras, "missing", shape, dtype)
    assert others
    return ~others.mask, 0, others
