"""DICOM beside dcm2niix or, where that gives nothing, SimpleITK.

dcm2niix turns and cuts a series in its own way. So each of its volumes is laid on our grid by the two
affines, and must then equal one of ours, in the same order and with the same b-value, gradient and timing.
"""

from __future__ import annotations

import json
import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import SimpleITK as sitk
from numpy.lib.recfunctions import structured_to_unstructured

from bench.agree.findings import Finding, NoReferenceError, judge
from streamcodec.arrays.metadata import Metadata
from streamcodec.arrays.units import factor
from streamcodec.formats import dicom
from streamcodec.formats.base.gradients import B_VALUE, GRADIENT
from streamcodec.formats.listing import dicom_files

RAS_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
# Every series, with the standard's scaling, and slices merged only where dcm2niix would by default.
DCM2NIIX = ("dcm2niix", "-g", "i", "-p", "n", "-z", "n", "-b", "y", "-i", "n", "-f", "out")
RESAMPLED = ("_Tilt", "_Eq", "_Crop")  # extra outputs that dcm2niix computes
VOXEL_TOLERANCE = 0.05
DECODER_TOLERANCE = 3  # two decoders of one lossy JPEG may differ by a few levels


@dataclass
class Ours:
    """One stack: `values` has the axes of `metadata` before z, then z, y, x and colour."""

    values: np.ndarray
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
        yield judge(f"{files[0]}{more}", partial(_differences, files))


def _series(folder: Path) -> Iterator[list[Path]]:
    """The files of each series in each folder. Variants of one picture, as in test data, go one by one."""
    series: dict[object, list[tuple[Path, object]]] = defaultdict(list)
    for path in dicom_files(folder):
        header = pydicom.Dataset()
        with suppress(Exception):
            wanted = ["SeriesInstanceUID", "SOPInstanceUID", "Rows"]
            header = pydicom.dcmread(path, force=True, stop_before_pixels=True, specific_tags=wanted)
        if "Rows" in header:
            series[path.parent, header.get("SeriesInstanceUID") or path].append(
                (path, header.get("SOPInstanceUID"))
            )
    for members in series.values():
        files, uids = zip(*members, strict=True)
        yield from [list(files)] if len(set(uids)) == len(uids) else ([file] for file in files)


def _differences(files: list[Path]) -> list[str]:
    contents = dicom.scan(files)
    for error in contents.unreadable.values():
        raise error
    stacks = [_ours(stack) for stack in contents.stacks.values()]
    with tempfile.TemporaryDirectory() as name:
        outputs = _by_dcm2niix(files, Path(name)) if all(ours.metadata.position for ours in stacks) else []
        if not outputs:
            return [text for file in files for text in _beside_itk(file, stacks)]
        found = [text for output in outputs for text in _beside_nifti(output, stacks)]
    if extra := sum(int((~ours.is_matched).sum()) for ours in stacks):
        found.append(f"{extra} of our volumes are not in dcm2niix's output")
    return found


def _ours(stack: dicom.Stack) -> Ours:
    with ExitStack() as exits:
        source = dicom.open_stack(stack, exits)
        stored, metadata = source[...], source.metadata
    slope, intercept = (
        v.reshape(v.shape + (1,) * (stored.ndim - v.ndim)) for v in (metadata.slope, metadata.intercept)
    )
    values = stored.astype(np.float32) * slope.astype(np.float32) + intercept.astype(np.float32)
    if not metadata.letters.endswith("c"):
        values = values[..., None]
    if "z" not in metadata.letters:
        values = np.expand_dims(values, -4)
    return Ours(values, metadata, source.files, np.zeros(values.shape[:-4], bool))


def _by_dcm2niix(files: list[Path], scratch: Path) -> list[Path]:
    (scratch / "in").mkdir()
    for number, file in enumerate(files):
        shutil.copyfile(file, scratch / "in" / f"{number:06}.dcm")
    subprocess.run([*DCM2NIIX, "-o", scratch, scratch / "in"], capture_output=True, check=False)
    outputs = [
        path for path in sorted(scratch.glob("*.nii")) if not any(word in path.name for word in RESAMPLED)
    ]
    return outputs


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
        if (error := np.abs(mine - theirs)[b_values > 0].max(initial=0)) > 0.01:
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
    """Each frame of the file must be among ours, in its order, and have the same size of pixel."""
    reader = sitk.ImageFileReader()
    reader.SetImageIO("GDCMImageIO")
    reader.SetFileName(str(file))
    try:
        image = reader.Execute()
    except RuntimeError as error:
        raise NoReferenceError(str(error).splitlines()[-1]) from error
    for ours in (ours for ours in stacks if file in ours.files):
        mine = _as_itk_shows(ours)
        theirs = (
            sitk.GetArrayFromImage(image)
            .astype(float)
            .reshape(image.GetDepth(), image.GetHeight(), image.GetWidth(), -1)
        )
        tolerance = DECODER_TOLERANCE if ours.metadata.lossy_history else 1e-5 * np.abs(theirs).max()
        rest = iter(mine)
        if mine.shape[1:] != theirs.shape[1:] or not all(
            any(np.abs(picture - frame).max() <= tolerance for picture in rest) for frame in theirs
        ):
            yield f"SimpleITK has other samples in {file.name}"
        spacing = [ours.metadata.axis(letter).spacing or 1 for letter in "xy"]
        if not np.allclose(spacing, image.GetSpacing()[:2], rtol=1e-4):
            yield f"SimpleITK has the spacing {image.GetSpacing()[:2]}, and ours {spacing}"


def _as_itk_shows(ours: Ours) -> np.ndarray:
    """Our pictures, one after another, with a palette applied and MONOCHROME1 inverted."""
    pictures, technical = ours.values.reshape(-1, *ours.values.shape[-3:]), ours.metadata.extra["dicom"]
    if ours.metadata.palette is not None:
        return ours.metadata.palette[pictures[..., 0].astype(int)]
    if technical.get("PhotometricInterpretation") == "MONOCHROME1":
        return 2 ** technical["BitsStored"] - 1 - pictures
    return pictures
