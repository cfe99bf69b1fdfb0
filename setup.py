"""Compiles the kernels once for each instruction set; everything else is in pyproject.toml.

The kernels are plain shared libraries that use no Python header. They are built by the machine's own
compiler, or by Zig's if STREAMCODEC_WHEEL names a key of `ZIG_TARGETS`. Windows always uses Zig's.
"""

import copy
import os
import shutil
import subprocess
import sys
import sysconfig
from glob import glob

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

# For each platform: the tag of its wheel, and Zig's name for it.
ZIG_TARGETS = {
    "windows-x86_64": ("win_amd64", "x86_64-windows-gnu"),
    "linux-x86_64": ("manylinux_2_17_x86_64", "x86_64-linux-gnu.2.17"),
    "linux-aarch64": ("manylinux_2_17_aarch64", "aarch64-linux-gnu.2.17"),
    "macos-x86_64": ("macosx_11_0_x86_64", "x86_64-macos.11.0"),
    "macos-arm64": ("macosx_11_0_arm64", "aarch64-macos.11.0"),
}
WHEEL = os.environ.get("STREAMCODEC_WHEEL")
if not WHEEL and sysconfig.get_platform() == "win-amd64":  # MSVC cannot compile the kernels
    WHEEL = "windows-x86_64"
if WHEEL and WHEEL not in ZIG_TARGETS:
    raise SystemExit(f"STREAMCODEC_WHEEL must be one of {', '.join(ZIG_TARGETS)}, not {WHEEL!r}")

# No contraction into fused multiply-adds: results must not depend on the processor.
COMMON = ["-O3", "-g0", "-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-fwrapv"]
COMMON += ["-fno-strict-aliasing", "-fvisibility=hidden", "-Wall", "-Wno-psabi"]
AVX2 = ["-mavx2", "-mbmi", "-mbmi2", "-mpopcnt"]
PATHS = {"baseline": []}
ARCHFLAGS = os.environ.get("ARCHFLAGS", "")  # macOS: one build may be for both processors
if (WHEEL or ARCHFLAGS or sysconfig.get_platform()).endswith("x86_64") and "arm64" not in ARCHFLAGS:
    PATHS["avx2"] = AVX2
    PATHS["avx512"] = [*AVX2, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]


class BuildEachPath(build_ext):
    """Builds the paths side by side, with their object files apart, since they share their sources."""

    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or len(PATHS)

    def build_extension(self, ext):
        own = copy.copy(self)
        own.build_temp = os.path.join(self.build_temp, ext.name)
        build_ext.build_extension(own, ext)


class BuildWithZig(build_ext):
    """Builds for the platform `WHEEL`, under names that every Python there finds."""

    def get_ext_filename(self, fullname):
        return os.path.join(*fullname.split(".")) + (".pyd" if WHEEL.startswith("windows") else ".so")

    def build_extension(self, ext):
        zig = [sys.executable, "-m", "ziglang", "cc", "-target", ZIG_TARGETS[WHEEL][1]]
        folder = os.path.join(self.build_temp, ext.name)
        self.mkpath(folder)
        objects = [os.path.join(folder, f"{number}.o") for number in range(len(ext.sources))]
        for source, made in zip(ext.sources, objects, strict=True):
            subprocess.run([*zig, "-c", "-fPIC", *ext.extra_compile_args, source, "-o", made], check=True)
        # Linked without the path's flags, for each set of which Zig would compile its C library anew. And
        # apart from the package, since the linker for Windows leaves an import library too.
        library = self.get_ext_fullpath(ext.name)
        linked = os.path.join(folder, os.path.basename(library))
        subprocess.run([*zig, "-shared", "-s", "-O3", *objects, "-o", linked], check=True)
        self.mkpath(os.path.dirname(library))
        shutil.copy(linked, library)


class WheelForEveryPython(bdist_wheel):
    def get_tag(self):
        return "py3", "none", ZIG_TARGETS[WHEEL][0]


class BuildWithVectors(build_py):
    """Adds the conformance vectors, for `sbc conformance`. In a clone it finds them in `spec`."""

    def run(self):
        super().run()
        if not self.editable_mode:
            vectors = os.path.join(self.build_lib, "streamcodec", "cli", "vectors")
            shutil.rmtree(vectors, ignore_errors=True)
            shutil.copytree(os.path.join("spec", "vectors"), vectors)


COMMANDS = {"build_py": BuildWithVectors, "build_ext": BuildEachPath}
if WHEEL:
    COMMANDS |= {"build_ext": BuildWithZig, "bdist_wheel": WheelForEveryPython}

setup(
    cmdclass=COMMANDS,
    options={"build": {"build_base": f"build/wheel-{WHEEL}"}} if WHEEL else {},
    ext_modules=[
        Extension(
            f"streamcodec.kernels._{path}",
            sources=sorted(glob("streamcodec/kernels/**/*.c", recursive=True)),
            depends=sorted(glob("streamcodec/kernels/**/*.h", recursive=True)),
            extra_compile_args=COMMON + flags,
            libraries=["m"],
        )
        for path, flags in PATHS.items()
    ],
)
