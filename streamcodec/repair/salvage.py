"""Works out what is intact in a damaged or unfinished file, and what is lost."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field
from typing import Any

from streamcodec.container import schemas
from streamcodec.container.grid import Region
from streamcodec.container.index import End, IndexEntry, closing_size, entry_count
from streamcodec.container.limits import DEFAULT_LIMITS, Limits
from streamcodec.container.metadata import attrs_from_bytes, blob_from_bytes
from streamcodec.container.records import FRAME_SIZE, Record, RecordKey, check_type
from streamcodec.errors import CorruptError, LimitError, SbcError, UnsupportedError
from streamcodec.fields import parse
from streamcodec.reading.fetch import Start
from streamcodec.reading.tiles import region_of
from streamcodec.repair.lost_header import find_start
from streamcodec.repair.scan import Damage, scan
from streamcodec.storage.sources import ByteSource
from streamcodec.tile.decode import SHARED_NUMBER
from streamcodec.tile.stages.substreams import CodedBlock

# A real tile takes several times as many, so a file that claims more losses than this allows is lying.
_BYTES_PER_LOST_TILE = 8
_METADATA = (schemas.ATTRS, schemas.BLOB, schemas.ATTRS_COPY)


@dataclass
class Salvage:
    """What can be saved of a file."""

    start: Start
    # In file order: the intact tiles and shared records, and the places of the lost ones.
    steps: list[IndexEntry | RecordKey] = field(default_factory=list)
    length: int = 0
    # Regions of level 0 whose samples are gone. One that starts at `length` was cut off.
    lost: list[Region] = field(default_factory=list)
    # Whether an end record confirms the length.
    is_finished: bool = False
    # At the file's ends, more than a header or an index would take: further slices, or another file.
    stray_bytes: int = 0
    # If so, all previews are left out, and readers compute them.
    previews_lost: bool = False
    # Whether attributes or blobs were, or may have been, in the damaged bytes.
    metadata_lost: bool = False
    attrs: dict[str, Any] = field(default_factory=dict)
    blobs: list[IndexEntry] = field(default_factory=list)
    is_labels: bool | None = None


def salvage(source: ByteSource, limits: Limits = DEFAULT_LIMITS, start: Start | None = None) -> Salvage:
    """Scan a file. `start` spares the search for its header."""
    start = start or find_start(source, limits)
    sifter = _Sifter(start, limits, source.size)
    for found in scan(source, start.marker, start.end, limits):
        sifter.take(found)
    return sifter.finish()


class _Sifter:
    """Takes a scan's findings in file order, and keeps those that fit the ones before."""

    def __init__(self, start: Start, limits: Limits, size: int):
        self._found = Salvage(start, stray_bytes=start.skipped)
        self._header, self._limits, self._size = start.header, limits, size
        self._lost_count = 0
        # How many records are in no page of the index.
        self._open_entries = 0
        self._last: Record | None = None
        self._is_appended = False
        self._slices = [0] * (start.header.levels + 1)
        # The tile that is due, inside a slab.
        self._open: RecordKey | None = None
        self._shared_count = 0
        self._shared_in_force: int | None = None
        # The intact blobs, and the number of the newest attributes that are intact or have a copy that is.
        self._blobs: set[RecordKey] = set()
        self._attrs_number = -1
        # The metadata that a damaged record's head or an end record names.
        self._named: set[RecordKey] = set()
        # Whether records of unknown types are gone where metadata lies, and no end record has told which.
        self._is_opening_damaged = False
        # How far the heads of damaged tiles show that the array went.
        self._cut_at = 0

    def take(self, found: Record | Damage) -> None:
        key = found.key
        if isinstance(found, Damage):
            if key and key.type in _METADATA:
                self._named.add(key)
            self._is_opening_damaged |= not key and not self._found.steps and found.offset > 0
            self._found.is_finished = False  # after an end record, this may have been an append
            if key:
                self._note_unusable(key)
            return
        if self._last and self._last.key.type == schemas.END:
            self._is_appended, self._found.is_finished = True, False
        self._last = found
        if found.key.type == schemas.PAGE:  # one entry takes the place of those that it lists
            self._open_entries += 1 - entry_count(len(found.payload))
        elif found.key.type not in schemas.UNINDEXED:
            self._open_entries += 1
        with contextlib.suppress(CorruptError):
            self._take_record(found)

    def finish(self) -> Salvage:
        found, header = self._found, self._header
        self._close_slab()
        if not header.axes:
            self._lose_up_to(1)
        found.length = self._slices[0]
        found.metadata_lost = self._is_opening_damaged or not all(map(self._has, self._named))
        expected = 0 if found.is_finished else max(self._cut_at, header.announced or 0)
        if expected > found.length and header.grid().tiles_per_slab:
            found.lost.append(
                (slice(found.length, expected), *(slice(0, size) for size in header.slice_shape))
            )
        else:
            found.stray_bytes += self._stray_tail()
        return found

    def _has(self, metadata: RecordKey) -> bool:
        if metadata.type == schemas.BLOB:
            return metadata in self._blobs
        return metadata.number <= self._attrs_number

    def _stray_tail(self) -> int:
        """The bytes after the last intact record, unless they can be the remains of the file's closing."""
        tail = self._size - (self._last.end if self._last else self._found.start.end)
        if self._last and self._last.key.type == schemas.END:
            return tail if tail > FRAME_SIZE else 0
        if self._header.levels and self._found.length == self._header.announced and not self._is_appended:
            return 0  # the last previews
        copy = FRAME_SIZE + len(self._header.to_bytes())
        return tail if tail > copy + closing_size(max(self._open_entries, 0)) else 0

    def _take_record(self, record: Record) -> None:
        found, key = self._found, record.key
        check_type(key)
        if key.type == schemas.TILE:
            self._take_tile(record)
        elif key.type == schemas.SHARED and key.number >= self._shared_count:
            self._lose(RecordKey(schemas.SHARED), range(self._shared_count, key.number))
            proper = RecordKey(key.type, number=key.number)  # with any other field set, it counts as lost
            found.steps.append(IndexEntry.of(record) if key == proper else proper)
            self._shared_count, self._shared_in_force = key.number + 1, key.number
        elif key.type == schemas.ATTRS or (
            key.type == schemas.ATTRS_COPY and key.number > self._attrs_number
        ):
            found.attrs = attrs_from_bytes(record.payload, self._limits)
            self._attrs_number = key.number
        elif key.type == schemas.BLOB:
            blob_from_bytes(record.payload)
            found.blobs.append(IndexEntry.of(record))
            self._blobs.add(key)
        elif key.type == schemas.END:
            # Bytes may have been cut out before it, so its own offset is taken on trust.
            written_at = int.from_bytes(record.payload[-8:], "little")
            end = End.from_record(record._replace(offset=written_at), self._limits)
            self._close_slab()
            if self._header.axes:
                self._lose_up_to(end.length)
            found.is_finished, found.is_labels = end.length == self._slices[0], end.is_labels
            listed = [entry for entry in end.root if entry.key.type in _METADATA]
            self._named.update(entry.key for entry in listed)
            self._is_opening_damaged &= any(entry.height for entry in listed)  # a page names only its first

    def _take_tile(self, record: Record) -> None:
        key = record.key
        if not self._is_inside(key) or not self._has_its_shared_record(record):
            self._note_unusable(key)
            return
        self._found.is_finished = False
        if self._open and self._open._replace(number=key.number) != key:
            self._close_slab()
        if not self._open:
            if key.start < self._slices[key.level] or (key.level and not self._preview_fits(key)):
                return
            if key.level == 0:
                self._lose_up_to(key.start)
            self._open = key._replace(number=0)
        if key.number >= self._open.number:
            self._lose(key, range(self._open.number, key.number))
            self._found.steps.append(IndexEntry.of(record))
            self._open = key._replace(number=key.number + 1)

    def _note_unusable(self, key: RecordKey) -> None:
        if key.is_full_size_tile and self._is_inside(key):
            self._cut_at = max(self._cut_at, key.start + key.depth)

    def _is_inside(self, key: RecordKey) -> bool:
        header = self._header
        return (
            key.level <= header.levels
            and key.number < header.grid(key.level).tiles_per_slab
            and 1 <= key.depth <= header.grid().tile[0]
            and key.start + key.depth <= (schemas.MAX_LENGTH if header.axes else 1)
        )

    def _has_its_shared_record(self, record: Record) -> bool:
        try:
            named = CodedBlock.from_bytes(record.payload).extras.get("shared")
            return named is None or parse(SHARED_NUMBER, named, "tile").number == self._shared_in_force
        except UnsupportedError:
            return True  # a later release may read it
        except SbcError:
            return False

    def _preview_fits(self, key: RecordKey) -> bool:
        needs = (key.start + key.depth) * self._header.slices_per_preview
        fits = key.start == self._slices[key.level] and needs <= self._slices[key.level - 1]
        self._found.previews_lost |= not fits
        return fits

    def _close_slab(self) -> None:
        if due := self._open:
            self._lose(due, range(due.number, self._header.grid(due.level).tiles_per_slab))
            self._open, self._slices[due.level] = None, due.start + due.depth

    def _lose_up_to(self, stop: int) -> None:
        depth, count = self._header.grid().tile[0], self._header.grid().tiles_per_slab
        starts = range(self._slices[0], stop if count else 0, depth)
        self._check_room(len(starts) * count)
        for start in starts:
            self._lose(RecordKey(schemas.TILE, 0, start, 0, min(depth, stop - start)), range(count))
        self._slices[0] = max(self._slices[0], stop)

    def _lose(self, like: RecordKey, numbers: range) -> None:
        if like.level:
            self._found.previews_lost |= bool(numbers)
            return
        self._check_room(numbers.stop - numbers.start)
        keys = [like._replace(number=number) for number in numbers]
        self._lost_count += len(keys)
        self._found.steps += keys
        if like.type == schemas.TILE:
            self._found.lost += [region_of(self._header, key) for key in keys]

    def _check_room(self, more: int) -> None:
        if self._lost_count + more > self._size // _BYTES_PER_LOST_TILE + self._limits.index_entries:
            raise LimitError(
                "the file claims far more lost tiles than it could have held, and than the limit "
                f"index_entries={self._limits.index_entries:,}"
            )
