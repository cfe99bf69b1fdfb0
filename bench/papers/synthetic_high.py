"""`synthetic-high` against the claims of Jung and Kim, on portraits like their Girl."""

from __future__ import annotations

import numpy as np

from bench.papers.measure import code, image, speed, table
from streamcodec import metrics

RATE = 0.3
COUNTED = ("dc", "allocations", "texture flags", "coefficients")
PORTRAITS = ("train/girlface", "train/zelda", "classic/lena256", "train/elaine256")
METHODS = {
    "Cox's coder, full size": ("estimator=cox,reduce=false,texture=false", "30.2, 29.2, -1.3"),
    "the paper's estimator, full size": ("reduce=false,texture=false", "1 to 1.2 dB over Cox's"),
    "low band, Cox's estimator": ("estimator=cox,reduce=true,sharpen=false", ""),
    "low band": ("reduce=true,sharpen=false", "30.3, 30.8, -3.3"),
    "sharpened": ("reduce=true", "29.9, 30.3, -0.1"),
    "sharpened with `gain=2`": ("reduce=true,gain=2", ""),
}


def blocking(original: np.ndarray, decoded: np.ndarray) -> float:
    """The error change at the borders of 16x16 blocks over that inside them: 1 means no blocking."""
    changes = metrics.error_change(original, decoded)
    return changes[[0, -1]].mean() / changes[2:-2].mean()


def measures(name: str, options: str) -> list[float]:
    original = image(name)
    result = code(original, f"synthetic-high:{options}", bits=RATE)
    gsnr, epr = (measure(original, result.decoded, peak=255) for measure in (metrics.gsnr, metrics.epr))
    return [
        result.psnr,
        gsnr,
        epr,
        blocking(original, result.decoded),
        result.rate(*COUNTED),
        result.file_rate,
    ]


def report() -> None:
    found = {
        method: np.array([measures(name, o) for name in PORTRAITS]) for method, (o, _) in METHODS.items()
    }
    rows = []
    for method, (_, paper) in METHODS.items():
        means = found[method].mean(axis=0)
        rows.append([method, paper, *(f"{m:.2f}" for m in means[:4]), *(f"{m:.3f}" for m in means[4:])])
    print(f"Means over the portraits at `bits={RATE}`; the paper's PSNR, GSNR and EPR are for its Girl:\n")
    table(["method", "paper", "PSNR", "GSNR", "EPR", "blocking", "rate as the paper counts", "file"], rows)

    cox, estimator, _, low, sharp, _ = found.values()
    claims = {
        "PSNR, the paper's estimator less Cox's": (estimator - cox)[:, 0],
        "GSNR, sharpened less Cox's coder": (sharp - cox)[:, 1],
        "blocking, sharpened less Cox's coder": (sharp - cox)[:, 3],
        "EPR, sharpened less low band": (sharp - low)[:, 2],
    }
    rows = [[claim, *(f"{value:+.2f}" for value in values)] for claim, values in claims.items()]
    table(["difference", *(name.partition("/")[2] for name in PORTRAITS)], rows)
    speed(image("classic/lena"), ["synthetic-high", "synthetic-high:D=4", "synthetic-high:pack=true"])
