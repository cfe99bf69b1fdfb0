"""An `.sbz` archive: its manifest, its list of files, and the whole of it after damage."""

import contextlib
import lzma
import random
import tempfile
import warnings
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np

import streamcodec as sbc
from fuzz.caps import LIMITS
from fuzz.mutator import Change
from streamcodec.container.manifest import FILE_LIST, MANIFEST, Manifest
from streamcodec.conversion.originals.file_list import FileList
from streamcodec.conversion.originals.rebuild import Rebuilder
from streamcodec.errors import ChoiceError
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage.sources import MemorySource
from streamcodec.storage.zipped import FoundMembers


def run(data: bytes) -> None:
    """The bytes are taken as each of the three, so that no checksum shields a parser."""
    with contextlib.suppress(sbc.SbcError):
        manifest = Manifest.from_bytes(data, LIMITS)
        assert Manifest.from_bytes(manifest.to_bytes(), sbc.Limits()) == manifest
    with contextlib.suppress(sbc.SbcError):
        entries = FileList.from_json(data, LIMITS).entries
        links = {entry.path for entry in entries if entry.kind == "link"}
        for path in (PurePosixPath(entry.path) for entry in entries):
            assert not path.is_absolute(), "a path starts outside the folder"
            assert ".." not in path.parts, "a path leads out of the folder"
            assert links.isdisjoint(map(str, path.parents)), "a path leads through a link"
    with contextlib.suppress(sbc.SbcError, ChoiceError):
        sbc.read(data, dataset="a.npy", threads=1, limits=LIMITS)
    with contextlib.suppress(sbc.SbcError, ChoiceError):
        rebuilder = Rebuilder(FoundMembers(MemorySource(data)), ReadOptions(1, LIMITS))
        with contextlib.closing(rebuilder):
            LIMITS.check("decoded_bytes", rebuilder.listing.size)
            rebuilder.check()


def mutate(data: bytes, rng: random.Random, change: Change) -> bytes:
    return change(data)


def seeds() -> list[bytes]:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder, path = Path(scratch, "in"), Path(scratch, "a.sbz")
        (folder / "notes").mkdir(parents=True)
        np.save(folder / "a.npy", np.arange(240, dtype=">u2").reshape(2, 6, 20) ** 2)
        (folder / "notes" / "b.txt").write_text("a line\n" * 50)
        with contextlib.suppress(OSError):  # Windows may allow no links
            (folder / "link").symlink_to("notes")
        sbc.convert(folder, path, keep_original=True)
        with zipfile.ZipFile(path) as archive:
            return [archive.read(MANIFEST), lzma.decompress(archive.read(FILE_LIST)), path.read_bytes()]
