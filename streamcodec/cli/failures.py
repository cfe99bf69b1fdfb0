"""Whatever stops a command becomes one message and an exit code."""

from __future__ import annotations

import errno
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable

import typer

from streamcodec.cli import signals
from streamcodec.cli.text import printable, tell
from streamcodec.errors import LimitError, SbcError
from streamcodec.storage.system import is_stream

BAD_DATA, BAD_USAGE, LOSSES = 1, 2, 3


def exit_code_of(command: Callable[[], int | None]) -> int:
    _prepare_streams()
    try:
        with warnings.catch_warnings(), signals.unwinding():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            code = command() or 0
            sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return signals.exit_code_after(signal.SIGINT)
    except BrokenPipeError:
        return BAD_DATA
    except typer.TyperException as error:
        if context := getattr(error, "ctx", None):
            error.add_note(f"`{context.command_path} --help` lists the options.")
        return _fail(error, error.format_message(), error.exit_code)
    except LimitError as error:
        return _fail(error, f"{error}; --limit NAME=VALUE raises a limit", BAD_DATA)
    except OSError as error:
        if (
            error.errno == errno.EINVAL
            and error.filename is None
            and is_stream(getattr(sys.stdout, "buffer", None))
        ):
            return BAD_DATA  # how Windows reports a broken pipe
        return _fail(error, _system_message(error), BAD_DATA)
    except (SbcError, ImportError, MemoryError) as error:
        return _fail(error, str(error) or "there is not enough memory", BAD_DATA)
    except (ValueError, TypeError) as error:
        return _fail(error, str(error), BAD_USAGE)
    finally:
        _drop_unwritable_output()


def _prepare_streams() -> None:
    """Replace the standard streams that the shell closed, so that messages are dropped and results fail."""
    sys.stdout = sys.stdout or os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    sys.stderr = sys.stderr or os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _fail(error: BaseException, message: str, code: int) -> int:
    if message:  # `sbc` alone has printed its help by now
        tell("\n".join([f"error: {message}", *getattr(error, "__notes__", [])]))
    return code


def _system_message(error: OSError) -> str:
    if not error.strerror:
        is_missing = isinstance(error, FileNotFoundError)  # fsspec gives only the name
        return f"{error}: not found" if is_missing else str(error) or type(error).__name__
    return error.strerror if error.filename is None else f"{printable(error.filename)}: {error.strerror}"


def _drop_unwritable_output() -> None:
    """Discard what cannot be printed, or Python would try again as it exits and add its own message."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
