"""`python -m fuzz TARGET [libFuzzer options]`: a coverage-guided run, under ASan and UBSan."""

import ctypes
import os
import random
import subprocess
import sys
from functools import cache
from hashlib import sha256
from pathlib import Path

import atheris

ROOT = Path(__file__).parent.parent
WORK = ROOT / "build" / "fuzz"
FLAGS = [
    "-O1",
    "-gline-tables-only",
    "-std=gnu11",
    "-ffp-contract=off",
    "-fwrapv",
    "-fno-strict-aliasing",
    "-Wno-psabi",
]
FLAGS += [
    "-fsanitize=address,undefined,fuzzer-no-link",
    "-fno-sanitize-recover=all",
    "-fno-sanitize-coverage=trace-cmp",
]
PATH_FLAGS = {"baseline": [], "avx2": ["-mavx2", "-mbmi", "-mbmi2", "-mpopcnt"], "avx512": ["-march=native"]}


def sanitized_kernels(path: str) -> Path:
    kernels = ROOT / "streamcodec" / "kernels"
    objects = []
    for source in sorted(kernels.glob("*.c")):
        text = _clang(["-E", "-P", *PATH_FLAGS[path], source])
        objects.append(
            _built(f"{path}-{source.stem}.o", text, ["-c", "-fPIC", *FLAGS, *PATH_FLAGS[path], source])
        )
    return _built(f"{path}.so", str([item.name for item in objects]).encode(), ["-shared", *objects, "-lm"])


def _built(name: str, inputs: bytes, arguments: list) -> Path:
    """Sanitized code is slow to compile, so each result is kept under a hash of what went into it."""
    product = WORK / "kernels" / f"{sha256(inputs).hexdigest()[:12]}-{name}"
    if not product.exists():
        product.parent.mkdir(parents=True, exist_ok=True)
        _clang([*arguments, "-o", partial := product.with_suffix(f".{os.getpid()}")])
        partial.rename(product)
    return product


def _clang(arguments: list) -> bytes:
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    return subprocess.check_output(["clang", *arguments], env=plain)


def restart_under_asan() -> None:
    """Python's own allocator would hide an overrun of a small `bytes` object."""
    # libFuzzer looks for the custom mutator as it is loaded, so that has to be preloaded too.
    mutator = next(Path(atheris.__file__).parent.glob("custom_mutator.*.so"))
    os.environ["LD_PRELOAD"] = f"{Path(atheris.path()) / 'asan_with_fuzzer.so'} {mutator}"
    os.environ["ASAN_OPTIONS"] = "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16"
    os.environ.update(PYTHONMALLOC="malloc", OPENBLAS_NUM_THREADS="1")
    os.execv(sys.executable, [sys.executable, "-W", "error::RuntimeWarning", "-m", "fuzz", *sys.argv[1:]])


def main() -> None:
    if "asan_with_fuzzer" not in os.environ.get("LD_PRELOAD", ""):
        restart_under_asan()
    with atheris.instrument_imports(include=["streamcodec", "spec"]):
        from fuzz import targets
        from streamcodec.codecs.registry import ENTRIES
        from streamcodec.kernels import library, scratch

        _ = [entry.codec for entry in ENTRIES]
        if len(sys.argv) < 2 or sys.argv[1] not in targets.NAMES:
            raise SystemExit(f"{__doc__}\nTargets: {', '.join(targets.NAMES)}")
        target = targets.target(name := sys.argv[1])
    paths = library.available_paths()
    library._library = cache(lambda path: ctypes.CDLL(str(sanitized_kernels(path))))
    library._function.cache_clear()
    _ = [library._library(path) for path in paths]
    scratch._MOST_KEPT = -1  # exact, fresh blocks, whose ends ASan guards

    def mutate(data: bytes, most: int, seed: int) -> bytes:
        rng = random.Random(seed)
        return target.mutate(data, rng, lambda part: atheris.Mutate(part, len(part) + 64))[:most]

    (corpus := WORK / name).mkdir(exist_ok=True)
    for seed in target.seeds:
        (corpus / sha256(seed).hexdigest()[:16]).write_bytes(seed)
    caps = [
        "-timeout=20",
        "-rss_limit_mb=2048",
        "-malloc_limit_mb=512",
        "-max_len=16384",
        "-print_final_stats=1",
    ]
    options = [*caps, f"-artifact_prefix={targets.FINDINGS}/{name}.", *sys.argv[2:]]
    atheris.Setup(
        [sys.argv[0], *options, *([] if _replays(options) else [str(corpus)])],
        target.run,
        custom_mutator=mutate,
    )
    atheris.Fuzz()


def _replays(options: list[str]) -> bool:
    return any(not option.startswith("-") for option in options)


main()
