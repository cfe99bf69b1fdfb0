"""Loads the test images, times a codec against JPEG 2000, and prints Markdown tables."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("STREAMCODEC_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")


def image(name: str) -> np.ndarray:
    """A test image, such as `"classic/lena"`."""
    from PIL import Image

    return np.array(Image.open(DATA / "images" / f"{name}.png"))


def milliseconds(job: Callable[[], object], repeats: int = 7) -> float:
    """The least processor time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return 1000 * min(times)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
