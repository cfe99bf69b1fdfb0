"""Turns files into steps: all their bytes that the archive's arrays do not hold."""

from __future__ import annotations

import gzip
import hashlib
import os
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from streamcodec.arguments import Progress, Tally
from streamcodec.conversion.originals.file_list import Entry
from streamcodec.conversion.originals.matching import Matcher, Span
from streamcodec.conversion.originals.rest import STEP
from streamcodec.conversion.originals.samples import Samples
from streamcodec.conversion.originals.tree import Tree
from streamcodec.formats.base.flat import GZIP_MAGIC

_WINDOW_BYTES = 2**20


class Keeper:
    """Gives the steps of a tree's files, and collects their entries in the same order.

    `origins` has, for each array, the files or folders that it was read from. They only narrow the search.
    """

    def __init__(
        self, tree: Tree, samples: Samples, origins: Sequence[Sequence[Path]], progress: Progress | None
    ):
        self._tree, self._samples, self._origins = tree, samples, origins
        self._tally = Tally(progress, sum(entry.size for entry in tree.entries))
        self.entries = [entry for entry in tree.entries if not entry.has_content]
        self.kept_bytes = 0  # that no span covers

    def steps(self) -> Iterator[bytes]:
        for arrays, entries in self._groups().items():
            self._samples.forget()
            matcher = Matcher(self._samples, arrays) if arrays else None
            for entry in entries:
                path = self._tree.root / entry.path
                if matcher and _is_sound_gzip(path):
                    entry = replace(entry, kind="gzip")
                with gzip.open(path) if entry.kind == "gzip" else path.open("rb") as file:
                    yield from self._steps_of(file, entry, matcher)  # type: ignore[arg-type]
                self._tally(entry.size)
            del matcher  # before the next is built

    def _groups(self) -> dict[tuple[int, ...], list[Entry]]:
        """The files by the arrays that they may hold, each group in the order in which it was read."""
        arrays_in: dict[str, list[int]] = defaultdict(list)
        for number, paths in enumerate(self._origins):
            for path in dict.fromkeys(map(os.path.realpath, paths)):
                arrays_in[path].append(number)
        ranks = {path: rank for rank, path in enumerate(arrays_in)}
        ranked = []
        for entry in self._tree.entries:
            if entry.has_content:
                path = os.path.realpath(self._tree.root / entry.path)
                while path not in ranks and path != os.path.dirname(path):
                    path = os.path.dirname(path)
                ranked.append((ranks.get(path, len(ranks)), tuple(arrays_in.get(path, ())), entry))
        groups = defaultdict(list)
        for _, arrays, entry in sorted(ranked, key=lambda each: each[0]):
            groups[arrays].append(entry)
        return groups

    def _steps_of(self, file: BinaryIO, entry: Entry, matcher: Matcher | None) -> Iterator[bytes]:
        digest, size, step_bytes = hashlib.sha256(), 0, 0
        running: Span | None = None
        last_end = 0
        while window := file.read(_WINDOW_BYTES):
            spans = matcher.spans(window, running) if matcher else []
            parts, done = [], 0
            for at, length, array, offset, word in spans:
                parts += [STEP.pack(at - done, length, array, word, offset - last_end), window[done:at]]
                done, last_end = at + length, offset + length
            running = spans[-1] if done == len(window) else None
            if done < len(window):
                parts += [STEP.pack(len(window) - done, 0, 0, 1, 0), window[done:]]
            steps = b"".join(parts)
            digest.update(window)
            size, step_bytes = size + len(window), step_bytes + len(steps)
            self.kept_bytes += len(window) - sum(span.length for span in spans)
            yield steps
        self.entries.append(replace(entry, size=size, sha256=digest.hexdigest(), step_bytes=step_bytes))


def _is_sound_gzip(path: Path) -> bool:
    """Whether a file is named as gzip, and unpacks to its end. Any other is kept as it is."""
    if path.suffix.lower() != ".gz":
        return False
    with path.open("rb") as file:
        if not file.peek(len(GZIP_MAGIC)).startswith(GZIP_MAGIC):
            return False
        try:
            with gzip.GzipFile(fileobj=file) as inside:
                while inside.read(_WINDOW_BYTES):
                    pass
        except (gzip.BadGzipFile, EOFError, zlib.error):
            return False
    return True
