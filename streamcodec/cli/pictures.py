"""Drawing with matplotlib, without a screen."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcodec.arrays.source import ArraySource
from streamcodec.cli.inputs import Access
from streamcodec.cli.outputs import Output
from streamcodec.cli.planes import Plane
from streamcodec.cli.text import printable
from streamcodec.errors import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("png", "pdf", "svg")
NO_DATA = "#7fa6c9"  # a blue, which no grey sample can be taken for
_PANEL_INCHES = (4.8, 4.2)
_STYLE = {"text.parse_math": False, "text.usetex": False, "font.size": 9, "axes.titlesize": 10}
_MOST_STRETCH = 8  # an image that is thinner than this fills its panel, or nothing could be seen


class Picture:
    """A picture's file. It is checked when this is made, before the work that the picture will show."""

    def __init__(self, name: str, inputs: Sequence[str | Path], force: bool, access: Access):
        self._format = name.rpartition(".")[2].lower()
        if self._format not in FORMATS:
            raise ValueError(f"--plot needs a name that ends in .{', .'.join(FORMATS)}, not {name!r}")
        self._output = Output(name, inputs, force, access)
        self._matplotlib = import_extra("matplotlib", "plot")

    @contextlib.contextmanager
    def panels(self, title: str, rows: int, columns: int, dpi: int = 120) -> Iterator[list[Axes]]:
        """Empty panels, row by row. The file is written when the block ends."""
        from matplotlib.figure import Figure

        drawn = io.BytesIO()
        with self._matplotlib.rc_context(_STYLE):
            size = (_PANEL_INCHES[0] * max(columns, 1.5), _PANEL_INCHES[1] * rows)
            figure = Figure(figsize=size, dpi=dpi, layout="constrained")
            figure.suptitle(drawable(title, int(12 * size[0])), fontsize=11)
            yield list(figure.subplots(rows, columns, squeeze=False).flat)
            figure.savefig(drawn, format=self._format)
        with self._output.sink() as sink:
            sink.write(drawn.getvalue())


def drawable(text: str, longest: int) -> str:
    """Text that fits, with the letters that the font lacks spelt out, as they would be empty boxes."""
    from matplotlib import font_manager

    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    text = "".join(
        letter if font.get_char_index(ord(letter)) else ascii(letter)[1:-1] for letter in printable(text)
    )
    return text if len(text) <= longest else "…" + text[-longest:]


def window(source: ArraySource, *planes: np.ndarray) -> tuple[float, float]:
    """The values that become black and white. A few hot samples do not darken the rest."""
    values = np.concatenate([plane[~np.isnan(plane)] for plane in planes])
    if not values.size:
        return 0, 1
    low, high = np.percentile(values, [0.1, 99.9])
    if low == high or source.is_labels:
        low, high = values.min(), values.max()
    return low, high if low < high else low + max(1, abs(low))


def draw_samples(
    panel: Axes, plane: Plane, values: np.ndarray, title: str, limits: tuple[float, float]
) -> None:
    if values.ndim == 3:
        low, high = (0, 255) if plane.source.dtype == np.uint8 else limits
        draw(panel, plane, np.nan_to_num((values.clip(low, high) - low) / (high - low)), title)
    else:
        colours = "nipy_spectral" if plane.source.is_labels and plane.source.dtype != bool else "gray"
        draw_scaled(panel, plane, values, title, colours, limits)


def draw_errors(panel: Axes, plane: Plane, errors: np.ndarray, title: str) -> None:
    """A colour's error is that of its worst channel."""
    if errors.ndim == 3:
        errors = np.take_along_axis(errors, np.nan_to_num(np.abs(errors)).argmax(2)[..., None], 2)[..., 0]
    largest = np.nanmax(np.abs(errors), initial=0) or 1
    draw_scaled(panel, plane, errors, title, "RdBu_r", (-largest, largest))


def draw_scaled(
    panel: Axes, plane: Plane, values: np.ndarray, title: str, colours: str, limits: tuple[float, float]
) -> None:
    from matplotlib import colormaps

    shades = colormaps[colours].with_extremes(bad=NO_DATA if colours == "gray" else "0.6")
    if image := draw(panel, plane, values, title, cmap=shades, vmin=limits[0], vmax=limits[1]):
        add_scale(panel, image)


def add_scale(panel: Axes, image: Any, **style: Any) -> Any:
    return panel.figure.colorbar(image, cax=panel.inset_axes((1.03, 0, 0.04, 1)), **style)


def draw(panel: Axes, plane: Plane, values: np.ndarray, title: str, **style: Any) -> Any:
    """An image in its true proportions, with the array's indices on its axes; or a signal's line."""
    axes = [plane.source.metadata.axes[axis] for axis in plane.shown]
    sizes = [plane.source.shape[axis] for axis in plane.shown]
    panel.set(title=drawable(title, 50), xlabel=drawable(axes[-1].name or axes[-1].letter, 40))
    if len(axes) == 1:
        panel.plot(np.arange(sizes[0])[plane.key[plane.shown[0]]], values, linewidth=0.8)
        return None
    down, across = axes[0].in_unit(axes[1].unit), axes[1]
    aspect = abs(down.step / across.step) if down.step and across.step and down.unit == across.unit else 1
    is_drawable = 1 / _MOST_STRETCH <= aspect * sizes[0] / sizes[1] <= _MOST_STRETCH
    panel.set_ylabel(drawable(down.name or down.letter, 40))
    extent = (-0.5, sizes[1] - 0.5, sizes[0] - 0.5, -0.5)
    image = panel.imshow(
        values, extent=extent, aspect=aspect if is_drawable else "auto", interpolation="nearest", **style
    )
    if down.letter == "z" or (down.coordinates and (down.step or 0) > 0):  # height and latitude rise
        panel.invert_yaxis()
    return image
