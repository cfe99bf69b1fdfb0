"""`subband-vq` beside its paper. Run as a module, it draws its picture for docs/papers.md."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

import streamcodec as sbc
from bench.papers.measure import Claim, code, image, speed, table
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.subband_vq import CODEC, SubbandVq, bitstream, codebooks
from streamcodec.codecs.subband_vq.bands import VECTOR, Geometry, second_moments
from streamcodec.dsp import qmf

SYMBOLS = ("low", "modes", "indices")
PAPER = {0: "0.96", 2.5: "0.76 at about 28 dB"}
GEOMETRY = Geometry(Layout((1, 1, 256, 256), 255))
# The paper numbers its bands by frequency. A high band is mirrored when it is subsampled, so its parts swap.
OUR_BANDS = [4 * first + (second ^ first) for first in range(4) for second in range(4)]
# Four of the eight images of table 1 have these names. Ours have twice the size, and are subsampled.
TABLE_1_IMAGES = ("classic/bridge", "classic/peppers", "classic/couple", "train/pirate")
PAPER_MEANS = (107.25, -0.1, -0.1, 0, 0, 0, 0, 0, 0, 0, -0.1, 0, 0, 0, 0, 0)
PAPER_VARIANCES = (
    *(2433.25, 48.74, 66.46, 10.94, 18.13, 9.34, 4.31, 2.36),
    *(20.05, 5.94, 9.01, 3.08, 2.96, 1.85, 1.70, 1.31),
)
MOMENT_BORDERS = (0, 2.5, 10, 20, np.inf)
# Table 2. It prints 79 for band 1's second class, but the row's total and its 27% call for 70.
PAPER_COUNTS = (
    *((89, 70, 26, 71), (45, 42, 30, 139), (110, 59, 17, 70), (168, 43, 24, 21), (198, 42, 13, 3)),
    *((165, 43, 23, 25), (202, 48, 3, 3), (114, 47, 24, 71), (156, 43, 22, 35), (140, 52, 28, 36)),
    *((173, 43, 19, 21), (176, 44, 19, 17), (188, 57, 10, 1), (182, 47, 17, 10), (190, 48, 16, 2)),
)


def bands_of(picture: np.ndarray) -> np.ndarray:
    """`(16, blocks, 16)` in grey levels and in the paper's order. The low band's rows are not blocks."""
    bands = GEOMETRY.analyse(picture)
    return np.concatenate([bands.low.reshape(1, -1, VECTOR), bands.high])[OUR_BANDS] / 2**GEOMETRY.shift


def band_table() -> Claim:
    bands = np.array([bands_of(image(name)[::2, ::2]) for name in TABLE_1_IMAGES])
    means, variances = bands.mean(axis=(0, 2, 3)), bands.var(axis=(2, 3)).mean(axis=0)
    moments = second_moments(bands_of(image("classic/lena256"))[1:])
    counts = np.array([np.histogram(band, MOMENT_BORDERS)[0] for band in moments])
    rows = []
    for band, (mean, variance) in enumerate(zip(PAPER_MEANS, PAPER_VARIANCES, strict=True)):
        classes = _beside(counts[band - 1], PAPER_COUNTS[band - 1]) if band else [""] * counts.shape[1]
        rows.append(
            [band, f"{means[band]:z.1f} ({mean})", f"{variances[band]:.2f} ({variance:.2f})", *classes]
        )
    rows.append(["mean", "", "", *_beside(counts.mean(axis=0), np.mean(PAPER_COUNTS, axis=0))])
    print("Tables 1 and 2, with the paper's figures in brackets:\n")
    table(["band", "mean", "variance", "`M` under 2.5", "2.5 to 10", "10 to 20", "20 or more"], rows)
    print(f"The low band has {variances[0] / variances.sum():.0%} of the variance; the paper's has 92%.\n")
    zeros = counts[:, 0].sum() / counts.sum()
    return Claim("Table 2: 60% of Lena's blocks have `M` under 2.5", f"{zeros:.0%}", abs(zeros - 0.6) < 0.05)


def _beside(ours: np.ndarray, papers: Iterable[float]) -> list[str]:
    return [f"{own:.0f} ({paper:.0f})" for own, paper in zip(ours, papers, strict=True)]


def synthesis_table() -> Claim:
    lena, layout, library = image("classic/lena256"), GEOMETRY.layout, codebooks.library(Context())
    streams = CODEC.encode(Block(lena[None, None], layout, 255), SubbandVq(), Quality(), Context())
    cases = {
        "exact": GEOMETRY.analyse(lena),
        "`m1=2.5`": bitstream.read(streams, GEOMETRY, library).bands(library),
    }
    rows, largest = [], 0
    for name, bands in cases.items():
        pictures = [GEOMETRY.synthesize(bands, merge)[0, 0] for merge in (qmf.merge, qmf.merge_crosswise)]
        errors = (np.square(picture - lena.astype(float)).mean() for picture in pictures)
        rows.append([name, *(f"{error:.3f}" for error in errors), np.count_nonzero(np.not_equal(*pictures))])
        largest = max(largest, sbc.metrics.max_error(*pictures))
    print("Lena's mean squared error with each pair of synthesis filters:\n")
    table(["bands", "equation 9", "equation 12", "samples that differ"], rows)
    ours = (
        f"no sample differs from equation 9's by more than {largest}"
        if largest
        else "the same samples as equation 9"
    )
    return Claim("equation 12's filters also restore the picture", ours, largest <= 1)


def threshold_table() -> Claim:
    lena, rows = image("classic/lena256"), []
    results = {m1: code(lena, f"subband-vq:m1={m1}") for m1 in (0, 0.5, 1, 2.5, 10, 20)}
    savings = {m1: 1 - plain.rate(*SYMBOLS) / results[0].rate(*SYMBOLS) for m1, plain in results.items()}
    for m1, plain in results.items():
        packed = code(lena, f"subband-vq:m1={m1},pack=true")
        figures = f"{plain.psnr:.2f}", f"{plain.rate(*SYMBOLS):.3f}", f"{savings[m1]:.0%}"
        rows.append([m1, PAPER.get(m1, ""), *figures, f"{plain.file_rate:.3f}", f"{packed.file_rate:.3f}"])
    print("Lena at 256x256, who is not in the training set:\n")
    rates = ["rate as the paper counts", "saving against `m1=0`", "file", "file with `pack`"]
    table(["`m1`", "paper's rate", "dB", *rates], rows)
    chosen = results[2.5]
    return Claim(
        "classifying saves 20 to 30% of the bits; Lena has about 28 dB at 0.76",
        f"{savings[2.5]:.0%}; {chosen.psnr:.2f} dB at {chosen.rate(*SYMBOLS):.2f}",
        savings[2.5] >= 0.2 and chosen.psnr >= 28,
    )


def target_table() -> None:
    lena = image("classic/lena256")
    print("With a size target, which counts the whole file:\n")
    rows = []
    for bits in (0.3, 0.76, 2):
        results = [
            code(lena, f"subband-vq:{option}", bits=bits) for option in ("stages=1", "m1=2.5", "pack=true")
        ]
        rows.append([bits, *(f"{result.psnr:.2f} at {result.file_rate:.3f}" for result in results)])
    table(["`bits`", "dB with `stages=1`", "dB", "dB with `pack`"], rows)


def report() -> list[Claim]:
    claims = [threshold_table(), band_table(), synthesis_table()]
    target_table()
    return claims


def timings() -> None:
    speed(image("classic/lena"), ["subband-vq", "subband-vq:m1=0", "subband-vq:pack=true"])


def draw() -> None:
    from skimage import data

    from bench.papers.pictures import save_strip

    camera = data.camera()
    files = [sbc.encode(camera, codec=f"subband-vq:m1={m1}") for m1 in (0, 2.5)]
    files.append(sbc.encode(camera, codec="subband-vq", bits=8 * len(files[1]) / camera.size))
    save_strip("subband-vq", [camera, *map(sbc.decode, files)])


if __name__ == "__main__":
    draw()
