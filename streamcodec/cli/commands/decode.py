"""`sbc decode`: an `.sbc` file, or a part of it, to another format."""

from __future__ import annotations

import math
import time
from typing import Annotated

from streamcodec.arrays.scaling import apply_scaling
from streamcodec.cli import flags
from streamcodec.cli.flags import INPUT, argument, flag
from streamcodec.cli.inputs import Access, part_of
from streamcodec.cli.outputs import Output
from streamcodec.cli.text import count_text, report, shape_text, size_text
from streamcodec.conversion.outputs import write_output
from streamcodec.conversion.unpack import can_unpack_all, unpack_all

EXAMPLES = (
    "sbc decode scan.sbc scan.nii.gz",
    "sbc decode scan.sbc box.tif --region 40:48,:,100:200",
    "sbc decode scan.sbc slice.png --level 2 --region 10",
    "sbc decode s3://bucket/scan.sbc - --storage-option anon=true | viewer",
)


def decode(
    source: Annotated[str, argument("An .sbc or .sbz file, its URL, or - for standard input.", "IN")],
    dest: Annotated[
        str,
        argument(
            "Its ending gives the format: .nii, .nii.gz, .tif, .png, .pgm, .ppm, .nrrd, .mrc, .h5, .zarr, "
            ".ome.zarr, .nc, .npy or .raw. Standard output, -, gets raw samples.",
            "OUT",
        ),
    ],
    dataset: flags.Dataset = None,
    region: flags.Region = None,
    level: flags.Level = 0,
    planes: Annotated[
        int | None, flag("Preview a bitplane file from its top N bit planes.", "N", INPUT)
    ] = None,
    rescale: flags.Rescale = False,
    codebook: flags.Codebooks = None,
    format: Annotated[
        str | None, flag("The output's format, if its name does not tell: raw, nifti and so on.", "NAME")
    ] = None,
    threads: flags.Threads = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    unfinished: flags.Unfinished = False,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Give the samples and their metadata back, in the format that OUT names."""
    started = time.perf_counter()
    access = Access.of(limit, storage_option, threads, codebook, planes, unfinished)
    output = Output(dest, [source], force, access)
    takes_all = not (dataset or region or level or rescale or format)
    if takes_all and can_unpack_all(source, dest):
        arrays = unpack_all(source, dest, force, **access.keywords(source))
        size = sum((array.size or 0) * array.dtype.itemsize for array in arrays.values())
        seconds = time.perf_counter() - started
        line = f"{output}: {count_text(len(arrays), 'array')}, {size_text(size)} of samples, {seconds:.1f} s"
        report(
            [line], {"output": dest, "arrays": list(arrays), "raw_bytes": size, "seconds": seconds}, as_json
        )
        return
    with access.sbc(source, dataset) as whole:
        samples = part_of(whole, level, region)
        if rescale:
            samples = apply_scaling(samples)
        with (
            output.place() as place,
            output.progress("decoding", samples.dtype.itemsize) as bar,
        ):
            write_output(
                samples,
                place,
                format=format,
                force=force,
                progress=bar,
                threads=threads,
                storage_options=output.storage_options,
            )
    shape = bar.shape_done(samples.shape)
    size, seconds = math.prod(shape) * samples.dtype.itemsize, time.perf_counter() - started
    line = f"{output}: {shape_text(shape)} {samples.dtype}, {size_text(size)} of samples, {seconds:.1f} s"
    facts = {
        "output": dest,
        "shape": shape,
        "dtype": samples.dtype.name,
        "raw_bytes": size,
        "seconds": seconds,
    }
    report([line], facts, as_json, output.results)
