"""Draws the pictures of docs/papers.md: `python -m bench.papers.pictures`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import streamcodec as sbc

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "pictures"
CROP = np.s_[90:218, 190:318]


def save_strip(name: str, pictures: list[np.ndarray]) -> None:
    strip = np.hstack([np.pad(picture[CROP], [(0, 0), (0, 4)], constant_values=255) for picture in pictures])
    FOLDER.mkdir(exist_ok=True)
    Image.fromarray(strip[:, :-4]).save(FOLDER / f"{name}.png", optimize=True)


def main() -> None:
    camera = data.camera()  # CC0, by Lav Varshney

    def through(codec: str, **options: float) -> np.ndarray:
        return sbc.decode(sbc.encode(camera, codec=codec, **options))

    dpcm = ("eta=0,levels=19", "eta=4,m=16")
    errors = [through(f"dsapq:{o},predictor=previous,scale=sigma").astype(int) - camera for o in dpcm]
    save_strip("dsapq", [camera, *(np.clip(128 + 8 * error, 0, 255).astype(np.uint8) for error in errors)])

    coded = sbc.encode(camera, codec="bitplane")
    save_strip("bitplane", [camera, *(sbc.decode(coded, planes=n) for n in (1, 3, 4)), sbc.decode(coded)])

    methods = ("estimator=cox,reduce=false,texture=false", "sharpen=false", "sharpen=true")
    save_strip("synthetic-high", [camera, *(through(f"synthetic-high:{o}", bits=0.3) for o in methods)])


if __name__ == "__main__":
    main()
