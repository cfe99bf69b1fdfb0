"""Compiles the kernels once for each instruction set; everything else is in pyproject.toml."""

import os
import sysconfig
from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# No contraction into fused multiply-adds: results must not depend on the processor.
COMMON = ["-O3", "-g0", "-std=gnu11", "-ffp-contract=off", "-fno-math-errno", "-fwrapv"]
COMMON += ["-fno-strict-aliasing", "-fvisibility=hidden", "-Wall", "-Wno-psabi"]
AVX2 = ["-mavx2", "-mbmi", "-mbmi2", "-mpopcnt"]
PATHS = {"baseline": []}
if (os.environ.get("ARCHFLAGS") or sysconfig.get_platform()).endswith("x86_64"):
    PATHS["avx2"] = AVX2
    PATHS["avx512"] = [*AVX2, "-mavx512f", "-mavx512bw", "-mavx512dq", "-mavx512vl"]


class BuildEachPath(build_ext):
    """Keeps the paths' object files apart, since they come from the same sources."""

    def build_extension(self, ext):
        shared = self.build_temp
        self.build_temp = os.path.join(shared, ext.name)
        try:
            super().build_extension(ext)
        finally:
            self.build_temp = shared


setup(
    cmdclass={"build_ext": BuildEachPath},
    ext_modules=[
        Extension(
            f"streamcodec.kernels._{path}",
            sources=sorted(glob("streamcodec/kernels/*.c")),
            depends=sorted(glob("streamcodec/kernels/*.h")),
            extra_compile_args=COMMON + flags,
            libraries=["m"],
        )
        for path, flags in PATHS.items()
    ],
)
