"""What the codebooks leave, as the quantized DCT of each cell: for targets beyond their reach."""

from __future__ import annotations

import math

import numpy as np

from streamcodec.codecs.fsvq import coefficients
from streamcodec.codecs.fsvq.coefficients import CUBES, Cubes
from streamcodec.codecs.fsvq.hierarchy import CELL, Hierarchy, split
from streamcodec.fields import parse

# The squared error that one bit is worth, in units of the quantizer step squared.
BIT_PRICE = 0.12
_CELL_BITS = 5  # about what a cell's peak and box cost
_LEAST_ENERGY = 0.4  # in squared steps; about the least at which a coefficient is rounded up to a level


def quantize(wanted: np.ndarray, canvas: np.ndarray, step: float) -> Cubes | None:
    """What the canvas lacks, in the cells that gain more than their bits are worth; None if there is none."""
    spectra = coefficients.spectra(split(wanted.astype(np.int32) - canvas, 4).reshape(-1, 4, 4, 4))
    energies = np.einsum("ij,ij->i", spectra, spectra)
    cells = np.flatnonzero(energies > _LEAST_ENERGY * step**2)
    levels = coefficients.levels_at(spectra[cells], step)
    gains = energies[cells] - np.square(spectra[cells] - levels * step).sum(axis=1)
    cells = cells[gains > BIT_PRICE * step**2 * (coefficients.estimated_bits(levels) + _CELL_BITS)]
    if not len(cells):
        return None
    kept = coefficients.quantize(spectra[cells], step, np.zeros(len(cells), np.int64))
    levels = np.zeros((len(spectra), 4, 4, 4), np.int32)
    levels[cells] = kept.levels
    return Cubes(kept.step, levels, np.zeros(len(spectra), np.int64))


def write(cubes: Cubes | None) -> bytes:
    return b"" if cubes is None else CUBES.build(coefficients.write(cubes, cubes.levels[:, 0, 0, 0]))


def read(data: bytes, hierarchy: Hierarchy) -> Cubes | None:
    cells = math.prod(hierarchy.canvas_shape) // math.prod(CELL)
    return coefficients.read(parse(CUBES, data, "fsvq refinement"), cells, 4) if data else None


def reconstruct(hierarchy: Hierarchy, canvas: np.ndarray, cubes: Cubes | None) -> np.ndarray:
    """The block's samples: the words on the canvas, plus the refinement if there is one."""
    if cubes is not None:
        canvas = canvas.astype(np.int32)
        cells = split(canvas, 4)
        cells += cubes.voxels().reshape(cells.shape)
    return hierarchy.to_samples(canvas.clip(0, hierarchy.layout.top)).astype(hierarchy.layout.dtype)
