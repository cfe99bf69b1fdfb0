"""Loads the kernels compiled for this processor, and calls them with the GIL released."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

PATHS = ("baseline", "avx2", "avx512")
Argument = np.ndarray | bytes | int | float | None

_forced: str | None = None


@cache
def _library(path: str) -> ctypes.CDLL:
    spec = find_spec(f"{__package__}._{path}")
    if spec is None:
        raise ImportError("streamcodec's kernels are not compiled: install the project with pip")
    return ctypes.CDLL(spec.origin)


@cache
def _function(path: str, name: str) -> Any:
    function = getattr(_library(path), name)
    function.restype = ctypes.c_int64
    return function


@cache
def available_paths() -> tuple[str, ...]:
    """The paths that this processor can run, slowest first. On aarch64 the baseline is NEON."""
    return PATHS[: 1 + _function("baseline", "sbc_cpu_level")()]


@cache
def _default_path() -> str:
    path = os.environ.get("STREAMCODEC_SIMD") or available_paths()[-1]
    if path not in available_paths():
        raise ValueError(f"STREAMCODEC_SIMD is {path!r}; this processor runs {', '.join(available_paths())}")
    return path


def current_path() -> str:
    return _forced or _default_path()


@contextmanager
def forced_path(path: str) -> Iterator[None]:
    """Run every thread's kernels on one path, for tests and benchmarks."""
    global _forced
    before, _forced = _forced, path
    try:
        yield
    finally:
        _forced = before


def call(name: str, *arguments: Argument) -> int:
    """Call a kernel: arrays, bytes and None go as pointers, ints as int64_t and floats as double."""
    return _function(current_path(), name)(*map(_to_c, arguments))


def _to_c(argument: Argument) -> Any:
    if isinstance(argument, np.ndarray):
        flags = argument.flags
        if not (flags.c_contiguous and flags.aligned):
            raise ValueError("a kernel needs contiguous, aligned arrays")
        if flags.writeable and argument.size:  # several times quicker than NumPy's own way
            return ctypes.byref(ctypes.c_char.from_buffer(argument))  # type: ignore[arg-type]
        return ctypes.c_void_p(argument.ctypes.data)
    if argument is None or isinstance(argument, bytes):
        return argument
    return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int64(argument)
