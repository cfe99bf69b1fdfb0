"""The hierarchy flags: each cell's layer, as the paper's bits or as packed lists."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np
from bitarray import bitarray
from bitarray.util import ba2int

from streamcodec.codecs.fsvq.hierarchy import L1, L2, L3, L4
from streamcodec.codecs.interface import NOT_SENT
from streamcodec.dsp import bits, entropy
from streamcodec.dsp.bit_fields import BitRecord, Bits
from streamcodec.dsp.lists import LIST, unpack_up_to
from streamcodec.errors import CorruptError
from streamcodec.fields import parse

MIXED = 3  # the code of an octant with cells of both L3 and L4; any other has its layer less L2
PACKED = cs.Struct(
    "roots" / LIST * "a flag for each root",
    "octants" / LIST * "a code for each octant of the split roots",
    "cells" / LIST * "a flag for each cell of the mixed octants",
)
ROOT = BitRecord("flags", "root" / Bits(1) * "for each root: 0 L1, 1 split")
OCTANT = BitRecord("flags", "octant" / Bits(2) * "then for each of its octants: 0 L2, 1 L3, 2 L4, 3 mixed")
CELL = BitRecord("flags", "cell" / Bits(1) * "and after a mixed octant, for each of its cells: 0 L3, 1 L4")
_ROOT_BITS, _OCTANT_BITS, _CELL_BITS = ROOT.width(), OCTANT.width(), CELL.width()
_WHAT = "fsvq hierarchy flags"


@dataclass(frozen=True)
class Flags:
    """What was sent for each root, each of its 8 octants and each of their 8 cells, or `NOT_SENT`."""

    roots: np.ndarray
    octants: np.ndarray
    cells: np.ndarray

    def layers(self) -> np.ndarray:
        """Each cell's layer. It means nothing for a cell outside the block."""
        octants = self.octants[:, :, None]
        layers = np.where(octants == MIXED, L3 + self.cells, L2 + octants)
        return np.where(self.roots[:, None, None], layers, L1).astype(np.uint8)


def write(layers: np.ndarray, present: np.ndarray, pack: bool) -> bytes:
    roots = layers[:, 0, 0] != L1
    uniform = ((layers == layers[:, :, :1]) | ~present).all(axis=2)
    octants = np.where(uniform, layers[:, :, 0] - L2, MIXED)
    has_code = roots[:, None] & present[:, :, 0]
    has_flag = (has_code & ~uniform)[:, :, None] & present
    if pack:
        lists = {"roots": roots, "octants": octants[has_code], "cells": layers[has_flag] == L4}
        return PACKED.build({name: entropy.pack(symbols) for name, symbols in lists.items()})
    widths = _in_order(
        np.full(len(roots), _ROOT_BITS),
        np.where(has_code, _OCTANT_BITS, 0),
        np.where(has_flag, _CELL_BITS, 0),
    )
    return bits.to_bytes(_in_order(roots, octants, layers == L4)[widths > 0], widths[widths > 0])


def read(data: bytes, present: np.ndarray, pack: bool) -> Flags:
    return _read_lists(data, present) if pack else _read_bits(data, present)


def _in_order(roots: np.ndarray, octants: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each root's field, then each of its octants' field followed by those of its cells."""
    return np.column_stack([roots, np.dstack([octants, cells]).reshape(len(roots), -1)])


def _read_bits(data: bytes, present: np.ndarray) -> Flags:
    """The paper's prefix code, field by field: each one says which others follow it."""
    code, position = bitarray(buffer=data, endian="big"), 0

    def take(width: int) -> bitarray:
        nonlocal position
        position += width
        if position > len(code):
            raise CorruptError(f"bad {_WHAT}: it ends too early")
        return code[position - width : position]

    roots, octants, cells = (np.full(present.shape[:axes], NOT_SENT, np.int8) for axes in (1, 2, 3))
    for root in range(len(present)):
        roots[root] = is_split = ba2int(take(_ROOT_BITS))
        for octant in np.flatnonzero(present[root, :, 0]) if is_split else ():
            octants[root, octant] = kind = ba2int(take(_OCTANT_BITS))
            if kind == MIXED:
                own = np.flatnonzero(present[root, octant])
                cells[root, octant, own] = take(_CELL_BITS * len(own)).tolist()
    bits.check_padding(data, position, _WHAT)
    return Flags(roots, octants, cells)


def _read_lists(data: bytes, present: np.ndarray) -> Flags:
    lists = parse(PACKED, data, _WHAT)
    roots = _unpack(lists.roots, np.ones(len(present), bool), 1)
    octants = _unpack(lists.octants, (roots == 1)[:, None] & present[:, :, 0], MIXED)
    cells = _unpack(lists.cells, (octants == MIXED)[:, :, None] & present, 1)
    return Flags(roots, octants, cells)


def _unpack(data: bytes, sent: np.ndarray, most: int) -> np.ndarray:
    values = np.full(sent.shape, NOT_SENT, np.int8)
    values[sent] = unpack_up_to(most, data, int(sent.sum()), "a packed fsvq hierarchy flag")
    return values
