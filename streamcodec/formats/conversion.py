"""From any input to any output in one call."""

from __future__ import annotations

from typing import Any

from streamcodec.formats.inputs import Place, is_url, open_source
from streamcodec.formats.outputs import write_source
from streamcodec.formats.views import apply_scaling, take_level, take_region

INPUT_OPTIONS = ("dataset", "series", "shape", "dtype", "patient_details")


def convert(
    source: Place, dest: Place, *, level: int = 0, region: Any = None, rescale: bool = False, **options: Any
) -> None:
    """Convert a file, a folder or a pipe to the format that the name `dest` gives, with its metadata.

        convert("scan_folder", "scan.sbc", max_error=2)
        convert("scan.sbc", "preview.nii.gz", level=2, region=np.s_[10:20])

    The samples pass slab by slab, and `dest` appears only once it is whole.

    | option | meaning |
    | --- | --- |
    | `dataset` | which array of an HDF5, NetCDF or Zarr file |
    | `series` | which stack of a DICOM folder, a folder of slices or a TIFF file |
    | `shape`, `dtype` | the input is raw; `shape[0]` may be -1 |
    | `patient_details` | keep whole DICOM headers |
    | `level` | halve each spatial axis this many times |
    | `region` | a key of NumPy's basic indexing, into that level |
    | `rescale` | apply slope and intercept, which gives floats |
    | `format` | the output's format, where its name does not tell: "sbc", "raw", "nifti" and so on |
    | `force` | replace an existing output |
    | `progress` | called with the samples done and their total, or None |

    For an `.sbc` output, the options of `write` apply too.
    """
    reading = {name: options.pop(name) for name in INPUT_OPTIONS if name in options}
    threads, storage_options = options.pop("threads", None), options.pop("storage_options", None)
    remote = storage_options if is_url(source) else None
    with open_source(source, **reading, threads=threads, storage_options=remote) as opened:
        samples = take_level(opened, level)
        if region is not None:
            samples = take_region(samples, region)
        if rescale:
            samples = apply_scaling(samples)
        if is_url(dest) and storage_options is not None:
            options["storage_options"] = storage_options
        write_source(samples, dest, threads=threads, **options)
