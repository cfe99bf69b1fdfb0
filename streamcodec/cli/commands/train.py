"""`sbc train`: a codebook from the user's own data."""

from __future__ import annotations

import contextlib
from typing import Annotated

from streamcodec.cli import flags
from streamcodec.cli.flags import LAYOUT, argument, flag
from streamcodec.cli.inputs import Access, Choices, open_array, rereadable
from streamcodec.cli.outputs import Output
from streamcodec.cli.text import count_text, report, size_text
from streamcodec.codecs.registry import ENTRIES
from streamcodec.writing import training
from streamcodec.writing.options import WriteOptions

EXAMPLES = (
    "sbc train scans/*.nii.gz --codec fsvq --bits 0.25 -o ct.codebook",
    "sbc encode new.nii.gz new.sbc --codec fsvq:embed=false --codebook ct.codebook",
    "sbc decode new.sbc new.npy --codebook ct.codebook",
)
_STEPS = 1000  # of the progress bar, which counts in whole numbers


def train(
    sources: Annotated[list[str], argument("Images or volumes, in any format that encode reads.", "IN...")],
    dest: Annotated[str, flag("The codebook file to write.", "FILE", None, "--output", "-o")],
    codec: Annotated[str, flag("subband-vq, dsapq or fsvq, with any :OPTION=VALUE,...", "NAME")],
    bits: Annotated[float | None, flag("The bits a sample that files will get.", "NUMBER", LAYOUT)] = None,
    effort: flags.Effort = None,
    axes: flags.Axes = None,
    fill_value: flags.FillValue = None,
    shape: flags.Shape = None,
    dtype: flags.Dtype = None,
    dataset: flags.Dataset = None,
    series: flags.Series = None,
    storage_option: flags.StorageOption = None,
    limit: flags.Limit = None,
    unfinished: flags.Unfinished = False,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Make a codebook from your own data, for the codecs that use one."""
    access = Access.of(limit, storage_option, unfinished=unfinished)
    choices = Choices(flags.sizes_of("--shape", shape), dtype, dataset, series)
    fill = flags.number_of("--fill-value", fill_value)
    options = WriteOptions.of(
        {
            "codec": codec,
            "bits": bits,
            "effort": effort,
            "axes": axes,
            "fill_value": fill,
            "limits": access.limits,
        }
    )
    if not (options.choice and options.choice.codec.train):
        names = ", ".join(entry.name for entry in ENTRIES if entry.codec.train)
        raise ValueError(f"codec {codec} has no codebooks to train; choose from: {names}")
    with contextlib.ExitStack() as stack:
        places = [stack.enter_context(rereadable(name)) for name in sources]
        arrays = [stack.enter_context(open_array(place, choices.fitting(place), access)) for place in places]
        output = Output(dest, [*sources, *(file for array in arrays for file in array.files)], force, access)
        with output.sink() as sink, output.progress("training", unit_bytes=0) as bar:
            codebook = training.train(arrays, options, lambda done: bar(int(done * _STEPS), _STEPS))
            sink.write(data := codebook.to_file())
    name, digest = codebook.entry.name, codebook.digest.hex()
    line = f"{output}: {name} codebook from {count_text(len(arrays), 'input')}, {size_text(len(data))}"
    facts = {"output": dest, "codec": name, "bytes": len(data), "sha256": digest}
    report([f"{line}, SHA-256 {digest[:16]}"], facts, as_json, output.results)
