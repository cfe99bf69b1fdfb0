"""`bitplane` against the tables of Kim, Hong and Ko."""

from __future__ import annotations

from bench.papers.measure import code, image, speed, table

COUNTED = ("low band", "coordinates", "block codes", "signs")
LENA_ROWS = ((0.81, 36.57), (0.71, 36.38), (0.68, 36.12), (0.53, 34.49))
OTHER_IMAGES = (("peppers", 0.59, 35.40), ("airplane", 0.83, 36.85), ("tiffany", 0.53, 36.26))


def schedule_table() -> None:
    rows = []
    for row, (rate, psnr) in enumerate(LENA_ROWS, start=1):
        plain, packed = (code(image("classic/lena"), f"bitplane:drop={row},pack={p}") for p in (False, True))
        rates = (plain.rate(*COUNTED), plain.file_rate, packed.file_rate)
        rows.append([row, rate, f"{psnr:.2f}", f"{plain.psnr:.2f}", *(f"{ours:.3f}" for ours in rates)])
    print("The paper's drop schedules on Lena:\n")
    table(
        [
            "`drop`",
            "paper's rate",
            "paper's dB",
            "dB",
            "rate as the paper counts",
            "file",
            "file with `pack`",
        ],
        rows,
    )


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


def report() -> None:
    schedule_table()
    target_table()
    speed(image("classic/lena"), ["bitplane", "bitplane:drop=4", "bitplane:pack=true"])
