"""The size of a frame's pixels and the meaning of its numbers, which DICOM states in several ways."""

from __future__ import annotations

from streamcodec.formats.dicom.attributes import Attributes, Numbers

_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing", "NominalScannedPixelSpacing")
_CENTIMETRES = 3  # the code of that unit in an ultrasound region
_NO_REGION = 0  # the spatial format of what is no measurement, such as a colour bar
_NO_UNITS = ("US", "1")  # unspecified, and UCUM's code for none


def pixel_spacing_of(frame: Attributes) -> Numbers | None:
    """The millimetres between rows, and between columns."""
    for name in _SPACINGS:
        if (spacing := frame.numbers(name, 2)) and any(spacing):  # some write zeros for what they do not know
            return spacing
    spacings = region_spacings(frame) - {None}
    return spacings.pop() if len(spacings) == 1 else None


def region_spacings(frame: Attributes) -> set[Numbers | None]:
    """The spacings of an ultrasound picture's regions. None stands for a region that plots time."""
    spacings: set[Numbers | None] = set()
    for region in frame.sequence("SequenceOfUltrasoundRegions"):
        units = {region.integer(f"PhysicalUnits{axis}Direction") for axis in "YX"}
        steps = [abs(region.number(f"PhysicalDelta{axis}") or 0) for axis in "YX"]
        if units == {_CENTIMETRES} and all(steps):
            spacings.add(tuple(float(f"{10 * step:.12g}") for step in steps))
        elif region.integer("RegionSpatialFormat") != _NO_REGION:
            spacings.add(None)
    return spacings


def scaling_of(frame: Attributes) -> tuple[float, float]:
    """The slope and the intercept: the modality's, or where that has none the real-world mapping's."""
    rescale = _rescale(frame)
    if rescale == (1, 0) and len(mappings := real_world_scalings(frame)) == 1:
        return mappings.pop() or rescale
    return rescale


def real_world_scalings(frame: Attributes) -> set[tuple[float, float] | None]:
    """The slope and the intercept of each real-world mapping, or None for one that is a table."""
    scalings: set[tuple[float, float] | None] = set()
    for mapping in frame.sequence("RealWorldValueMappingSequence"):
        slope = mapping.number("RealWorldValueSlope")
        scalings.add((slope, mapping.number("RealWorldValueIntercept") or 0.0) if slope else None)
    return scalings


def value_units_of(frame: Attributes, is_scaled: bool) -> str | None:
    mapped = ""
    if real_world_scalings(frame) == {scaling_of(frame)}:
        for code in frame.sequence("RealWorldValueMappingSequence")[0].sequence(
            "MeasurementUnitsCodeSequence"
        ):
            mapped = code.text("CodeValue")
    stated = frame.text("Units") or frame.text("DoseUnits") or frame.text("RescaleType")
    if is_scaled and stated not in ("", *_NO_UNITS) and (_rescale(frame) != (1, 0) or not mapped):
        return stated
    if mapped not in ("", *_NO_UNITS):
        return mapped
    return "HU" if is_scaled and frame.text("Modality") == "CT" and not stated else None


def _rescale(frame: Attributes) -> tuple[float, float]:
    return frame.number("RescaleSlope", "DoseGridScaling") or 1.0, frame.number("RescaleIntercept") or 0.0
