"""The short way through a tile, for the `fast` codec: at most one pass to find the range, and one to code.

The kernel reads the caller's samples and maps them itself. Whatever it cannot take, such as codes of more
than 16 bits, is left to the usual way, which then calls the same codec.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.fields import varint
from streamcodec.kernels import fast
from streamcodec.kernels.fast import MOST_TOP, Refusal, Rows
from streamcodec.kernels.probe import is_narrow
from streamcodec.tile.direct import FAST, ZEROS, cell_fields, ratio_fields
from streamcodec.tile.encode.glance import Glance
from streamcodec.tile.encode.lossless import as_bytes, encode_by_table, encode_codes
from streamcodec.tile.encode.recipe import ValueRange
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.encode.scale import Scale, bound_before_rounding
from streamcodec.tile.stages import mapping as mappings
from streamcodec.tile.stages.exact import bit_patterns, largest_pattern
from streamcodec.tile.stages.substreams import CodedBlock, encode_numbers

_CONTEXT = Context(effort=1)
# The codec's head weighs on a tile of fewer samples than this, so plain bytes get a trial.
_SMALL_TILE = 4096
# Up to this span, the kernel's division in float64 is exact.
_MOST_ROUNDED_SPAN = 2**48
# A table is written if it leaves out at least this share of the codes.
_LEAST_UNUSED = 0.2
# Numerators that all lie farther apart than this suit a table better than a ratio.
_SPARSE_GAP = 1.5
# So many runs of as many samples show whether a tile has both signs.
_SIGN_RUNS = 32


def encode_directly(samples: Samples) -> bytes | None:
    """The payload, without loss or within the bound; None if the tile has to go the usual way."""
    dtype = samples.view.dtype
    rows = Rows.of(samples.view, samples.shape) or Rows.of_block(samples.values)
    assert samples.max_error is not None
    if dtype.kind == "b":
        rows = Rows.of_block(samples.values.view(np.uint8))
        payload = _payload(rows, fast.Mapping(fast.OFFSET, int(rows.array.any())), {})
    elif dtype.char == "e":
        payload = None if samples.max_error else _exact_halves(rows)
    elif samples.is_float:
        payload = _rounded_floats(rows, samples) if samples.max_error else _exact_floats(rows, samples)
    elif samples.max_error >= 1:
        payload = _rounded_integers(rows, samples)
    else:
        payload = _exact_integers(rows, samples)
    may_give_way = rows.array.size < _SMALL_TILE and samples.recipe.choice is None
    if payload and (may_give_way or len(payload) > rows.array.nbytes):
        return min(payload, as_bytes(samples.values, _CONTEXT), key=len)
    return payload


def encode_run(tiles: Sequence[Samples]) -> list[bytes | None]:
    """What `encode_directly` gives without loss, with one call of a kernel; None for each unusual tile."""
    orders = {at: order for at, samples in enumerate(tiles) if (order := _order_for(samples))}
    payloads: list[bytes | None] = [None] * len(tiles)
    blocks = fast.encode_run(list(orders.values()))
    for (at, (rows, fields)), block in zip(orders.items(), blocks, strict=True):
        if block and len(payload := _framed(block, fields.top, {})) <= rows.array.nbytes:
            payloads[at] = payload
    return payloads


def _order_for(samples: Samples) -> tuple[Rows, fast.Mapping] | None:
    view = samples.view
    if not is_narrow(view.dtype) or view.size < _SMALL_TILE or samples.is_labels:
        return None
    rows = Rows.of(view, samples.shape)
    return (rows, _patterns(view.dtype)) if rows else None


def _patterns(dtype: np.dtype) -> fast.Mapping:
    """The codec's sums wrap round, so narrow integers do as codes, and their range need not be known."""
    return fast.Mapping(fast.OFFSET, largest_pattern(dtype))


class _Surveyed(NamedTuple):
    """A tile's range, and its missing samples with their substreams."""

    # None if all are missing.
    values: ValueRange | None
    # The samples at the two ends of the range, and the bits that any sample uses.
    ends: np.ndarray
    used: int
    present: np.ndarray | None
    extras: Substreams

    @classmethod
    def of(cls, rows: Rows, shape: tuple[int, ...], marks: list[Any]) -> _Surveyed:
        """Samples with the bit pattern of one of the first two `marks` are missing, like NaN."""
        dtype, unsigned = rows.array.dtype, f"u{rows.array.itemsize}"
        present = None
        if marks or dtype.kind == "f":
            present = np.empty(shape, np.uint8)
            patterns = np.array(marks[:2] or [math.nan], dtype).view(unsigned).tolist()
            survey = rows.survey((patterns[0], patterns[-1]), present)
        else:
            survey = rows.survey()
        ends = np.array([survey.low, survey.high], unsigned).view(dtype)
        values = ValueRange(*ends.tolist()) if survey.has_present else None
        if present is None or not survey.has_missing:
            return cls(values, ends, survey.used, None, {})
        common, differences = survey.missing_ones, ZEROS
        if survey.missing_ones & survey.missing_zeros:
            missing = bit_patterns(rows.array)[present.reshape(rows.array.shape) == 0]
            common = int(missing[0])
            differences = encode_numbers(missing ^ missing[0], _CONTEXT)
        mask = _payload(Rows.of_block(present), fast.Mapping(fast.OFFSET, 1), {}) if values else ZEROS
        assert mask
        extras = {"missing mask": mask, "missing values": varint(common) + differences}
        return cls(values, ends, survey.used, present, extras)


def _payload(
    rows: Rows,
    fields: fast.Mapping,
    extras: Substreams,
    present: np.ndarray | None = None,
    ranks: np.ndarray | None = None,
) -> bytes | None:
    if not fields.top:
        return CodedBlock(extras=extras).to_bytes()
    coded = rows.encode(fields, present, ranks)
    return None if isinstance(coded, Refusal) else _framed(coded.block, fields.top, extras)


def _framed(block: memoryview, top: int, extras: Substreams) -> bytes:
    return CodedBlock(FAST.entry, top, {"rows": block}, extras).to_bytes()  # type: ignore[dict-item]


def _offset(dtype: np.dtype, base: int, stride: int = 1) -> Substreams:
    return mappings.Offset.from_least(base, dtype, stride).substreams(_CONTEXT)


def _least(dtype: np.dtype) -> int:
    return mappings.Offset(0).least(dtype)


def _exact_integers(rows: Rows, samples: Samples) -> bytes | None:
    dtype = rows.array.dtype
    extras: Substreams = {}
    if is_narrow(dtype):
        low, fields = _least(dtype), _patterns(dtype)
    else:
        low, high = _Surveyed.of(rows, samples.shape, []).ends.tolist()
        if high - low > MOST_TOP:
            return _wide_integers(rows, samples, low, high)
        fields, extras = fast.Mapping(fast.OFFSET, high - low, low % 2**64), _offset(dtype, low)
        if low == high:
            return _payload(rows, fields, extras)
    coded = rows.encode(fields, wants_table=True)
    if isinstance(coded, fast.Coded):
        return _framed(coded.block, fields.top, extras)
    return _ranked(rows, low, fields.top) or _payload(rows, fields, extras)


def _ranked(rows: Rows, low: int, top: int) -> bytes | None:
    """The payload with a table, of samples from `low` to `low + top`; None if few values go unused."""
    seen = rows.used_codes(fast.Mapping(fast.OFFSET, top, low % 2**64))
    offsets = np.flatnonzero(seen)
    if not 2 <= len(offsets) <= (1 - _LEAST_UNUSED) * (offsets[-1] - offsets[0] + 1):
        return None
    ranks = np.empty(top + 1, np.uint16)
    ranks[offsets] = np.arange(len(offsets))
    table = mappings.Table(offsets.astype(np.uint64) + np.uint64(low - _least(rows.array.dtype)))
    fields = fast.Mapping(fast.TABLE, len(offsets) - 1, low % 2**64)
    return _payload(rows, fields, table.substreams(_CONTEXT), ranks=ranks)


def _wide_integers(rows: Rows, samples: Samples, low: int, high: int) -> bytes | None:
    if Glance(rows).has_repeats and (payload := encode_by_table(samples.values, FAST, _CONTEXT)):
        return payload
    if high - low >= 2**32:
        return None
    codes = np.empty(samples.shape, np.uint32)
    np.subtract(rows.array, low, out=codes.reshape(rows.array.shape), casting="unsafe")
    return encode_codes(codes, high - low, None, FAST, _offset(rows.array.dtype, low), _CONTEXT)


def _rounded_integers(rows: Rows, samples: Samples) -> bytes | None:
    dtype, fill = rows.array.dtype, samples.recipe.fill_value
    tile = _Surveyed.of(rows, samples.shape, [] if fill is None else [fill])
    if tile.values is None:
        return CodedBlock(extras=tile.extras).to_bytes()
    assert samples.max_error is not None
    low, span, reach = int(tile.values.low), int(tile.values.high - tile.values.low), int(samples.max_error)
    stride = 2 * reach + 1
    # Code 0 lies as near the least value as the largest allows, since that is often a background.
    top, margin = span // stride, max(span % stride - reach, 0)
    base = low + margin
    if top > MOST_TOP or span > _MOST_ROUNDED_SPAN:
        return None
    if fill is not None and int(fill) in range(base, base + top * stride + 1, stride):
        return None
    extras = tile.extras | _offset(dtype, base, stride if top else 1)
    return _payload(rows, fast.Mapping(fast.OFFSET, top, base % 2**64, stride, margin), extras, tile.present)


def _exact_floats(rows: Rows, samples: Samples) -> bytes | None:
    dtype, fill, glance = rows.array.dtype, samples.recipe.fill_value, Glance(rows)
    marks = glance.marks if fill is None or samples.parts == 2 else [fill, *glance.marks]
    divisor = glance.divisor
    is_dense = divisor and glance.least_gap * divisor < _SPARSE_GAP
    if not is_dense and glance.has_repeats and (payload := encode_by_table(samples.values, FAST, _CONTEXT)):
        return payload
    tile = _Surveyed.of(rows, samples.shape, [*marks, dtype.type(-0.0)] if divisor else marks)
    if tile.values is None:
        return CodedBlock(extras=tile.extras).to_bytes()
    if divisor:
        return _as_ratio(rows, tile, divisor)
    cells = glance.cells(tile.ends, tile.used)
    base, last = cells.split(tile.ends)[0].tolist()
    # A block with codes has a top of 1 at least, so a lone cell takes the one before it along.
    base = min(base, last - 1) if last > 0 else base
    top = max(last - base, 1)
    fractions = np.empty(rows.array.nbytes + 16, np.uint8)
    coded = rows.encode(
        cell_fields(mappings.FloatCells(cells, base, b"", None), top), tile.present, fractions
    )
    assert isinstance(coded, fast.Coded)
    written = fractions.data[: -(-coded.fraction_bits // 8)]
    mapping = mappings.FloatCells(cells, base, written, None)  # type: ignore[arg-type]
    return _framed(coded.block, top, tile.extras | mapping.substreams(_CONTEXT))


def _exact_halves(rows: Rows) -> bytes | None:
    """The bit patterns of float16 do as codes, unless they change sign."""
    signs = np.signbit(rows.runs(_SIGN_RUNS, _SIGN_RUNS))
    if signs.any() and not signs.all():
        return None
    return _payload(rows, fast.Mapping(fast.OFFSET, MOST_TOP), {})


def _as_ratio(rows: Rows, tile: _Surveyed, divisor: float) -> bytes | None:
    low, high = (end * divisor for end in tile.ends.tolist())
    if not (high - low < MOST_TOP - 1 and max(-low, high) < mappings.LARGEST_NUMERATOR / 2):
        return None
    ratio = mappings.Ratio(round(low), divisor)
    fields = ratio_fields(ratio, max(round(high) - ratio.base, 1))
    return _payload(rows, fields, tile.extras | ratio.substreams(_CONTEXT), tile.present)


def _rounded_floats(rows: Rows, samples: Samples) -> bytes | None:
    fill, bound = samples.recipe.fill_value, samples.max_error
    assert bound is not None
    if samples.parts == 2 and fill is not None:
        return None
    marks: list[Any] = []
    if fill is not None:
        marks = [0.0, -0.0] if fill == 0 else [fill]
    tile = _Surveyed.of(rows, samples.shape, marks)
    is_too_wide = tile.values is not None and tile.values.span > MOST_TOP * bound
    if is_too_wide and len(marks) < 2 and (more := Glance(rows).marks):
        tile = _Surveyed.of(rows, samples.shape, marks + more)  # as when 1e20 stands for no data
    if samples.parts == 2 and tile.present is not None:
        return None
    if tile.values is None:
        return CodedBlock(extras=tile.extras).to_bytes()
    dtype, values = rows.array.dtype, tile.values
    spacing = 2 * bound_before_rounding(dtype, values, bound)
    limits = np.finfo(dtype)
    nearest_zero = dtype.type(max(values.low, -values.high, 0))
    if not values.span or spacing < float(nearest_zero - np.nextafter(nearest_zero, dtype.type(-1))):
        return _exact_floats(rows, samples)
    if not (values.is_scalable and values.span < spacing * (MOST_TOP - 1)):
        return None
    scale = Scale.spaced(dtype, values, spacing)
    # The kernel checks in the samples' own type, where an error and the bound are both rounded.
    bound = min(bound * (1 - 2 * float(limits.eps)) - float(limits.smallest_subnormal) / 2, float(limits.max))
    taboo = math.nan if fill is None else float(fill)  # type: ignore[arg-type]
    fields = fast.Mapping(
        fast.GRID, scale.top, origin=values.low, spacing=scale.spacing, bound=bound, taboo=taboo
    )
    return _payload(rows, fields, tile.extras | scale.mapping.substreams(_CONTEXT), tile.present)
