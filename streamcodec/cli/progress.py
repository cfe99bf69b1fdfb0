"""A progress bar on standard error, if that is a terminal."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


class Bar:
    """Takes the work done and its total, as the API's `progress` does. A fall starts the next pass."""

    def __init__(self, label: str, unit_bytes: int, display: Progress | None):
        self.done = 0
        self._label, self._unit_bytes, self._display = label, unit_bytes or 1, display
        self._passes = 1
        if display:
            self._task = display.add_task(label, total=None)

    def __call__(self, done: int, total: int | None) -> None:
        is_next_pass = done < self.done
        self.done = done
        if self._display:
            if is_next_pass:
                self._passes += 1
                self._display.reset(self._task, description=f"{self._label}, pass {self._passes}")
            self._display.update(
                self._task, completed=done * self._unit_bytes, total=total and total * self._unit_bytes
            )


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
