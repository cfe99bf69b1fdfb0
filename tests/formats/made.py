"""Arrays and files for the tests of the formats."""

import io

import numpy as np
import pydicom
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from scipy.spatial.transform import Rotation

from streamcodec.conversion.inputs import open_source

TURN = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()


def noise(shape, dtype="uint16", seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, dtype.newbyteorder("="), endpoint=True).astype(
            dtype
        )
    return rng.random(shape) < 0.5 if dtype.kind == "b" else rng.normal(size=shape).astype(dtype)


def oblique_affine(spacing=(0.5, 0.75, 2.0), position=(11, -22, 33)):
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = TURN * spacing, position
    return affine


def load(place, **options):
    with open_source(place, **options) as source:
        return source[...], source.metadata


def assert_same(found, expected):
    np.testing.assert_array_equal(found, np.asarray(expected, expected.dtype.newbyteorder("=")), strict=True)


def corners_in_itk(image):
    """Where SimpleITK puts the first voxel and the last along each spatial axis."""
    indices = np.vstack([np.zeros(image.GetDimension()), np.diag(np.array(image.GetSize()) - 1)[:3]])
    return np.array([image.TransformIndexToPhysicalPoint([int(i) for i in index])[:3] for index in indices])


class Pipe(io.RawIOBase):
    """Cannot seek, and gives a few bytes at a time."""

    def __init__(self, data, piece=7):
        self._file, self._piece = io.BytesIO(data), piece

    def readable(self):
        return True

    def readinto(self, buffer):
        return self._file.readinto(memoryview(buffer)[: self._piece])


def dicom_slice(pixels, position, series=1, **attributes):
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.SOPClassUID, dataset.SOPInstanceUID = CTImageStorage, generate_uid()
    dataset.SeriesInstanceUID, dataset.SeriesNumber, dataset.Modality = f"1.2.3.{series}", series, "CT"
    dataset.PatientName, dataset.PatientID, dataset.StudyDate = "Secret^Name", "SECRET42", "19990102"
    dataset.ImagePositionPatient = [f"{value:.6f}" for value in position]
    dataset.ImageOrientationPatient = [f"{value:.8f}" for value in TURN.T[:2].flat]
    dataset.PixelSpacing = [0.75, 0.5]
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    dataset.update(attributes)
    return dataset


def dicom_series(folder, volume, step=2 * TURN[:, 2], series=1, each=lambda index: {}):
    """Neither the names nor the instance numbers are in the order of the slices."""
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(series)
    names, numbers = rng.permutation(len(volume)), rng.permutation(len(volume))
    for index, pixels in enumerate(volume):
        position = np.array([11, -22, 33]) + index * np.asarray(step)
        dataset = dicom_slice(pixels, position, series, InstanceNumber=int(numbers[index]), **each(index))
        dataset.save_as(folder / f"S{series}I{names[index]}", enforce_file_format=True)
    return folder
