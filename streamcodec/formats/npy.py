"""NumPy's `.npy`."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from numpy.lib import format as npy

from streamcodec.arrays.metadata import Metadata, default_letters
from streamcodec.arrays.source import ArraySource
from streamcodec.errors import UnsupportedError
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import read_flat, unpack, whole_file, write_flat
from streamcodec.formats.base.targets import warn_of_lost_scaling
from streamcodec.storage.sinks import Sink


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    file = unpack(whole_file(path), stack)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if dtype.hasobject:
        raise UnsupportedError(f"{path} holds Python objects, not numbers")
    metadata, extents = Metadata.plain(default_letters(shape)), [whole_file(path, file.tell())]
    if not is_fortran:
        return read_flat(extents, shape, dtype, metadata, stack)
    turned = read_flat(extents, shape[::-1], dtype, metadata, stack)
    return replace(turned, shape=shape, read_box=lambda box: turned.read_box(box[::-1]).T)


def write(source: ArraySource, path: Path) -> None:
    warn_of_lost_scaling(source, ".npy")
    header = {"descr": source.dtype.newbyteorder("<").str, "fortran_order": False, "shape": source.shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(Sink(file), header)
        write_flat(source, file)
