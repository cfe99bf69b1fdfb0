"""What a small box of a 1 GiB volume costs over HTTP: `python -m bench.remote`.

The volume is made up and written with the default options; the server runs on the loopback address.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

import streamcodec as sbc
from tests.samples import scan
from tests.servers import FileServer, serving

SHAPE = (512, 1024, 1024)
BLOCK = (64, 256, 256)
SIDE = 32


def main() -> None:
    block = scan(BLOCK)
    slab = np.tile(block, (1, SHAPE[1] // BLOCK[1], SHAPE[2] // BLOCK[2]))
    with tempfile.TemporaryDirectory() as folder, serving(FileServer(folder)) as server:
        path = Path(folder, "volume.sbc")
        with sbc.Writer(path, SHAPE[1:], slab.dtype) as writer:
            for _ in range(SHAPE[0] // len(slab)):
                writer.write(slab)
        size = path.stat().st_size
        print(f"{SHAPE} {slab.dtype}, {size:,} bytes\n")
        print("| step | requests | bytes | share of the file |\n| --- | --- | --- | --- |")

        def report(step: str) -> None:
            sent = sum(server.sent)
            print(f"| {step} | {len(server.sent)} | {sent:,} | {sent / size:.2%} |")
            server.sent.clear()

        with sbc.open(server.url(path.name), cache_bytes=0) as f:
            report("opening")
            for step, corner in [
                ("a box inside one tile", np.array(f.tile)),
                ("a box across eight tiles", 3 * np.array(f.tile) - SIDE // 2),
            ]:
                box = f[tuple(slice(start, start + SIDE) for start in corner)]
                indices = [(start + np.arange(SIDE)) % n for start, n in zip(corner, BLOCK, strict=True)]
                np.testing.assert_array_equal(box, block[np.ix_(*indices)])
                report(step)


if __name__ == "__main__":
    main()
