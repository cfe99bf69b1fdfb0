"""Our encoder's taps for the local fit and for the network, by the kind of block, the most useful first."""

from __future__ import annotations

from streamcodec.codecs.learned.taps import Fact, in_order
from streamcodec.kernels.learned import Kind, Tap

_VALUE, _MEAN, _RESIDUAL, _ERROR = Kind.VALUE, Kind.RUNNING_MEAN, Kind.RESIDUAL, Kind.ERROR
_ERROR_SIZE, _SIZE, _BROAD, _IS_BACKGROUND = Kind.ERROR_SIZE, Kind.SIZE, Kind.BROAD_SIZE, Kind.IS_BACKGROUND


def local_taps(shape: tuple[int, ...], count: int) -> list[Tap]:
    """Only residuals: values are too large beside them for the fit's 16 bits."""
    planes, depth = shape[:2]
    taps = _at(_RESIDUAL, 0, "w n ne nw ww nn")
    if planes > 1:
        taps += _at(_RESIDUAL, depth, ".")
    if planes > 2 and depth == 1:
        taps += _at(_RESIDUAL, 2, ".")
    if planes * depth > 1:
        taps += _at(_RESIDUAL, 1, ". e s w n")
    taps += _at(_RESIDUAL, 0, "nne nww")
    if depth > 1:
        taps += _at(_RESIDUAL, 1, "se sw ne nw")
    taps += _at(_RESIDUAL, 0, "nnw nnee nnww www nnn nneee nwww nnne nnnw wwww nnnn nnnee nnnww nnwww")
    return _first(count, taps, shape)


def network_taps(shape: tuple[int, ...], has_background: bool, count: int) -> list[Tap]:
    """The order is that of the weights which larger networks gave them, on scans and photographs."""
    planes, depth = shape[:2]
    taps = _facts(Fact.LOG_SCALE, Fact.CORRECTION, Fact.LOG_LEVEL)
    taps += _at(_VALUE, 0, "w n ne") + _at(_ERROR, 0, "w n") + _at(_SIZE, 0, "www nneee")
    if has_background:
        taps += _facts(Fact.EXCESS, Fact.TO_BACKGROUND) + _at(_IS_BACKGROUND, 0, "w n ne")
    if planes > 1:
        taps += _from_earlier_planes(planes, depth)
    if depth > 1:
        taps += _from_earlier_slices(depth)
    taps += _at(_ERROR, 0, "ne nw ww nn") + _at(_VALUE, 0, "nw nneee") + _at(_RESIDUAL, 0, "w n")
    taps += _facts(Fact.ROW, Fact.COLUMN, Fact.NEAR_LEFT, Fact.NEAR_TOP, Fact.LEVEL)
    taps += _at(_ERROR_SIZE, 0, "ww ne nn") + _at(_ERROR, 0, "nww") + _at(_SIZE, 0, "nnn")
    taps += _at(_BROAD, 0, "wwww") + _at(_VALUE, 0, "ww nwww nnww") + _facts(Fact.NEAR_RIGHT)
    if depth > 1:
        taps += _at(_VALUE, 1, "sw") + _at(_ERROR_SIZE, 1, "e s") + _facts(Fact.IS_FRONT, Fact.SLICE)
    taps += _at(_VALUE, 0, "nnne nnnw nnee nnnn nne") + _at(_ERROR, 0, "nne") + _at(_RESIDUAL, 0, "ne")
    if depth > 1:
        taps += _at(_VALUE, 1, "nw ne e s") + _at(_SIZE, 1, "se") + _at(_RESIDUAL, 1, ".")
    taps += _facts(Fact.ODD_COLUMN, Fact.ODD_ROW) + _at(_ERROR_SIZE, 0, "nw nww nnw nne")
    taps += _at(_ERROR, 0, "www nnw nnn nnww") + _at(_VALUE, 0, "wwww www nww nnw nn")
    taps += _at(_RESIDUAL, 0, "nw ww nn") + _at(_ERROR, 0, "nnne nwww nneee nnee nnnw")
    return _first(count, taps + _at(_SIZE, 0, "w n nw") + _at(_BROAD, 0, "w nneee"), shape)


def _from_earlier_slices(depth: int) -> list[Tap]:
    taps = _at(_VALUE, 1, ". se") + _at(_SIZE, 1, "ssee sw") + _at(_ERROR, 1, ".")
    if depth > 2:
        taps += _at(_MEAN, 1, ".") + _at(_VALUE, 2, ".") + _at(_ERROR, 2, ".")
    return taps


def _from_earlier_planes(planes: int, depth: int) -> list[Tap]:
    taps = _facts(Fact.IS_PLANE_0) + _at(_VALUE, depth, ".")
    if depth == 1:  # colour, which has often been through half the resolution
        taps += _facts(Fact.ODD_COLUMN, Fact.ODD_ROW) + _at(_ERROR, 1, ".") + _at(_ERROR_SIZE, 1, ".")
        taps += _at(_SIZE, 1, "se")
    if depth == 1 and planes > 2:
        taps += _facts(Fact.IS_PLANE_1) + _at(_ERROR, 2, ".") + _at(_ERROR_SIZE, 2, ".")
    return taps


def _at(kind: Kind, back: int, places: str) -> list[Tap]:
    """Each word is a walk from the sample, by the points of the compass."""
    return [
        Tap(kind, back, walk.count("s") - walk.count("n"), walk.count("e") - walk.count("w"))
        for walk in places.split()
    ]


def _facts(*facts: Fact) -> list[Tap]:
    return [Tap(Kind.FACT, 0, 0, fact) for fact in facts]


def _first(count: int, taps: list[Tap], shape: tuple[int, ...]) -> list[Tap]:
    return in_order(list(dict.fromkeys(taps))[:count], shape)
