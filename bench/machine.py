"""Says what a benchmark ran on."""

from __future__ import annotations

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from streamcodec.kernels.library import current_path


def describe(*packages: str) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("streamcodec", "numpy", *packages))
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {current_path()} kernels; "
        f"Python {platform.python_version()}, {versions}."
    )
