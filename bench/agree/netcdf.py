"""NetCDF against xarray: each variable with its coordinates and attributes, as `.sbc` and written back."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

import streamcodec as sbc
from bench.agree.findings import Finding, Verdict, judge
from bench.agree.stored import encoded, files_in, reference


def check(folder: Path) -> Iterator[Finding]:
    for path in files_in(folder, ".nc", ".nc4", ".cdf"):
        try:
            with netCDF4.Dataset(path) as file:
                names = list(_arrays(file))
        except OSError as error:
            yield Finding(str(path), Verdict.UNCHECKED, f"netCDF4: {error}")
            continue
        for name in names:
            yield judge(f"{path}, {name}", partial(_differences, path, name))


def _arrays(group: Any) -> Iterator[str]:
    """The variables of numbers that have axes, other than the dimensions' own."""
    for name, variable in group.variables.items():
        if variable.ndim and variable.dimensions != (name,) and np.dtype(variable.dtype).kind in "iuf":
            yield f"{group.path}/{name}".strip("/")
    for child in group.groups.values():
        yield from _arrays(child)


def _differences(path: Path, name: str) -> list[str]:
    group, _, base_name = name.rpartition("/")
    with encoded(path, dataset=name) as stored:
        with reference("xarray"):
            expected, how = _variable(path, group, base_name)
        _limit_as_unsigned(expected)
        back = stored.with_name("back.nc")
        sbc.convert(stored, back)
        views = {
            "the .sbc file": xr.load_dataarray(stored, **how),
            "the .nc output": xr.load_dataset(back, group=group or None, **how)[base_name],
        }
    return [f"{what}: {text}" for what, view in views.items() if (text := _difference(view, expected))]


def _variable(path: Path, group: str, name: str) -> tuple[xr.DataArray, dict[str, Any]]:
    """With the options that it took: some files have dates that xarray cannot decode."""
    try:
        return xr.load_dataset(path, group=group or None)[name], {}
    except (ValueError, OverflowError):
        return xr.load_dataset(path, group=group or None, decode_times=False)[name], {"decode_times": False}


def _limit_as_unsigned(array: xr.DataArray) -> None:
    """xarray applies `_Unsigned` to the samples alone; netCDF4 also applies it to their limits."""
    if str(array.encoding.get("_Unsigned")).lower() == "true":
        for name in array.attrs.keys() & {"valid_min", "valid_max", "valid_range"}:
            array.attrs[name] = array.attrs[name].view(array.attrs[name].dtype.str.replace("i", "u"))


def _difference(found: xr.DataArray, expected: xr.DataArray) -> str | None:
    # xarray shows a coordinate among its own coordinates.
    found, expected = (array.drop_vars(str(expected.name), errors="ignore") for array in (found, expected))
    try:
        xr.testing.assert_identical(found.rename(expected.name), expected)
    except AssertionError as error:
        return " ".join(str(error).split())[:300]
    return None if found.dtype == expected.dtype else f"{found.dtype}, not {expected.dtype}"
