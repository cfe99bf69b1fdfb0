"""Small DICOM files whose frames are each filled with one number."""

import numpy as np
import pydicom
from pydicom import uid

from tests.formats.made import load

AXIAL = [1, 0, 0, 0, 1, 0]
MACROS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "EffectiveEchoTime": "MREchoSequence",
    "FrameType": "MRImageFrameTypeSequence",
    "FlipAngle": "MRTimingAndRelatedParametersSequence",
    "DiffusionBValue": "MRDiffusionSequence",
    "DiffusionGradientDirectionSequence": "MRDiffusionSequence",
    "NominalCardiacTriggerDelayTime": "CardiacSynchronizationSequence",
    "ReferencedSegmentNumber": "SegmentIdentificationSequence",
}


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def at(z):
    return {"ImagePositionPatient": [5, 6, z], "ImageOrientationPatient": AXIAL, "PixelSpacing": [1, 1]}


def save(path, pixels, private=(), syntax=uid.ExplicitVRLittleEndian, **attributes):
    """`pixels` is an array, a number or a list of numbers. `private` has (group, creator, elements)."""
    if not isinstance(pixels, np.ndarray):
        pixels = np.multiply.outer(pixels, np.ones((2, 4))).astype(np.uint16)
    dataset = item(SOPClassUID=uid.MRImageStorage, SeriesInstanceUID="2.25.2", SeriesNumber=1, Modality="MR")
    colours = attributes.pop("PhotometricInterpretation", "MONOCHROME2")
    dataset.set_pixel_data(pixels, colours, 8 * pixels.itemsize)
    dataset.update(attributes)
    for group, creator, elements in private:
        block = dataset.private_block(group, creator, create=True)
        for number, (vr, value) in elements.items():
            block.add_new(number, vr, value)
    dataset.file_meta.TransferSyntaxUID = syntax
    pydicom.dcmwrite(path, dataset, enforce_file_format=True)
    return path


def save_enhanced(path, frames, **attributes):
    """One file from pairs of a frame's number and its attributes."""
    groups = []
    for _, own in frames:
        macros = {}
        for keyword, value in own.items():
            macros.setdefault(MACROS.get(keyword, "FrameContentSequence"), [item()])[0].update(
                {keyword: value}
            )
        groups.append(item(**macros))
    return save(path, [number for number, _ in frames], PerFrameFunctionalGroupsSequence=groups, **attributes)


def numbers_in(path, **options):
    """Each frame's number, in nested lists, and the metadata."""
    array, metadata = load(path, **options)
    return array[..., 0, 0].tolist(), metadata
