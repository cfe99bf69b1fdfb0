"""Trains the built-in dsapq codebooks on seeded noise: `python scripts/make_dsapq_codebooks.py FOLDER`.

The files in `streamcodec/codecs/dsapq` are part of the format, and their hashes are pinned. This script
shows how they were made; another NumPy or processor may round a word differently.
"""

import argparse
import hashlib
from pathlib import Path

import numpy as np

from streamcodec.codecs.dsapq.clustering import GRID, SAMPLES_PER_WORD, cluster, lloyd_max
from streamcodec.codecs.dsapq.codebooks import MAX_BUILT_IN_ETA, Design

RUN = 16
LLOYD_MAX_LEVELS = (*range(2, 33), 64)
SAPQ_LEVELS = (2, 3, 4, 6, 8, 16, 32)
DENSITIES = {"laplacian": np.exp(-np.sqrt(2) * np.abs(GRID)), "gaussian": np.exp(-(GRID**2) / 2)}


def noise(distribution: str, runs: int) -> np.ndarray:
    generator = np.random.default_rng(1999)
    if distribution == "gaussian":
        return generator.normal(size=(runs, RUN))
    return generator.laplace(scale=np.sqrt(0.5), size=(runs, RUN))


def symmetric(codebook: np.ndarray) -> np.ndarray:
    """On Laplacian data, Lloyd's method hardly removes a small shift of all the words."""
    return (codebook - codebook[::-1]) / 2


def designs(distribution: str) -> list[Design]:
    books = [symmetric(lloyd_max(DENSITIES[distribution], levels))[None] for levels in LLOYD_MAX_LEVELS]
    for levels in SAPQ_LEVELS:
        runs = noise(distribution, (SAMPLES_PER_WORD * levels << MAX_BUILT_IN_ETA) // RUN)
        books += cluster(runs, MAX_BUILT_IN_ETA, levels)[1:]
    return sorted(map(Design.rounded, books), key=lambda design: (design.eta, design.levels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for distribution in DENSITIES:
        data = b"".join(design.tobytes() for design in designs(distribution))
        (folder / f"{distribution}.bin").write_bytes(data)
        print(distribution, len(data), hashlib.sha256(data).hexdigest())


if __name__ == "__main__":
    main()
