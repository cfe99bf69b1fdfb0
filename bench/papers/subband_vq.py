"""`subband-vq` beside its paper. Run as a module, it draws its picture for docs/papers.md."""

from __future__ import annotations

import streamcodec as sbc
from bench.papers.measure import code, image, speed, table

SYMBOLS = ("low", "modes", "indices")
PAPER = {0: "0.96", 2.5: "0.76 at about 28 dB"}


def report() -> None:
    lena = image("classic/lena256")
    print("Lena at 256x256, who is not in the training set:\n")
    rows, unclassified = [], code(lena, "subband-vq:m1=0").rate(*SYMBOLS)
    for m1 in (0, 0.5, 1, 2.5, 10, 20):
        plain, packed = (code(lena, f"subband-vq:m1={m1},pack={pack}") for pack in (False, True))
        rate = plain.rate(*SYMBOLS)
        figures = f"{plain.psnr:.2f}", f"{rate:.3f}", f"{1 - rate / unclassified:.0%}"
        rows.append([m1, PAPER.get(m1, ""), *figures, f"{plain.file_rate:.3f}", f"{packed.file_rate:.3f}"])
    header = [
        "`m1`",
        "paper's rate",
        "dB",
        "rate as the paper counts",
        "under `m1=0`",
        "file",
        "file with `pack`",
    ]
    table(header, rows)

    print("With a size target, which counts the whole file:\n")
    rows = []
    for bits in (0.3, 0.76, 2):
        results = [
            code(lena, f"subband-vq:{option}", bits=bits) for option in ("stages=1", "m1=2.5", "pack=true")
        ]
        rows.append([bits, *(f"{result.psnr:.2f} at {result.file_rate:.3f}" for result in results)])
    table(["`bits`", "dB with `stages=1`", "dB", "dB with `pack`"], rows)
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
