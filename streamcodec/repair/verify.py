"""Checks a file against every rule of the format, and finds its damaged regions."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from streamcodec.arguments import Progress
from streamcodec.container.grid import Region
from streamcodec.container.header import Guarantee
from streamcodec.container.losses import early_end, length_before_cut, lost_regions
from streamcodec.container.parser import Parser
from streamcodec.container.records import RecordKey
from streamcodec.errors import CorruptError, SbcError, TruncatedError, UnsupportedError
from streamcodec.reading.fetch import all_records
from streamcodec.reading.heads import next_head
from streamcodec.reading.tiles import ReadOptions, TileJob, TileSequence, decode_tiles
from streamcodec.repair.lost_header import find_start
from streamcodec.repair.salvage import salvage
from streamcodec.storage.sources import ByteSource, Pipe


@dataclass
class Verdict:
    """What `verify` found."""

    # How many were decoded without fault.
    tiles: int = 0
    problems: list[SbcError] = field(default_factory=list)
    # Regions of level 0 that cannot be read.
    damaged: list[Region] = field(default_factory=list)
    # Regions that a recovery has filled in.
    lost_earlier: list[Region] = field(default_factory=list)
    # The length that the file had before it was cut off and recovered.
    length_earlier: int | None = None
    # A pipe is not followed past a damaged record.
    has_unchecked_rest: bool = False
    # Why the recording that the file holds was cut short, if it was.
    cut_short: str | None = None
    # What the header promises, if it could be read. Only `bits` can be checked without the original.
    guarantee: Guarantee | None = None

    @property
    def ok(self) -> bool:
        return not self.problems


@dataclass
class ArchiveVerdict(Verdict):
    """What `verify` found in an `.sbz` archive. The damaged regions are in each array's own verdict."""

    arrays: dict[str, Verdict] = field(default_factory=dict)
    # How many original files it keeps, if any.
    files: int | None = None
    # Those that cannot be restored, each with the cause.
    lost_files: dict[str, str] = field(default_factory=dict)


def verify(
    source: ByteSource | Pipe,
    reading: ReadOptions,
    progress: Progress | None = None,
    unfinished: bool = False,
) -> Verdict:
    """Decode every tile of every level. `progress` counts bytes here."""
    verdict, parser = Verdict(), Parser(reading.limits)
    breaks: list[SbcError] = []

    def jobs() -> Iterator[TileJob]:
        try:
            yield from TileSequence(reading.shelf).jobs(all_records(source, parser))
        except SbcError as error:
            breaks.append(error)

    def note(key: RecordKey, error: SbcError) -> None:
        verdict.problems.append(error)
        if isinstance(error, CorruptError) and key.level == 0 and error.region:
            verdict.damaged.append(error.region)

    rest = jobs()
    if (first := next(rest, None)) and parser.header:
        for _ in decode_tiles(parser.header, itertools.chain([first], rest), reading, on_error=note):
            verdict.tiles += 1
            if progress:
                progress(parser.offset, getattr(source, "size", None))
    if breaks and not (unfinished and _is_only_unfinished(source, breaks[0], parser)):
        cause, lost = _cause_and_losses(source, breaks[0], reading)
        verdict.problems.append(cause)
        verdict.damaged = _distinct(verdict.damaged + lost)
        verdict.has_unchecked_rest = isinstance(source, Pipe) and isinstance(breaks[0], CorruptError)
    elif not breaks:
        verdict.problems += _broken_promises(parser)
    if parser.order:
        verdict.guarantee = parser.order.header.guarantee
        verdict.lost_earlier = lost_regions(parser.order.attrs, len(parser.order.header.axes))
        verdict.length_earlier = length_before_cut(parser.order.attrs, parser.order.known_length)
        verdict.cut_short = early_end(parser.order.attrs)
    return verdict


def _is_only_unfinished(source: ByteSource | Pipe, error: SbcError, parser: Parser) -> bool:
    if not (isinstance(error, TruncatedError) and parser.order):
        return False
    # Where bytes were cut out, a record may seem to run on over the ones after it.
    return isinstance(source, Pipe) or next_head(source, parser.marker, parser.offset + 1) == source.size


def _cause_and_losses(
    source: ByteSource | Pipe, error: SbcError, reading: ReadOptions
) -> tuple[SbcError, list[Region]]:
    """The error to report, and the regions lost. A file with no signature is ours if it has our header."""
    if isinstance(source, Pipe):
        return error, [error.region] if error.region else []
    with contextlib.suppress(SbcError):
        start = find_start(source, reading.limits)
        if isinstance(error, UnsupportedError) and error.offset == 0:
            error = CorruptError("the start of the file is destroyed; `sbc recover` saves what is there", 0)
        return error, salvage(source, reading.limits, start).lost
    return error, []


def _distinct(regions: list[Region]) -> list[Region]:
    return list({str(region): region for region in regions}.values())


def _broken_promises(parser: Parser) -> list[SbcError]:
    """An error if the file is larger than promised. No other figure can be checked without the original."""
    assert parser.order
    header, length = parser.order.header, parser.order.known_length or 0
    if header.allows_size(parser.offset, length):
        return []
    bits, samples = header.guarantee.bits, math.prod(header.shape(length))
    return [
        CorruptError(f"the file has {8 * parser.offset / samples:g} bits a sample, but promises {bits:g}")
    ]
