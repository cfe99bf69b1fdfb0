"""Checks a file against every rule of the format, and finds its damaged regions."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field

from streamcodec.container.grid import Region
from streamcodec.container.parser import Parser
from streamcodec.errors import SbcError
from streamcodec.stream.options import Progress
from streamcodec.stream.pool import Pool, in_order
from streamcodec.stream.reading import Reading, region_of
from streamcodec.stream.recovery import salvage
from streamcodec.stream.sequence import TileRecord, TileSequence, all_records
from streamcodec.stream.sources import Pipe, Source


@dataclass
class Verdict:
    tiles: int = 0
    """How many were decoded without fault."""
    problems: list[SbcError] = field(default_factory=list)
    damaged: list[Region] = field(default_factory=list)
    """Regions of level 0 that cannot be read."""


def verify(source: Source | Pipe, reading: Reading, progress: Progress | None = None) -> Verdict:
    """Decode every tile of every level. `progress` counts bytes here."""
    verdict, parser = Verdict(), Parser(reading.limits)

    def check(tile: TileRecord) -> tuple[SbcError, Region | None] | None:
        assert parser.header
        try:
            reading.decode(parser.header, *tile)
        except SbcError as error:
            return error, None if tile.record.place.level else region_of(parser.header, tile.record.place)
        return None

    tiles = TileSequence(reading.shelf).tiles(all_records(source, parser), level=None)
    try:
        with contextlib.closing(Pool(reading.threads)) as pool:
            for fault in in_order((pool.start(check, tile) for tile in tiles), pool.window):
                verdict.tiles += fault is None
                if fault:
                    verdict.problems.append(fault[0])
                    verdict.damaged += filter(None, [fault[1]])
                if progress:
                    progress(parser.offset, getattr(source, "size", None))
    except SbcError as error:
        verdict.problems.append(error)
        if isinstance(source, Pipe):
            verdict.damaged += filter(None, [error.region])
        else:
            with contextlib.suppress(SbcError):
                verdict.damaged += [
                    lost for lost in salvage(source, reading.limits).lost if lost not in verdict.damaged
                ]
    return verdict
