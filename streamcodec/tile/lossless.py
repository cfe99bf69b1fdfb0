"""Lossless coding of a tile: picks the mapping and the codec."""

from __future__ import annotations

import dataclasses

import numpy as np

from streamcodec.codecs.interface import Context, Substreams
from streamcodec.codecs.registry import Choice, choose
from streamcodec.tile.exact import ExactSamples, bit_patterns, find_outliers
from streamcodec.tile.mapping import Offset, Table, split_low_bits, to_keys
from streamcodec.tile.substreams import CodedBlock, encode_exactly

_PROBE = 4096


def encode_lossless(
    values: np.ndarray, missing: np.ndarray | None, choice: Choice | None, is_labels: bool, context: Context
) -> bytes:
    """Code folded values exactly, with `choice` if the user named a lossless codec."""
    if choice and choice.entry.name == "stored":
        return _stored(values, context)
    if values.dtype.kind == "f":
        missing = find_outliers(values, missing)
    extras = {} if missing is None else ExactSamples.of(values, missing).substreams("missing", context)
    if missing is not None and missing.all():
        return CodedBlock(extras=extras).to_bytes()
    keys = to_keys(values)
    if missing is not None:
        keys = np.where(missing, keys[~missing].min(), keys)
    low, high = int(keys.min()), int(keys.max())
    codes, top = np.subtract(keys, keys.dtype.type(low), order="C"), high - low
    codec = choice or choose("labels" if is_labels else "predictive")
    mapping: Offset | Table = Offset(low)
    if top > 255 and (codec.entry.name == "labels" or _is_sparse(codes)):
        used, ranks = np.unique(codes, return_inverse=True)
        mapping, codes, top = Table(used + used.dtype.type(low)), ranks.astype(np.uint32), len(used) - 1
    payload = encode_codes(codes, top, missing, codec, extras | mapping.substreams(context), context)
    if choice is None and (values.itemsize > 2 or len(payload) > 0.9 * values.nbytes):
        return min(payload, _stored(values, context), key=len)
    return payload


def encode_codes(
    codes: np.ndarray,
    top: int,
    missing: np.ndarray | None,
    choice: Choice,
    extras: Substreams,
    context: Context,
) -> bytes:
    """Code mapped samples of up to 64 bits exactly, beside the tile's other substreams."""
    if (width := top.bit_length() - choice.codec.max_bits) > 0:
        codes, low_bits = split_low_bits(codes, width, context)
        top, extras = top >> width, extras | low_bits
    return dataclasses.replace(encode_exactly(codes, choice, context, top, missing), extras=extras).to_bytes()


def _stored(values: np.ndarray, context: Context) -> bytes:
    return encode_exactly(bit_patterns(values), choose("stored"), context).to_bytes()


def _is_sparse(codes: np.ndarray) -> bool:
    """Whether the values that occur often lie far apart, by a sample."""
    used, counts = np.unique(codes.reshape(-1)[:: codes.size // _PROBE | 1], return_counts=True)
    repeated = used[counts > 1]
    return len(repeated) > len(used) / 4 and len(used) > 1 and np.median(np.diff(used)) > 1
