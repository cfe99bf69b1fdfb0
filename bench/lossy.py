"""Two checks of lossy coding on real volumes: what a block of NaN costs, and the error at the tiles' borders.

    python -m bench.lossy [--pictures DIR] VOLUME...

A volume is a `.npy` file of three axes. `--pictures` draws a slice of each, decoded, with its error map.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import streamcodec as sbc

RATES = (0.1, 0.5)
TILE = (32, 64, 64)
"""Smaller than the default, so that every volume has many borders."""
INSIDE = range(3, 7)


def nan_costs(volume: np.ndarray) -> Iterator[str]:
    """The change in size when a box of a fifth of each side is NaN."""
    clean = volume.astype(np.float32)
    holed, span = clean.copy(), float(np.ptp(clean))
    holed[tuple(slice(2 * side // 5, 3 * side // 5) for side in volume.shape)] = np.nan
    for name, target in (("40 dB", {"psnr": 40, "peak": span}), ("bound 1%", {"max_error": span / 100})):
        yield f"{name} {len(sbc.encode(holed, **target)) / len(sbc.encode(clean, **target)) - 1:+.1%}"


def border_excess(errors: np.ndarray, axis: int) -> float | None:
    """In dB: the error on both sides of the borders along `axis`, over that a few samples further in."""
    profile = errors.mean(axis=tuple({0, 1, 2} - {axis}))
    borders = np.arange(TILE[axis], len(profile) - max(INSIDE), TILE[axis])
    if not borders.size:
        return None
    at = [(profile[borders + depth] + profile[borders - 1 - depth]).sum() for depth in (0, *INSIDE)]
    return float(10 * np.log10(at[0] / np.mean(at[1:])))


def draw(path: Path, volume: np.ndarray, decoded: np.ndarray) -> None:
    from matplotlib.figure import Figure

    middle, errors = len(volume) // 2, decoded.astype(np.float32) - volume
    low, high = np.percentile(volume[middle], (0.1, 99.9))
    reach = 4 * errors.std()
    figure = Figure(figsize=(16, 4.3), layout="constrained")
    panels = (
        ("original", volume[middle], {"cmap": "gray", "vmin": low, "vmax": high}),
        ("decoded", decoded[middle], {"cmap": "gray", "vmin": low, "vmax": high}),
        ("error", errors[middle], {"cmap": "RdBu", "vmin": -reach, "vmax": reach}),
        ("RMS error over all slices", np.sqrt((errors**2).mean(axis=0)), {"vmin": 0}),
    )
    for axes, (title, picture, style) in zip(figure.subplots(1, 4), panels, strict=True):
        axes.imshow(picture, **style)
        axes.set_title(title)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("volumes", nargs="+", type=Path)
    parser.add_argument("--pictures", type=Path)
    arguments = parser.parse_args()
    for path in arguments.volumes:
        volume = np.load(path)
        print(f"{path.stem}\n  with NaN: {', '.join(nan_costs(volume))}", flush=True)
        for rate in RATES:
            decoded = sbc.decode(sbc.encode(volume, bits=rate, tile=TILE, codec="wavelet"))
            errors = (decoded.astype(np.float32) - volume) ** 2
            excess = {name: border_excess(errors, axis) for axis, name in enumerate("zyx")}
            figures = (
                f"{name} {decibels:+.2f} dB" for name, decibels in excess.items() if decibels is not None
            )
            print(f"  borders at {rate} bits: {', '.join(figures)}", flush=True)
            if arguments.pictures:
                arguments.pictures.mkdir(parents=True, exist_ok=True)
                draw(arguments.pictures / f"{path.stem}-{rate}.png", volume, decoded)


if __name__ == "__main__":
    main()
