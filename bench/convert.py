"""Peak memory of converting a large stack to `.sbc` and back, as TIFF, NIfTI and HDF5.

    python -m bench.convert [--gigabytes 2] [--folder DIR] [tif nii h5]

Each format's usual library writes the input and checks the output. Each conversion runs in a process of its
own, with the default options. The folder needs room for about 1.5 times the stack.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import nibabel
import numpy as np
import tifffile

SIDE = 1024
KINDS_OF_NOISE = 7
# Linux's own high-water mark: `ru_maxrss` would start from that of the parent.
CONVERT = """
import re, sys, streamcodec
streamcodec.convert(sys.argv[1], sys.argv[2])
print(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
"""


def slices(count: int) -> Iterator[np.ndarray]:
    """A drifting smooth pattern under noise."""
    y, x = np.mgrid[:SIDE, :SIDE]
    pattern = (2000 + 1500 * np.sin(x / 90) * np.cos(y / 70)).astype(np.uint16)
    noise = np.random.default_rng(0).integers(0, 16, (KINDS_OF_NOISE, SIDE, SIDE), np.uint16)
    for index in range(count):
        yield np.roll(pattern + noise[index % KINDS_OF_NOISE], index, axis=1)


def write_input(path: Path, count: int) -> None:
    shape = (count, SIDE, SIDE)
    if path.suffix == ".tif":
        tifffile.imwrite(path, slices(count), shape=shape, dtype=np.uint16)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            dataset = file.create_dataset("data", shape, np.uint16)
            for index, pixels in enumerate(slices(count)):
                dataset[index] = pixels
    else:
        header = nibabel.Nifti1Header()
        header.set_data_shape(shape[::-1])
        header.set_data_dtype(np.uint16)
        with path.open("wb") as file:
            header.write_to(file)
            file.writelines(pixels.tobytes() for pixels in slices(count))


def read_output(path: Path) -> Iterator[np.ndarray]:
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as file:
            yield from (page.asarray() for page in file.pages)
    elif path.suffix == ".h5":
        with h5py.File(path) as file:
            yield from file["data"]
    else:
        proxy = nibabel.load(path).dataobj
        yield from (proxy[..., index].T for index in range(proxy.shape[2]))


def peak_megabytes(source: Path, dest: Path) -> float:
    return int(subprocess.check_output([sys.executable, "-c", CONVERT, source, dest])) * 1024 / 1e6


def measure(original: Path, count: int) -> str:
    packed = original.with_suffix(".sbc")
    write_input(original, count)
    to_sbc = peak_megabytes(original, packed)
    original.unlink()
    from_sbc = peak_megabytes(packed, original)
    if not all(np.array_equal(*pair) for pair in zip(read_output(original), slices(count), strict=True)):
        raise SystemExit(f"the samples of {original.name} changed")
    return f"| `{original.suffix}` | {to_sbc:.0f} MB | {from_sbc:.0f} MB |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suffixes", nargs="*", default=["tif", "nii", "h5"])
    parser.add_argument("--gigabytes", type=float, default=2)
    parser.add_argument("--folder")
    arguments = parser.parse_args()
    count = round(arguments.gigabytes * 2**30 / (2 * SIDE * SIDE))
    print(f"{count}x{SIDE}x{SIDE} uint16 on {os.cpu_count()} cores\n")
    print("| format | to `.sbc` | from `.sbc` |\n| --- | --- | --- |")
    for suffix in arguments.suffixes:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            print(measure(Path(folder, f"stack.{suffix}"), count), flush=True)


if __name__ == "__main__":
    main()
