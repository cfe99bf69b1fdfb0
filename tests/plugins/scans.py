"""Made-up scans for the plugins' tests."""

import numpy as np


def scan(shape=(40, 70, 90), dtype="uint16"):
    """Waves with a little noise."""
    waves = sum(np.sin(index / (5 + 2 * axis)) for axis, index in enumerate(np.indices(shape, sparse=True)))
    noise = np.random.default_rng(0).normal(0, 2, shape)
    return np.asarray(120 + 100 * waves / max(len(shape), 1) + noise).astype(dtype)


def labels(shape=(40, 70, 90)):
    z, y, x = np.indices(shape)
    return ((z // 9 * 7 + (y + z) // 23 * 3 + x // 31) % 11 * 37).astype(np.uint16)


def psnr(original, decoded, peak):
    return 10 * np.log10(float(peak) ** 2 / np.mean((original.astype(float) - decoded) ** 2))
