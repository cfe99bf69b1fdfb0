"""For each of the papers' codecs, a table that sums up a tile's symbols as the paper does."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from streamcodec.cli.text import columns
from streamcodec.codecs.interface import NOT_SENT
from streamcodec.tile.symbols import Symbols


def _subband_vq(symbols: Symbols) -> list[str]:
    rows: list[tuple[str, ...]] = [
        ("band", "blocks", "with an index", "different indices", "indices in later stages")
    ]
    for band, indices in enumerate(symbols["indices"].swapaxes(0, 1), 1):
        first, later = indices[0][indices[0] != NOT_SENT], np.count_nonzero(indices[1:] != NOT_SENT)
        rows.append(_cells(band, indices[0].size, first.size, np.unique(first).size, later))
    return _table("the 4x4 blocks of each high band", rows)


def _dsapq(symbols: Symbols) -> list[str]:
    runs = np.bincount(symbols["choices"], minlength=2 ** symbols.parameters["eta"])
    rows = [_cells(book, count, f"{count / runs.sum():.1%}") for book, count in enumerate(runs)]
    return _table("the runs that chose each codebook", [("codebook", "runs", "share"), *rows])


def _bitplane(symbols: Symbols) -> list[str]:
    """The paper's table 1, band by band."""
    bands = {name.removeprefix("planes_"): array for name, array in symbols.items() if "planes_" in name}
    rows = [("plane", *bands, "all")]
    for plane, methods in reversed(list(enumerate(symbols["methods"].T))):
        ones = [np.count_nonzero(planes[plane] == 1) for planes in bands.values()]
        shown = ["-" if method == NOT_SENT else count for count, method in zip(ones, methods, strict=True)]
        rows.append(_cells(plane, *shown, sum(ones)))
    return _table("the ones in each plane; - if it is not sent", rows)


def _synthetic_high(symbols: Symbols) -> list[str]:
    """The paper's figure 6, as a mean over the blocks."""
    vertical, horizontal = symbols["zigzag"].T
    means = np.zeros((vertical.max() + 1, horizontal.max() + 1))
    means[vertical, horizontal] = symbols["bits"].mean(axis=(0, 1, 2))
    last_row, last_column = np.argwhere(means).max(axis=0)
    rows = [
        [f"{mean:.1f}" if mean else "-" for mean in row] for row in means[: last_row + 1, : last_column + 1]
    ]
    return _table("the mean bits of each DCT coefficient, with DC at the top left", rows)


def _fsvq(symbols: Symbols) -> list[str]:
    rows: list[tuple[str, ...]] = [("layer", "cubes", "share of the volume", "mean index")]
    cell_layers = symbols["layers"][symbols["cubes"]]
    for layer in np.unique(symbols["layers"]):
        indices = symbols["indices"][symbols["layers"] == layer]
        rows.append(
            _cells(f"L{layer}", indices.size, f"{np.mean(cell_layers == layer):.1%}", f"{indices.mean():.1f}")
        )
    return _table("the cubes of each layer", rows)


def _cells(*values: object) -> tuple[str, ...]:
    return tuple(value if isinstance(value, str) else f"{value:,}" for value in values)


def _table(title: str, rows: Sequence[Sequence[str]]) -> list[str]:
    return [title, *columns(rows, ">" * len(rows[0]))]


TABLES: dict[str, Callable[[Symbols], list[str]]] = {
    "subband-vq": _subband_vq,
    "dsapq": _dsapq,
    "bitplane": _bitplane,
    "synthetic-high": _synthetic_high,
    "fsvq": _fsvq,
}
