"""Builds files from parts that no encoder would put together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spec.cases.case import BlockCase
from streamcodec.codecs.interface import Context
from streamcodec.codecs.registry import choose
from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Guarantee, Header
from streamcodec.container.index import IndexEntry, pack_entries
from streamcodec.container.records import PREAMBLE, UNSALTED_MARKER, RecordKey, build_record, salted_marker
from streamcodec.reading.codebooks import Codebook
from streamcodec.tile.stages.exact import ExactSamples
from streamcodec.tile.stages.substreams import CodedBlock


def one_tile_file(
    payload: bytes, shape: tuple[int, ...], dtype: str, axes: str | None = None, shared: Sequence[bytes] = ()
) -> bytes:
    """A valid container around one tile's payload, after the payloads of any shared records."""
    axes = axes or "czyx"[-len(shape) :]
    header = Header(np.dtype(dtype), axes, shape[1:], shape, shape[0], guarantee=Guarantee(lossless=False))
    parts: list[bytes] = []
    builder = Builder(header, parts.append)
    for number, record in enumerate(shared):
        builder.add(RecordKey(schemas.SHARED, number=number), record)
    builder.add(RecordKey(schemas.TILE, depth=shape[0]), payload)
    builder.finish(shape[0], is_labels=False)
    return b"".join(parts)


def block_file(case: BlockCase, is_summed: bool = False) -> bytes:
    """The file of a codec's case. Its samples are the block's codes, and 0 where they are missing.

    If `is_summed`, the tile sums the codes along each row, which shows those of the missing samples too.
    """
    entry, dtype = choose(case.codec).entry, np.dtype("u8") if is_summed else np.min_scalar_type(case.top)
    extras, shared = {"differences": bytes([0, 0, 0, 1])} if is_summed else {}, []
    if case.missing is not None and np.any(case.missing):
        exact = ExactSamples.of(np.zeros(case.shape, dtype), np.asarray(case.missing))
        extras |= exact.substreams("missing", Context())
    if case.shared is not None:
        extras["shared"], shared = b"\0", [Codebook(entry, case.shared).to_payload()]
    payload = CodedBlock(entry, case.top, case.substreams, extras).to_bytes()
    return one_tile_file(payload, case.shape, dtype.name, shared=shared)


class Draft:
    """A file under construction, with right checksums and nothing else checked."""

    def __init__(self, header: Header | bytes):
        self.header = header if isinstance(header, bytes) else header.to_bytes()
        self.data = PREAMBLE + build_record(UNSALTED_MARKER, RecordKey(schemas.HEADER), self.header)
        self.entries: list[IndexEntry] = []

    def add(self, key: RecordKey, payload: bytes = b"") -> Draft:
        entry = self._put(key, payload)
        if key.type not in schemas.UNINDEXED:
            self.entries.append(entry)
        return self

    def page(self, entries: Sequence[IndexEntry], height: int, extra: bytes = b"") -> IndexEntry:
        page = self._put(RecordKey(schemas.PAGE, number=height), pack_entries(entries) + extra)
        return page._replace(key=entries[0].key if entries else page.key, height=height)

    def end(
        self,
        length: int,
        root: Sequence[IndexEntry] | None = None,
        flags: int = 0,
        shift: int = 0,
        level: int = 0,
    ) -> bytes:
        trailer = bytes([flags]) + (len(self.data) + shift).to_bytes(8, "little")
        root = sorted(self.entries) if root is None else root
        self._put(RecordKey(schemas.END, level, length), pack_entries(root) + trailer)
        return self.data

    def _put(self, key: RecordKey, payload: bytes) -> IndexEntry:
        entry = IndexEntry(key, len(payload), len(self.data))
        self.data += build_record(salted_marker(self.header), key, payload)
        return entry


def raw_block(samples: np.ndarray) -> bytes:
    """A `stored` block of these unsigned samples, uncompressed."""
    top = int(np.iinfo(samples.dtype).max)
    return CodedBlock(choose("stored").entry, top, {"method": b"\0", "samples": samples.tobytes()}).to_bytes()
