"""`dsapq` against the tables and figures of Kim and Lee."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from bench.papers.measure import Claim, code, image, speed, table
from streamcodec.codecs.dsapq.clustering import cluster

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
# The rows of table 3 with Gaussian codebooks. Its Laplacian rows are those above with the same scales.
PAPER_GAUSSIAN = (
    ("lena", "previous", 11.34, (33.4, 34.1, 34.8, 35.3, 36.4)),
    ("bridge", "previous", 18.91, (37.1, 37.8, 38.4, 38.7, 39.7)),
)
# Table 1, by the run length in use and the sequence: the distortions of the designs for runs of 4 and of 16.
PAPER_DESIGNS = {
    (4, "training"): (-22.61, -22.58),
    (4, "validating"): (-22.62, -22.62),
    (16, "training"): (-21.41, -21.43),
    (16, "validating"): (-21.42, -21.44),
}
SEQUENCE_LENGTH = 260_000
MARKOV_GAINS = {"gaussian": 1.8, "laplacian": 2.9}


def distortion(samples: np.ndarray, codebooks: np.ndarray, m: int) -> float:
    """In dB, when each run of `m` samples is quantized with the codebook that suits it best."""
    errors = np.stack([np.square(samples[:, None] - words).min(axis=1) for words in codebooks])
    return 10 * math.log10(errors.reshape(len(codebooks), -1, m).mean(axis=2).min(axis=0).mean())


def design_table() -> Claim:
    noise = np.random.default_rng(0).normal(size=(2, SEQUENCE_LENGTH))
    sequences = dict(zip(("training", "validating"), noise, strict=True))
    designs = [cluster(sequences["training"].reshape(-1, m), eta=1, levels=16)[-1] for m in (4, 16)]
    rows, gaps = [], []
    for (m, name), figures in PAPER_DESIGNS.items():
        ours = [distortion(sequences[name], design, m) for design in designs]
        rows.append([m, name, *(f"{own:.2f} ({paper})" for own, paper in zip(ours, figures, strict=True))])
        gaps.append(np.ptp(ours))
    print("Table 1, the distortion in dB on Gaussian noise, with the paper's in brackets:\n")
    table(["`m` in use", "sequence", "designed for `m=4`", "designed for `m=16`"], rows)
    ours = f"designs for 4 and for 16 differ by at most {max(gaps):.2f} dB"
    return Claim("Table 1: a codebook serves any run length", ours, max(gaps) < 0.1)


def image_table(papers_rows: Sequence[tuple], distribution: str) -> dict[tuple[str, float], np.ndarray]:
    """Gives the PSNRs of each row, by its image and its scale."""
    rows, found = [], {}
    for name, predictor, scale, figures in papers_rows:
        options = f"predictor={predictor},scale={scale},distribution={distribution}"
        psnrs = [code(image(f"classic/{name}"), f"dsapq:{column},{options}").psnr for column in COLUMNS]
        cells = (f"{psnr:.2f} ({paper})" for psnr, paper in zip(psnrs, figures, strict=True))
        rows.append([name, predictor, scale, *cells])
        found[name, scale] = np.array(psnrs)
    print(f"PSNR in dB with `distribution={distribution}`, and the paper's in brackets:\n")
    table(["image", "predictor", "scale", *(f"`{column}`" for column in COLUMNS)], rows)
    return found


def image_tables() -> list[Claim]:
    laplacian, gaussian = image_table(PAPER, "laplacian"), image_table(PAPER_GAUSSIAN, "gaussian")
    gains = [psnrs[-1] - psnrs[0] for psnrs in laplacian.values()]
    leads = np.array([laplacian[row] - psnrs for row, psnrs in gaussian.items()])
    return [
        Claim("2 to 3 dB over DPCM on images", f"{min(gains):.1f} to {max(gains):.1f} dB", min(gains) >= 2),
        Claim(
            "Table 3: Laplacian codebooks beat Gaussian ones on images, by 4.3 to 7.6 dB",
            f"by {leads.min():.1f} to {leads.max():.1f} dB",
            leads.min() > 0,
        ),
    ]


def searched_table() -> None:
    rows = []
    for name, paper in (("lena", 49.54), ("bridge", 45.73)):
        plain, packed = (code(image(f"classic/{name}"), f"dsapq:pack={pack}") for pack in (False, True))
        rates = (plain.rate("choices", "indices"), plain.file_rate, packed.file_rate)
        rows.append([name, paper, f"{plain.psnr:.2f}", *(f"{rate:.3f}" for rate in rates)])
    print("The defaults, which search for the scale; the paper's rate is 4.25:\n")
    table(["image", "paper's best dB", "dB", "rate as the paper counts", "file", "file with `pack`"], rows)


def markov_table() -> Claim:
    rows, gains = [], []
    for distribution, paper in MARKOV_GAINS.items():
        generator = np.random.default_rng(0)
        innovations = (generator.normal if distribution == "gaussian" else generator.laplace)(size=2**20)
        markov = signal.lfilter([1], [1, -0.9], innovations)
        options = f"predictor=previous,rho=0.9,scale=sigma,distribution={distribution}"
        decoded = (code(markov, f"dsapq:{column},{options}").decoded for column in (COLUMNS[0], COLUMNS[-1]))
        dpcm, dsapq = (10 * math.log10(markov.var() / np.mean((d - markov) ** 2)) for d in decoded)
        rows.append([distribution, f"{dpcm:.2f}", f"{dsapq:.2f}", f"{dsapq - dpcm:.2f}", paper])
        gains.append(dsapq - dpcm)
    print("Markov-1 signals with a correlation of 0.9, as signal-to-noise ratios in dB:\n")
    table(["innovations", "DPCM", "`eta=4,m=16`", "gain", "paper's gain"], rows)
    return Claim(
        "1.8 dB over DPCM on Gaussian Markov signals, and 2.9 dB on Laplacian ones",
        f"{gains[0]:.2f} and {gains[1]:.2f} dB",
        all(gain >= paper for gain, paper in zip(gains, MARKOV_GAINS.values(), strict=True)),
    )


def report() -> list[Claim]:
    claims = [markov_table(), design_table(), *image_tables()]
    searched_table()
    return claims


def timings() -> None:
    speed(image("classic/lena"), ["dsapq", "dsapq:scale=14", "dsapq:pack=true"])
