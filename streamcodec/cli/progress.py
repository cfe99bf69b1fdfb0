"""A progress bar on standard error, if that is a terminal."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress


class Bar:
    """A callback for the API's `progress`. When the work done falls, the next pass has begun."""

    def __init__(self, label: str, unit_bytes: int, display: Progress | None):
        self.done = 0
        self._label, self._unit_bytes, self._display = label, unit_bytes or 1, display
        self._passes = 1
        if display:
            self._task = display.add_task(label, total=None)

    def __call__(self, done: int, total: int | None) -> None:
        if self._display:
            if done < self.done:
                self._passes += 1
                self._display.reset(self._task, description=f"{self._label}, pass {self._passes}")
            self._display.update(
                self._task, completed=done * self._unit_bytes, total=total and total * self._unit_bytes
            )
        self.done = done

    def shape_done(self, shape: tuple[Any, ...]) -> tuple[int, ...]:
        """The shape that went by. The length of a pipe, None at first, follows from the samples done."""
        return tuple(self.done // max(1, math.prod(shape[1:])) if size is None else size for size in shape)


@contextlib.contextmanager
def progress(label: str, unit_bytes: int = 1, shown: bool = True) -> Iterator[Bar]:
    """`unit_bytes` is the size of a unit of work; with 0 the bar shows no sizes and no speed."""
    if not (shown and sys.stderr.isatty()):
        yield Bar(label, unit_bytes, None)
        return
    from rich import progress as parts
    from rich.console import Console

    sizes = [parts.DownloadColumn(), parts.TransferSpeedColumn()] if unit_bytes else []
    with parts.Progress(
        parts.TextColumn("{task.description}", markup=False),
        parts.BarColumn(),
        parts.TaskProgressColumn(),
        *sizes,
        parts.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as display:
        yield Bar(label, unit_bytes, display)
