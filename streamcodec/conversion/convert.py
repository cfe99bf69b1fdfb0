"""From any input to any output in one call."""

from __future__ import annotations

from typing import Any

from streamcodec.arrays.scaling import apply_scaling
from streamcodec.arrays.views import take_level
from streamcodec.conversion.inputs import open_source
from streamcodec.conversion.outputs import write_output
from streamcodec.conversion.regions import take_region
from streamcodec.storage.locations import Location, is_url

INPUT_OPTIONS = ("dataset", "series", "shape", "dtype", "patient_details", "planes", "unfinished")
SHARED_OPTIONS = ("threads", "limits", "codebook", "storage_options")


def convert(
    source: Location,
    dest: Location,
    *,
    level: int = 0,
    region: Any = None,
    rescale: bool = False,
    **options: Any,
) -> None:
    """Convert a file, a folder, a URL or a pipe to the format that the name `dest` gives, with its metadata.

        convert("scan_folder", "scan.sbc", max_error=2)
        convert("scan.sbc", "preview.nii.gz", level=2, region=np.s_[10:20])

    The samples pass slab by slab, and `dest` appears only once it is whole.

    `level` and `region` take a part of the input, and `rescale` applies its slope and intercept.
    `docs/formats.md` lists the other options.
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
    with open_source(source, **reading) as opened:
        samples = take_level(opened, level)
        if region is not None:
            samples = take_region(samples, region)
        if rescale:
            samples = apply_scaling(samples, is_bounded=bool(options.get("max_error")))
        write_output(samples, dest, **options)
