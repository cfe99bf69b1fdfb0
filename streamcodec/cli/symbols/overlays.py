"""For each of the papers' codecs, the symbols of one slice of a tile as maps, after the paper's figures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamcodec.cli.segmentation import LAYER_COLOURS
from streamcodec.codecs.interface import NOT_SENT
from streamcodec.tile.symbols import Symbols

_MOST_PLANES = 64  # more than a bitplane tile can have
_BLUE, _RED = "#0072b2", "#d55e00"
_LAYERS = {layer: (f"L{layer}", colour) for layer, colour in enumerate(LAYER_COLOURS, 1)}
_BITS = {0: ("0", "black"), 1: ("1", "white")}
_SIGNS = {-1: ("negative", _BLUE), 0: ("none", "white"), 1: ("positive", _RED)}
_FLAGS = {0: ("0", _BLUE), 1: ("1", _RED)}
# Where each of the 16 bands lies along y and along x, by frequency: splitting a high band mirrors it.
_BAND_ROWS = np.array([0, 1, 0, 1, 3, 2, 3, 2] * 2)
_BAND_COLUMNS = np.array([0, 0, 1, 1] * 2 + [3, 3, 2, 2] * 2)


@dataclass(frozen=True)
class Overlay:
    """One panel's values for one tile. NaN is not drawn."""

    title: str
    values: np.ndarray
    # The side of the square of samples that a value lies over. None for bands side by side, which fill
    # the tile's place, but do not lie over the picture.
    cell: int | None
    # A colour map's name, or each value's label and colour.
    colours: str | Mapping[int, tuple[str, str]] = "viridis"
    # A number for each value. Lines are drawn between those that differ.
    parts: np.ndarray | None = None
    # Panels come in this order.
    rank: int = 0


def _subband_vq(symbols: Symbols, at: int) -> Iterator[Overlay]:
    modes, indices = symbols["modes"][:, :, at], symbols["indices"][:, :, at]
    yield Overlay("indices sent for each 16x16 block", np.sum(indices != NOT_SENT, axis=(0, 1)), 16)
    parts = _by_frequency(np.indices(modes[0].shape)[0])
    yield Overlay("modes, band by band", _by_frequency(modes[0]), None, "cividis", parts)
    yield Overlay("indices, band by band", _by_frequency(_sent(indices[0])), None, "viridis", parts)


def _by_frequency(high_bands: np.ndarray) -> np.ndarray:
    """The paper's figure 5: frequencies rise to the right and downwards from the low band, which is blank."""
    _, rows, columns = high_bands.shape
    bands = np.full((4, rows, 4, columns), np.nan)
    bands[_BAND_ROWS[1:], :, _BAND_COLUMNS[1:]] = high_bands
    return bands.reshape(4 * rows, 4 * columns)


def _dsapq(symbols: Symbols, at: int) -> Iterator[Overlay]:
    choices, spans = symbols["sample_choices"], symbols["spans"]
    part = at * len(spans) // len(choices)
    yield Overlay("the codebook that each run chose", choices[at], 1, "turbo")
    yield Overlay("that codebook's span", spans[part][choices[at]], 1)
    yield Overlay("indices", symbols["indices"][at], None, "RdBu_r")


def _bitplane(symbols: Symbols, at: int) -> Iterator[Overlay]:
    low = np.full(symbols["low"][at].shape, np.nan)
    planes = [array[:, at] for name, array in symbols.items() if name.startswith("planes_")]
    signs = [array[at] for name, array in symbols.items() if name.startswith("signs_")]
    ones = np.zeros(low.shape)
    for number, band in enumerate(planes):
        level = number // 3  # from the coarsest, which has the low band's scale
        y, x = np.indices(band.shape[1:]) >> level
        np.add.at(ones, (y, x), np.sum(band == 1, axis=0))
    yield Overlay("ones sent for each 8x8 block", ones, 8)
    parts = _pyramid(low, [np.full(band.shape, number) for number, band in enumerate(signs)])
    yield Overlay("signs", _pyramid(low, signs), None, _SIGNS, parts)
    for plane in np.flatnonzero((symbols["methods"] != NOT_SENT).any(axis=0)).tolist():
        image = _pyramid(low, [_sent(band[plane]) for band in planes])
        yield Overlay(f"plane {plane}", image, None, _BITS, parts, rank=_MOST_PLANES - plane)


def _pyramid(low: np.ndarray, high_bands: Sequence[np.ndarray]) -> np.ndarray:
    """The paper's figures 1 and 5."""
    for first in range(0, len(high_bands), 3):
        hl, lh, hh = high_bands[first : first + 3]
        low = np.block([[low, hl], [lh, hh]])
    return low


def _synthetic_high(symbols: Symbols, at: int) -> Iterator[Overlay]:
    bits, (vertical, horizontal) = symbols["bits"][at], symbols["zigzag"].T
    (down, across, _), side = bits.shape, vertical.max() + 1
    scale = 2 if symbols.parameters["reduced"] else 1
    maps = np.zeros((down, across, side, side))
    maps[:, :, vertical, horizontal] = np.where(bits, bits, np.nan)
    maps = maps.swapaxes(1, 2).reshape(down * side, across * side)
    blocks = np.arange(down * across).reshape(down, across).repeat(side, 0).repeat(side, 1)
    yield Overlay("bits of each coefficient, in its DCT block", maps, scale, "turbo", blocks)
    yield Overlay("bits of each DCT block", bits.sum(axis=2), side * scale)
    if symbols.parameters["texture"]:
        yield Overlay("texture flags", symbols["texture_flags"][at], side * scale, _FLAGS)


def _fsvq(symbols: Symbols, plane: int, z: int) -> Iterator[Overlay]:
    cubes = symbols["cubes"][plane, z // 4]
    yield Overlay("layers", symbols["layers"][cubes], 4, _LAYERS, cubes)
    share = symbols["indices"] * 100 / symbols["codebook_sizes"]
    yield Overlay("indices, in % of their codebooks' sizes", share[cubes], 4, "viridis", cubes)
    if "refinement" in symbols:
        levels = np.count_nonzero(symbols["refinement"][plane, z // 4], axis=(2, 3, 4))
        yield Overlay("refinement: levels that are not 0", np.where(levels, levels, np.nan), 4)


def _sent(values: np.ndarray) -> np.ndarray:
    return np.where(values == NOT_SENT, np.nan, values)


_PLANAR: dict[str | None, Callable[[Symbols, int], Iterator[Overlay]]] = {
    "subband-vq": _subband_vq,
    "dsapq": _dsapq,
    "bitplane": _bitplane,
    "synthetic-high": _synthetic_high,
}


def overlays(symbols: Symbols, at: int, depth: int) -> list[Overlay]:
    """Those of slice `at`, counted through planes of `depth` slices. A folded tile's lie over no picture."""
    if not symbols or symbols.get("folded"):
        return []
    if symbols.codec == "fsvq":
        return list(_fsvq(symbols, *divmod(at, depth)))
    return list(_PLANAR[symbols.codec](symbols, at))
