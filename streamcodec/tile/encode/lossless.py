"""Lossless coding of a tile: picks the mapping and the codec.

An ordinary scan gets one cheap look and one coding. Rivals are coded only where that look finds a reason.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcodec.codecs.interface import DEFAULT_EFFORT, MAX_EFFORT, Context, Substreams
from streamcodec.codecs.registry import Choice
from streamcodec.kernels.mapping import Cells, Codes, Distinct, find_distinct, look_up
from streamcodec.lazy import cached_property
from streamcodec.tile.encode.candidates import Use, codec_for, serves
from streamcodec.tile.encode.floats import find_divisor, fit_cells, unused_bits
from streamcodec.tile.encode.labels import map_labels
from streamcodec.tile.encode.probe import Probe, distinct_share
from streamcodec.tile.encode.runs import find_runs
from streamcodec.tile.encode.symmetry import find_symmetry
from streamcodec.tile.encode.verdict import is_intricate, looks_like_labels
from streamcodec.tile.stages.copies import Copies
from streamcodec.tile.stages.exact import ExactSamples, bit_patterns, count_unmarked, either
from streamcodec.tile.stages.mapping import LARGEST_NUMERATOR, FloatCells, Offset, Ratio, Table, to_keys
from streamcodec.tile.stages.substreams import CodedBlock, encode_exactly
from streamcodec.tile.stages.wide import Differences, middle, split_low_bits, split_words

# A predictor's tables weigh on a tile of fewer samples than this, so plain bytes get a trial.
_SMALL_TILE = 4096
# Payloads of so few bytes leave nothing to gain: for plain bytes, and for prediction after labels.
_TINY_PAYLOAD, _TINY_LABELS = 32, 64
# A payload over this share of the raw size may be noise, which plain bytes hold better.
_BARELY_SHRUNK = 0.85
# If quickly packed bytes come within this factor of the payload, packing them harder may win.
_CLOSE_RIVAL = 1.1
# A named codec gives way only to keep noise from growing by more than this factor and these bytes.
_MOST_GROWTH, _MOST_OVERHEAD = 1.005, 512
# A second coding must promise to save an eighth.
_WORTH_A_TRIAL = 7 / 8
# Labels that take more bits a sample have so many borders that they may be a field of few levels.
_BUSY_LABEL_BITS = 0.5
# From this span on, a probe is too small to see gaps between values, so repeats are counted instead.
_WIDE_SPAN = 2**16

# The next four are distinct values for each sample. Under this, a table costs little.
_FEW_VALUES = 1 / 16
# Under this, values repeat by chance, and looking for copies is wasted.
_VERY_FEW_VALUES = _FEW_VALUES / 8
# A table may pay under the first. That is an estimate, so the true count may run to the second.
_TABLE_SHARE, _MOST_TABLE_SHARE = 0.5, 0.6
# Under this, enough values repeat for copies or zstd's matches to pay.
_REPEAT_SHARE = 0.8
# Over this in a probe, equal values are rare enough to show a symmetry.
_SELDOM_EQUAL = 0.9
# The count of distinct floats is given up beyond twice its estimate and this much.
_SHARE_SLACK = 0.05

# Bits that ranks save on a sample: enough to try a table, and enough to try nothing else.
_SOME_GAIN, _SURE_GAIN = 0.05, 1
# No value weighs more in that saving, since a background is no cheaper for standing alone.
_MOST_WEIGHT = 64
# So few distinct floats fit some divisor by chance.
_TOO_FEW_FOR_A_RATIO = 8
# Patches are dear, so a ratio may miss only this share of the samples.
_MOST_PATCHED = 0.05
# Mantissas of so few bits repeat by chance, once the probe holds so many distinct values.
_SHORT_MANTISSA, _MANY_VALUES = 12, 512


def encode_lossless(
    values: np.ndarray,
    missing: np.ndarray | None,
    choice: Choice | None,
    is_labels: bool | None,
    context: Context,
) -> bytes:
    """Code folded values exactly, with `choice` if the user named a lossless codec."""
    if serves(choice, Use.BYTES):
        return as_bytes(values, context, choice)
    is_float = values.dtype.kind == "f"
    codec = choice or _codec_by_verdict(values, is_labels, context)
    if not (is_float or codec.codec.skips_missing):
        missing = None  # one more label costs less than a mask
    if serves(codec, Use.LABELS) and not is_float:
        payload = min(_label_codings(values, codec, choice, context), key=len)
    else:
        tile = _Tile(np.require(values, requirements=["C", "A"]), choice, context).setting_aside(missing)
        if missing is not None and missing.all():
            return CodedBlock(extras=tile.extras).to_bytes()
        payload = min(_float_codings(tile) if is_float else _integer_codings(tile, codec), key=len)
    return or_as_bytes(payload, values, choice, context)


def or_as_bytes(payload: bytes, values: np.ndarray, choice: Choice | None, context: Context) -> bytes:
    """The payload, or the values as plain bytes if there is a reason to try those and they are smaller."""
    if choice is None:
        is_small = values.size < _SMALL_TILE and len(payload) > _TINY_PAYLOAD
        is_doubtful = is_small or len(payload) > _BARELY_SHRUNK * values.nbytes
        if context.effort == MAX_EFFORT and not is_doubtful:  # the rival's own top effort is far slower
            is_doubtful = len(as_bytes(values, Context())) < _CLOSE_RIVAL * len(payload)
    else:
        is_doubtful = len(payload) > _MOST_GROWTH * values.nbytes + _MOST_OVERHEAD
    return min(payload, as_bytes(values, context), key=len) if is_doubtful else payload


def _codec_by_verdict(values: np.ndarray, is_labels: bool | None, context: Context) -> Choice:
    """Samples that change too seldom for a verdict are cheapest as labels."""
    if is_labels is False:
        return codec_for(Use.EXACT, context.effort)
    return codec_for(Use.INTRICATE_LABELS if is_intricate(values) else Use.LABELS, context.effort)


def encode_codes(
    codes: np.ndarray,
    top: int,
    missing: np.ndarray | None,
    choice: Choice,
    extras: Substreams,
    context: Context,
) -> bytes:
    """Code mapped samples of up to 64 bits exactly, beside the tile's other substreams."""
    width = top.bit_length() - choice.codec.max_bits
    if width <= 0:
        return encode_exactly(codes, choice, context, top, missing, extras).to_bytes()
    if serves(choice, Use.DIRECT) and top < 2**32:
        high, low_bits = split_words(codes, choice, context)
        return encode_exactly(high, choice, context, top >> 16, missing, extras | low_bits).to_bytes()
    high, low_bits = split_low_bits(codes, width, context)
    payload = encode_exactly(high, choice, context, top >> width, missing, extras | low_bits).to_bytes()
    differences = Differences.fit(middle(codes))
    if differences.bits * codes.size < _WORTH_A_TRIAL * 8 * len(payload):
        return min(payload, _differenced(codes, differences, extras, context), key=len)
    return payload


def encode_by_table(values: np.ndarray, choice: Choice, context: Context) -> bytes | None:
    """Code contiguous values as ranks in a table; None unless they have few distinct ones."""
    tile = _Tile(values, choice, context)
    distinct = tile.distinct(_FEW_VALUES)
    return _by_table(tile, distinct, choice) if distinct else None


@dataclass(frozen=True)
class Ranks:
    payload: bytes
    # The entries in the table.
    count: int


def encode_ranks(
    values: np.ndarray, missing: np.ndarray | None, choice: Choice | None, context: Context
) -> Ranks | None:
    """Code values that were rounded to levels as ranks in a table; None if too few of them repeat."""
    tile = _Tile(np.ascontiguousarray(values), choice, context).setting_aside(missing)
    distinct = tile.distinct(_TABLE_SHARE)
    return Ranks(_by_table(tile, distinct, None), len(distinct.keys)) if distinct else None


@dataclass(frozen=True)
class _Tile:
    """Contiguous samples, with those marked that the codec need not code, and facts about the rest."""

    source: np.ndarray
    choice: Choice | None
    context: Context
    # The samples that are set aside, or are copies.
    skipped: np.ndarray | None = None
    aside: np.ndarray | None = None
    copies: Copies | None = None

    def setting_aside(self, mask: np.ndarray | None) -> _Tile:
        if mask is None or not mask.any():
            return self
        return dataclasses.replace(self, skipped=either(self.skipped, mask), aside=either(self.aside, mask))

    def copying(self, copies: Copies) -> _Tile:
        return dataclasses.replace(self, skipped=either(self.skipped, copies.mask), copies=copies)

    @cached_property
    def values(self) -> np.ndarray:
        """The samples, with the first that is coded standing in for each skipped one."""
        if self.skipped is None:
            return self.source
        return np.where(self.skipped, self.source.reshape(-1)[self.skipped.argmin()], self.source)

    @property
    def is_wide(self) -> bool:
        return self.source.itemsize > 2 and int(self.values.max()) - int(self.values.min()) >= _WIDE_SPAN

    @cached_property
    def probe(self) -> Probe:
        return Probe.of(self.source, self.skipped)

    @cached_property
    def extras(self) -> Substreams:
        extras = self.copies.substreams(self.context) if self.copies else {}
        if self.aside is not None:
            extras |= ExactSamples.of(self.source, self.aside).substreams("missing", self.context)
        return extras

    @cached_property
    def distinct_share(self) -> float:
        return distinct_share(bit_patterns(self.source), self.skipped)

    def distinct(self, share: float) -> Distinct | None:
        """The distinct values; None if there are more than `share` of them for each sample."""
        limit = min(int(share * self.source.size) + 2, self.source.size, 256**self.source.itemsize)
        return find_distinct(to_keys(self.values), limit)

    def coded(self, codes: np.ndarray, top: int, mapping: Substreams, codec: Choice | None) -> bytes:
        """The payload. With no codec given, the codes pick one, since labels are often kept as floats."""
        codec = codec or self.choice or _codec_by_verdict(codes, looks_like_labels(codes), self.context)
        return encode_codes(codes, top, self.skipped, codec, self.extras | mapping, self.context)


def _label_codings(
    values: np.ndarray, codec: Choice, choice: Choice | None, context: Context
) -> Iterator[bytes]:
    codes, top, mapping = map_labels(values)
    payload = encode_codes(codes, top, None, codec, mapping.substreams(context), context)
    yield payload
    is_busy = 8 * len(payload) >= _BUSY_LABEL_BITS * values.size and len(payload) >= _TINY_LABELS
    if is_busy and not choice:
        tile = _Tile(np.require(values, requirements=["C", "A"]), None, context)
        yield from _integer_codings(tile, codec_for(Use.EXACT, context.effort))


def _integer_codings(tile: _Tile, codec: Choice) -> Iterator[bytes]:
    if tile.source.itemsize > 2:
        tile = tile.setting_aside(tile.probe.far_out(tile.values))
    elif (padding := tile.probe.padding()) is not None:
        tile = tile.setting_aside(tile.source == padding)
    yield from _mapped_codings(tile, codec)
    if tile.context.effort > DEFAULT_EFFORT and (padding := tile.probe.padding(surely=False)) is not None:
        yield from _mapped_codings(tile.setting_aside(tile.source == padding), codec)


def _mapped_codings(tile: _Tile, codec: Choice) -> Iterator[bytes]:
    is_wide, stride = tile.is_wide, _stride(tile)
    if stride == 1 and (tile.distinct_share < _TABLE_SHARE if is_wide else tile.probe.is_sparse()):
        distinct = tile.distinct(_MOST_TABLE_SHARE)
        gain = _bits_saved(tile, distinct) if distinct else 0
        if distinct and gain > _SOME_GAIN:
            yield _by_table(tile, distinct, codec)
            if gain > _SURE_GAIN and len(distinct.keys) < _FEW_VALUES * tile.source.size:
                return
    yield _by_offset(tile, codec, stride)
    if is_wide and tile.distinct_share < _REPEAT_SHARE and not tile.choice:
        yield as_bytes(tile.source, tile.context)


def _stride(tile: _Tile) -> int:
    """The step of a lattice that holds every sample, such as 257 for 8 bits stretched to 16."""
    if tile.source.dtype.kind == "b" or (stride := tile.probe.stride()) == 1:
        return 1
    codes = bit_patterns(tile.values - tile.values.min())
    return stride if (codes // stride * stride == codes).all() else 1


def _bits_saved(tile: _Tile, distinct: Distinct) -> float:
    """About what ranks save on a sample: the logarithm of how far apart the values around it lie."""
    keys = np.sort(distinct.keys)
    if len(keys) < 2:
        return 0
    ranks = np.searchsorted(keys, to_keys(tile.probe.values.astype(tile.source.dtype)))
    gaps = np.frexp(np.diff(keys).astype(float))[1] - 1
    weights = np.minimum(tile.probe.counts, _MOST_WEIGHT)
    return float((gaps[ranks.clip(0, len(gaps) - 1)] * weights).sum() / weights.sum())


def _by_offset(tile: _Tile, codec: Choice, stride: int = 1) -> bytes:
    values = tile.values.view(np.uint8) if tile.source.dtype.kind == "b" else tile.values
    low, high = values.min(), values.max()
    codes = bit_patterns(values - low if low else values)
    mapping = Offset.from_least(int(low), values.dtype, stride)
    top = (int(high) - int(low)) // stride
    return tile.coded(codes // stride if stride > 1 else codes, top, mapping.substreams(tile.context), codec)


def _by_table(tile: _Tile, distinct: Distinct, codec: Choice | None) -> bytes:
    order, top = np.argsort(distinct.keys), len(distinct.keys) - 1
    ranks = np.empty(top + 1, np.min_scalar_type(top))
    ranks[order] = np.arange(top + 1)
    mapping = Table(distinct.keys[order]) if top else Offset(int(distinct.keys[0]))
    codes = np.empty(distinct.numbers.shape, ranks.dtype)
    look_up(ranks, distinct.numbers, codes)
    return tile.coded(codes, top, mapping.substreams(tile.context), codec)


def _float_codings(tile: _Tile) -> Iterator[bytes]:
    tile = tile.setting_aside(tile.probe.far_out(tile.values))
    dtype, probe = tile.source.dtype, tile.probe
    divisor = find_divisor(probe, dtype) if len(probe.values) > _TOO_FEW_FOR_A_RATIO else None
    if divisor and (payload := _by_ratio(tile, divisor)):
        yield payload
        yield from _with_copies(tile)
        if not Probe(np.rint(probe.values.astype(float) * divisor), probe.counts).is_sparse():
            return
    # Cells spend plain bits on every sample, so a background must not be among them.
    varied = tile.setting_aside(np.isin(tile.source, probe.frequent()) if probe.frequent().size else None)
    if varied.skipped is not None and varied.skipped.all():
        varied = tile
    is_short = np.finfo(dtype).nmant - unused_bits(varied.values) <= _SHORT_MANTISSA
    if is_short and len(probe.values) > _MANY_VALUES:
        yield from _by_cells(varied)
        yield from _with_copies(varied)
    else:
        yield from _by_repeats(tile, varied, is_short)


def _with_copies(tile: _Tile) -> Iterator[bytes]:
    """Rounded values repeat by chance, so only runs of them, or a symmetry, show what is a copy."""
    if tile.copies:
        return
    copies = find_runs(tile.source, tile.skipped, tile.probe)
    if not copies and len(tile.probe.values) > _SELDOM_EQUAL * tile.probe.counts.sum():
        copies = find_symmetry(tile.source, tile.skipped, 1)
    if copies:
        yield from _float_codings(tile.copying(copies))


def _by_repeats(tile: _Tile, varied: _Tile, is_short: bool) -> Iterator[bytes]:
    """Values repeat as they came from integers, which suits a table, or by symmetry, which suits copies."""
    share = varied.distinct_share
    distinct = tile.distinct(2 * share + _SHARE_SLACK) if share < _REPEAT_SHARE else None
    present = count_unmarked(varied.source, varied.skipped)
    if distinct and len(distinct.keys) < _VERY_FEW_VALUES * present:
        yield from _with_copies(varied)
    elif not tile.copies:
        copies = Copies.find(distinct, varied.skipped) if distinct else None
        left = 1 - len(copies.sources) / present if copies and copies.are_runs else 1
        for rival in (copies, find_symmetry(varied.source, varied.skipped, left)):
            if rival:
                yield from _by_cells(varied.copying(rival))
        if left < 1:
            return
    if distinct is None:
        yield from _by_cells(varied)
        return
    if share < _TABLE_SHARE:
        yield _by_table(tile, distinct, None)
    if is_short or share > _FEW_VALUES:
        yield from _by_cells(varied)


def _by_ratio(tile: _Tile, divisor: float) -> bytes | None:
    """The payload as numerators of `divisor`, with patches for misfits and -0.0; None if many misfit."""
    with np.errstate(over="ignore", under="ignore"):
        numerators = np.rint(np.multiply(tile.values, divisor, dtype=float))
    low, high = numerators.min(), numerators.max()
    if max(-low, high) > LARGEST_NUMERATOR / 2:
        return None
    mapping, top = Ratio(int(low), divisor), int(high - low)
    codes, restored = (numerators - low).astype(np.min_scalar_type(top)), np.empty_like(tile.source)
    mapping.restore(codes, top, restored)
    if np.count_nonzero(restored != tile.values) > _MOST_PATCHED * codes.size:
        return None
    wrong, extras = bit_patterns(restored) != bit_patterns(tile.values), mapping.substreams(tile.context)
    if tile.skipped is not None:
        wrong &= ~tile.skipped
    if wrong.any():
        extras |= ExactSamples.of(tile.source, wrong).substreams("patch", tile.context)
    return tile.coded(codes, top, extras, None)


def _by_cells(tile: _Tile) -> Iterator[bytes]:
    codec = tile.choice or codec_for(Use.EXACT, tile.context.effort)
    cells = fit_cells(tile.values, tile.skipped, tile.probe, codec.codec.max_bits)
    cut, extras = _cut(tile, cells, np.uint32 if codec.codec.max_bits <= 32 else np.uint64)
    payload = encode_exactly(cut.codes, codec, tile.context, cut.top, tile.skipped, extras).to_bytes()
    yield payload
    if tile.choice or tile.copies:
        return
    finest = dataclasses.replace(cells, precision=cells.mantissa)
    signed, fractions = finest.split(middle(tile.values))
    differences = Differences.fit(signed)
    bits = differences.bits + 8 * len(fractions) / signed.size
    if bits * count_unmarked(tile.source, tile.skipped) < _WORTH_A_TRIAL * 8 * len(payload):
        cut, extras = _cut(tile, finest, np.uint64)
        yield _differenced(cut.codes, differences, extras, tile.context)


def _cut(tile: _Tile, cells: Cells, unsigned: type[np.unsignedinteger]) -> tuple[Codes, Substreams]:
    cut = cells.codes(tile.values, tile.skipped, unsigned)
    mapping = FloatCells(cells, cut.base, cut.fractions, tile.skipped)
    return cut, tile.extras | mapping.substreams(tile.context)


def _differenced(codes: np.ndarray, differences: Differences, extras: Substreams, context: Context) -> bytes:
    residuals, orders = differences.take(codes)
    codec = codec_for(Use.BYTES, context.effort)
    return encode_exactly(residuals, codec, context, extras=extras | orders).to_bytes()


def as_bytes(values: np.ndarray, context: Context, choice: Choice | None = None) -> bytes:
    """The samples' bit patterns, with no mapping."""
    codec = choice or codec_for(Use.BYTES, context.effort)
    return encode_exactly(bit_patterns(values), codec, context).to_bytes()
