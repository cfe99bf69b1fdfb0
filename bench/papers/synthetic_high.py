"""`synthetic-high` against the claims of Jung and Kim, on their Girl and on portraits like her."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bench.papers.measure import Claim, at_counted_rate, image, speed, table
from streamcodec import metrics
from streamcodec.codecs.synthetic_high import pyramid

RATE = 0.3
COUNTED = ("dc", "allocations", "texture flags", "coefficients")
PORTRAITS = ("classic/girl256", "classic/lena256", "train/elaine256", "train/girlface", "train/zelda")
NAMES = [name.partition("/")[2] for name in PORTRAITS]
UNREDUCED = "reduce=false,texture=false"
COX, LOW_BAND, SHARPENED = f"estimator=cox,{UNREDUCED}", "reduce=true,sharpen=false", "reduce=true"
# Table 1: each method's options, and its PSNR, GSNR and EPR on Girl.
PAPER = {
    "Cox's coder": (COX, 30.2, 29.2, -1.3),
    "low band": (LOW_BAND, 30.3, 30.8, -3.3),
    "sharpened": (SHARPENED, 29.9, 30.3, -0.1),
}
DEFAULT_REGIONS = "3/7"
REGIONS = ("2/2", "2/4", "2/7", "2/15", "3/5", DEFAULT_REGIONS, "3/11", "4/7", "5/9", "7/15", "30/30")


class Measures(NamedTuple):
    psnr: float
    gsnr: float
    squared_epr: float
    epr: float
    blocking: float
    rate: float


def blocking(original: np.ndarray, decoded: np.ndarray) -> float:
    """The error change at the borders of 16x16 blocks over that inside them: 1 means no blocking."""
    changes = metrics.error_change(original, decoded)
    return changes[[0, -1]].mean() / changes[2:-2].mean()


def measures(original: np.ndarray, options: str) -> Measures:
    result = at_counted_rate(original, f"synthetic-high:{options}", RATE, COUNTED)
    pair = original, result.decoded
    eprs = (metrics.epr(*pair, peak=255, squared=squared) for squared in (True, False))
    return Measures(result.psnr, metrics.gsnr(*pair, peak=255), *eprs, blocking(*pair), result.rate(*COUNTED))


def girl_table() -> list[Claim]:
    rows, found = [], []
    for method, (options, *figures) in PAPER.items():
        found.append(ours := measures(image(PORTRAITS[0]), options))
        cells = (f"{own:.2f} ({paper})" for own, paper in zip(ours, figures, strict=False))
        rows.append([method, *cells, f"{ours.epr:.2f}", f"{ours.blocking:.2f}", f"{ours.rate:.3f}"])
    print(f"Table 1, Girl at {RATE} bits as the paper counts, with the paper's figures in brackets:\n")
    table(["method", "PSNR", "GSNR", "squared EPR", "plain EPR", "blocking", "rate"], rows)
    cox, low, sharp = found
    lift = sharp.squared_epr - low.squared_epr
    return [
        Claim(
            "sharpening lifts Girl's EPR by 3.2 dB",
            f"{lift:.1f} dB with squared gradients; {sharp.epr - low.epr:.1f} dB by equation 14 as printed",
            lift >= 3,
        ),
        Claim(
            "a better GSNR than Cox's coder (by 1.1 dB on Girl), and less blocking",
            f"by {sharp.gsnr - cox.gsnr:.1f} dB; blocking {sharp.blocking:.2f} against {cox.blocking:.2f}",
            sharp.gsnr > cox.gsnr and sharp.blocking < cox.blocking,
        ),
    ]


def portraits_table() -> None:
    cox, low, sharp = (
        Measures(*np.transpose([measures(image(name), options) for name in PORTRAITS]))
        for options in (COX, LOW_BAND, SHARPENED)
    )
    differences = {
        "GSNR, sharpened minus Cox's coder": sharp.gsnr - cox.gsnr,
        "blocking, sharpened minus Cox's coder": sharp.blocking - cox.blocking,
        "squared EPR, sharpened minus low band": sharp.squared_epr - low.squared_epr,
    }
    rows = [[name, *(f"{value:+.2f}" for value in values)] for name, values in differences.items()]
    table(["difference", *NAMES], rows)


def estimator_gains(picture: np.ndarray, rate: float) -> np.ndarray:
    """The PSNR of the paper's estimator with each of `REGIONS`, less that of Cox's."""
    coders = [COX, *(f"{UNREDUCED},regions={regions}" for regions in REGIONS)]
    cox, *others = (at_counted_rate(picture, f"synthetic-high:{o}", rate, COUNTED).psnr for o in coders)
    return np.array(others) - cox


def low_band(picture: np.ndarray) -> np.ndarray:
    return np.rint(pyramid.reduce(picture[None].astype(np.int32))[0] / 16).astype(np.uint8)


def regions_table() -> list[Claim]:
    girl, *others = map(image, PORTRAITS)
    columns = []
    for pictures in ([girl], others):
        columns.append(np.mean([estimator_gains(picture, RATE) for picture in pictures], axis=0))
        columns.append(
            np.mean([estimator_gains(low_band(picture), 4 * RATE) for picture in pictures], axis=0)
        )
    print("The paper's estimator minus Cox's, in dB:\n")
    rows = [[regions, *(f"{column[row]:+z.2f}" for column in columns)] for row, regions in enumerate(REGIONS)]
    table(["`regions`", "Girl", "her low band", "the other four", "their low bands"], rows)
    whole, low, default = *columns[:2], REGIONS.index(DEFAULT_REGIONS)
    return [
        Claim(
            "its estimator beats Cox's by 1 to 1.2 dB, if that is on Girl's low band",
            f"{low[default]:.2f} dB",
            round(low[default], 1) >= 1,
        ),
        Claim(
            "the same, if it is on the whole picture",
            f"{whole[default]:.2f} dB; {whole.max():.2f} dB with the best borders",
            round(whole.max(), 1) >= 1,
        ),
    ]


def report() -> list[Claim]:
    claims = girl_table()
    portraits_table()
    return claims + regions_table()


def timings() -> None:
    speed(image("classic/lena"), ["synthetic-high", "synthetic-high:D=4", "synthetic-high:pack=true"])
