"""`exchange.py write|read FOLDER`: checks that files mean the same on two processors.

`write` makes a file with each codec, and a manifest like that of the conformance vectors. `read` holds this
processor's decoder to a folder's manifest.
"""

import json
import platform
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np

import streamcodec as sbc

PAPERS = ("subband-vq", "dsapq", "bitplane", "synthetic-high", "fsvq")
SETTINGS = [
    *({"effort": effort} for effort in (1, 3, 5)),
    *({"effort": effort, "psnr": 45} for effort in (1, 3, 5)),
    *({"codec": codec, "max_error": 3} for codec in ("predictive", "wavelet", "labels", "stored", *PAPERS)),
]


def write(folder: Path) -> None:
    z, y, x = np.ogrid[:20, :70, :90]
    field = np.sin(z / 5) * np.cos(y / 7) * np.sin(x / 9) + np.random.default_rng(0).normal(
        0, 0.02, (20, 70, 90)
    )
    manifest = []
    for array in (
        (field.clip(0, 1) * 255).astype("uint8"),
        (field * 9000).astype("int16"),
        99 * field.astype("f4"),
    ):
        for options in SETTINGS:
            data, name = sbc.encode(array, **options), f"{len(manifest)}.sbc"
            decoded = sbc.decode(data)
            if "psnr" not in options and sbc.metrics.max_error(array, decoded) > options.get("max_error", 0):
                raise SystemExit(f"{array.dtype} with {options} breaks its guarantee")
            (folder / name).write_bytes(data)
            manifest.append({"file": name, "samples_sha256": sha256(decoded.tobytes()).hexdigest()})
    (folder / "manifest.json").write_text(json.dumps(manifest))
    print(f"{platform.machine()} wrote {len(manifest)} files")


def read(folder: Path) -> None:
    manifest = json.loads((folder / "manifest.json").read_text())
    for entry in manifest:
        codebook = folder / entry["codebook"] if "codebook" in entry else None
        try:
            digest = sha256(sbc.read(folder / entry["file"], codebook=codebook).tobytes()).hexdigest()
        except sbc.SbcError:
            digest = None
        if digest != entry.get("samples_sha256"):
            raise SystemExit(f"{platform.machine()} gets another result for {entry['file']}")
    print(f"{platform.machine()} agrees on {len(manifest)} files")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
