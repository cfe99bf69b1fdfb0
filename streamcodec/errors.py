"""The package's errors and warnings, and the message for a missing optional package."""

from __future__ import annotations

import importlib
import re
import warnings
from types import ModuleType


class SbcError(Exception):
    """A file cannot be read.

    `offset` is the byte at which the faulty record starts and `region` the samples that it affects,
    each None where unknown.
    """

    def __init__(self, message: str, offset: int | None = None, region: tuple[slice, ...] | None = None):
        super().__init__(message)
        self.offset = offset
        self.region = region

    def __str__(self) -> str:
        places = [] if self.offset is None else [f"byte {self.offset}"]
        if self.region:
            places.append("region " + ",".join(f"{part.start}:{part.stop}" for part in self.region))
        return f"{self.args[0]} ({', '.join(places)})" if places else str(self.args[0])


class TruncatedError(SbcError):
    """The file ends too early: it was cut, or its writer did not finish."""


class CorruptError(SbcError):
    """The bytes break the format's rules."""


class UnsupportedError(SbcError):
    """The file is not an `.sbc` file, or needs something that this reader lacks."""


class LimitError(SbcError):
    """The file claims a size above the caller's `Limits`."""


def located(error: SbcError, offset: int, region: tuple[slice, ...] | None = None) -> SbcError:
    """Add the place to an error from code that does not know it."""
    if error.offset is None:
        error.offset = offset
    error.region = error.region or region
    return error


class ChoiceError(ValueError):
    """The options do not fit the input or the output. Unlike a library's `ValueError`, it is no damage."""


class ConversionWarning(UserWarning):
    """The samples are right, but something about them was doubtful or could not be carried over."""


def warn(message: str) -> None:
    warnings.warn(message, ConversionWarning, stacklevel=2)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        message = f"this needs {module}, which comes with the extra streamcodec[{extra}]"
        if packages := _packages_of(extra):
            message += ": run pip install " + " ".join(f'"{package}"' for package in packages)
        raise ImportError(message) from error


def _packages_of(extra: str) -> list[str]:
    """What an extra requires, by the installed metadata. An index would not find `streamcodec[extra]`."""
    from importlib import metadata

    installed = next(iter(metadata.distributions(name="streamcodec")), None)
    if installed is None or installed.requires is None:
        return []
    packages = []
    for package in re.findall(rf'^(.+?) *;.*extra == "{extra}"', "\n".join(installed.requires), re.MULTILINE):
        if others := re.fullmatch(r"streamcodec\[(.*)\]", package):
            packages += [inner for other in others[1].split(",") for inner in _packages_of(other)]
        else:
            packages.append(package)
    return packages
