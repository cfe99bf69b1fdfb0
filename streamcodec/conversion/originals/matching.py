"""Finds the stretches of a file that equal bytes of stored arrays, knowing nothing of the file's format.

As in rsync, the arrays leave a key at regular places, and the file is searched for those keys at every
offset. Each hit is extended both ways by comparing bytes. Only what no span covers yet is searched, so a
file of plain samples costs little more than one comparison.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcodec.conversion.originals.samples import Samples

KEY_BYTES = 32  # also the shortest span: a step takes 21 bytes
_MIXERS = np.array(
    [0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93, 0xA0761D6478BD642F], np.uint64
)
_CLOSEST_KEYS = 56  # bytes: a row of a small tile has one
_MOST_KEYS = 2**18  # in each byte order
_FILTER_BITS_PER_KEY = 16
_READ_BYTES = 2**22
_PROBE_BYTES = 2**14  # searched at a time
_FIRST_COMPARISON = 2**9  # bytes; each further one takes eight times as many
_FEW_ROWS = 16  # a span of at most so many rows suggests that the file has its rows in another order
_MOST_ROWS, _LARGEST_VOLUME = 2**17, 2**25  # in a table of rows


class Span(NamedTuple):
    """`length` bytes of a window from `at` equal those of an array from `offset`, each `word` reversed."""

    at: int
    length: int
    array: int
    offset: int
    word: int


class Keys:
    """Where in some arrays each of their keys lies."""

    def __init__(self, samples: Samples, arrays: Sequence[int]):
        self._views: list[tuple[int, int]] = []  # an array and a word size
        spacing = max(_CLOSEST_KEYS, sum(samples.layout(array).size for array in arrays) // _MOST_KEYS)
        keys, offsets, views = [np.empty(0, np.uint64)], [np.empty(0, np.int64)], [np.empty(0, np.int32)]
        for array in arrays:
            words = sorted({1, samples.layout(array).word})
            for places, stretches in _stretches(samples, array, spacing):
                for number, word in enumerate(words, len(self._views)):
                    keys.append(stretches.view(f"u{word}").byteswap().view("<u8") @ _MIXERS)
                    offsets.append(places)
                    views.append(np.full(len(places), number, np.int32))
            self._views += [(array, word) for word in words]
        self._keys, first = np.unique(np.concatenate(keys), return_index=True)
        self._offsets, self._view_numbers = np.concatenate(offsets)[first], np.concatenate(views)[first]
        bits = (len(self._keys) * _FILTER_BITS_PER_KEY + 1).bit_length()
        self._shift, self._filter = np.uint64(64 - bits), np.zeros(2**bits, bool)
        self._filter[self._keys >> self._shift] = True

    def hits(self, data: bytes, base: int) -> list[Span]:
        """The keys in `data`, which lies at `base`. Those that agree with most others come first."""
        if (count := len(data) - KEY_BYTES + 1) <= 0 or not len(self._keys):
            return []
        words: NDArray[np.uint64] = np.ndarray(len(data) - 7, "<u8", data, strides=(1,)).copy()
        keys = words[:count] * _MIXERS[0]
        for number, mixer in enumerate(_MIXERS[1:], 1):
            keys += words[8 * number : 8 * number + count] * mixer
        places = np.flatnonzero(self._filter[keys >> self._shift])
        found = np.searchsorted(self._keys, keys[places]).clip(max=len(self._keys) - 1)
        is_hit = self._keys[found] == keys[places]
        places, offsets, views = (
            places[is_hit],
            self._offsets[found[is_hit]],
            self._view_numbers[found[is_hit]],
        )
        _, shifts, votes = np.unique(offsets - places, return_inverse=True, return_counts=True)
        order = np.argsort(-votes[shifts], kind="stable")
        return [
            Span(base + at, 0, self._views[view][0], offset, self._views[view][1])
            for at, offset, view in np.transpose([places, offsets, views])[order].tolist()
        ]


def _stretches(
    samples: Samples, array: int, spacing: int
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.uint8]]]:
    """An array's bytes at regular offsets, but not where they are blank, which tells nothing of the place."""
    layout = samples.layout(array)
    spacing = (spacing // layout.word | 1) * layout.word  # odd, or all might fall into a blank margin
    for start in range(0, layout.size, _READ_BYTES):
        data = np.frombuffer(samples.read(array, start, min(_READ_BYTES, layout.size - start)), np.uint8)
        if len(data) >= KEY_BYTES:
            stretches = np.lib.stride_tricks.sliding_window_view(data, KEY_BYTES)[::spacing].copy()
            words = stretches.view("<u8")
            kept = np.flatnonzero((words != words[:, :1]).any(axis=1))
            yield start + kept * spacing, stretches[kept]


class Matcher:
    """Finds the spans of files that may hold these arrays, a window of bytes at a time."""

    def __init__(self, samples: Samples, arrays: Sequence[int]):
        self._samples, self._keys = samples, Keys(samples, arrays)
        self._rows: tuple[object, dict[bytes, int]] = None, {}
        self._window, self._taken = b"", bytearray()
        self._found: list[Span] = []
        self._rows_tried: set[object] = set()

    def spans(self, window: bytes, before: Span | None) -> list[Span]:
        """The spans in order, none overlapping. `before` is the one that ended the last window, if any."""
        self._window, self._taken = window, bytearray(len(window))
        self._found, self._rows_tried = [], set()
        if before:
            self._try(before._replace(at=0, offset=before.offset + before.length))
        at = self._taken.find(0)
        while at >= 0:
            for hit in self._keys.hits(window[at : at + _PROBE_BYTES + KEY_BYTES - 1], at):
                if not self._taken[hit.at]:
                    self._try(hit)
            at = self._taken.find(0, at + _PROBE_BYTES)
        return _joined(sorted(self._found))

    def _try(self, hit: Span) -> None:
        layout = self._samples.layout(hit.array)
        ahead = self._equal_bytes(hit, min(len(self._window) - hit.at, layout.size - hit.offset), True)
        behind = self._equal_bytes(hit, min(hit.at, hit.offset), False)
        span = hit._replace(at=hit.at - behind, length=behind + ahead, offset=hit.offset - behind)
        row = layout.bytes_of(1)
        is_few_rows = KEY_BYTES <= row <= span.length <= _FEW_ROWS * row and span.length < layout.bytes_of(2)
        if is_few_rows and 0 < span.at < len(self._window) - span.length and self._take_rows(hit):
            if not self._taken[hit.at]:
                self._try(hit)  # anew, since the rows may have taken a part of the span
        elif span.length >= KEY_BYTES:
            self._take(span)

    def _equal_bytes(self, hit: Span, most: int, is_forwards: bool) -> int:
        """How many bytes beside a hit are equal and belong to no span yet."""
        done, size = 0, _FIRST_COMPARISON
        while done < most:
            size = min(size, most - done)
            shift = done if is_forwards else -done - size
            at = hit.at + shift
            ours = self._window[at : at + size]
            theirs = self._samples.read(hit.array, hit.offset + shift, size, hit.word)
            if ours != theirs or self._taken.find(1, at, at + size) >= 0:
                stops = np.frombuffer(ours, np.uint8) != np.frombuffer(theirs, np.uint8)
                stops |= np.frombuffer(self._taken, bool, size, at)
                return done + int(np.argmax(stops if is_forwards else stops[::-1]))
            done, size = done + size, 8 * size
        return done

    def _take(self, span: Span) -> None:
        self._found.append(span)
        self._taken[span.at : span.at + span.length] = b"\1" * span.length

    def _take_rows(self, hit: Span) -> bool:
        """Look up every row of the window in the hit's volume, as a mosaic needs. False if not done."""
        layout = self._samples.layout(hit.array)
        row, size = layout.bytes_of(1), layout.bytes_of(3)
        start, phase = hit.offset - hit.offset % size, (hit.at - hit.offset) % row
        volume = hit.array, start, hit.word
        if size > min(_LARGEST_VOLUME, _MOST_ROWS * row) or (volume, phase) in self._rows_tried:
            return False
        self._rows_tried.add((volume, phase))
        if self._rows[0] != volume:
            data = self._samples.read(hit.array, start, size, hit.word)
            self._rows = volume, {data[at : at + row]: start + at for at in range(0, size, row)}
        for at in range(phase, len(self._window) - row + 1, row):
            offset = self._rows[1].get(self._window[at : at + row])
            if offset is not None and self._taken.find(1, at, at + row) < 0:
                self._take(Span(at, row, hit.array, offset, hit.word))
        return True


def _joined(spans: list[Span]) -> list[Span]:
    """Spans in order, with those that continue each other made one."""
    joined = spans[:1]
    for span in spans[1:]:
        at, length, array, offset, word = joined[-1]
        if span == (at + length, span.length, array, offset + length, word):
            joined[-1] = Span(at, length + span.length, array, offset, word)
        else:
            joined.append(span)
    return joined
