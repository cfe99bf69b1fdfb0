"""Taps as the numbers that a file holds, and the rules for which of them a block may use."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum

from streamcodec.errors import CorruptError
from streamcodec.kernels.learned import Kind, Tap

# A tap lies in one of 6 layers, from 4 rows above to 2 below, and up to 4 columns to either side.
_LAYERS, _ROWS, _COLUMNS, REACH = 6, 7, 9, 4
_FIRST_FACT = Kind.FACT * _LAYERS * _ROWS * _COLUMNS


class Fact(IntEnum):
    """The network's inputs that belong to no neighbour; spec/learned.md defines each."""

    LOG_SCALE = 0
    CORRECTION = 1
    EXCESS = 2
    TO_BACKGROUND = 3
    LOG_LEVEL = 4
    LEVEL = 5
    COLUMN = 6
    ROW = 7
    SLICE = 8
    NEAR_LEFT = 9
    NEAR_TOP = 10
    NEAR_RIGHT = 11
    IS_FRONT = 12
    IS_PLANE_0 = 13
    IS_PLANE_1 = 14
    ODD_COLUMN = 15
    ODD_ROW = 16
    ODD_SLICE = 17


def is_decoded(back: int, dy: int, dx: int) -> bool:
    """Whether the wavefront has passed a neighbour when it comes to the sample."""
    return back > 0 or (dy <= 0 and 2 * dy + dx < 0)


def number_of(tap: Tap, shape: tuple[int, ...]) -> int:
    if tap.kind == Kind.FACT:
        return _FIRST_FACT + tap.dx
    layer = _layers(shape).index(tap.back)
    return ((tap.kind * _LAYERS + layer) * _ROWS + tap.dy + REACH) * _COLUMNS + tap.dx + REACH


def in_order(taps: Iterable[Tap], shape: tuple[int, ...]) -> list[Tap]:
    """The taps as a file lists them."""
    return sorted(taps, key=lambda tap: number_of(tap, shape))


def tap_of(number: int, shape: tuple[int, ...], last_kind: Kind) -> Tap:
    if last_kind == Kind.FACT and 0 <= number - _FIRST_FACT < len(Fact):
        return Tap(Kind.FACT, 0, 0, number - _FIRST_FACT)
    rest, column = divmod(number, _COLUMNS)
    rest, row = divmod(rest, _ROWS)
    kind, layer = divmod(rest, _LAYERS)
    tap = Tap(kind, _layers(shape)[layer], row - REACH, column - REACH)
    if kind > last_kind or number >= _FIRST_FACT:
        raise CorruptError("a learned block has a tap of a kind that its list does not allow")
    if tap.back >= shape[0] * shape[1] or not is_decoded(tap.back, tap.dy, tap.dx):
        raise CorruptError("a learned block has a tap that is never decoded before its sample")
    return tap


def _layers(shape: tuple[int, ...]) -> tuple[int, ...]:
    """How many slices back each layer lies."""
    depth = shape[1]
    return 0, 1, 2, depth, depth + 1, 2 * depth
