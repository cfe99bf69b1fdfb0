"""`exchange.py write|read FOLDER`: checks that files mean the same on two platforms.

`write` makes a file with each codec, and a manifest like that of the conformance vectors. `read` holds this
platform's decoder to a folder's manifest.
"""

import json
import platform
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np

import streamcodec as sbc
from streamcodec.codecs.registry import ENTRIES
from streamcodec.kernels.library import available_paths, forced_path

SETTINGS = [
    *({"effort": effort} for effort in range(1, 6)),
    *({"effort": effort, "psnr": 45} for effort in (1, 3, 5)),
    *({"codec": entry.name, "max_error": 3} for entry in ENTRIES),
]


def wave(length: int, period: int) -> np.ndarray:
    """Parabolas between -1 and 1. A sine's last bits would depend on the platform."""
    phase = np.arange(length) % period * 2 / period - 1
    return 4 * phase * (1 - abs(phase))


def write(folder: Path) -> None:
    field = wave(20, 31)[:, None, None] * wave(70, 44)[:, None] * wave(90, 57)
    field += np.random.default_rng(0).integers(-350, 350, field.shape) / 10_000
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
    for path in available_paths():
        with forced_path(path):
            check(folder, manifest)
        print(f"{platform.machine()} agrees on {len(manifest)} files, on the {path} path")


def check(folder: Path, manifest: list[dict]) -> None:
    for entry in manifest:
        codebook = folder / entry["codebook"] if "codebook" in entry else None
        try:
            digest = sha256(sbc.read(folder / entry["file"], codebook=codebook).tobytes()).hexdigest()
        except sbc.SbcError:
            digest = None
        if digest != entry.get("samples_sha256"):
            raise SystemExit(f"{platform.machine()} gets another result for {entry['file']}")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
