"""Time and memory as the scan grows, and time as threads are added."""

from __future__ import annotations

import subprocess
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import IO

import streamcodec as sbc
from bench.papers.measure import table
from bench.scale import scan, worker
from bench.scale.clock import least_seconds


def _alone(folder: Path, *job: object) -> worker.Usage:
    return worker.finish(worker.start(folder / "usage", *job), folder / "usage")


@cache
def written(folder: Path, slices: int) -> tuple[Path, worker.Usage]:
    path = folder / f"scan-{slices}.sbc"
    return path, _alone(folder, "write", path, slices)


def _print_growth(slices: int, usages: dict[str, list[worker.Usage]]) -> None:
    small, large = (f"{n * scan.SLICE_BYTES / 1e6:.0f} MB" for n in (slices, 10 * slices))
    rows = []
    for name, (one, ten) in usages.items():
        rows.append(
            (
                f"{name}, seconds",
                f"{one.seconds:.2f}",
                f"{ten.seconds:.2f}",
                f"{ten.seconds / one.seconds:.2f}",
            )
        )
        ratio = ten.megabytes / one.megabytes
        rows.append((f"{name}, peak MB", f"{one.megabytes:.0f}", f"{ten.megabytes:.0f}", f"{ratio:.2f}"))
    table(("", small, large, "ratio"), rows)


def by_size(megabytes: float, folder: Path) -> None:
    print(
        "## Ten times the size\n\nA `Writer` fed slice by slice, and `slabs()`, on all cores.\n", flush=True
    )
    slices = scan.slices_in(megabytes)
    files = [written(folder, count) for count in (slices, 10 * slices)]
    reads = [_alone(folder, "read", path) for path, _ in files]
    _print_growth(slices, {"write": [usage for _, usage in files], "read": reads})


def through_pipes(megabytes: float, folder: Path) -> None:
    print(
        "## Pipes\n\nRaw samples through `sbc encode - - | sbc decode - -`, checked at the end.\n", flush=True
    )
    slices = scan.slices_in(megabytes)
    encoders, decoders = zip(*(_piped(count, folder) for count in (slices, 10 * slices)), strict=True)
    _print_growth(slices, {"encode": list(encoders), "decode": list(decoders)})


def _piped(count: int, folder: Path) -> tuple[worker.Usage, worker.Usage]:
    raw = ("--shape=-1,{},{}".format(*scan.SLICE_SHAPE), "--dtype", scan.DTYPE)
    pipe = subprocess.PIPE
    encoder = worker.start(folder / "encoder", "sbc", "encode", "-", "-", *raw, stdin=pipe, stdout=pipe)
    decoder = worker.start(folder / "decoder", "sbc", "decode", "-", "-", stdin=encoder.stdout, stdout=pipe)
    assert encoder.stdin
    assert encoder.stdout
    assert decoder.stdout
    encoder.stdout.close()
    with ThreadPoolExecutor(1) as pool:
        sent, received = pool.submit(_feed, encoder.stdin, count), 0
        while chunk := decoder.stdout.read(2**20):
            received = zlib.crc32(chunk, received)
    usages = worker.finish(encoder, folder / "encoder"), worker.finish(decoder, folder / "decoder")
    if sent.result() != received:
        raise SystemExit("the samples changed on their way through the pipe")
    return usages


def _feed(pipe: IO[bytes], count: int) -> int:
    checksum = 0
    with pipe:
        for samples in scan.slices(count):
            pipe.write(samples.data)
            checksum = zlib.crc32(samples.data, checksum)
    return checksum


def by_threads(megabytes: float, folder: Path) -> None:
    print("## Threads\n\nMillion samples a second, in memory: medians of runs in turns.\n", flush=True)
    volume, rows = scan.whole(scan.slices_in(megabytes / 2)), []
    for name, options in {"lossless": {}, "max_error=4": {"max_error": 4}, "psnr=45": {"psnr": 45}}.items():
        data = sbc.encode(volume, **options)
        for verb, job in (
            ("encode", partial(sbc.encode, volume, **options)),
            ("decode", partial(sbc.decode, data)),
        ):
            # They take turns, so that a slow moment hits both.
            rounds = range(3 if options and verb == "encode" else 11)
            times = [[least_seconds(partial(job, threads=n), 1) for n in (1, 2)] for _ in rounds]
            one, two = (volume.size / median(seconds) / 1e6 for seconds in zip(*times, strict=True))
            ratio = median(alone / paired for alone, paired in times)
            rows.append((f"{verb}, {name}", f"{one:.0f}", f"{two:.0f}", f"{ratio:.2f}"))
    table(("", "1 thread", "2 threads", "ratio"), rows)
