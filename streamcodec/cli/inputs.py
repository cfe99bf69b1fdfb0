"""Opening what a command reads: a path, a URL, or `-` for standard input."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from streamcodec.arrays.source import ArraySource
from streamcodec.arrays.views import take_level
from streamcodec.cli import flags
from streamcodec.cli.progress import progress
from streamcodec.container.limits import Limits
from streamcodec.conversion.inputs import open_source
from streamcodec.conversion.regions import take_region
from streamcodec.errors import UnsupportedError
from streamcodec.formats import registry
from streamcodec.formats.folder import has_datasets
from streamcodec.formats.sbc import open_sbc
from streamcodec.reading.tiles import ReadOptions
from streamcodec.storage import locations, sources, system

STANDARD = "-"


@dataclass(frozen=True)
class Access:
    """The flags that say how `.sbc` files are read, and the ways to open one with them."""

    limits: Limits
    storage_options: dict[str, Any]
    threads: int | None = None
    codebook: Sequence[str] = ()
    planes: int | None = None
    unfinished: bool = False

    @classmethod
    def of(
        cls,
        limit: list[str] | None,
        storage_option: list[str] | None,
        threads: int | None = None,
        codebook: list[str] | None = None,
        planes: int | None = None,
        unfinished: bool = False,
    ) -> Access:
        storage_options = flags.pairs_of("--storage-option", storage_option)
        return cls(flags.limits_of(limit), storage_options, threads, codebook or (), planes, unfinished)

    def reading(self) -> ReadOptions:
        return ReadOptions(self.threads, self.limits, self.codebook, self.planes)

    def storage_for(self, place: object) -> dict[str, Any] | None:
        return self.storage_options if locations.is_url(place) else None

    def bytes_or_pipe(self, name: str) -> contextlib.closing[sources.ByteSource | sources.Pipe]:
        return contextlib.closing(locations.open_bytes(place_of(name), self.storage_for(name)))

    @contextlib.contextmanager
    def bytes(self, name: str) -> Iterator[sources.ByteSource]:
        with rereadable(name) as place, self.bytes_or_pipe(place) as opened:
            assert isinstance(opened, sources.ByteSource)
            yield opened

    @contextlib.contextmanager
    def sbc(self, name: str, dataset: str | None = None) -> Iterator[ArraySource]:
        """An input that has to be an `.sbc` file, or an array of an archive."""
        with contextlib.ExitStack() as stack:
            place = place_of(name)
            if name != STANDARD and is_pipe(name):
                place = stack.enter_context(open(name, "rb"))
            yield open_sbc(place, stack, dataset=dataset, **self.keywords(name))

    def keywords(self, name: str) -> dict[str, Any]:
        """For `streamcodec.open` and `open_source`."""
        return vars(self) | {"storage_options": self.storage_for(name)}


@dataclass(frozen=True)
class Choices:
    """The flags that settle what another format's file means."""

    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    dataset: str | None = None
    series: str | None = None
    patient_details: bool = False

    def fitting(self, name: str) -> Choices:
        """Those that apply to one of several inputs, which may differ in format."""
        format = _format_of(name)
        if format in (None, registry.RAW):
            return Choices(self.shape, self.dtype)
        if self.dataset is not None and format is registry.DICOM and _is_folder_of_datasets(name):
            return Choices(dataset=self.dataset, series=self.series)
        return Choices(**{choice: getattr(self, choice) for choice in format.choices})  # type: ignore[union-attr]


@contextlib.contextmanager
def open_array(name: str, choices: Choices, access: Access, pipe: Any = None) -> Iterator[ArraySource]:
    """An input of any format. `pipe` is the input itself, if the caller has opened it."""
    name = locations.local_if_possible(name)
    with contextlib.ExitStack() as stack:
        if locations.is_url(name) and (choices.shape or not is_sbc(name)):
            with progress("fetching") as bar:
                name = str(locations.download(name, access.storage_options, stack, bar))
        try:
            place = pipe or place_of(name)
            source = stack.enter_context(open_source(place, **vars(choices), **access.keywords(name)))
        except UnsupportedError as error:
            if error.offset == 0 and is_pipe(name):
                raise ValueError(
                    "the pipe holds no .sbc file; for raw samples give --shape and --dtype"
                ) from None
            raise
        yield source


def part_of(source: ArraySource, level: int, region: str | None) -> ArraySource:
    whole = take_level(source, level)
    part = whole if region is None else take_region(whole, flags.index_of(region))
    if 0 in part.shape and 0 not in whole.shape:
        raise ValueError(f"--region {region} holds no sample of an array of shape {whole.shape}")
    return part


@contextlib.contextmanager
def rereadable(name: str) -> Iterator[str]:
    """The name itself or, for a pipe, that of a temporary copy."""
    if not is_pipe(name):
        yield name
        return
    with tempfile.TemporaryDirectory(prefix="sbc-input-") as folder:
        with (
            contextlib.nullcontext(standard_input()) if name == STANDARD else open(name, "rb") as pipe,
            open(os.path.join(folder, "piped"), "wb") as copy,
        ):
            shutil.copyfileobj(pipe, copy)
        yield copy.name


def is_pipe(name: str) -> bool:
    """Whether the name stands for a standard stream, a named pipe or a device."""
    return name == STANDARD or (os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name))


def is_sbc(name: str) -> bool:
    return _format_of(name) in (registry.SBC, registry.SBZ)


def _is_folder_of_datasets(name: str) -> bool:
    path = Path(locations.local_if_possible(name))
    return path.is_dir() and has_datasets(path)


def _format_of(name: str) -> registry.Format | None:
    name = locations.local_if_possible(name)
    if locations.is_url(name):
        return registry.format_by_name(Path(locations.name_in(name))) or registry.SBC
    if os.path.isdir(name):  # a folder of slices takes the same choices as one of DICOM files
        return registry.ZARR if registry.is_zarr(Path(name)) else registry.DICOM
    return registry.format_of(Path(name)) if os.path.isfile(name) else None


def place_of(name: str) -> str | BinaryIO:
    if not name:
        raise ValueError("an input's name is empty")
    return standard_input() if name == STANDARD else name


def standard_input() -> BinaryIO:
    if sys.stdin is None or system.is_terminal(sys.stdin):
        raise ValueError("- stands for standard input, but nothing is piped into it")
    system.widen_pipe(sys.stdin)
    return sys.stdin.buffer
