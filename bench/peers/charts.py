"""Draws size against speed, and rate against distortion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from bench.peers.contenders import OURS
from bench.peers.trial import Trial

SPEEDS = ("encode, M samples/s", "decode, M samples/s")
_OUR_COLOUR = "#d1352b"
_PEER_STYLES = (("#0072b2", "s"), ("#009e73", "^"), ("#777777", "D"), ("#e69f00", "v"))


class Point(NamedTuple):
    bits: float
    encode: float
    decode: float

    @classmethod
    def of(cls, trials: Sequence[Trial | Point]) -> Point:
        """The geometric means."""
        return cls(*(geometric_mean(getattr(trial, field) for trial in trials) for field in cls._fields))


def size_against_speed(ladder: dict[str, Point], peers: dict[str, Point], title: str, path: Path) -> None:
    """`ladder` is our efforts in order, or one point."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    figure.suptitle(f"{title} (lower and further right is better)")
    for axes, field in zip(figure.subplots(1, 2, sharey=True), ("encode", "decode"), strict=True):
        speeds, sizes = (
            [getattr(point, field) for point in ladder.values()],
            [p.bits for p in ladder.values()],
        )
        axes.plot(speeds, sizes, "o-", color=_OUR_COLOUR, markersize=11 if len(ladder) > 1 else 7)
        if len(ladder) > 1:
            for effort, place in enumerate(zip(speeds, sizes, strict=True), 1):
                _label(axes, str(effort), *place, -3, color="white")
        name = f"{OURS}, by effort" if len(ladder) > 1 else OURS
        _label(axes, name, geometric_mean(speeds), min(sizes), -17, color=_OUR_COLOUR, weight="bold")
        for name, point in peers.items():
            axes.plot(getattr(point, field), point.bits, "s", color=_PEER_STYLES[0][0])
            _label(axes, name, getattr(point, field), point.bits, 7)
        _log_x(axes)
        axes.margins(0.15, 0.12)
        axes.set(xlabel=f"{field}, million samples a second", ylabel="bits a sample")
        axes.label_outer()
    _save(figure, path)


def rate_against_distortion(curves: dict[str, dict[str, list[Trial]]], path: Path) -> None:
    columns = min(4, len(curves))
    rows = math.ceil(len(curves) / columns)
    figure, legend = Figure(figsize=(max(3.1 * columns, 6), 2.6 * rows + 0.8), layout="constrained"), {}
    for place, (name, codecs) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        for (codec, trials), (colour, marker) in zip(
            codecs.items(), ((_OUR_COLOUR, "o"), *_PEER_STYLES), strict=True
        ):
            bits, psnr = [trial.bits for trial in trials], [trial.psnr for trial in trials]
            (legend[codec],) = axes.plot(
                bits, psnr, color=colour, marker=marker, ms=4, zorder=2 + (codec == OURS)
            )
        mine = codecs[OURS]
        axes.set(title=name, ylim=(mine[0].psnr - 3, mine[-1].psnr + 3))
        _log_x(axes, (1, 3))
        axes.set_xlim(mine[0].bits / 1.6, mine[-1].bits * 6)
    figure.supxlabel("bits a sample")
    figure.supylabel("PSNR, dB")
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=len(legend), frameon=False)
    _save(figure, path)


def _label(axes: Any, text: str, x: float, y: float, above: int, **style: Any) -> None:
    axes.annotate(text, (x, y), (0, above), textcoords="offset points", ha="center", fontsize=9, **style)


def _log_x(axes: Any, ticks: tuple[int, ...] = (1, 2, 5)) -> None:
    axes.set_xscale("log")
    axes.xaxis.set(major_locator=LogLocator(subs=ticks), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"![{path.stem}]({path.as_posix()})\n", flush=True)
