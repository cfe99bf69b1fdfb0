"""`sbc compare`: how far one array is from another."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from streamcodec import metrics
from streamcodec.arrays.scaling import apply_scaling
from streamcodec.arrays.slabs import Slabwise
from streamcodec.arrays.source import ArraySource
from streamcodec.cli import flags
from streamcodec.cli.flags import argument, flag
from streamcodec.cli.inputs import STANDARD, Access, Choices, is_sbc, open_array, rereadable
from streamcodec.cli.pictures import Picture, draw_errors, draw_samples, window
from streamcodec.cli.planes import LARGEST_DRAWN, Plane, main_axes
from streamcodec.cli.progress import progress
from streamcodec.cli.segmentation import draw_layers, layers_on
from streamcodec.cli.text import columns, report, shape_text, tell
from streamcodec.reading.indexed import IndexedFile
from streamcodec.storage.redaction import without_secrets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXAMPLES = (
    "sbc compare scan.nii.gz scan.sbc",
    "sbc compare photo.png photo.sbc --peak 255 --plot errors.png",
    "sbc compare scan.raw scan.sbc --shape 64,512,512 --dtype uint16 --json",
)
_MOST_BINS = 101  # odd, so that one bin is centred on no error


@dataclass(frozen=True)
class Measures:
    max_error: float
    max_relative_error: float
    psnr: float
    gsnr: float
    epr: float
    epr_squared: float
    error_change: np.ndarray

    def rows(self) -> list[tuple[str, str]]:
        changes = " ".join(f"{change:.3g}" for change in self.error_change if not np.isnan(change))
        return [
            (
                "max error",
                str(self.max_error) if isinstance(self.max_error, int) else f"{self.max_error:.7g}",
            ),
            ("PSNR", f"{self.psnr:.2f} dB"),
            ("GSNR", f"{self.gsnr:.2f} dB"),
            ("EPR", _epr_text(self.epr)),
            ("squared EPR", _epr_text(self.epr_squared)),
            ("max relative error", f"{self.max_relative_error:.7g}"),
            ("error change", changes or "none"),
        ]


def _epr_text(ratio: float) -> str:
    return "none: there are no edges" if math.isnan(ratio) else f"{ratio:z.2f} dB"


def compare(
    original: Annotated[str, argument("The original, in any format that encode reads.", "A")],
    decoded: Annotated[str, argument("What is measured against it.", "B")],
    peak: Annotated[float | None, flag("Such as 255; by default the range of A.", "NUMBER")] = None,
    fill_value: Annotated[
        str | None, flag("Leave this value of A out; by default the files' own.", "NUMBER")
    ] = None,
    plot: flags.Plot = None,
    at: Annotated[
        int | None, flag("The slice to draw; by default the middle one.", "N", None, "--slice")
    ] = None,
    shape: flags.Shape = None,
    dtype: flags.Dtype = None,
    dataset: flags.Dataset = None,
    series: flags.Series = None,
    rescale: flags.Rescale = False,
    codebook: flags.Codebooks = None,
    threads: flags.Threads = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    unfinished: flags.Unfinished = False,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Measure B against A: maximum error, PSNR, GSNR, EPR plain and squared, relative error and error change.

    --plot draws a slice of both, their difference, its histogram, the error change, and fsvq's layers.
    """
    if original == decoded == STANDARD:
        raise ValueError("only one of A and B can be standard input")
    if at is not None and plot is None:
        raise ValueError("--slice has a meaning only together with --plot")
    access = Access.of(limit, storage_option, threads, codebook, unfinished=unfinished)
    choices = Choices(flags.sizes_of("--shape", shape), dtype, dataset, series)
    with contextlib.ExitStack() as stack:
        places = [stack.enter_context(rereadable(name)) for name in (original, decoded)]
        first, second = [
            stack.enter_context(open_array(place, choices.fitting(place), access)) for place in places
        ]
        first, second = _comparable(first, second, rescale, flags.number_of("--fill-value", fill_value))
        inputs = [original, decoded, *map(str, first.files + second.files)]
        picture = None if plot is None else Picture(plot, inputs, force, access)
        plane = picture and Plane.through(first, main_axes(first)[-2:], at)
        measures = _measure(first, second, peak)
        facts = {"a": original, "b": decoded, "shape": first.shape, **dataclasses.asdict(measures)}
        if picture and plane:
            layers = _layers(plane, places, access)
            _draw(
                picture,
                plane,
                second,
                (without_secrets(original), without_secrets(decoded)),
                measures,
                layers,
            )
    report(columns(measures.rows()), facts, as_json)


def _comparable(
    first: ArraySource, second: ArraySource, rescale: bool, fill_value: Any
) -> tuple[ArraySource, ArraySource]:
    """The two with one shape and one fill value."""
    if first.shape != second.shape:
        raise ValueError(f"A is {shape_text(first.shape)} but B is {shape_text(second.shape)}")
    given = (fill_value, first.metadata.fill_value, second.metadata.fill_value)
    fill_value = next((value for value in given if value is not None), None)
    one, other = (
        dataclasses.replace(source, metadata=dataclasses.replace(source.metadata, fill_value=fill_value))
        for source in (first, second)
    )
    if rescale:
        return apply_scaling(one), apply_scaling(other)
    scalings = ((source.metadata.slope, source.metadata.intercept) for source in (one, other))
    if not all(map(np.array_equal, *scalings)):
        tell("warning: A and B differ in slope or intercept, which --rescale would apply")
    return one, other


def _measure(first: ArraySource, second: ArraySource, peak: float | None) -> Measures:
    fill_value, axes = first.metadata.fill_value, first.metadata.letters
    with progress("comparing", first.dtype.itemsize) as bar:
        pair = Slabwise(first, bar), Slabwise(second)
        return Measures(
            psnr=metrics.psnr(*pair, peak=peak, fill_value=fill_value),
            max_error=metrics.max_error(*pair, fill_value=fill_value),
            max_relative_error=metrics.max_relative_error(*pair, fill_value=fill_value),
            gsnr=metrics.gsnr(*pair, peak=peak, fill_value=fill_value, axes=axes),
            epr=metrics.epr(*pair, peak=peak, fill_value=fill_value, axes=axes),
            epr_squared=metrics.epr(*pair, peak=peak, fill_value=fill_value, axes=axes, squared=True),
            error_change=metrics.error_change(*pair, fill_value=fill_value, axes=axes),
        )


def _layers(plane: Plane, places: list[str], access: Access) -> np.ndarray | None:
    for place in filter(is_sbc, reversed(places)):
        with access.bytes(place) as source:
            if (layers := layers_on(plane, IndexedFile(source, access.reading()))) is not None:
                return layers
    return None


def _draw(
    picture: Picture,
    plane: Plane,
    second: ArraySource,
    names: tuple[str, str],
    measures: Measures,
    layers: np.ndarray | None,
) -> None:
    before, after = plane.values(), plane.values(second)
    limits, errors = window(plane.source, before), after - before
    title = ", ".join(
        f"{name} {value}" for name, value in measures.rows()[:4] if not value.startswith("none")
    )
    where = f" at {plane}" if str(plane) else ""
    with picture.panels(title, 2, 3) as panels:
        for panel, letter, name, values in zip(panels, "AB", names, (before, after), strict=False):
            draw_samples(panel, plane, values, f"{letter}: {os.path.basename(name.rstrip('/'))}", limits)
        draw_errors(panels[2], plane, errors, f"B - A{where}")
        _draw_histogram(panels[3], errors[~np.isnan(errors)], f"histogram of B - A{where}")
        _draw_error_change(panels[4], measures.error_change)
        if layers is None:
            panels[5].remove()
        else:
            draw_layers(panels[5], plane, before, layers, limits)


def _draw_histogram(panel: Axes, errors: np.ndarray, title: str) -> None:
    largest, bins = float(np.abs(errors).max(initial=0)), _MOST_BINS
    if np.array_equal(errors, errors.round()):  # each bin must hold as many whole numbers as the next
        width = 2 * (largest // _MOST_BINS) + 1
        bins = 2 * int(largest / width + 1) + 1
        largest = bins * width / 2
    counts, edges = np.histogram(errors / largest, bins, (-1, 1))
    panel.stairs(counts, edges * largest, fill=True)
    panel.set(title=title, xlabel="error", ylabel="samples")


def _draw_error_change(panel: Axes, changes: np.ndarray) -> None:
    panel.bar(range(len(changes)), np.where(changes < LARGEST_DRAWN, changes, np.nan))
    panel.set(
        title="error change: any blocking raises both ends",
        xticks=range(len(changes)),
        ylim=(0, None),
        xlabel=f"column within a block of {len(changes)}",
        ylabel="mean squared change",
    )
