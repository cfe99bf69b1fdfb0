"""The spacing that microscopes state in tags of their own, which tifffile parses."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamcodec.arrays.metadata import is_even, positive
from streamcodec.errors import warn
from streamcodec.formats.tiff.scales import Scale, Scales

# An instrument with no calibration still fills in the resolution tags, for a screen or a printer.
_UNCALIBRATED = {"X": Scale(None, None), "Y": Scale(None, None)}
_MICRO_MANAGER_TAG, _OLYMPUS_TAG = 51123, 33560
_GATAN_UNIT_TAG, _GATAN_SCALE_TAG = 65003, 65009  # of x; those of y and of the stack follow
_ZEISS_REFERENCE_WIDTH = 1024  # its header's pixel size is that of a picture so wide


def vendor_scales(file: Any, page: Any) -> Scales:
    for vendor, read in _VENDORS.items():
        try:
            scales = read(file, page)
        except (AttributeError, LookupError, TypeError, ValueError, ZeroDivisionError) as error:
            warn(f"{vendor}'s tags are not understood, so they give no spacing: {error!r}")
            return _UNCALIBRATED
        if scales is not None:
            warn(f"of {vendor}'s own tags only the spacing is read; the instrument's settings are left out")
            return scales
    return {}


def _lengths(unit: str | None, x: Any, y: Any, z: Any = None) -> dict[str, Scale]:
    scales = {"X": Scale(positive(x), unit), "Y": Scale(positive(y), unit)} if x else dict(_UNCALIBRATED)
    return scales | ({"Z": Scale(z, unit)} if positive(z) else {})


def _from_metres(unit: str, *lengths: Any) -> dict[str, Scale]:
    count = {"um": 1e6, "nm": 1e9}[unit]
    return _lengths(unit, *(float(f"{length * count:.12g}") if length else None for length in lengths))


def _interval(value: Any, unit: str) -> dict[str, Scale]:
    return {"T": Scale(value, unit)} if positive(value) else {}


def _first(stated: Mapping[str, Any], *names: str) -> Any:
    return next((stated[name] for name in names if name in stated), None)


def _micro_manager(file: Any, page: Any) -> Scales | None:
    if not file.is_micromanager:
        return None
    summary = (file.micromanager_metadata or {}).get("Summary", {})
    stated = summary | page.tags.valueof(_MICRO_MANAGER_TAG, {})
    size = _first(stated, "PixelSizeUm", "PixelSize_um")
    scales = _lengths("um", size, size, stated.get("z-step_um"))
    if size is None:
        del scales["X"], scales["Y"]
    return scales | _interval(_first(stated, "Interval_ms", "WaitInterval"), "ms")


def _zeiss_lsm(file: Any, page: Any) -> Scales | None:
    if not file.is_lsm:
        return None
    stated = file.lsm_metadata
    lengths = _from_metres("um", *(stated[f"VoxelSize{code}"] for code in "XYZ"))
    return lengths | _interval(stated.get("TimeIntervall"), "s")


def _zeiss_sem(file: Any, page: Any) -> Scales | None:
    if not file.is_sem:
        return None
    size = file.sem_metadata[""][3] * _ZEISS_REFERENCE_WIDTH / page.imagewidth
    return _from_metres("nm", size, size)


def _fei(file: Any, page: Any) -> Scales | None:
    if not file.is_fei:
        return None
    scan = file.fei_metadata.get("Scan", {})
    return _from_metres("nm", scan.get("PixelWidth"), scan.get("PixelHeight"))


def _metamorph(file: Any, page: Any) -> Scales | None:
    if file.is_metaseries:
        stated = file.metaseries_metadata["PlaneInfo"]
        if not stated.get("spatial-calibration-state"):
            return _UNCALIBRATED
        return _lengths(*(stated[f"spatial-calibration-{name}"] for name in ("units", "x", "y")))
    if not file.is_stk:
        return None
    with np.errstate(all="ignore"):  # tifffile divides fractions that may be 0/0
        stated = file.stk_metadata
    scales = dict(_UNCALIBRATED)
    if stated.get("SpatialCalibration"):
        scales = _lengths(stated.get("CalibrationUnits"), stated["XCalibration"], stated["YCalibration"])
    steps = stated.get("ZDistance", ())
    if len(steps) > 1 and is_even(np.cumsum(steps)) and positive(steps[0]):
        scales["Z"] = Scale(steps[0], "um")
    return scales


def _olympus(file: Any, page: Any) -> Scales | None:
    if file.is_fluoview:
        return {
            name.upper()[0]: Scale(step, unit)
            for name, _, _, step, unit in file.fluoview_metadata["Dimensions"]
            if name.upper() in ("X", "Y", "Z", "T", "TIME")
        }
    stated = page.tags.valueof(_OLYMPUS_TAG)
    return None if stated is None else _from_metres("nm", stated.get("pixelsizex"), stated.get("pixelsizey"))


def _tvips(file: Any, page: Any) -> Scales | None:
    if not file.is_tvips:
        return None
    stated = file.tvips_metadata
    return _lengths("nm", stated["PixelSizeX"], stated["PixelSizeY"]) if "PixelSizeX" in stated else {}


def _gatan(file: Any, page: Any) -> Scales | None:
    scales = {}
    for number, code in enumerate("XYZ"):
        spacing, unit = (page.tags.valueof(tag + number) for tag in (_GATAN_SCALE_TAG, _GATAN_UNIT_TAG))
        if isinstance(spacing, float) and isinstance(unit, str):  # other programs use these numbers too
            scales[code] = Scale(spacing, unit)
    return scales or None


def _aperio(file: Any, page: Any) -> Scales | None:
    if not page.description.startswith("Aperio "):
        return None
    stated = re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description)
    size = float(stated[1]) if stated and page.index == 0 else None  # the later pages are previews and labels
    return _lengths("um", size, size)


def _scanimage(file: Any, page: Any) -> Scales | None:
    if not file.is_scanimage:
        return None
    stated = file.scanimage_metadata.get("FrameData", {})
    step = _first(stated, "SI.hStackManager.actualStackZStepSize", "SI.hStackManager.stackZStepSize")
    if not (isinstance(step, int | float) and positive(step)):
        return {}
    slices = _first(stated, "SI.hStackManager.actualNumSlices", "SI.hStackManager.numSlices")
    series = file.series[0]
    planes = dict(zip(series.axes, series.shape, strict=True)).get("Z", 1)
    if slices and planes > slices:  # tifffile puts one volume after the other along z
        warn(f"ScanImage states {slices} slices, so the {planes} along z are no single volume with a spacing")
        return {}
    return {"Z": Scale(step, "um")}


def _jeol(file: Any, page: Any) -> Scales | None:
    return _UNCALIBRATED if "<TemReporter" in page.description[:100] else None


# Each gives None for a file that is not its vendor's.
_VENDORS: dict[str, Callable[[Any, Any], Scales | None]] = {
    "Micro-Manager": _micro_manager,
    "Zeiss LSM": _zeiss_lsm,
    "Zeiss SEM": _zeiss_sem,
    "FEI": _fei,
    "MetaMorph": _metamorph,
    "Olympus": _olympus,
    "TVIPS": _tvips,
    "Gatan": _gatan,
    "Aperio": _aperio,
    "ScanImage": _scanimage,
    "JEOL": _jeol,
}
