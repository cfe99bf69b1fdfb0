"""The table of formats: how a name and first bytes tell them apart, and how their modules are loaded."""

from __future__ import annotations

import importlib
import re
import zlib
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

from streamcodec.arrays.source import ArraySource, Box
from streamcodec.container.schemas import SIGNATURE
from streamcodec.errors import ChoiceError
from streamcodec.formats.base.blobs import NIFTI_BLOB, NRRD_BLOB, TIFF_BLOB
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import Extent, read_head, whole_file
from streamcodec.formats.base.problems import reading

HEAD_BYTES = 2052  # how much of a file its signature is looked for in


@dataclass(frozen=True)
class Format:
    """What is known of a format without importing its module, which happens on first use."""

    name: str  # of its module, and the value of `--format`
    title: str  # for messages
    signature: bytes | None  # a regular expression that a file's first bytes match
    written: tuple[str, ...] = ()  # the suffixes that are read and written
    also_read: tuple[str, ...] = ()  # those that are only read
    may_be_packed: bool = False  # as a whole, by gzip or bzip2
    choices: tuple[str, ...] = ()  # the options that choose among a file's arrays
    # A kept header that speaks of single indices of an axis, such as the channels' names. When a region is
    # taken, the module's `blob_of_region` rewrites it.
    indexed_blob: str | None = None
    has_sidecars: bool = False  # small files beside an output, which the module's `sidecars` gives
    holds_companions: bool = False  # its writer writes `Metadata.companions`

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"streamcodec.formats.{self.name}")

    def matches(self, head: bytes) -> bool:
        return self.signature is not None and re.match(self.signature, head, re.DOTALL) is not None


_BOM = rb"(?:\xef\xbb\xbf)?"
_HDF5 = rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n"
_NIFTI = rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n[+i]1\0|.{4}n[+i]2\0\r\n\x1a\n"
_METAIMAGE = _BOM + rb"(?i:(?:[^\0]*\n)?[ \t]*NDims[ \t]*[=:])"
_DICOM = rb".{128}DICM|[\2\x08]\0[\0-\x18]\0(?:[A-Z]{2}|.\0\0\0).*1\.2\.840\.10008\."  # or with no preamble
_FIRST_IN_ZIP = rb"PK\x03\x04.{26}"  # what comes before the name of a ZIP file's first member
_MRC_NAMES = (".mrcs", ".rec", ".st", ".ali", ".ccp4")

SBC = Format("sbc", ".sbc", re.escape(SIGNATURE[:4]), (".sbc",))
RAW = Format("raw", "raw", None, (".raw", ".bin", ".dat"))
SBZ = Format(
    "sbz", ".sbz", _FIRST_IN_ZIP + rb"manifest\.json\{\"format\": \"sbz", (), (".sbz",), choices=("dataset",)
)
NPZ = Format("npz", ".npz", _FIRST_IN_ZIP + rb"[^\0]{1,255}\.npy", (), (".npz",), choices=("dataset",))
ZARR = Format("zarr", "Zarr", None, (".zarr",), (".zip", ".ozx"), choices=("dataset",), holds_companions=True)
DICOM = Format("dicom", "DICOM", _DICOM, (), (".dcm", ".dicom", ".ima"), choices=("series",))
NETCDF = Format(
    "netcdf",
    "NetCDF",
    rb"CDF[\1\2\5]",
    (".nc", ".nc4"),
    (".cdf",),
    choices=("dataset",),
    holds_companions=True,
)
HDF5 = Format("hdf5", "HDF5", _HDF5, (".h5", ".hdf5", ".hdf"), (".ims",), choices=("dataset",))
TIFF = Format(
    "tiff",
    "TIFF",
    rb"II[*+]\0|MM\0[*+]",
    (".tif", ".tiff"),
    (".companion.ome",),
    choices=("series",),
    indexed_blob=TIFF_BLOB,
)
PNG = Format("png", "PNG", rb"\x89PNG\r\n\x1a\n", (".png",))
PNM = Format("pnm", "PNM", rb"P[1-6](?:\s|#[^\r\n]*[\r\n])+\d", (".pgm", ".ppm", ".pbm", ".pnm"))
JPEG = Format("jpeg", "JPEG", rb"\xff\xd8\xff[\xc0-\xfe]", (), (".jpg", ".jpeg"))
NRRD = Format("nrrd", "NRRD", _BOM + rb"NRRD00", (".nrrd",), (".nhdr",), indexed_blob=NRRD_BLOB)
METAIMAGE = Format("metaimage", "MetaImage", _METAIMAGE, (), (".mha", ".mhd"))
NIFTI = Format(
    "nifti",
    "NIfTI",
    _NIFTI,
    (".nii", ".nii.gz"),
    (".hdr", ".img"),
    may_be_packed=True,
    indexed_blob=NIFTI_BLOB,
    has_sidecars=True,
)
MRC = Format("mrc", "MRC", rb".{208}MAP[ \0]", (".mrc", ".map"), _MRC_NAMES, may_be_packed=True)
NPY = Format("npy", ".npy", rb"\x93NUMPY", (".npy",), may_be_packed=True)

# DICOM comes before TIFF because a DICOM file's preamble may be a TIFF header.
FORMATS = (
    DICOM,
    SBC,
    SBZ,
    NPZ,
    NIFTI,
    TIFF,
    PNG,
    JPEG,
    NRRD,
    NETCDF,
    HDF5,
    NPY,
    MRC,
    PNM,
    METAIMAGE,
    ZARR,
    RAW,
)
ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")  # a folder with one of these is a group or an array


def format_to_write(name: str) -> Format | None:
    return next((format for format in FORMATS if name.lower().endswith(format.written)), None)


def format_by_name(path: Path) -> Format | None:
    name = path.name.lower().removesuffix(".gz").removesuffix(".bz2")
    return next((format for format in FORMATS if name.endswith(format.written + format.also_read)), None)


def format_by_content(path: Path) -> Format | None:
    """The format whose signature the file has. If it has several, the name decides."""
    extent = whole_file(path)
    candidates = [format for format in FORMATS if format.may_be_packed or not extent.compression]
    try:
        head = read_head(extent, HEAD_BYTES)
    except (EOFError, OSError, zlib.error):
        head = read_head(Extent(path), HEAD_BYTES)
    matches = [format for format in candidates if format.matches(head)]
    named = format_by_name(path)
    return named if named in matches else next(iter(matches), None)


def format_of(path: Path) -> Format | None:
    """A file's format by its content, or else by its name, so that a damaged file gets a fitting error."""
    return format_by_content(path) or format_by_name(path)


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ZARR_MARKS)


def read_as(format: Format, path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    """Read with one format's module, so that any fault, now or in a later read, names the file."""
    check_choices(format, options)
    what = f"{path} as {format.title}"
    with reading(what):
        source = format.module.read(path, options, stack)

    def read_box(box: Box) -> NDArray[Any]:
        with reading(what):
            return source.read_box(box)

    return replace(source, read_box=read_box, files=(path, *source.files))


def check_choices(format: Format, options: InputChoices) -> None:
    for name in ("dataset", "series"):
        if getattr(options, name) is not None and name not in format.choices:
            instead = f"; it takes --{format.choices[0]}" if format.choices else ""
            raise ChoiceError(f"--{name} does not apply to {format.title} input{instead}")
