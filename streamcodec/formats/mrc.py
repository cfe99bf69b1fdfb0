"""MRC and CCP4 maps and stacks. mrcfile handles the header."""

from __future__ import annotations

import math
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis, Metadata, positive, vector
from streamcodec.arrays.source import ArraySource, Box
from streamcodec.errors import import_extra, warn
from streamcodec.formats.base.blobs import MRC_BLOB
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import read_flat, read_head, whole_file, write_samples
from streamcodec.formats.base.problems import cannot_hold, reading
from streamcodec.formats.base.targets import (
    require_dtype,
    require_samples,
    warn_of_lost_scaling,
    warn_of_uneven_spacing,
)
from streamcodec.storage.sinks import Sink

HEADER_BYTES = 1024
DTYPES = ("int8", "int16", "uint16", "float16", "float32", "complex64")
IMAGE_STACK, VOLUME, VOLUME_STACK = 0, 1, 401  # values of `ispg`, the space group
FOUR_BITS = 101  # a value of `mode`
STACK_NAMES, VOLUME_NAMES = (".mrcs", ".st", ".ali"), (".map", ".rec", ".ccp4")
# IMOD's stamp stands at this byte. The lowest bit of the flags after it is set if bytes are signed.
IMOD_STAMP, IMOD_STAMP_AT = 1146047817, 152
MACHINE_STAMPS = {"<i4": 0x44, ">i4": 0x11}  # by the type of the header's integers
STATISTICS_PIECE = 1 << 20  # samples made float64 at a time


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    mrcfile = import_extra("mrcfile", "mrc")
    head = read_head(whole_file(path), HEADER_BYTES)
    header = _parse(head)
    if header.nsymbt < 0:
        raise ValueError("its extended header has a negative length")
    shape = mrcfile.utils.data_shape_from_header(header)
    extent = whole_file(path, HEADER_BYTES + int(header.nsymbt))
    metadata = _metadata(header, len(shape), _is_image_stack(header, path))
    metadata = replace(metadata, blobs={MRC_BLOB: read_head(whole_file(path), extent.skip)})
    if header.mode == FOUR_BITS:
        pairs = read_flat([extent], (*shape[:-1], -(-shape[-1] // 2)), np.uint8, metadata, stack)
        return _unpacked(pairs, shape)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(head, header.mode.dtype, 2, IMOD_STAMP_AT)
    if header.mode == 0 and stamp == IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)  # IMOD says so in a field of its own
    return read_flat([extent], shape, dtype, metadata, stack)


def _unpacked(pairs: ArraySource, shape: tuple[int, ...]) -> ArraySource:
    """Two samples share a byte, the first in its low half. Each row begins a new byte."""

    def read_box(box: Box) -> NDArray[Any]:
        packed = pairs[box[:-1]]
        return np.stack([packed & 15, packed >> 4], -1).reshape(*packed.shape[:-1], -1)[..., box[-1]]

    return replace(pairs, shape=shape, read_box=read_box)


def _is_image_stack(header: Any, path: Path) -> bool:
    """Whether the sections are separate pictures, such as particles, tilts or frames.

    Space group 0 says so. But before 2014 volumes had it too, and they are known by a cell that spans them.
    """
    name = path.name.lower().removesuffix(".gz").removesuffix(".bz2")
    if name.endswith(STACK_NAMES):
        return True
    if header.ispg != IMAGE_STACK or header.nz == 1 or header.mz != header.nz:
        return bool(header.ispg == IMAGE_STACK)
    if name.endswith(VOLUME_NAMES) or header.nx == header.ny == header.nz:
        return False
    warn(f"{path} has space group 0, so it is taken for a stack of pictures; for a volume give --axes zyx")
    return True


def write(source: ArraySource, path: Path) -> None:
    mrcfile, blob = import_extra("mrcfile", "mrc"), source.metadata.blobs.get(MRC_BLOB, b"")
    with reading(f"the blob {MRC_BLOB}"):
        header = _parse(blob[:HEADER_BYTES]) if blob else _new_header()
    imod_fields = np.frombuffer(header.data, header.mode.dtype, 2, IMOD_STAMP_AT)
    is_imod_bytes = source.dtype == np.uint8 and (imod_fields[0] == IMOD_STAMP or header.mode == FOUR_BITS)
    if not is_imod_bytes:
        require_dtype(source, "MRC", DTYPES)
    require_samples(source, "MRC", range(2, 5))
    if source.metadata.letters.endswith("c"):
        raise cannot_hold("MRC", "a last axis of channels", "write .tif, .h5 or .npy instead")
    warn_of_lost_scaling(source, "MRC")
    warn_of_uneven_spacing(source, "MRC")
    metadata = source.metadata.in_length_unit("angstrom")
    is_current = bool(blob) and mrcfile.utils.data_shape_from_header(header) == source.shape
    stated = _metadata(header, source.ndim, is_stack=not metadata.axes[0].is_spatial)
    if not is_current or not np.allclose(stated.affine(), metadata.affine()):
        _set_geometry(header, source.shape, metadata, is_new=not blob)
    header.mode = 0 if is_imod_bytes else mrcfile.utils.mode_from_dtype(source.dtype)
    if is_imod_bytes:
        imod_fields[:] = IMOD_STAMP, imod_fields[1] & ~1
    if header.machst[0] != (stamp := MACHINE_STAMPS[header.mode.dtype.str]):
        header.machst = (stamp, stamp, 0, 0)
    header.map = b"MAP "
    header.nsymbt = len(blob[HEADER_BYTES:])
    statistics = _Statistics()
    with path.open("wb") as file:
        Sink(file).write(bytes(HEADER_BYTES) + blob[HEADER_BYTES:])
        for _, piece in source.pieces():
            write_samples(piece, file, header.mode.dtype.byteorder)
            statistics.add(piece)
            del piece
        header.dmin, header.dmax, header.dmean, header.rms = statistics.result()
        file.seek(0)
        Sink(file).write(header.tobytes())


def _parse(head: bytes) -> Any:
    """The header in the byte order in which it makes sense: the machine stamp is often wrong."""
    layout = import_extra("mrcfile.dtypes", "mrc").HEADER_DTYPE
    if len(head) < HEADER_BYTES:
        raise EOFError
    headers = [
        np.frombuffer(bytearray(head), layout.newbyteorder(order)).reshape(()).view(np.recarray)
        for order in "<>"
    ]
    sound = [header for header in headers if 0 <= header.mode < 256 and min(_sizes(header)) >= 0]
    if not sound:
        raise ValueError("its header makes no sense in either byte order")
    return min(sound, key=lambda header: math.prod(_sizes(header)))  # mode 0 reads alike in both


def _sizes(header: Any) -> list[int]:
    return [int(header[name]) for name in ("nx", "ny", "nz")]


def _new_header() -> Any:
    header = _parse(bytes(HEADER_BYTES))
    header.nversion, header.cellb = 20141, (90, 90, 90)
    return header


def _metadata(header: Any, ndim: int, is_stack: bool) -> Metadata:
    order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    if sorted(order) != [0, 1, 2]:
        order = [0, 1, 2]
    grid, directions = (header.mx, header.my, header.mz), _cell_directions(header.cellb.tolist())
    axes = []
    for i in order:
        length = header.cella.tolist()[i]
        spacing = positive(length / int(grid[i])) if grid[i] > 0 and length > 0 else None
        direction = None if directions is None else vector(directions[i])
        axes.append(Axis("xyz"[i], None, spacing, "angstrom" if spacing else None, direction))
    position = np.nan_to_num(header.origin.tolist())
    if not position.any():  # crystallographic maps give their start in samples instead
        starts = (header.nxstart, header.nystart, header.nzstart)
        position = np.sum(
            [int(start) * axis.stride for start, axis in zip(starts, axes, strict=True)], axis=0
        )
    if is_stack and ndim == 3:
        spacing = axes[2].spacing if header.mz == header.nz else None  # for `--axes zyx`, if it is a volume
        axes[2] = Axis("t", None, spacing, "angstrom" if spacing else None)
    return Metadata(tuple([*axes, Axis("t")][:ndim][::-1]), vector(position) if position.any() else None)


def _cell_directions(angles: tuple[float, ...]) -> NDArray[np.float64] | None:
    """The edges of an oblique cell, the first along x and the second in the xy plane."""
    if all(angle == 90 for angle in angles) or not all(0 < angle < 180 for angle in angles):
        return None
    alpha, beta, gamma = np.round(np.cos(np.radians(angles)), 15)  # so that a right angle gives exactly 0
    try:
        return np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    except np.linalg.LinAlgError:
        return None


def _set_geometry(header: Any, shape: tuple[int, ...], metadata: Metadata, is_new: bool) -> None:
    sizes = [*reversed(shape), 1, 1][:4]
    header.nx, header.ny, header.nz = sizes[0], sizes[1], sizes[2] * sizes[3]
    if len(shape) == 4:
        header.ispg = VOLUME_STACK
    elif (
        len(shape) == 2
        or is_new
        or not metadata.axes[0].is_spatial
        or header.ispg >= VOLUME_STACK
        or sizes[2] == 1
    ):
        is_volume = len(shape) == 3 and (metadata.axes[0].is_spatial or sizes[2] == 1)
        header.ispg = VOLUME if is_volume else IMAGE_STACK
    letters = [axis.letter for axis in metadata.spatial_axes]
    letters += [letter for letter in "xyz" if letter not in letters]
    if len(shape) == 4 or not all(axis.is_spatial for axis in metadata.axes[-2:]):
        letters = list("xyz")  # the depth of a stack's volumes is `mz`, whichever way they lie
    header.mapc, header.mapr, header.maps = ("xyz".index(letter) + 1 for letter in letters)
    grid = [sizes[letters.index(letter)] for letter in "xyz"]
    if header.ispg == IMAGE_STACK:
        grid["xyz".index(letters[2])] = 1
    header.mx, header.my, header.mz = grid
    steps = [positive(metadata.axis(letter).step) or 0.0 for letter in "xyz"]
    header.cella = tuple(np.multiply(grid, steps))
    header.nxstart = header.nystart = header.nzstart = 0
    header.origin = metadata.position or (0, 0, 0)
    written = _metadata(header, len(shape), is_stack=False)
    if any(
        not np.allclose(a.heading, written.axis(a.letter).heading, atol=1e-4) for a in metadata.spatial_axes
    ):
        warn("MRC has no orientation, so it is left out; .nii and .nrrd keep it")


class _Statistics:
    """Minimum, maximum, mean and deviation, from which viewers take their contrast."""

    UNKNOWN = (0.0, -1.0, -2.0, -1.0)  # the format's marks for values that were not worked out

    def __init__(self) -> None:
        self._pieces: list[tuple[float, ...]] = []  # of each: size, minimum, maximum, mean and variance

    def add(self, slab: NDArray[Any]) -> None:
        if slab.dtype.kind == "c":
            return
        flat = slab.reshape(-1)
        with warnings.catch_warnings(action="ignore"):
            for start in range(0, flat.size, STATISTICS_PIECE):
                piece = flat[start : start + STATISTICS_PIECE].astype(float)
                self._pieces.append((piece.size, piece.min(), piece.max(), piece.mean(), piece.var()))

    def result(self) -> tuple[float, ...]:
        if not self._pieces or not np.isfinite(self._pieces).all():
            return self.UNKNOWN
        sizes, lows, highs, means, variances = np.transpose(self._pieces)
        mean = np.average(means, weights=sizes)
        variance = np.average(variances + (means - mean) ** 2, weights=sizes)
        return lows.min(), highs.max(), mean, variance**0.5
