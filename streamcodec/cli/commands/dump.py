"""`sbc dump`: every record, field by field, for those who implement the format; or the tiles' symbols."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Annotated

import construct as cs
import typer

from streamcodec.cli import flags
from streamcodec.cli.failures import BAD_DATA
from streamcodec.cli.fields import Field, dissect, plain
from streamcodec.cli.flags import flag
from streamcodec.cli.inputs import Access, rereadable
from streamcodec.cli.payloads import payload_fields
from streamcodec.cli.pictures import Picture
from streamcodec.cli.symbols.listing import print_symbols
from streamcodec.cli.symbols.plot import plot_symbols
from streamcodec.cli.text import printable, region_text, to_json
from streamcodec.container import records, schemas
from streamcodec.container.header import Header
from streamcodec.container.limits import Limits
from streamcodec.container.records import CRC_SIZE, FRAME_SIZE, HEAD_SIZE, PREAMBLE, Record, RecordKey
from streamcodec.errors import SbcError, UnsupportedError
from streamcodec.formats.sbc import source_of_reader
from streamcodec.reading import reader
from streamcodec.reading.symbols import StoredTiles
from streamcodec.reading.tiles import region_of
from streamcodec.repair.lost_header import find_start
from streamcodec.repair.scan import scan
from streamcodec.storage.redaction import without_secrets
from streamcodec.storage.sources import ByteSource, is_zip

EXAMPLES = (
    "sbc dump scan.sbc | less",
    "sbc dump damaged.sbc --offset 70213 --count 1",
    "sbc dump lena.sbc --symbols --plot symbols.png",
    "sbc dump lena.sbc --symbols --tile 0 --json",
)
_SYMBOLS = "Symbols"  # a panel of the help
_STRAY_BYTES = 64  # shown of a run that belongs to no record
_SEARCHED_BYTES = 2**16  # for an intact head, where the header and its copies are lost


def dump(
    file: flags.SbcFile,
    offset: Annotated[int, flag("Start with the record that holds this byte.", "BYTE", min=0)] = 0,
    count: Annotated[int | None, flag("Stop after this many records.", "N", min=1)] = None,
    symbols: Annotated[
        bool, flag("Show what the papers' codecs sent for each tile.", None, _SYMBOLS, "--symbols")
    ] = False,
    tile: Annotated[int | None, flag("Only this tile, from 0.", "N", _SYMBOLS, min=0)] = None,
    level: Annotated[int | None, flag("The tiles of this stored preview.", "N", _SYMBOLS, min=0)] = None,
    plot: Annotated[
        str | None, flag("Draw a slice's symbols as .png, .pdf or .svg.", "FILE", _SYMBOLS)
    ] = None,
    at: Annotated[
        int | None, flag("The slice to draw; by default the middle one.", "N", _SYMBOLS, "--slice")
    ] = None,
    dataset: Annotated[str | None, flag("Which array of an .sbz archive.", "NAME", _SYMBOLS)] = None,
    codebook: flags.Codebooks = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    unfinished: flags.Unfinished = False,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Show records and substreams field by field, with offsets.

    It goes on past damage, marks it with ERROR, and then exits with 1. Samples are not decoded.
    --symbols shows the tiles' modes, indices, flags and planes instead: summed up, or whole with --json.
    """
    access = Access.of(limit, storage_option, codebook=codebook, unfinished=unfinished)
    if plot is None and at is not None:
        raise ValueError("--slice needs --plot")
    if not symbols and plot is None:
        if (tile, level, dataset) != (None, None, None):
            raise ValueError("--tile, --level and --dataset need --symbols")
        _print_records(file, access, offset, count, as_json)
        return
    picture = None if plot is None else Picture(plot, [file], force, access)
    with rereadable(file) as place, reader.open(place, dataset=dataset, **access.keywords(place)) as opened:
        shown = opened.level(level or 0)
        tiles = reader.stored_tiles(shown)
        numbers = _tile_numbers(tiles, tile, offset)
        if picture:
            plot_symbols(picture, without_secrets(file), tiles, source_of_reader(shown), tile, at)
        print_symbols(tiles, itertools.islice(numbers, count), as_json)


def _tile_numbers(tiles: StoredTiles, tile: int | None, offset: int) -> Iterable[int]:
    """The one tile, or all from the one that holds byte `offset`."""
    _check_offset(offset, tiles.file.source)
    if tile is None:
        return (n for n in range(len(tiles)) if tiles.file.tile_entry(tiles.key(n)).end > offset)
    if offset:
        raise ValueError("give --tile or --offset, not both")
    try:
        tiles.key(tile)
    except IndexError as error:
        raise ValueError(str(error)) from None
    return [tile]


def _check_offset(offset: int, source: ByteSource) -> None:
    if offset >= max(source.size, 1):
        raise ValueError(f"--offset {offset} is beyond the file's {source.size} bytes")


def _print_records(file: str, access: Access, offset: int, count: int | None, as_json: bool) -> None:
    is_faulty = False
    with access.bytes(file) as source:
        if is_zip(source):
            raise UnsupportedError(
                "this is a ZIP file, as an .sbz archive is: `sbc info` lists an archive's arrays, "
                "and any unzip tool gives their .sbc files for `sbc dump`"
            )
        _check_offset(offset, source)
        parts = _Dissector(source, access.limits).parts(offset, access.unfinished)
        print("[" if as_json else f"{'offset':>10} {'bytes':>9}  field", end="")
        for number, part in enumerate(itertools.islice(parts, count)):
            lines = [to_json(part.facts())] if as_json else map(printable, part.lines())
            print("," if as_json and number > 0 else "", *lines, sep="\n", end="")
            is_faulty |= part.is_faulty
        print("\n]" if as_json else "")
    if is_faulty:
        raise typer.Exit(BAD_DATA)


class _Dissector:
    """Cuts a file, sound or damaged, into its records, and each record into fields."""

    def __init__(self, source: ByteSource, limits: Limits):
        self._source, self._limits = source, limits
        self._header: Header | None = None
        self._marker = self._find_marker()

    def parts(self, first: int, may_be_unfinished: bool) -> Iterator[Field]:
        """The preamble, the records and what lies between them, from the one that holds byte `first`."""
        size, start = self._source.size, min(self._source.size, len(PREAMBLE))
        if first < len(PREAMBLE):
            yield self._preamble()
        last_type = None
        found = scan(self._source, self._marker, start, self._limits)
        for this, following in itertools.pairwise(itertools.chain(found, [None])):
            assert this
            if may_be_unfinished and last_type and not following and not isinstance(this, Record):
                yield Field("unfinished record", this.offset, size - this.offset)
                return
            stop = following.offset if following else size
            last_type = this.key.type if isinstance(this, Record) else None
            if stop > first:
                yield self._record(this.offset, stop)
        if last_type != schemas.END and not (may_be_unfinished and last_type):
            yield Field("end of the file", size, 0, error="the last thing in it is not an end record")

    def _find_marker(self) -> int:
        """The file's marker: from the header, or else from its copy or the first intact head."""
        try:
            start = find_start(self._source, self._limits)
        except SbcError as error:
            return self._first_marker(error)
        self._header = start.header
        return start.marker

    def _first_marker(self, error: SbcError) -> int:
        data = self._read(len(PREAMBLE) + 1, _SEARCHED_BYTES)
        for at in range(len(data) - HEAD_SIZE + 1):
            marker = int.from_bytes(data[at : at + 4], "little")
            with contextlib.suppress(SbcError):
                records.parse_head(data[at : at + HEAD_SIZE], marker, at)
                return marker
        if isinstance(error, UnsupportedError):
            raise error
        return records.UNSALTED_MARKER

    def _preamble(self) -> Field:
        data = self._read(0, len(PREAMBLE))
        preamble = dissect("preamble", schemas.PREAMBLE, data, 0)
        try:
            records.check_preamble(data)
        except SbcError as error:
            preamble.error = error.args[0]
        return preamble

    def _record(self, offset: int, stop: int) -> Field:
        """What lies between two offsets: a record, whole or not, or stray bytes."""
        marker = records.UNSALTED_MARKER if offset == len(PREAMBLE) else self._marker
        record = dissect("record", schemas.RECORD_HEAD, self._read(offset, HEAD_SIZE), offset, has_more=True)
        record.size = stop - offset
        try:
            head = records.parse_head(self._read(offset, HEAD_SIZE).ljust(HEAD_SIZE), marker, offset)
        except SbcError as error:
            if record.fields[0].value != marker:
                record = plain("stray bytes", self._read(offset, min(record.size, _STRAY_BYTES)), offset)
            record.size, record.error = stop - offset, error.args[0]
            return record
        record.value, record.note = head.key.name, self._place_text(head.key)
        record.fields[1].note = ascii(chr(head.key.type))
        data = self._read(offset, min(record.size, FRAME_SIZE + min(head.length, self._limits.record_bytes)))
        body = HEAD_SIZE + head.length
        record.fields.append(payload_fields(head.key.type, data[HEAD_SIZE:body], offset + HEAD_SIZE))
        if len(data) < body + CRC_SIZE:
            record.error = f"{body + CRC_SIZE - len(data)} of its bytes are missing"
            return record
        record.fields.append(dissect("payload_crc", cs.Int32ul, data[body:], offset + body))
        try:
            records.check_type(records.parse_record(data, marker, offset).key)
        except SbcError as error:
            record.error = error.args[0]
        if record.size > len(data):
            record.error = record.error or f"{record.size - len(data)} stray bytes follow it"
        return record

    def _place_text(self, place: RecordKey) -> str:
        header = self._header
        if (
            not header
            or place.type != schemas.TILE
            or place.level > header.levels
            or place.number >= header.grid(place.level).tiles_per_slab
        ):
            return ""
        return f"level {place.level}, region {region_text(region_of(header, place))}"

    def _read(self, offset: int, most: int) -> bytes:
        length = min(most, self._source.size - offset)
        return self._source.read(offset, length) if length > 0 else b""
