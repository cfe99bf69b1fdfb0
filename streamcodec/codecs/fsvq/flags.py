"""The hierarchy flags: each cell's layer, as the paper's bits or as packed lists."""

from __future__ import annotations

import construct as cs
import numpy as np

from streamcodec.codecs.fsvq.hierarchy import L1, L2, L3, L4
from streamcodec.dsp import bits, entropy
from streamcodec.dsp.lists import LIST, unpack_up_to
from streamcodec.fields import parse

MIXED = 3  # the code of an octant with cells of both L3 and L4; any other has its layer less L2
PACKED = cs.Struct(
    "roots" / LIST * "a flag for each root",
    "octants" / LIST * "a code for each octant of the split roots",
    "cells" / LIST * "a flag for each cell of the mixed octants",
)


def write(layers: np.ndarray, present: np.ndarray, pack: bool) -> bytes:
    roots = layers[:, 0, 0] != L1
    uniform = ((layers == layers[:, :, :1]) | ~present).all(axis=2)
    octants = np.where(uniform, layers[:, :, 0] - L2, MIXED)
    has_code = roots[:, None] & present[:, :, 0]
    has_flag = (has_code & ~uniform)[:, :, None] & present
    if pack:
        lists = {"roots": roots, "octants": octants[has_code], "cells": layers[has_flag] == L4}
        return PACKED.build({name: entropy.pack(symbols) for name, symbols in lists.items()})
    widths = _in_order(np.ones(len(roots), int), np.where(has_code, 2, 0), np.where(has_flag, 1, 0))
    return bits.to_bytes(_in_order(roots, octants, layers == L4)[widths > 0], widths[widths > 0])


def read(data: bytes, present: np.ndarray, pack: bool) -> np.ndarray:
    return _read_lists(data, present) if pack else _read_bits(data, present)


def _in_order(roots: np.ndarray, octants: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each root's field, then each of its octants' field followed by those of its cells."""
    return np.column_stack([roots, np.dstack([octants, cells]).reshape(len(roots), -1)])


def _read_bits(data: bytes, present: np.ndarray) -> np.ndarray:
    reader = bits.BitReader(data, "fsvq hierarchy flags")
    layers = np.full(present.shape, L1, np.uint8)
    for root, octants in enumerate(present):
        if not reader.read_one(1):
            continue
        for octant in np.flatnonzero(octants[:, 0]):
            code, cells = reader.read_one(2), octants[octant]
            if code == MIXED:
                layers[root, octant, cells] = np.where(reader.read_flags(int(cells.sum())), L4, L3)
            else:
                layers[root, octant, cells] = L2 + code
    reader.finish()
    return layers


def _read_lists(data: bytes, present: np.ndarray) -> np.ndarray:
    lists = parse(PACKED, data, "fsvq hierarchy flags")
    roots = _unpack(lists.roots, np.ones(len(present), bool), 1) > 0
    octants = _unpack(lists.octants, roots[:, None] & present[:, :, 0], MIXED)[:, :, None]
    cells = _unpack(lists.cells, (octants == MIXED) & present, 1)
    layers = np.where(octants == MIXED, L3 + cells, L2 + octants)
    return np.where(roots[:, None, None], layers, L1).astype(np.uint8)


def _unpack(data: bytes, sent: np.ndarray, most: int) -> np.ndarray:
    values = np.zeros(sent.shape, np.uint32)
    values[sent] = unpack_up_to(most, data, int(sent.sum()), "a packed fsvq hierarchy flag")
    return values
