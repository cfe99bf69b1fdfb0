"""The border between Python and C: every argument crosses it as the kernel's prototype says."""

import ctypes
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from streamcodec.kernels import library
from streamcodec.kernels.library import SIGNATURES, call

SOURCES = Path(__file__).parents[2] / "streamcodec" / "kernels"
ZEROS, THREES = np.zeros(8, np.uint8), np.full(8, 3, np.uint8)


def converter_for(parameter):
    if "*" in parameter:
        return library._pointer
    return {"int64_t": ctypes.c_int64, "double": ctypes.c_double}[parameter.split()[0]]


def test_the_declared_signatures_are_the_c_prototypes():
    text = "".join(source.read_text("utf-8") for source in SOURCES.glob("*.c"))
    prototypes = {
        name: tuple(converter_for(parameter) for parameter in parameters.split(",") if parameter != "void")
        for name, parameters in re.findall(r"EXPORT (\w+)\(([^)]*)\)", text)
    }
    assert prototypes == SIGNATURES


def test_a_call_with_an_argument_missing_is_refused():
    with pytest.raises(TypeError, match="takes 4 arguments, not 3"):
        call("sbc_squared_distance", ZEROS, THREES, 1)


def test_a_float_is_refused_where_a_kernel_takes_an_integer():
    with pytest.raises(TypeError):
        call("sbc_squared_distance", ZEROS, THREES, 1, 8.0)


@pytest.mark.parametrize("array", [THREES[::2], np.zeros(17, np.uint8)[1:].view(np.uint16)])
def test_a_strided_or_misaligned_array_is_refused(array):
    with pytest.raises(ValueError, match="contiguous, aligned"):
        call("sbc_squared_distance", ZEROS, array, 1, 4)


@pytest.mark.parametrize("threes", [THREES, THREES.tobytes(), np.frombuffer(THREES.tobytes(), np.uint8)])
def test_arrays_bytes_and_read_only_arrays_all_go_as_pointers(threes):
    assert call("sbc_squared_distance", ZEROS, threes, 1, np.int64(8)) == 8 * 3**2


@pytest.mark.parametrize("built", [("baseline",), ("baseline", "avx2"), ("baseline", "avx512")])
def test_a_build_that_lacks_a_path_offers_those_that_it_has(monkeypatch, built):
    monkeypatch.setattr(library, "_function", lambda path, name: lambda: 2)  # a processor that runs all
    monkeypatch.setattr(library, "find_spec", lambda name: name.rpartition("._")[2] in built or None)
    assert library.available_paths.__wrapped__() == built


@pytest.mark.skipif(sys.platform != "linux", reason="the features are read from /proc")
def test_the_processor_s_level_agrees_with_the_operating_system():
    features = set(Path("/proc/cpuinfo").read_text("utf-8").split())
    expected = 0
    if {"avx2", "bmi1", "bmi2", "popcnt"} <= features:
        expected = 2 if {"avx512f", "avx512bw", "avx512dq", "avx512vl"} <= features else 1
    assert call("sbc_cpu_level") == expected
