"""Draws the symbols of one slice over its picture, from all the tiles that the slice crosses."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcodec.arrays.source import ArraySource
from streamcodec.cli.pictures import Picture, add_scale, draw, draw_samples, window
from streamcodec.cli.planes import Plane
from streamcodec.cli.symbols.overlays import Overlay, overlays
from streamcodec.cli.text import region_text
from streamcodec.container.grid import Region, shape_of
from streamcodec.conversion.regions import take_region
from streamcodec.reading.symbols import StoredTiles
from streamcodec.reading.tiles import region_of
from streamcodec.tile.stages.planes import shape_as_block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Index = tuple[np.ndarray, ...]
_DOTS_PER_INCH = 170  # so that a panel has a dot for each of 512 samples
_OPACITY = 0.55
_BLANK = "0.8"  # the grey where bands have nothing to show
_BAND_LINES = "#e69f00"  # orange, which shows on black and on white
_PARTS_A_TILE = 2**32  # more than a tile has samples
_MOST_LINES = 10_000  # more would hide what they part


@dataclass(frozen=True)
class _Panel:
    """The overlays of one title, pieced together. `parts` has numbers that no two tiles share."""

    first: Overlay
    values: np.ndarray
    parts: np.ndarray

    @classmethod
    def blank(cls, first: Overlay, shape: tuple[int, ...]) -> _Panel:
        return cls(first, np.full(shape, np.nan, np.float32), np.zeros(shape, np.int64))

    def put(self, overlay: Overlay, tile: int, target: _Index, cells: _Index) -> None:
        self.values[target] = overlay.values[cells]
        if overlay.parts is not None:
            self.parts[target] = tile * _PARTS_A_TILE
            self.parts[target] += np.nan_to_num(overlay.parts[cells], nan=-1).astype(np.int64)


def plot_symbols(
    picture: Picture, name: str, tiles: StoredTiles, source: ArraySource, tile: int | None, at: int | None
) -> None:
    """`source` has the samples of the tiles' level. With a `tile`, only that is drawn, and `at` is in it."""
    numbers: Iterable[int] = range(len(tiles))
    origin = [0] * source.ndim
    if tile is not None and source.ndim:
        region = region_of(tiles.file.header, tiles.key(tile))
        numbers, origin = [tile], [part.start for part in region]
        source, name = take_region(source, region), f"{name}, region {region_text(region)}"
    plane = _plane_of(source, at)
    panels = _pieced(tiles, numbers, plane, origin)
    values = plane.values()
    limits, count = window(source, values), 1 + len(panels)
    columns = 2 if count in (2, 4) else 3
    title = ", ".join(filter(None, [name, str(plane)]))
    with picture.panels(title, -(-count // columns), columns, _DOTS_PER_INCH) as axes:
        draw_samples(axes[0], plane, values, "decoded", limits)
        grey = values.mean(2) if values.ndim == 3 else values
        for own, panel in zip(axes[1:], panels, strict=False):
            _draw_panel(own, plane, panel, grey, limits)
        for unused in axes[count:]:
            unused.remove()


def _plane_of(source: ArraySource, at: int | None) -> Plane:
    """A cut along the two axes that the codecs know as y and x, through the first channel."""
    letters = source.metadata.letters
    shown = tuple(axis for axis, letter in enumerate(letters) if letter != "c")[-2:]
    if not shown or not source.size:
        raise ValueError(f"an array of shape {source.shape} has no slice to draw")
    plane = Plane.through(source, shown, at)
    key = [
        0 if letter == "c" and isinstance(part, int) else part
        for letter, part in zip(letters, plane.key, strict=True)
    ]
    return dataclasses.replace(plane, key=tuple(key))


def _pieced(tiles: StoredTiles, numbers: Iterable[int], plane: Plane, origin: Sequence[int]) -> list[_Panel]:
    header, places = tiles.file.header, _places(plane, origin)
    panels: dict[str, _Panel] = {}
    for number in numbers:
        key = tiles.key(number)
        region = region_of(header, key)
        inside = [(part.start <= at) & (at < part.stop) for part, at in zip(region, places, strict=True)]
        if not all(map(np.any, inside)):
            continue
        in_tile = [at[mask] - part.start for part, at, mask in zip(region, places, inside, strict=True)]
        _, depth, *size = shape_as_block(shape_of(region), header.dtype, header.axes)
        target, samples = _shown(plane, inside, True), _shown(plane, in_tile, 0)
        for overlay in overlays(tiles.symbols(key), _slice_number(plane, region, in_tile), depth):
            if overlay.title not in panels:
                panels[overlay.title] = _Panel.blank(overlay, tuple(map(len, target)))
            panels[overlay.title].put(overlay, number, np.ix_(*target), _cells(overlay, samples, size))
    if not panels:
        raise ValueError(
            "--plot finds no symbols to draw in this slice: its tiles are constant, too thin, "
            "or not coded by one of the papers' codecs"
        )
    return sorted(panels.values(), key=lambda panel: panel.first.rank)


def _shown(plane: Plane, by_axis: Sequence[np.ndarray], only_row: int) -> list[np.ndarray]:
    """The items for y and for x. A signal is a picture of one row."""
    return [np.array([only_row]), *(by_axis[axis] for axis in plane.shown)][-2:]


def _places(plane: Plane, origin: Sequence[int]) -> list[np.ndarray]:
    """Along each axis, the indices in the level whose symbols are drawn."""
    key = [0 if axis == plane.colour else part for axis, part in enumerate(plane.key)]
    chosen = (range(size)[part] for part, size in zip(key, plane.source.shape, strict=True))
    return [start + np.array(indices, ndmin=1) for start, indices in zip(origin, chosen, strict=True)]


def _slice_number(plane: Plane, region: Region, in_tile: Sequence[np.ndarray]) -> int:
    """The slice's number in its block. Channels come first there, and the first one is drawn."""
    number = 0
    for axis, (letter, size) in enumerate(zip(plane.source.metadata.letters, shape_of(region), strict=True)):
        if letter != "c" and axis not in plane.shown:
            number = number * size + int(in_tile[axis][0])
    return number


def _cells(overlay: Overlay, samples: Sequence[np.ndarray], size: Sequence[int]) -> _Index:
    """The overlay's values for these rows and columns of a tile's slice, which has this size."""
    if overlay.cell:
        return np.ix_(*(indices // overlay.cell for indices in samples))
    axes = zip(samples, overlay.values.shape, size, strict=True)
    return np.ix_(*(indices * count // length for indices, count, length in axes))


def _draw_panel(
    axes: Axes, plane: Plane, panel: _Panel, grey: np.ndarray, limits: tuple[float, float]
) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator

    title, colours = panel.first.title, panel.first.colours
    if len(plane.shown) == 1:
        draw(axes, plane, panel.values[0], title)
        return
    axes.set_facecolor(_BLANK)
    style: dict[str, Any] = {}
    if panel.first.cell:
        low, high = limits  # black is drawn as grey, or the colours over it could not be told apart
        draw(axes, plane, grey, title, cmap="gray", vmin=low - (high - low) / 2, vmax=high)
        style["alpha"] = _OPACITY
    if isinstance(colours, str):
        style |= {"cmap": colours, "vmin": 0, "vmax": np.nanmax(panel.values, initial=1)}
        add_scale(axes, draw(axes, plane, panel.values, title, **style), ticks=MaxNLocator(integer=True))
    else:
        labels, shades = zip(*colours.values(), strict=True)
        style |= {"cmap": ListedColormap(shades), "vmin": min(colours) - 0.5, "vmax": max(colours) + 0.5}
        scale = add_scale(axes, draw(axes, plane, panel.values, title, **style))
        scale.set_ticks(list(colours), labels=labels)
    line_colour = "black" if panel.first.cell else _BAND_LINES
    _draw_borders(axes, panel.parts, plane.key[plane.shown[0]].step, line_colour)


def _draw_borders(axes: Axes, parts: np.ndarray, step: int, colour: str) -> None:
    """Lines between the parts, of which every `step`th sample is given."""
    horizontal, vertical = (_borders(numbers) * step - 0.5 for numbers in (parts, parts.T))
    if horizontal.shape[1] + vertical.shape[1] <= _MOST_LINES:
        axes.set_autoscale_on(False)
        for draw_lines, (places, starts, stops) in ((axes.hlines, horizontal), (axes.vlines, vertical)):
            draw_lines(places, starts, stops, colors=colour, linewidth=0.4)


def _borders(parts: np.ndarray) -> np.ndarray:
    """The row, the start and the stop of each run of samples whose part is not that of the sample above."""
    differs = np.pad(parts[1:] != parts[:-1], [(1, 0), (1, 1)]).astype(np.int8)
    (rows, starts), (_, stops) = (np.nonzero(np.diff(differs) == change) for change in (1, -1))
    return np.array([rows, starts, stops])
