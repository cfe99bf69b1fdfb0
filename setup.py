"""Compiles the kernels once for each instruction set; everything else is in pyproject.toml."""

import copy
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
    """Builds the paths side by side, with their object files apart, since they share their sources."""

    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or len(PATHS)

    def build_extension(self, ext):
        own = copy.copy(self)
        own.build_temp = os.path.join(self.build_temp, ext.name)
        build_ext.build_extension(own, ext)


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
