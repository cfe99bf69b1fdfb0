"""What it costs to reach a small part of a file, and what any call costs at the least."""

from __future__ import annotations

import io
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import streamcodec as sbc
from bench.papers.measure import table
from bench.scale import scan
from bench.scale.clock import least_seconds, milliseconds
from bench.scale.growth import written
from streamcodec.container import schemas
from streamcodec.container.builder import Builder
from streamcodec.container.header import Header
from streamcodec.container.records import RecordKey
from streamcodec.tile.stages.substreams import CodedBlock

_BOX = 32


class _CountingFile(io.FileIO):
    """Counts the bytes that are read."""

    count = 0

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self.count += len(data)
        return data


def _share_read(path: Path, region: Any) -> float:
    with _CountingFile(path) as file:
        sbc.read(file, region)
        return file.count / path.stat().st_size


def _box(corner: Any) -> tuple[slice, ...]:
    return tuple(slice(int(start), int(start) + _BOX) for start in corner)


def _boxes(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    return [
        _box(corner) for corner in np.random.default_rng(0).integers(np.array(shape) - _BOX + 1, size=(15, 3))
    ]


def beside_chunked_formats(megabytes: float, folder: Path) -> None:
    import h5py
    import zarr

    volume = scan.whole(scan.slices_in(megabytes))
    ours, chunked, hdf5 = (folder / f"access.{suffix}" for suffix in ("sbc", "zarr", "h5"))
    sbc.write(ours, volume)
    with sbc.open(ours) as file:
        chunks = tuple(map(min, file.tile, volume.shape))
    sbc.write(quick := folder / "access-1.sbc", volume, effort=1, tile=chunks)
    blosc = zarr.codecs.BloscCodec(cname="zstd", clevel=3, shuffle="shuffle")
    zarr.create_array(chunked, data=volume, chunks=chunks, compressors=blosc)
    with h5py.File(hdf5, "w") as file:
        file.create_dataset("scan", data=volume, chunks=chunks, compression="gzip", shuffle=True)

    def read_hdf5(region: Any) -> np.ndarray:
        with h5py.File(hdf5) as file:
            return file["scan"][region]

    print(
        f"## First slice and random box\n\nA scan of {volume.nbytes / 1e6:.0f} MB in chunks of {chunks}, "
        "in the system's file cache. Each read opens the file anew and may use all cores.\n"
    )
    readers = {
        "streamcodec": (partial(sbc.read, ours), [ours]),
        "streamcodec, effort 1": (partial(sbc.read, quick), [quick]),
        "Zarr, Blosc zstd": (lambda region: zarr.open_array(chunked)[region], list(chunked.rglob("*"))),
        "HDF5, gzip": (read_hdf5, [hdf5]),
    }
    rows, boxes = [], _boxes(volume.shape)
    for name, (read, files) in readers.items():
        if not all(np.array_equal(read(region), volume[region]) for region in (0, boxes[0])):
            raise SystemExit(f"{name} gave other samples")
        size = sum(file.stat().st_size for file in files if file.is_file())
        times = (
            least_seconds(partial(read, 0), 5),
            median(least_seconds(partial(read, box), 3) for box in boxes),
        )
        rows.append((name, f"{size / 1e6:.1f}", *map(milliseconds, times)))
    table(("", "file, MB", "first slice, ms", f"{_BOX}-cubed box, median ms"), rows)


def scrolling(megabytes: float, folder: Path) -> None:
    volume = scan.whole(scan.slices_in(megabytes))
    print(f"## Scrolling\n\nMean ms a slice, for 128 in turn, in a scan of {volume.nbytes / 1e6:.0f} MB.\n")
    data, rows = sbc.encode(volume), []
    for axis in range(3):
        with sbc.open(data) as file:
            under_a_slice = volume.nbytes * file.tile[axis] // volume.shape[axis]
        keys = [(*[slice(None)] * axis, index) for index in range(min(128, volume.shape[axis]))]
        times = []
        for share in (2, 0.5, 0.125):
            with sbc.open(data, cache_bytes=int(share * under_a_slice)) as file:
                times.append(least_seconds(partial(_look_at, file, keys), 1) / len(keys))
        rows.append((f"axis {axis}", *map(milliseconds, times)))
    table(("the cache holds, of a slice's tiles", "all", "half", "an eighth"), rows)


def _look_at(file: sbc.Reader, keys: list[Any]) -> None:
    for key in keys:
        file[key]


def share_of_a_box(megabytes: float, folder: Path) -> None:
    path, _ = written(folder, scan.slices_in(5 * megabytes))
    with sbc.open(path) as file:
        shape, tile = file.shape, file.tile
    print(f"## Bytes read for a box\n\nA {_BOX}-cubed box from {shape[0] * scan.SLICE_BYTES / 1e6:.0f} MB.\n")
    at_corner = _box(np.array(tile) * (1, 2, 2) - _BOX // 2)
    shares = {
        "random boxes, median": median(_share_read(path, box) for box in _boxes(shape)),
        "where eight tiles meet": _share_read(path, at_corner),
    }
    table(("", "share of the file"), [(name, f"{share:.2%}") for name, share in shares.items()])


def of_many_tiles(megabytes: float, folder: Path) -> None:
    """The tiles are all zeros and go straight into the container, or making the file would take minutes."""
    slabs, path = max(1, round(5 * megabytes)), folder / "tiles.sbc"
    shape, payload = (8 * slabs, 8 * 25, 8 * 40), CodedBlock().to_bytes()
    with path.open("wb") as file:
        builder = Builder(Header(np.dtype("u1"), "zyx", shape[1:], (8, 8, 8), shape[0]), file.write)
        for slab, number in np.ndindex(slabs, 1000):
            builder.add(RecordKey(schemas.TILE, start=8 * slab, number=number, depth=8), payload)
        builder.finish(shape[0], is_labels=False)
    print(f"## Opening a file of {1000 * slabs:,} tiles\n")
    sample = (shape[0] // 2, 99, 99)
    kilobytes = _share_read(path, sample) * path.stat().st_size / 1000
    times = (
        least_seconds(lambda: sbc.open(path).close(), 20),
        least_seconds(lambda: sbc.read(path, sample), 20),
    )
    row = (f"{path.stat().st_size / 1e6:.1f}", *map(milliseconds, times), f"{kilobytes:.1f}")
    table(("file, MB", "open, ms", "open and read one sample, ms", "kB read for that"), [row])


def fixed_costs(megabytes: float, folder: Path) -> None:
    from bench.peers.contenders import LOSSLESS, ours
    from bench.peers.volumes import Volume

    print(f"## One call on a {_BOX}-cubed array\n")
    volume, rows = Volume("box", scan.whole(_BOX)[_box((0, 200, 200))].copy()), []
    jobs = {"streamcodec": ours(volume), "streamcodec, effort=1": ours(volume, effort=1)}
    jobs["streamcodec, max_error=4"] = ours(volume, max_error=4)
    for name, job in (jobs | {peer: LOSSLESS[peer](volume) for peer in ("HTJ2K", "Blosc2 zstd")}).items():
        assert job
        (piece,) = job.pieces
        data = job.pack(piece)
        times = least_seconds(partial(job.pack, piece), 200), least_seconds(partial(job.unpack, data), 200)
        rows.append((name, len(data), *map(milliseconds, times)))
    table(("", "bytes", "encode, ms", "decode, ms"), rows)
    imports = ("import numpy", "import streamcodec", "from streamcodec import read")
    imports += ("from streamcodec import read, write",)
    rounds = [[_import_seconds(line) for line in imports] for _ in range(7)]
    best = [min(seconds) for seconds in zip(*rounds, strict=True)]
    rows = [
        (f"`{line}`", milliseconds(s), f"{s / best[0]:.2f}") for line, s in zip(imports, best, strict=True)
    ]
    table(("", "ms", "over NumPy's"), rows)


def _import_seconds(line: str) -> float:
    """With bytecode cached, as in an installed package."""
    code = f"import time; start = time.perf_counter(); {line}; print(time.perf_counter() - start)"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment))
