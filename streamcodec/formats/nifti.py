"""NIfTI-1 and NIfTI-2, single or as a `.hdr`/`.img` pair, and Analyze. nibabel handles the header."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamcodec.arrays.metadata import Axis, Metadata, positive, vector
from streamcodec.arrays.selection import Pick, as_range
from streamcodec.arrays.source import ArraySource
from streamcodec.arrays.units import METRES, SECONDS, standard_unit
from streamcodec.errors import CorruptError, import_extra, warn
from streamcodec.formats.base.blobs import NIFTI_BLOB
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import (
    gzip_writer,
    read_flat,
    read_head,
    rearranged,
    unpack,
    whole_file,
    write_flat,
)
from streamcodec.formats.base.gradients import files_beside, gradient_files, with_gradients, without_gradients
from streamcodec.formats.base.problems import cannot_hold, reading
from streamcodec.formats.base.targets import (
    RESCALE_HINT,
    require_samples,
    warn_of_lost_colours,
    warn_of_uneven_spacing,
)

RAS_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # its own inverse
LETTERS = "xyztccc"  # of the seven axes, fastest first
LENGTH_CODES = {"m": 1, "mm": 2, "um": 3}
TIME_CODES = {"s": 8, "ms": 16, "us": 24, "Hz": 32, "ppm": 40, "rad/s": 48}
LENGTH_MASK, TIME_MASK = 0x07, 0x38  # the bits of `xyzt_units` that hold these codes
SCANNER = 1  # the code of a qform or sform that leads to the scanner's coordinates
LARGEST_NIFTI1_AXIS = 32767
NIFTI1_BYTES, NIFTI2_BYTES = 348, 540  # a header starts with its size
EXTENDER_BYTES = 4  # behind the header, they say whether extensions follow
OFFSET_UNIT = 16  # the samples start at a multiple of it
MOST_TEXT_BYTES = 16 << 20  # before the samples; a table of labels has a few thousand
TIME_OFFSETS = {NIFTI1_BYTES: (136, "f"), NIFTI2_BYTES: (216, "d")}  # place and type of `toffset`
COLOUR_TYPES = {3: "RGB", 4: "RGBA"}  # by the number of channels


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    header_path = _partner(path, ".img", ".hdr")
    file = unpack(whole_file(header_path), stack)
    header = _header_class(read_head(whole_file(header_path), NIFTI2_BYTES)).from_fileobj(file)
    is_single = getattr(header, "is_single", False)
    offset = max(header.get_data_offset(), header.single_vox_offset if is_single else 0)
    data_path = path if is_single else _partner(header_path, ".hdr", ".img")
    if data_path == header_path and not is_single:
        raise CorruptError(f"{path} is the header of a pair, so its name must end in .hdr")
    shape, dtype, metadata = header.get_data_shape()[::-1], header.get_data_dtype(), _metadata(header)
    if dtype.names:
        shape, dtype = (*shape, len(dtype.names)), np.dtype(np.uint8)
        metadata = replace(metadata, axes=(*metadata.axes, Axis("c")))
    if "sform_code" in header.keys():  # noqa: SIM118
        blob = _all_before_samples(header_path, file.tell(), offset if is_single else 0)
        metadata = replace(metadata, blobs={NIFTI_BLOB: blob})
    metadata = with_gradients(metadata, shape, path)
    source = read_flat([whole_file(data_path, offset)], shape, dtype, metadata, stack)
    return replace(source, files=(header_path, data_path, *filter(Path.is_file, files_beside(path))))


def write(source: ArraySource, path: Path) -> None:
    require_samples(source, "NIfTI", range(1, 9))
    if source.dtype.name in ("bool", "float16"):
        raise cannot_hold("NIfTI", f"{source.dtype} samples")
    if source.metadata.is_scaled_by_slice:
        raise cannot_hold("NIfTI", "a slope for each slice", f"write .h5 or .zarr instead; {RESCALE_HINT}")
    source = replace(source, metadata=without_gradients(source.metadata))
    warn_of_uneven_spacing(source, "NIfTI")
    for axis in [axis for axis in source.metadata.axes if axis.letter == "t"][:-1]:
        if axis.step:
            name, step = axis.name or "time", f"{axis.step:g} {axis.unit or ''}".strip()
            warn(f"NIfTI has a step for one time axis only, so that along {name} ({step}) is lost")
    warn_of_lost_colours(source.metadata, "NIfTI")
    if source.metadata.palette is not None:
        warn("NIfTI has no palette, so it shows the indices; .tif keeps the colours")
    # DICOM's padding lies outside the range of real values, and is commonly shown as it is.
    fill = source.metadata.fill_value
    if fill is not None and not np.isnan(fill) and "dicom" not in source.metadata.extra:
        warn(f"NIfTI has no fill value, so {fill} passes for a sample; --rescale writes NaN in its place")
    letters = source.metadata.letters
    has_channels = source.ndim > 1 and letters.endswith("c")
    is_colour = has_channels and source.dtype == np.uint8 and source.shape[-1] in COLOUR_TYPES
    order = _axis_order(letters[:-1] if is_colour else letters)
    header = _header_for(source, [1 if i is None else source.shape[i] for i in reversed(order)], is_colour)
    moved = [i for i in order if i is not None]
    if is_colour:
        moved.append(source.ndim - 1)  # the channels stay last, as they make up one voxel
    with ExitStack() as stack:
        source = rearranged(source, moved, path.with_name("rearranged"), stack)
        file: BinaryIO = stack.enter_context(path.open("wb"))
        if path.name.lower().endswith(".gz"):
            file = stack.enter_context(gzip_writer(file))
        write_flat(source, file, header.endianness, _header_bytes(header, source.metadata))


def sidecars(source: ArraySource, path: Path) -> dict[Path, bytes]:
    return gradient_files(source.metadata, path)


def blob_of_region(blob: bytes, metadata: Metadata, picks: Sequence[Pick]) -> bytes:
    """The header with `toffset` moved to the region. No nibabel is used: any output may follow."""
    if "t" not in metadata.letters:
        return blob
    order = "<" if int.from_bytes(blob[:4], "little") in TIME_OFFSETS else ">"
    at, kind = TIME_OFFSETS[struct.unpack_from(order + "i", blob)[0]]
    shift = as_range(picks[metadata.letters.rindex("t")]).start * (metadata.axis("t").spacing or 0)
    moved = bytearray(blob)
    if shift:
        struct.pack_into(order + kind, moved, at, struct.unpack_from(order + kind, blob, at)[0] + shift)
    return bytes(moved)


def _all_before_samples(path: Path, header_bytes: int, offset: int) -> bytes:
    """The header with its extensions, and any text behind them, such as the names of an atlas's labels."""
    if offset > header_bytes + MOST_TEXT_BYTES:
        warn(f"the {offset - header_bytes:,} bytes between the header and the samples are left out")
        offset = 0
    head = read_head(whole_file(path), max(header_bytes, offset))
    return head if any(head[header_bytes:]) else head[:header_bytes]


def _header_bytes(header: Any, metadata: Metadata) -> bytes:
    """The header, with the text that followed the kept one."""
    text = b""
    if (blob := metadata.blobs.get(NIFTI_BLOB)) and not header.extensions:
        text = blob[_header_class(blob).sizeof_hdr + EXTENDER_BYTES :]
    if any(text):
        header.set_data_offset(header.single_vox_offset + len(text) + -len(text) % OFFSET_UNIT)
    header.write_to(stored := io.BytesIO())
    head = stored.getvalue().ljust(header.single_vox_offset, b"\0") + (text if any(text) else b"")
    return head.ljust(header.get_data_offset(), b"\0")


def _header_class(head: bytes) -> Any:
    nibabel = import_extra("nibabel", "nifti")
    if head[4:8] in (b"n+2\0", b"ni2\0"):
        return nibabel.Nifti2Header if head[5:6] == b"+" else nibabel.nifti2.Nifti2PairHeader
    if head[344:348] in (b"n+1\0", b"ni1\0"):
        return nibabel.Nifti1Header if head[345:346] == b"+" else nibabel.nifti1.Nifti1PairHeader
    if head[:4] not in (b"\x5c\x01\0\0", b"\0\0\x01\x5c"):
        raise ValueError("it does not start with a NIfTI or Analyze header")
    return nibabel.Spm2AnalyzeHeader


def _partner(path: Path, own: str, other: str) -> Path:
    """The other file of a pair, if `path` has the suffix `own`."""
    name = path.name[:-3] if path.suffix.lower() == ".gz" else path.name
    if not name.lower().endswith(own):
        return path
    endings = [other + ".gz", other] if name != path.name else [other, other + ".gz"]
    for ending in endings + [ending.upper() for ending in endings]:
        if (partner := path.with_name(name[: -len(own)] + ending)).is_file():
            return partner
    raise CorruptError(f"{path} has no {other} file beside it; raw samples need --shape and --dtype")


def _metadata(header: Any) -> Metadata:
    codes = int(header.get("xyzt_units", 0))
    length_unit = next((unit for unit, code in LENGTH_CODES.items() if code == codes & LENGTH_MASK), None)
    time_unit = next((unit for unit, code in TIME_CODES.items() if code == codes & TIME_MASK), None)
    units = {"x": length_unit, "y": length_unit, "z": length_unit, "t": time_unit}
    axes = [
        Axis(letter, spacing=positive(str(zoom)), unit=units[letter]) if letter in units else Axis(letter)
        for letter, zoom in zip(LETTERS, header.get_zooms(), strict=False)
    ]
    position = None
    if (affine := _chosen_affine(header)) is not None:
        columns = (RAS_LPS @ affine)[:3].T
        axes[:3] = [_along(axis, stride) for axis, stride in zip(axes[:3], columns, strict=False)]
        position = vector(columns[3])
    slope, intercept = header.get_slope_inter()
    return Metadata(tuple(reversed(axes)), position).with_scaling(slope or 1.0, intercept or 0.0)


def _along(axis: Axis, stride: NDArray[np.float64]) -> Axis:
    """The axis turned along `stride`. Its stated spacing stays if they differ only by float32's rounding."""
    turned = axis.along(stride)
    is_same = np.isclose(turned.spacing or 0, axis.spacing or 0, rtol=1e-6, atol=0)
    return replace(turned, spacing=axis.spacing) if is_same else turned


def _chosen_affine(header: Any) -> NDArray[np.float64] | None:
    """The matrix that ITK takes: the sform, unless that is not the scanner's and a qform differs."""
    if "sform_code" not in header.keys():  # noqa: SIM118
        return None
    qform, (sform, code) = _qform(header), header.get_sform(coded=True)
    if sform is None or not np.isfinite(sform).all() or not np.linalg.det(sform):
        return qform
    return sform if qform is None or code == SCANNER or np.allclose(qform, sform, atol=1e-3) else qform


def _qform(header: Any) -> NDArray[np.float64] | None:
    """The qform, or None if it is absent or no rotation. nibabel opens such a file if it has an sform."""
    try:
        return header.get_qform(coded=True)[0]
    except ValueError:
        return None


def _axis_order(letters: str) -> list[int | None]:
    """The array's axes as NIfTI stores them, slowest first; None is an added axis of length 1."""
    channels: list[int | None] = [i for i, letter in enumerate(letters) if letter == "c"]
    times: list[int | None] = [i for i, letter in enumerate(letters) if letter == "t"]
    space: list[int | None] = [i for i, letter in enumerate(letters) if letter in "xyz"]
    if channels or times:
        space = [*[None] * (3 - len(space)), *space]
    if letters.endswith("c") and not times:
        times = [None]  # the components of a vector belong on the fifth axis
    order = channels + times + space
    if len(order) > len(LETTERS):
        raise cannot_hold("NIfTI", f"the axes {letters!r}")
    return order


def _header_for(source: ArraySource, sizes: list[int], is_colour: bool) -> Any:
    nibabel, metadata = import_extra("nibabel", "nifti"), source.metadata
    header = kept = _kept_header(metadata)
    if header is None or (max(sizes) > LARGEST_NIFTI1_AXIS and header["sizeof_hdr"] == NIFTI1_BYTES):
        header = (nibabel.Nifti2Header if max(sizes) > LARGEST_NIFTI1_AXIS else nibabel.Nifti1Header)()
        if len(sizes) == 5 and metadata.letters.endswith("c") and not is_colour:
            header.set_intent("vector")
    before = _metadata(header)
    metadata = _in_nifti_units(metadata)
    is_reshaped = list(header.get_data_shape()) != sizes
    is_moved = not np.allclose(before.affine(), metadata.affine(), rtol=1e-9, atol=0)
    if is_moved or list(header.get_data_shape())[:3] != sizes[:3]:
        header["slice_code"] = header["slice_start"] = header["slice_end"] = 0
    if is_reshaped:
        spacings = header["pixdim"][1:4].copy()  # the qform needs all three, and nibabel resets unused ones
        header.set_data_shape(sizes)
        header["pixdim"][1:4] = spacings
    header.set_data_dtype(COLOUR_TYPES[source.shape[-1]] if is_colour else source.dtype)
    if header is not kept or is_reshaped or before.to_attrs() != metadata.to_attrs():
        _set_units(header, metadata)
    if header is not kept or is_moved:
        _set_affines(header, metadata)
    if (before.slope, before.intercept) != (metadata.slope, metadata.intercept):
        header.set_slope_inter(float(metadata.slope), float(metadata.intercept))
        header["cal_min"] = header["cal_max"] = 0
    return header


def _kept_header(metadata: Metadata) -> Any:
    if (blob := metadata.blobs.get(NIFTI_BLOB)) is None:
        return None
    nibabel = import_extra("nibabel", "nifti")
    with reading(f"the blob {NIFTI_BLOB}"):
        old = _header_class(blob).from_fileobj(io.BytesIO(blob))
        single = nibabel.Nifti1Header if old["sizeof_hdr"] == NIFTI1_BYTES else nibabel.Nifti2Header
        header = single(old.binaryblock, old.endianness, False, old.extensions)
    header["magic"], header["vox_offset"] = header.single_magic, 0
    return header


def _in_nifti_units(metadata: Metadata) -> Metadata:
    unit = standard_unit(metadata.length_unit)
    if unit in LENGTH_CODES:
        metadata = metadata.in_length_unit(unit)
    elif unit in METRES:
        metadata = metadata.in_length_unit("um" if METRES[unit] < METRES["mm"] else "mm")
    elif unit:
        warn(f"NIfTI has no unit {unit!r}, so the spacing is written without one")
    time_unit = standard_unit(metadata.axis("t").unit)
    time_unit = "s" if time_unit in SECONDS and time_unit not in TIME_CODES else time_unit
    return replace(
        metadata, axes=tuple(a.in_unit(time_unit) if a.letter == "t" else a for a in metadata.axes)
    )


def _set_units(header: Any, metadata: Metadata) -> None:
    time, time_code = metadata.axis("t"), int(header["xyzt_units"]) & TIME_MASK
    if "t" in metadata.letters:
        time_code = TIME_CODES.get(time.unit or "", 0)
    if step := positive(time.step):
        header["pixdim"][4] = step
    header["xyzt_units"] = LENGTH_CODES.get(metadata.length_unit or "", 0) | time_code


def _set_affines(header: Any, metadata: Metadata) -> None:
    affine, before = RAS_LPS @ metadata.affine(), _chosen_affine(header)
    qform, (sform, sform_code) = _qform(header), header.get_sform(coded=True)
    header["pixdim"][1:4] = np.linalg.norm(affine[:3, :3], axis=0)
    if before is not None:
        # Each form leads to a space of its own, so both follow the same change of the voxel grid.
        regrid = np.linalg.solve(before, affine)
        if qform is not None:
            header.set_qform(_without_shear(qform @ regrid), int(header["qform_code"]))
        if sform_code:
            header.set_sform(sform @ regrid, sform_code)
    elif metadata.is_placed or not "xyz".startswith("".join(axis.letter for axis in metadata.spatial_axes)):
        header.set_qform(_without_shear(affine), SCANNER)
        header.set_sform(affine, SCANNER)


def _without_shear(affine: NDArray[np.float64]) -> NDArray[np.float64]:
    """A matrix that a qform can hold: the slices keep their plane and follow its normal, as in ITK."""
    rotation, triangle = np.linalg.qr(affine[:3, :3])
    rigid = affine.copy()
    rigid[:3, :3] = rotation * np.copysign(np.linalg.norm(affine[:3, :3], axis=0), np.diag(triangle))
    return rigid
