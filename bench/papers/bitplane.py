"""`bitplane` against the tables of Kim, Hong and Ko."""

from __future__ import annotations

import numpy as np

from bench.papers.measure import Claim, code, image, speed, table
from streamcodec.codecs.bitplane import CODEC, Bitplane, bitstream
from streamcodec.codecs.interface import Block, Context, Layout, Quality

COUNTED = ("low band", "coordinates", "block codes", "signs")
LENA_ONES = (78041, 67514, 24211, 9189, 2690, 260, 0, 0)  # table 1, from plane 0
RIVAL = (1.12, 34.2)  # the rate and the PSNR of wavelet VQ, with which the paper compares itself
LENA_ROWS = ((0.81, 36.57), (0.71, 36.38), (0.68, 36.12), (0.53, 34.49))
OTHER_IMAGES = (("peppers", 0.59, 35.40), ("airplane", 0.83, 36.85), ("tiffany", 0.53, 36.26))


def ones_in_planes(picture: np.ndarray, wavelet: str) -> list[int]:
    block = Block(picture[None, None], Layout((1, 1, *picture.shape), 255), 255)
    streams = CODEC.encode(block, Bitplane(drop=0, wavelet=wavelet), Quality(), Context())
    bands = bitstream.read(streams, block.layout, None).bands
    magnitudes = np.concatenate([band.magnitudes.ravel() for band in bands])
    return [np.count_nonzero(magnitudes >> plane & 1) for plane in range(len(LENA_ONES))]


def planes_table() -> list[Claim]:
    d4, cdf97 = (ones_in_planes(image("classic/lena"), wavelet) for wavelet in ("d4", "cdf97"))
    rows = {"paper": LENA_ONES, "`wavelet=d4`": d4, "`wavelet=cdf97`": cdf97}
    print("Table 1, the ones in each plane of Lena:\n")
    table(["plane", *"76543210"], ([name, *ones[::-1]] for name, ones in rows.items()))
    worst = max(abs(d4[plane] / LENA_ONES[plane] - 1) for plane in range(1, 6))
    return [
        Claim(
            "Table 1: the ones in Lena's planes 5 to 1",
            f"within {worst:.1%}, with `wavelet=d4`",
            worst < 0.01,
        ),
        Claim(
            f"Table 1: {LENA_ONES[0]:,} ones in plane 0", f"{d4[0]:,}", abs(d4[0] / LENA_ONES[0] - 1) < 0.01
        ),
    ]


def schedule_table() -> list[Claim]:
    rows, papers_way = [], []
    for row, (rate, psnr) in enumerate(LENA_ROWS, start=1):
        options = ("wavelet=d4", "pack=false", "pack=true")
        d4, plain, packed = (code(image("classic/lena"), f"bitplane:drop={row},{o}") for o in options)
        cells = (f"{result.psnr:.2f} at {result.rate(*COUNTED):.3f}" for result in (d4, plain))
        rows.append(
            [row, f"{psnr:.2f} at {rate}", *cells, f"{plain.file_rate:.3f}", f"{packed.file_rate:.3f}"]
        )
        papers_way.append((d4.rate(*COUNTED), d4.psnr))
    print("Table 2, the drop schedules on Lena, at the rate as the paper counts:\n")
    table(["`drop`", "paper", "`wavelet=d4`", "`wavelet=cdf97`", "its file", "with `pack`"], rows)
    (first_rate, first_psnr), *_, (last_rate, last_psnr) = papers_way
    return [
        Claim(
            f"it beats wavelet VQ's {RIVAL[1]} dB at {RIVAL[0]} bits on Lena, with 34.49 dB at 0.53",
            f"{last_psnr:.2f} dB at {last_rate:.2f}",
            last_rate < RIVAL[0] and last_psnr > RIVAL[1],
        ),
        Claim(
            "Table 2: with the fewest planes dropped, 36.57 dB at 0.81 bits",
            f"{first_psnr:.2f} dB at {first_rate:.2f}",
            abs(first_rate / LENA_ROWS[0][0] - 1) < 0.1,
        ),
    ]


def target_table() -> None:
    rows = []
    for name, rate, psnr in [*(("lena", *row) for row in LENA_ROWS), *OTHER_IMAGES]:
        plain, packed = (
            code(image(f"classic/{name}"), f"bitplane:pack={p}", bits=rate) for p in (False, True)
        )
        rates = (f"{plain.rate(*COUNTED):.3f}", f"{plain.file_rate:.3f}")
        rows.append([name, rate, f"{psnr:.2f}", f"{plain.psnr:.2f}", *rates, f"{packed.psnr:.2f}"])
    print("Each of the paper's rates given as `bits=`, which counts the whole file:\n")
    table(["image", "`bits`", "paper's dB", "dB", "rate as the paper counts", "file", "dB with `pack`"], rows)


def report() -> list[Claim]:
    claims = planes_table() + schedule_table()
    target_table()
    return claims


def timings() -> None:
    speed(image("classic/lena"), ["bitplane", "bitplane:drop=4", "bitplane:pack=true"])
