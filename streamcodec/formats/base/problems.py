"""How a conversion reports what it cannot do."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from logging.handlers import BufferingHandler

from streamcodec.errors import ChoiceError, CorruptError, SbcError, TruncatedError

LISTED_CHOICES = 40  # about a screen


def ask_for(flag: str, cause: str, choices: Mapping[str, str]) -> ChoiceError:
    """An error that lists the values which `flag` can take, each with its description."""
    lines = [f"  {flag} {value}  ({description})" for value, description in choices.items()]
    if len(lines) > LISTED_CHOICES:
        lines[LISTED_CHOICES:] = [f"  and {len(lines) - LISTED_CHOICES} more"]
    return ChoiceError("\n".join([f"{cause}; choose one with {flag}:", *lines]))


def cannot_hold(target: str, what: str, remedy: str = "write .h5, .zarr or .npy instead") -> ChoiceError:
    return ChoiceError(f"{target} cannot hold {what}: {remedy}")


def describe(shape: tuple[int | None, ...], dtype: object) -> str:
    sizes = "x".join("?" if size is None else str(size) for size in shape)
    return f"{sizes or 'one'} {dtype}"


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into an `SbcError` that names the file."""
    try:
        yield
    except (SbcError, ChoiceError, ImportError, MemoryError, Warning):
        raise
    except EOFError as error:
        raise TruncatedError(f"cannot read {what}: it ends too early") from error
    except Exception as error:
        if isinstance(error, OSError) and (error.errno or 0) > 0:
            raise  # the system's fault, not the file's
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise CorruptError(f"cannot read {what}: {cause or type(error).__name__}") from error


@contextmanager
def library_log(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collect what a library logs, which would otherwise land on standard error."""
    handler, logger = BufferingHandler(sys.maxsize), logging.getLogger(name)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
