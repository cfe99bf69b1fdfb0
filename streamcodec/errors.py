"""The package's errors and warnings, and the message for a missing optional package."""

from __future__ import annotations

import importlib
import warnings
from types import ModuleType

UNFINISHED_ADVICE = (
    "unfinished=True (--unfinished) reads its whole slabs, Writer(path, append=True).close() repairs it in "
    "place, and `sbc recover` saves what is there"
)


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
    """The options do not fit the input or the output. The input itself may be sound."""


class ConversionWarning(UserWarning):
    """The samples are right, but something about them was doubtful or could not be carried over."""


def warn(message: str) -> None:
    warnings.warn(message, ConversionWarning, stacklevel=2)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # pip reads an installed package's extras from its metadata, be it from a wheel or from a clone.
        raise ImportError(f'this needs {module}: run pip install "streamcodec[{extra}]"') from error
