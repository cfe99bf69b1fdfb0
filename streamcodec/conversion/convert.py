"""From any input to any output in one call."""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import Any

from streamcodec.arrays.scaling import apply_scaling
from streamcodec.arrays.source import ArraySource
from streamcodec.arrays.views import take_level
from streamcodec.conversion.inputs import open_source
from streamcodec.conversion.outputs import write_output
from streamcodec.conversion.regions import take_region
from streamcodec.conversion.unpack import can_unpack_all, unpack_all
from streamcodec.errors import ChoiceError, warn
from streamcodec.storage.locations import Location, is_url, names_an_archive
from streamcodec.writing.options import WriteOptions

INPUT_OPTIONS = ("dataset", "series", "shape", "dtype", "patient_details", "planes", "unfinished")
SHARED_OPTIONS = ("threads", "limits", "codebook", "storage_options")
_CHOOSING = ("dataset", "series", "shape", "dtype", "unfinished")  # these speak of one array
_UNPACKING = {"force", "threads", "limits", "progress"}


def convert(
    source: Location,
    dest: Location,
    *,
    level: int = 0,
    region: Any = None,
    rescale: bool = False,
    keep_original: bool = False,
    **options: Any,
) -> None:
    """Convert a file, a folder, a URL or a pipe to the format that the name `dest` gives, with its metadata.

        convert("scan_folder", "scan.sbc", max_error=2)
        convert("scan.sbc", "preview.nii.gz", level=2, region=np.s_[10:20])

    The samples pass slab by slab, and `dest` appears only once it is whole.

    `level` and `region` take a part of the input, and `rescale` applies its slope and intercept.
    An `.sbz` archive gets every array of `source` and, with `keep_original`, all that `restore` needs to give
    its files back. `docs/formats.md` lists the other options.
    """
    if is_url(source) and source == dest:
        raise ValueError("the output would overwrite the input: choose another name")
    reading = {name: options.pop(name) for name in INPUT_OPTIONS if name in options}
    reading |= {name: options[name] for name in SHARED_OPTIONS if name in options}
    if not is_url(source):
        reading.pop("storage_options", None)
    if not is_url(dest):
        options.pop("storage_options", None)
    if options.get("codec") is None:
        options.pop("codebook", None)  # it is for the input alone

    def open_part(stack: ExitStack) -> ArraySource:
        samples = take_level(stack.enter_context(open_source(source, **reading)), level)
        if region is not None:
            samples = take_region(samples, region)
        is_bounded = bool(options.get("max_error") or options.get("max_relative_error"))
        return apply_scaling(samples, is_bounded) if rescale else samples

    is_changed = bool(level or region is not None or rescale or reading.get("planes") is not None)
    is_chosen = any(reading.get(name) is not None for name in _CHOOSING)
    if names_an_archive(dest, options.get("format")):
        from streamcodec.conversion.archive import PATIENT_DETAILS, ArchiveJob

        force, patient_details = options.pop("force", False), reading.get("patient_details", False)
        checked = WriteOptions.of({name: value for name, value in options.items() if name != "format"})
        job = ArchiveJob(dest, checked, keep_original, patient_details, force, is_changed=is_changed)
        one = open_part if is_changed or is_chosen or _is_pipe_or_object(source) else None
        result = job.run_on(source, one, reading.get("dataset"), reading.get("storage_options"))
        if keep_original and result.has_dicom:
            warn(PATIENT_DETAILS)
    elif keep_original:
        raise ChoiceError("keep_original=True needs an output whose name ends in .sbz")
    elif not (is_changed or is_chosen) and options.keys() <= _UNPACKING and can_unpack_all(source, dest):
        unpack_all(source, dest, options.get("force", False), options.get("progress"), **reading)
    else:
        with ExitStack() as stack:
            write_output(open_part(stack), dest, **options)


def _is_pipe_or_object(source: Location) -> bool:
    if not isinstance(source, str | os.PathLike):
        return True
    return os.path.exists(source) and not (os.path.isfile(source) or os.path.isdir(source))
