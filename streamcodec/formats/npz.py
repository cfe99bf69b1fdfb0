"""NumPy's `.npz`: a ZIP file of `.npy` files, which are read without holding one whole."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from streamcodec.arrays.source import ArraySource
from streamcodec.formats import npy
from streamcodec.formats.base.choices import InputChoices
from streamcodec.formats.base.flat import PIECE_BYTES
from streamcodec.formats.base.variable import Variable
from streamcodec.formats.base.variables import choose


def read(path: Path, options: InputChoices, stack: ExitStack) -> ArraySource:
    chosen = choose(variables(path, stack), options.dataset, path)
    # Unpacked once, which checks its CRC-32 and lets any region be read in any order.
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sbc-input-")), "array.npy")
    with (
        zipfile.ZipFile(path) as archive,
        archive.open(f"{chosen.name}.npy") as member,
        copy.open("wb") as file,
    ):
        shutil.copyfileobj(member, file, PIECE_BYTES)
    return replace(npy.read(copy, options, stack), files=())


def variables(path: Path, stack: ExitStack) -> list[Variable]:
    """The arrays with their shapes and types, but no samples."""
    found = []
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    is_first_version = npy_format.read_magic(member) == (1, 0)
                    read_header = npy_format.read_array_header_2_0
                    if is_first_version:
                        read_header = npy_format.read_array_header_1_0
                    shape, _, dtype = read_header(member)
                found.append(Variable(name.removesuffix(".npy"), np.broadcast_to(np.empty((), dtype), shape)))
    return found
