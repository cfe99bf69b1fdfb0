"""The attributes that are read from a header. All others are skipped unparsed."""

from __future__ import annotations

from functools import cache, lru_cache
from types import ModuleType
from typing import NamedTuple

from streamcodec.errors import import_extra

# Numbers and coded terms only: no name, date, identifier or free text.
TECHNICAL_KEYWORDS = """
    Modality PhotometricInterpretation BitsStored WindowCenter WindowWidth SliceThickness PatientPosition
    KVP GantryDetectorTilt ConvolutionKernel MagneticFieldStrength RepetitionTime EchoTime InversionTime
    FlipAngle FrameTime LossyImageCompression LossyImageCompressionRatio LossyImageCompressionMethod
    EffectiveEchoTime PixelAspectRatio ImageLaterality ViewPosition SegmentationType MaximumFractionalValue
""".split()  # noqa: SIM905

# Sequences of one item, whose attributes count as those of the data set around them.
_MACROS = """
    FrameContentSequence PlanePositionSequence PlaneOrientationSequence PixelMeasuresSequence
    PixelValueTransformationSequence FrameVOILUTSequence SegmentIdentificationSequence
    MRImageFrameTypeSequence CTImageFrameTypeSequence PETFrameTypeSequence ParametricMapFrameTypeSequence
    MREchoSequence MRModifierSequence MRTimingAndRelatedParametersSequence MRFOVGeometrySequence
    MRDiffusionSequence DiffusionGradientDirectionSequence DiffusionBMatrixSequence
    MRArterialSpinLabelingSequence CardiacSynchronizationSequence RespiratorySynchronizationSequence
    TemporalPositionSequence CTXRayDetailsSequence CTAcquisitionDetailsSequence CTReconstructionSequence
    OpticalPathIdentificationSequence XRay3DFrameTypeSequence
""".split()  # noqa: SIM905
MACROS = frozenset(_MACROS)

_OTHER_KEYWORDS = """
    MediaStorageSOPClassUID TransferSyntaxUID SOPClassUID SOPInstanceUID SeriesInstanceUID SeriesNumber
    SeriesDescription InstanceNumber Manufacturer DirectoryRecordSequence ConcatenationUID
    ConcatenationFrameOffsetNumber ImageComments

    Rows Columns SamplesPerPixel PlanarConfiguration BitsAllocated PixelRepresentation NumberOfFrames
    PixelPaddingValue OverlayData TotalPixelMatrixColumns RedPaletteColorLookupTableDescriptor
    RedPaletteColorLookupTableData GreenPaletteColorLookupTableData BluePaletteColorLookupTableData

    ImagePositionPatient ImageOrientationPatient PixelSpacing ImagerPixelSpacing NominalScannedPixelSpacing
    ImagePlanePixelSpacing SpacingBetweenSlices GridFrameOffsetVector DetectorInformationSequence
    SliceLocation SliceLocationVector SliceVector InStackPositionNumber SequenceOfUltrasoundRegions
    RegionSpatialFormat PhysicalUnitsXDirection PhysicalUnitsYDirection PhysicalDeltaX PhysicalDeltaY

    RescaleSlope RescaleIntercept RescaleType DoseGridScaling Units DoseUnits ModalityLUTSequence
    RealWorldValueMappingSequence RealWorldValueSlope RealWorldValueIntercept MeasurementUnitsCodeSequence
    CodeValue

    SharedFunctionalGroupsSequence PerFrameFunctionalGroupsSequence DimensionIndexSequence
    DimensionIndexPointer DimensionIndexValues FrameIncrementPointer FrameTimeVector
    ImageType FrameType ComplexImageComponent StackID ReferencedSegmentNumber OpticalPathIdentifier
    EnergyWindowVector DetectorVector PhaseVector RotationVector RRIntervalVector TimeSlotVector
    TimeSliceVector AngularViewVector EchoNumbers InversionTimes ASLContext TemporalPositionIndex
    TemporalPositionIdentifier TemporalPositionTimeOffset TemporalResolution TriggerTime FrameReferenceTime
    NominalCardiacTriggerDelayTime NominalPercentageOfCardiacPhase NominalPercentageOfRespiratoryPhase
    AcquisitionNumber FrameAcquisitionNumber AcquisitionDate AcquisitionTime AcquisitionDateTime
    FrameAcquisitionDateTime ScanningSequence EchoPlanarPulseSequence MRAcquisitionType
    InPlanePhaseEncodingDirection ImageIndex

    DiffusionBValue DiffusionGradientOrientation DiffusionDirectionality DiffusionBValueXX DiffusionBValueXY
    DiffusionBValueXZ DiffusionBValueYY DiffusionBValueYZ DiffusionBValueZZ
""".split()  # noqa: SIM905

_OVERLAY_DATA = 0x60003000  # of the first overlay; pydicom's dictionary has only the pattern of its tags


class Entry(NamedTuple):
    name: str
    vr: bytes  # for files that do not state it


Table = dict[int, Entry]  # by tag
CREATOR = Entry("PrivateCreator", b"LO")

# By the group and the creator of their block, and then by their number within it.
_PRIVATE: dict[tuple[int, bytes], dict[int, Entry]] = {
    (0x0019, b"SIEMENS MR HEADER"): {
        0x0A: Entry("SiemensMosaicSlices", b"US"),
        0x0C: Entry("SiemensBValue", b"IS"),
        0x0E: Entry("SiemensGradient", b"FD"),
    },
    (0x0029, b"SIEMENS CSA HEADER"): {0x10: Entry("SiemensImageHeader", b"OB")},
    (0x0019, b"GEMS_ACQU_01"): {
        0xBB: Entry("GEGradientX", b"DS"),
        0xBC: Entry("GEGradientY", b"DS"),
        0xBD: Entry("GEGradientZ", b"DS"),
    },
    (0x0043, b"GEMS_PARM_01"): {
        0x2F: Entry("GEImageType", b"SS"),
        0x39: Entry("GEBValue", b"IS"),
        0x7C: Entry("GEVolumeDelay", b"FL"),
    },
    (0x2001, b"PHILIPS IMAGING DD 001"): {
        0x03: Entry("PhilipsBValue", b"FL"),
        0x04: Entry("PhilipsDirection", b"CS"),
        0x08: Entry("PhilipsPhaseNumber", b"IS"),
    },
    (0x2005, b"PHILIPS MR IMAGING DD 001"): {
        0xB0: Entry("PhilipsGradientX", b"FL"),
        0xB1: Entry("PhilipsGradientY", b"FL"),
        0xB2: Entry("PhilipsGradientZ", b"FL"),
    },
    (0x2005, b"PHILIPS MR IMAGING DD 005"): {
        0x0F: Entry("PhilipsFrameSequence", b"SQ"),
        0x12: Entry("PhilipsBValueNumber", b"IS"),
        0x13: Entry("PhilipsGradientNumber", b"IS"),
        0x29: Entry("PhilipsLabelType", b"CS"),
    },
    (0x2005, b"PHILIPS MR IMAGING DD 006"): {0x96: Entry("PhilipsVolumeNumber", b"IS")},
    (0x0065, b"IMAGE PRIVATE HEADER"): {
        0x09: Entry("UIHBValue", b"FD"),
        0x37: Entry("UIHGradient", b"FD"),
        0x51: Entry("UIHSliceSequence", b"SQ"),
    },
}
_BLOCKS = range(0x10, 0x20)  # a group may have up to 240, but writers count up from the first


@cache
def public_table() -> Table:
    """The standard's attributes, and the places where a vendor's block may be announced."""
    tags = map(_standard().tag_for_keyword, [*TECHNICAL_KEYWORDS, *MACROS, *_OTHER_KEYWORDS])
    table = {tag: entry_of(tag) for tag in tags if tag is not None}
    table[_OVERLAY_DATA] = Entry("OverlayData", b"OB")
    return table | {group << 16 | block: CREATOR for group, _ in _PRIVATE for block in _BLOCKS}


@lru_cache
def private_table(creator_tag: int, creator: bytes) -> Table:
    """The attributes of the block that this element announces."""
    group, block = divmod(creator_tag, 1 << 16)
    entries = _PRIVATE.get((group, creator.strip(b" \0").upper()), {})
    return {group << 16 | block << 8 | number: entry for number, entry in entries.items()}


def entry_of(tag: int) -> Entry:
    """The standard's entry, or for any other tag one that is named by its digits."""
    if not _standard().dictionary_has_tag(tag):
        return Entry(f"{tag:08X}", b"UN")
    return Entry(_standard().dictionary_keyword(tag), _standard().dictionary_VR(tag)[:2].encode())


def _standard() -> ModuleType:
    return import_extra("pydicom.datadict", "dicom")
