"""DICOM beside dcm2niix and SimpleITK.

dcm2niix turns and cuts a series in its own way. So each of its volumes is laid on our grid by the two
affines, and must then equal one of ours, in the same order and with the same b-value, gradient and timing.

SimpleITK reads file by file, and each picture must then be ours and lie where ours does. It is asked where
dcm2niix gives nothing, or differs on a single volume: that program knows no dose grid, and records neither a
tilt nor an uneven spacing.
"""

from __future__ import annotations

import json
import math
import shutil
import subprocess
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import SimpleITK as sitk
from numpy.lib.recfunctions import structured_to_unstructured
from pydicom.uid import ExplicitVRBigEndian, RLELossless

from bench.agree.findings import Finding, NoReferenceError, judge
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.units import factor
from streamcodec.formats import dicom
from streamcodec.formats.base.gradients import B_VALUE, GRADIENT
from streamcodec.formats.listing import dicom_files

RAS_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
# Every series, with the standard's scaling, and slices merged only where dcm2niix would by default.
DCM2NIIX = ("dcm2niix", "-g", "i", "-p", "n", "-z", "n", "-b", "y", "-i", "n", "-f", "out")
COMPUTED = ("_Tilt", "_Eq", "_Crop", "_ROI")  # extra outputs of dcm2niix: resampled volumes, and overlays
VOXEL_TOLERANCE, MM_TOLERANCE = 0.05, 0.05
DECODER_TOLERANCE = 3  # two decoders of one lossy JPEG may differ by a few levels


@dataclass
class Ours:
    """One stack: `values` has the axes of `metadata` before z, then z, y, x and colour."""

    values: np.ndarray
    stored: np.ndarray
    metadata: Metadata
    files: tuple[Path, ...]
    is_matched: np.ndarray

    def column(self, name: str, index: tuple[int, ...]) -> object:
        """One volume's value along a dimension, or None."""
        for axis, at in zip(self.metadata.axes, index, strict=False):
            if entries := axis.coordinates if axis.name == name else axis.auxiliary.get(name):
                return entries[at]
        return self.metadata.extra["dicom"].get(name)


def check(folder: Path) -> Iterator[Finding]:
    if not shutil.which(DCM2NIIX[0]):
        raise SystemExit("this needs the program dcm2niix")
    for files in _series(folder):
        more = f" and {len(files) - 1} more" if len(files) > 1 else ""
        tools: list[str] = []
        finding = judge(f"{files[0]}{more}", partial(_differences, files, tools))
        yield replace(finding, name=f"{finding.name} ({tools[-1]})") if tools else finding


def _series(folder: Path) -> Iterator[list[Path]]:
    """The files of each series in each folder. Variants of one picture, as in test data, go one by one."""
    series: dict[object, list[tuple[Path, object]]] = defaultdict(list)
    for path in dicom_files(folder):
        header = pydicom.Dataset()
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            wanted = ["SeriesInstanceUID", "SOPInstanceUID", "Rows"]
            header = pydicom.dcmread(path, force=True, stop_before_pixels=True, specific_tags=wanted)
        if "Rows" in header:
            series[path.parent, header.get("SeriesInstanceUID") or path].append(
                (path, header.get("SOPInstanceUID"))
            )
    for members in series.values():
        files, uids = zip(*members, strict=True)
        yield from [list(files)] if len(set(uids)) == len(uids) else ([file] for file in files)


def _differences(files: list[Path], tools: list[str]) -> list[str]:
    """Each tool that is asked is added to `tools`."""
    contents = dicom.scan(files)
    for error in contents.unreadable.values():
        raise error
    stacks = [_ours(stack) for stack in contents.stacks.values()]
    if not stacks:
        raise NoReferenceError("it holds no picture")
    with tempfile.TemporaryDirectory() as name:
        outputs = _by_dcm2niix(files, Path(name)) if all(ours.metadata.position for ours in stacks) else []
        found = [text for output in outputs for text in _beside_nifti(output, stacks)]
    if extra := sum(int((~ours.is_matched).sum()) for ours in stacks):
        found.append(f"{extra} of our volumes are not in dcm2niix's output")
    if outputs and (not found or any(ours.is_matched.ndim for ours in stacks)):
        tools.append("dcm2niix")
        return found
    tools.append("SimpleITK, as dcm2niix differs" if outputs else "SimpleITK")
    return [text for file in files for text in _beside_itk(file, stacks)]


def _ours(stack: dicom.Stack) -> Ours:
    with ExitStack() as exits:
        source = dicom.open_stack(stack, exits)
        stored, metadata = source[...], source.metadata
    values = _scaled(stored, metadata)
    if not metadata.letters.endswith("c"):
        values = values[..., None]
    if "z" not in metadata.letters:
        values = np.expand_dims(values, -4)
    return Ours(values, stored, metadata, source.files, np.zeros(values.shape[:-4], bool))


def _scaled(stored: np.ndarray, metadata: Metadata) -> np.ndarray:
    kind = np.result_type(stored, np.float32)
    return (stored.T * metadata.slope.T.astype(kind) + metadata.intercept.T.astype(kind)).T


def _by_dcm2niix(files: list[Path], scratch: Path) -> list[Path]:
    (scratch / "in").mkdir()
    for number, file in enumerate(files):
        shutil.copyfile(file, scratch / "in" / f"{number:06}.dcm")
    subprocess.run([*DCM2NIIX, "-o", scratch, scratch / "in"], capture_output=True, check=False)
    return [path for path in sorted(scratch.glob("*.nii")) if not any(word in path.name for word in COMPUTED)]


def _beside_nifti(path: Path, stacks: list[Ours]) -> list[str]:
    image = nibabel.load(path)
    array = np.asarray(image.dataobj)
    array = structured_to_unstructured(array) if array.dtype.names else array[..., None]
    volumes = array.reshape(*(*image.shape, 1)[:3], -1, array.shape[-1])
    causes = []
    for ours in stacks:
        turned = _on_our_grid(volumes, RAS_LPS @ image.affine, ours)
        if turned is None:
            causes.append("lies on another grid")
        elif (indices := _matches(turned, ours)) is None:
            causes.append("has other samples")
        else:
            return [f"{path.name} {text}" for text in _beside_volumes(path, image, ours, indices)]
    return [f"{path.name} {' or '.join(dict.fromkeys(causes))}"]


def _on_our_grid(volumes: np.ndarray, affine: np.ndarray, ours: Ours) -> np.ndarray | None:
    """(x, y, z, volume, colour) turned to our (volume, z, y, x, colour), if the voxels coincide."""
    sizes = np.array(volumes.shape[:3])
    mapping = np.linalg.solve(ours.metadata.affine(), affine)[:3]  # from their indices to ours
    turn = nibabel.io_orientation(np.vstack([mapping, [0, 0, 0, 1]]))
    turned = nibabel.apply_orientation(volumes, turn).transpose(3, 2, 1, 0, 4)
    if turned.shape[1:] != ours.values.shape[-4:]:
        return None
    corners = np.vstack([np.vstack([np.zeros(3), np.diag(sizes - 1)]).T, np.ones(4)])
    expected = np.linalg.solve(nibabel.orientations.inv_ornt_aff(turn, sizes), corners)[:3]
    return turned if np.abs(mapping @ corners - expected).max() <= VOXEL_TOLERANCE else None


def _matches(volumes: np.ndarray, ours: Ours) -> list[tuple[int, ...]] | None:
    """The index of our volume that equals each of theirs."""
    free, indices = list(np.ndindex(ours.is_matched.shape)), []
    free.sort(key=lambda index: ours.is_matched[index])
    for volume in volumes:
        tolerance = DECODER_TOLERANCE if ours.metadata.lossy_history else 1e-5 * np.abs(volume).max()
        middle = len(volume) // 2
        likely = (i for i in free if np.abs(ours.values[i][middle] - volume[middle]).max() <= tolerance)
        index = next((i for i in likely if np.abs(ours.values[i] - volume).max() <= tolerance), None)
        if index is None:
            return None
        free.remove(index)
        indices.append(index)
    return indices


def _beside_volumes(
    path: Path, image: nibabel.Nifti1Image, ours: Ours, indices: list[tuple[int, ...]]
) -> Iterator[str]:
    for index in indices:
        ours.is_matched[index] = True
    if path.stem.endswith("_ADC"):  # the series once more, with its trace images and without tables
        return
    if not _is_in_order(indices):
        yield f"has the volumes in another order: {[i[0] if len(i) == 1 else i for i in indices[:8]]}"
    if (bval := path.with_suffix(".bval")).exists():
        b_values = np.loadtxt(bval, ndmin=1)
        if not np.allclose([ours.column(B_VALUE, index) or 0 for index in indices], b_values, atol=0.01):
            yield "has other b-values"
        # FSL's directions follow the voxels, with x reversed if those are right-handed.
        frame = (RAS_LPS @ image.affine)[:3, :3] / image.header.get_zooms()[:3]
        frame[:, 0] *= -np.sign(np.linalg.det(frame))
        theirs = (frame @ np.loadtxt(path.with_suffix(".bvec")).reshape(3, -1)).T
        mine = np.array([ours.column(GRADIENT, index) or (0, 0, 0) for index in indices])
        # Reversing all gradients describes the same measurement, and dcm2niix does so for some mosaics.
        error = min(np.abs(sign * mine - theirs)[b_values > 0].max(initial=0) for sign in (1, -1))
        if error > 0.01:
            yield f"has gradients that differ by {error:.2g}"
    notes = json.loads(path.with_suffix(".json").read_bytes(), strict=False)
    echo_time = ours.column("EchoTime", indices[0]) or ours.column("EffectiveEchoTime", indices[0])
    if echo_time and not np.isclose(echo_time / 1000, notes.get("EchoTime", echo_time / 1000), rtol=1e-3):
        yield f"has the echo time {notes['EchoTime']} s, and ours {echo_time} ms"
    time = ours.metadata.axis("t")
    if time.spacing and image.ndim > 3:
        step = time.spacing * (factor(time.unit, "s") or 1)
        if not np.isclose(step, image.header.get_zooms()[3], rtol=1e-3):
            yield f"has the time step {image.header.get_zooms()[3]:g} s, and ours {step:g} s"


def _is_in_order(indices: list[tuple[int, ...]]) -> bool:
    """Whether their one list of volumes runs forwards along each of our axes."""
    last: dict[object, int] = {}
    for index in indices:
        for axis, at in enumerate(index):
            line = axis, index[:axis], index[axis + 1 :]
            if at < last.get(line, 0):
                return False
            last[line] = at
    return True


def _beside_itk(file: Path, stacks: list[Ours]) -> Iterator[str]:
    """Each frame of the file must be among ours, in its order, at its place and with its size of pixel."""
    reader = sitk.ImageFileReader()
    reader.SetImageIO("GDCMImageIO")
    reader.SetFileName(str(file))
    try:
        image = reader.Execute()
    except RuntimeError as error:
        raise NoReferenceError(str(error).splitlines()[-1]) from error
    frames = sitk.GetArrayFromImage(image).reshape(*image.GetSize()[::-1], -1)
    for ours in (ours for ours in stacks if file in ours.files):
        pictures = enumerate(_as_itk_shows(ours, frames.dtype))
        tolerance = DECODER_TOLERANCE if ours.metadata.lossy_history else 1e-5 * np.abs(frames).max()
        for index, frame in enumerate(frames.astype(float)):
            same = (
                at for at, p in pictures if p.shape == frame.shape and np.abs(p - frame).max() <= tolerance
            )
            if (at := next(same, None)) is None:
                _require_sound_reference(file, frames, ours)
                yield f"SimpleITK has other samples in {file.name}"
                break
            if ours.metadata.position and not _is_at(image, index, ours, at):
                yield f"SimpleITK has frame {index} of {file.name} elsewhere"
        spacing = [ours.metadata.axis(letter).spacing or 1 for letter in "xy"]
        if image.GetSpacing()[:2] != (1, 1) and not np.allclose(spacing, image.GetSpacing()[:2], rtol=1e-4):
            yield f"SimpleITK has the spacing {image.GetSpacing()[:2]}, and ours {spacing}"


def _is_at(image: sitk.Image, index: int, ours: Ours, picture: int) -> bool:
    """Whether three corners of their frame lie at those of our picture."""
    depth, rows, columns = ours.values.shape[-4:-1]
    z, axis = picture % depth, ours.metadata.axis("z")
    steps = z if axis.offsets is None else axis.offsets[z] / axis.step
    for x, y in [(0, 0), (columns - 1, 0), (0, rows - 1)]:
        mine = (ours.metadata.affine() @ [x, y, steps, 1])[:3]
        if math.dist(mine, image.TransformIndexToPhysicalPoint((x, y, index))) > MM_TOLERANCE:
            return False
    return True


def _as_itk_shows(ours: Ours, dtype: np.dtype) -> np.ndarray:
    """Our pictures, one after another, with a palette applied, a dose unscaled and MONOCHROME1 inverted."""
    values, technical = ours.values, ours.metadata.extra["dicom"]
    if ours.metadata.palette is not None:
        values = ours.metadata.palette[ours.stored] >> (8 if dtype == np.uint8 else 0)
        return values.reshape(-1, *values.shape[-3:])
    if technical.get("Modality") == "RTDOSE":
        values = ours.stored
    if technical.get("PhotometricInterpretation") == "MONOCHROME1":
        values = _scaled(2 ** technical["BitsStored"] - 1 - ours.stored, ours.metadata)
    return values.reshape(-1, *ours.values.shape[-3:])


def _require_sound_reference(file: Path, frames: np.ndarray, ours: Ours) -> None:
    """SimpleITK mixes up the bytes of wide colour in RLE, and of big-endian samples of 32 bits."""
    syntax = pydicom.dcmread(file, force=True).file_meta.get("TransferSyntaxUID")
    is_wide_colour = syntax == RLELossless and frames.shape[-1] == 3 and frames.itemsize > 1
    if is_wide_colour or (syntax == ExplicitVRBigEndian and frames.itemsize == 4):
        mine, theirs = (np.sort(np.frombuffer(array.tobytes(), np.uint8)) for array in (ours.stored, frames))
        if np.array_equal(mine, theirs):
            raise NoReferenceError(f"SimpleITK has the same bytes in another order, in {syntax.name}")
