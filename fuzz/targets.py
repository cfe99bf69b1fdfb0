"""Every target by name, with its mutator and its seeds: the conformance vectors."""

import importlib
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from fuzz import archive, codec
from fuzz.mutator import Change, mutate_file, mutate_tile
from streamcodec.codecs.registry import ENTRIES

VECTORS = Path(__file__).parent.parent / "spec" / "vectors"
CORPORA = Path(__file__).parent.parent / "build" / "fuzz"
FINDINGS = Path(__file__).parent / "findings"
FILE_TARGETS = ("container", "stream_decoder", "recovery", "agreement")
TILE_TARGETS = {"tile": None} | {entry.name: entry.number for entry in ENTRIES}
NAMES = (*FILE_TARGETS, "archive", *TILE_TARGETS)


@dataclass(frozen=True)
class Target:
    run: Callable[[bytes], object]
    mutate: Callable[[bytes, random.Random, Change], bytes]
    seeds: list[bytes]


@cache
def target(name: str) -> Target:
    if name == "archive":
        return Target(archive.run, archive.mutate, archive.seeds())
    pattern = "*/container-*.sbc" if name in ("container", "stream_decoder", "recovery") else "*/*.sbc"
    files = [path.read_bytes() for path in sorted(VECTORS.glob(pattern))]
    if name in FILE_TARGETS:
        return Target(importlib.import_module(f"fuzz.{name}").run, mutate_file, files)
    number = TILE_TARGETS[name]
    tiles = [tile for file in files for tile in codec.tiles_of(file)]
    seeds = {tile.to_bytes() for tile in tiles if number is None or tile.payload[:1] == bytes([number])}
    return Target(partial(codec.run, number), mutate_tile, sorted(seeds))
