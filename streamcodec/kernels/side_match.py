"""Binds the finite-state loop of `fsvq`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamcodec.errors import CorruptError
from streamcodec.kernels.library import call

FACE_BITS = 10  # of a voxel in a side match, so that a cost fits an int32
_GROUP = 32  # words whose costs the kernel finds at once
_NO_TABLE = np.empty((0, 0), np.int32)


class Matcher:
    """The four layers' words, each uint16 `(count, side, side, side)` and at most `top`.

    `fixed` has for each layer None, or its fixed state codebooks: rows of word numbers, representative first.
    """

    def __init__(self, words: Sequence[np.ndarray], top: int, fixed: Sequence[np.ndarray | None]):
        self._shift = max(0, top.bit_length() - FACE_BITS)
        self._words = [np.ascontiguousarray(layer, np.uint16) for layer in words]
        self._fixed = [
            _NO_TABLE if table is None else np.ascontiguousarray(table, np.int32) for table in fixed
        ]
        matched = [
            layer[table[:, 0]] if table.size else layer
            for layer, table in zip(self._words, self._fixed, strict=True)
        ]
        self._faces = [_grouped_faces(layer >> self._shift) for layer in matched]
        self._most_costs = max(map(len, matched)) + _GROUP

    def encode(
        self, blocks: np.ndarray, nearest: np.ndarray, source: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        """The FSVQ indices of `source`, given each block's nearest word. Paints the uint16 `out`.

        A row of `blocks` is a layer, a corner `(plane, z, y, x)` and a state size, 0 for full search.
        """
        indices = nearest.astype(np.int32)
        self._run(blocks, indices, np.ascontiguousarray(source, np.uint16).reshape(out.shape), out)
        return indices

    def decode(self, blocks: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
        self._run(blocks, indices.astype(np.int32), None, out)

    def _run(
        self, blocks: np.ndarray, indices: np.ndarray, source: np.ndarray | None, out: np.ndarray
    ) -> None:
        if out.dtype != np.uint16 or any(side % 4 for side in out.shape[1:]):
            raise ValueError("the canvas must be uint16, with sides that are multiples of 4")
        rows = [
            (
                words.shape[1],
                len(words),
                words.ctypes.data,
                faces.ctypes.data,
                *table.shape,
                table.ctypes.data,
            )
            for words, faces, table in zip(self._words, self._faces, self._fixed, strict=True)
        ]
        books, canvas = np.array(rows, np.uint64), np.array([*out.shape, self._shift], np.int64)
        blocks = np.ascontiguousarray(blocks, np.int32).reshape(len(indices), 6)
        costs = np.empty(self._most_costs, np.int32)
        if call("sbc_side_match", blocks, len(blocks), books, canvas, source, indices, out, costs) < 0:
            raise CorruptError("an fsvq index is past the end of its codebook")


def leading_faces(words: np.ndarray) -> np.ndarray:
    """A row for each word: the voxels of its front, upper and left faces."""
    return np.stack([words[:, 0], words[:, :, 0], words[:, :, :, 0]], axis=1).reshape(len(words), -1)


def _grouped_faces(words: np.ndarray) -> np.ndarray:
    """The words' three leading faces, laid out as `Book.faces` in side_match.c."""
    faces = leading_faces(words).reshape(len(words), -1, 2)
    groups = np.pad(faces, [(0, -len(words) % _GROUP), (0, 0), (0, 0)]).reshape(-1, _GROUP, *faces.shape[1:])
    return np.ascontiguousarray(groups.transpose(0, 2, 1, 3), np.int16)
