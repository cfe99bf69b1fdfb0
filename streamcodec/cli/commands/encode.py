"""`sbc encode`: any input to an `.sbc` file."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import time
from typing import Annotated, Any

from streamcodec.arrays.scaling import apply_scaling
from streamcodec.arrays.source import ArraySource
from streamcodec.cli import flags, recording, signals
from streamcodec.cli.flags import INPUT, LAYOUT, RUNNING, TARGET, argument, flag
from streamcodec.cli.guarantees import Promise
from streamcodec.cli.inputs import Access, Choices, is_pipe, open_array, part_of
from streamcodec.cli.outputs import Meter, Output, check_sbc_name, default_name
from streamcodec.cli.rates import Rates
from streamcodec.cli.readback import broken_promise
from streamcodec.cli.savings import Savings, bytes_on_disk
from streamcodec.cli.text import report, size_text
from streamcodec.conversion.outputs import write_output
from streamcodec.errors import CorruptError
from streamcodec.reading.fetch import read_start
from streamcodec.storage.locations import names_an_archive
from streamcodec.storage.sources import MemorySource
from streamcodec.writing.engine import MakeEngine
from streamcodec.writing.options import WriteOptions

EXAMPLES = (
    "sbc encode scan_folder scan.sbc --verify",
    "sbc encode study study.sbz --keep-original",
    "sbc encode head.nii.gz head.sbc --max-error 2 --levels 3",
    "sbc encode photo.png photo.sbc --codec dsapq:eta=4,m=16",
    "camera | sbc encode - run.sbc --shape=-1,512,512 --dtype uint16",
)


def encode(
    source: Annotated[
        str,
        argument(
            "DICOM, NIfTI, TIFF, PNG, PNM, JPEG, NRRD, MetaImage, MRC, HDF5, NetCDF, Zarr, .npy, .npz, raw, "
            ".sbc, .sbz, a folder of slices, or - for standard input.",
            "IN",
        ),
    ],
    dest: Annotated[
        str | None,
        argument(
            "An .sbc file for one array or an .sbz archive for all, its URL, or - for standard output. "
            "By default IN with .sbc added, or .sbz with --keep-original.",
            "[OUT]",
        ),
    ] = None,
    max_error: Annotated[str | None, flag("No sample is off by more.", "NUMBER", TARGET)] = None,
    max_relative_error: Annotated[
        float | None, flag("No sample is off by more than this share of itself.", "SHARE", TARGET)
    ] = None,
    psnr: Annotated[float | None, flag("At least this quality over the whole array.", "DB", TARGET)] = None,
    peak: Annotated[float | None, flag("For --psnr; by default the data's range.", "NUMBER", TARGET)] = None,
    bits: Annotated[float | None, flag("At most this many bits a sample.", "NUMBER", TARGET)] = None,
    shape: flags.Shape = None,
    dtype: flags.Dtype = None,
    dataset: flags.Dataset = None,
    series: flags.Series = None,
    patient_details: Annotated[
        bool, flag("Keep whole DICOM headers, names included.", None, INPUT, "--patient-details")
    ] = False,
    keep_original: Annotated[
        bool,
        flag(
            "Keep every byte of every file, patient details too, for sbc restore.",
            None,
            INPUT,
            "--keep-original",
        ),
    ] = False,
    region: flags.Region = None,
    level: flags.Level = 0,
    rescale: Annotated[
        bool,
        flag(
            "Store physical values, as floats, so that a target applies to those.", None, INPUT, "--rescale"
        ),
    ] = False,
    codec: flags.Codec = None,
    codebook: Annotated[str | None, flag("A codebook from sbc train.", "FILE", LAYOUT)] = None,
    effort: flags.Effort = None,
    levels: Annotated[int | None, flag("Store this many previews, each halved.", "N", LAYOUT)] = None,
    tile: Annotated[str | None, flag("The shape of the parts that are read alone.", "Z,Y,X", LAYOUT)] = None,
    axes: flags.Axes = None,
    fill_value: flags.FillValue = None,
    attrs: Annotated[str | None, flag("Metadata to add to the input's.", "JSON", LAYOUT)] = None,
    threads: flags.Threads = None,
    scheduler: Annotated[str | None, flag("Encode on this Dask cluster.", "ADDRESS", RUNNING)] = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    unfinished: flags.Unfinished = False,
    verify: Annotated[bool, flag("Read the result back against the input.", None, None, "--verify")] = False,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Compress an image or a volume, losslessly unless a flag says otherwise.

    A pipe is a recording: however it ends, Ctrl-C included, the whole slices that have come are kept.
    """
    started = time.perf_counter()
    access = Access.of(
        limit, storage_option, threads, [codebook] if codebook else None, unfinished=unfinished
    )
    choices = Choices(flags.sizes_of("--shape", shape), dtype, dataset, series, patient_details)
    options: dict[str, Any] = {
        "codec": codec,
        "max_error": flags.number_of("--max-error", max_error),
        "max_relative_error": max_relative_error,
        "psnr": psnr,
        "peak": peak,
        "bits": bits,
        "fill_value": flags.number_of("--fill-value", fill_value),
        "axes": axes,
        "attrs": flags.attrs_of(attrs),
        "tile": flags.sizes_of("--tile", tile),
        "levels": levels,
        "effort": effort,
        "threads": threads,
        "codebook": codebook,
        "limits": access.limits,
    }
    is_bounded = WriteOptions.of(options).is_bounded  # a mistake shows before a large folder is scanned
    if dest is None:
        dest = default_name(source, ".sbz" if keep_original else ".sbc")
    output = Output(dest, [source], force, access)
    if keep_original or names_an_archive(dest):
        from streamcodec.cli.archiving import ArchiveJob, encode_archive

        def open_part(stack: contextlib.ExitStack) -> ArraySource:
            part = part_of(stack.enter_context(open_array(source, choices, access, feed)), level, region)
            if verify and part.is_stream:
                raise ValueError("--verify reads the input again, which a pipe does not allow")
            return apply_scaling(part, is_bounded) if rescale else part

        if scheduler:
            raise ValueError("--scheduler writes one .sbc file, and no archive")
        is_changed = bool(level or region or rescale)
        is_one = (
            is_changed or unfinished or is_pipe(source) or choices != Choices(patient_details=patient_details)
        )
        job = ArchiveJob(
            dest, WriteOptions.of(options), keep_original, patient_details, force, is_changed=is_changed
        )
        with recording.open_feed(source) as feed, contextlib.ExitStack() as stack:
            recorder = feed and recording.ArchiveRecorder(feed, stack)
            if recorder:
                job = dataclasses.replace(job, write_array=recorder.write)
            done = encode_archive(
                source, output, job, open_part if is_one else None, dataset or series, access, verify
            )
            if recorder and recorder.recording and recorder.recording.cause:
                recording.fail(recorder.recording, output, done.facts if as_json else None)
        report(done.lines, done.facts | {"seconds": time.perf_counter() - started}, as_json, output.results)
        return
    check_sbc_name(dest)
    if scheduler and (region or level or rescale):
        raise ValueError("--scheduler takes the input as it is, without --region, --level or --rescale")
    with (
        recording.open_feed(source) as feed,
        open_array(source, choices, access, feed) as whole,
        contextlib.ExitStack() as stack,
    ):
        samples, make_engine = part_of(whole, level, region), None
        if rescale:
            samples = apply_scaling(samples, is_bounded)
        if verify and (samples.is_stream or output.is_pipe):
            raise ValueError("--verify reads the input and the output again, which a pipe does not allow")
        if scheduler:
            from streamcodec.plugins.dask.cluster import on_cluster

            how = vars(choices) | access.keywords(source)
            make_engine = stack.enter_context(on_cluster(scheduler, whole, source, **how))
        if feed and recording.is_recordable(samples):
            stack.enter_context(signals.handled_by(feed.stop))
            recorded = recording.record(feed, samples, output, options)
            rates = Rates(recorded.header, recorded.length, recorded.size)
            if recorded.cause:
                recording.fail(recorded, output, {"output": dest, **rates.facts()} if as_json else None)
        else:
            rates = _write(samples, make_engine, output, options | {"force": force}, access)
        if verify:
            _read_back(samples, output, rates, access)
        is_choice = dataset is not None or (series is not None and not os.path.isdir(source))
        savings = Savings(None if region or level else bytes_on_disk(whole), rates.size, is_choice)
    savings.warn_of_growth()
    promise = Promise.of(rates.header, rates.length, samples.metadata.to_attrs() | (options["attrs"] or {}))
    seconds = time.perf_counter() - started
    sizes = f"{size_text(rates.raw_size)} -> {size_text(rates.size)}"
    verified = ", verified" if verify else ""
    history = f"; the input was lossy already: {promise.history}" if promise.history else ""
    line = f"{output}: {sizes}, {rates}{savings}, {promise}{verified}, {seconds:.1f} s{history}"
    facts = {"output": dest, **rates.facts(), **savings.facts(), **promise.facts()}
    facts |= {"verified": verify, "seconds": seconds}
    report([line], facts, as_json, output.results)


def _write(
    source: ArraySource,
    make_engine: MakeEngine | None,
    output: Output,
    options: dict[str, Any],
    access: Access,
) -> Rates:
    with (
        output.place() as place,
        output.progress("encoding", source.dtype.itemsize) as bar,
    ):
        write_output(
            source,
            place,
            make_engine,
            format="sbc",
            progress=bar,
            storage_options=output.storage_options,
            **options,
        )
    length = bar.shape_done(source.shape)[0] if source.shape else 1
    if isinstance(place, Meter):
        return Rates(read_start(MemorySource(place.start), access.limits).header, length, place.size)
    with access.bytes(output.name) as written:
        return Rates(read_start(written, access.limits).header, length, written.size)


def _read_back(source: ArraySource, output: Output, rates: Rates, access: Access) -> None:
    with access.sbc(output.name) as decoded:
        fault = broken_promise(source, decoded, rates)
    if fault:
        if os.path.isfile(output.name):
            os.remove(os.path.realpath(output.name))
            fault += "; it was removed"
        raise CorruptError(f"{output} does not match its input: {fault}")
