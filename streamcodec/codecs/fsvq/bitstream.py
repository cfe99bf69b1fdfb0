"""The symbols of a coded block, and their bytes (spec/fsvq.md)."""

from __future__ import annotations

from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.fsvq import flags
from streamcodec.codecs.fsvq.codebooks import Codebooks
from streamcodec.codecs.fsvq.hierarchy import Hierarchy
from streamcodec.codecs.interface import Substreams
from streamcodec.dsp import bits, entropy
from streamcodec.dsp.bit_fields import BitRecord, Bits, bit_length, known
from streamcodec.fields import Ranged, parse
from streamcodec.lazy import cached_property

HEADER = cs.Struct("pack" / Ranged(cs.Int8ul, 0, 1) * "1 if the flags and the indices are packed lists")
INDEX_STREAMS = ("l1", "l2", "l3", "l4")
INDEX = BitRecord(
    "l1 to l4",
    "index"
    / Bits(bit_length(known.size - 1))
    * "for each cube of the layer: into a codebook of `size` words",
)
BIT_RECORDS = (flags.ROOT, flags.OCTANT, flags.CELL, INDEX)


@dataclass(frozen=True)
class Plan:
    """A segmented block: its cubes, in the order of coding."""

    hierarchy: Hierarchy
    cell_layers: np.ndarray

    @cached_property
    def layers(self) -> np.ndarray:
        return self.cell_layers[self._starts]

    @cached_property
    def corners(self) -> np.ndarray:
        return self.hierarchy.corners[self._starts]

    def states(self, books: Codebooks) -> np.ndarray:
        """The size of each cube's state codebook. A plane's first cube has no neighbour to match."""
        return np.where(self.corners[:, 1:].any(axis=1), np.array(books.states)[self.layers], 0)

    def table(self, books: Codebooks) -> np.ndarray:
        """What the side-match kernel is told: a row for each cube."""
        return np.column_stack([self.layers, self.corners, self.states(books)])

    def sizes(self, books: Codebooks) -> np.ndarray:
        """The size of the codebook that each cube's index points into: its state's, or else its master."""
        states, counts = self.states(books), np.array([len(words) for words in books.words])
        return np.where(states, states, counts[self.layers])

    def widths(self, books: Codebooks) -> np.ndarray:
        return INDEX.width(size=self.sizes(books))

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.hierarchy.starts(self.cell_layers)


def write(plan: Plan, indices: np.ndarray, books: Codebooks, pack: bool) -> Substreams:
    streams = {
        "header": HEADER.build({"pack": int(pack)}),
        "flags": flags.write(plan.cell_layers, plan.hierarchy.present, pack),
    }
    widths = plan.widths(books)
    for layer, name in enumerate(INDEX_STREAMS):
        mine = plan.layers == layer
        streams[name] = entropy.pack(indices[mine]) if pack else bits.to_bytes(indices[mine], widths[mine])
    return streams


def read_flags(streams: Substreams, hierarchy: Hierarchy) -> flags.Flags:
    return flags.read(streams["flags"], hierarchy.present, _is_packed(streams))


def read_plan(streams: Substreams, hierarchy: Hierarchy) -> Plan:
    return Plan(hierarchy, read_flags(streams, hierarchy).layers())


def read_indices(streams: Substreams, plan: Plan, books: Codebooks) -> np.ndarray:
    indices, widths, pack = np.empty(len(plan.layers), np.int64), plan.widths(books), _is_packed(streams)
    for layer, name in enumerate(INDEX_STREAMS):
        mine = plan.layers == layer
        if pack:
            indices[mine] = entropy.unpack(streams[name], int(mine.sum()))
        else:
            indices[mine] = bits.each_from_bytes(streams[name], widths[mine], f"fsvq {name} indices")
    return indices


def _is_packed(streams: Substreams) -> bool:
    return bool(parse(HEADER, streams["header"], "fsvq header").pack)
