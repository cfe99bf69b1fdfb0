"""`dsapq` against the tables and figures of Kim and Lee."""

from __future__ import annotations

import math

import numpy as np
from scipy import signal

from bench.papers.measure import code, image, speed, table

COLUMNS = ("eta=0,levels=19", "eta=1,m=4", "eta=2,m=8", "eta=3,m=12", "eta=4,m=16")
PAPER = (
    ("lena", "previous", 11.34, (40.5, 40.6, 42.0, 42.8, 44.0)),
    ("lena", "previous", 18, (44.72, 44.72, 45.72, 46.31, 46.86)),
    ("lena", "2d", 7.918, (41.23, 40.45, 42.34, 43.53, 45.23)),
    ("lena", "2d", 14, (47.02, 47.14, 48.35, 49.05, 49.54)),
    ("bridge", "previous", 18.91, (41.8, 42.4, 43.3, 43.4, 44.0)),
    ("bridge", "previous", 21, (41.89, 42.59, 43.44, 43.66, 44.20)),
    ("bridge", "2d", 15.71, (43.72, 44.60, 45.11, 45.44, 45.70)),
    ("bridge", "2d", 16, (43.71, 44.60, 45.11, 45.44, 45.73)),
)
MARKOV_GAINS = {"gaussian": 1.8, "laplacian": 2.9}


def image_table() -> None:
    rows = []
    for name, predictor, scale, figures in PAPER:
        codecs = (f"dsapq:{column},predictor={predictor},scale={scale}" for column in COLUMNS)
        results = [code(image(f"classic/{name}"), codec) for codec in codecs]
        cells = (f"{result.psnr:.2f} ({paper})" for result, paper in zip(results, figures, strict=True))
        rows.append([name, predictor, scale, *cells])
    print("PSNR in dB, with the paper's in brackets:\n")
    table(["image", "predictor", "scale", *(f"`{column}`" for column in COLUMNS)], rows)


def searched_table() -> None:
    rows = []
    for name, paper in (("lena", 49.54), ("bridge", 45.73)):
        plain, packed = (code(image(f"classic/{name}"), f"dsapq:pack={pack}") for pack in (False, True))
        rates = (plain.rate("choices", "indices"), plain.file_rate, packed.file_rate)
        rows.append([name, paper, f"{plain.psnr:.2f}", *(f"{rate:.3f}" for rate in rates)])
    print("The defaults, which search for the scale; the paper's rate is 4.25:\n")
    table(["image", "paper's best dB", "dB", "rate as the paper counts", "file", "file with `pack`"], rows)


def markov_table() -> None:
    rows = []
    for distribution, paper in MARKOV_GAINS.items():
        generator = np.random.default_rng(0)
        innovations = (generator.normal if distribution == "gaussian" else generator.laplace)(size=2**20)
        markov = signal.lfilter([1], [1, -0.9], innovations)
        options = f"predictor=previous,rho=0.9,scale=sigma,distribution={distribution}"
        decoded = (code(markov, f"dsapq:{column},{options}").decoded for column in (COLUMNS[0], COLUMNS[-1]))
        dpcm, dsapq = (10 * math.log10(markov.var() / np.mean((d - markov) ** 2)) for d in decoded)
        rows.append([distribution, f"{dpcm:.2f}", f"{dsapq:.2f}", f"{dsapq - dpcm:.2f}", paper])
    print("Markov-1 signals with a correlation of 0.9, as signal-to-noise ratios in dB:\n")
    table(["innovations", "DPCM", "`eta=4,m=16`", "gain", "paper's gain"], rows)


def report() -> None:
    image_table()
    searched_table()
    markov_table()
    speed(image("classic/lena"), ["dsapq", "dsapq:scale=14", "dsapq:pack=true"])
