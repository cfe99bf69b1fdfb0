"""`python -m fuzz TARGET[,...] [libFuzzer options]`: a coverage-guided run, under ASan and UBSan."""

import ctypes
import os
import random
import subprocess
import sys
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
    "-DSBC_ASSERTS",
]
FLAGS += [
    "-fsanitize=address,undefined,fuzzer-no-link",
    "-fno-sanitize-recover=all",
    "-fno-sanitize-coverage=trace-cmp",
]
CAPS = ["-timeout=20", "-rss_limit_mb=2048", "-malloc_limit_mb=512", "-max_len=16384", "-print_final_stats=1"]
PATH_FLAGS = {"baseline": [], "avx2": ["-mavx2", "-mbmi", "-mbmi2", "-mpopcnt"], "avx512": ["-march=native"]}


def sanitized_kernels(path: str) -> Path:
    kernels = ROOT / "streamcodec" / "kernels"
    objects = []
    for source in sorted(kernels.glob("*.c")):
        text = _clang(["-E", "-P", "-DSBC_ASSERTS", *PATH_FLAGS[path], source])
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

        _ = [entry.codec for entry in ENTRIES]
        names = targets.NAMES if sys.argv[1:2] == ["all"] else "".join(sys.argv[1:2]).split(",")
        if not set(names) <= set(targets.NAMES):
            raise SystemExit(f"{__doc__}\nTargets: all, {', '.join(targets.NAMES)}")
        chosen = {name: targets.target(name) for name in names}
    use_sanitized_kernels()
    if len(names) == 1:
        fuzz(names[0], chosen[names[0]], targets.FINDINGS)
    # Instrumenting takes long, so it is done once and each target gets a fork.
    children = {}
    for name, target in chosen.items():
        if not (child := os.fork()):
            os.dup2(os.open(WORK / f"{name}.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), sys.stderr.fileno())
            fuzz(name, target, targets.FINDINGS)
        children[child] = name
    statuses = []
    for _ in chosen:
        child, status, usage = os.wait3(0)
        statuses.append(status)
        outcome = f"FAILED, see {WORK / children[child]}.log" if status else "no finding"
        print(f"{children[child]}: {outcome}; {usage.ru_utime + usage.ru_stime:.0f} s of CPU", flush=True)
    sys.exit(any(statuses))


def use_sanitized_kernels() -> None:
    from streamcodec.kernels import library, scratch

    loaded = {path: ctypes.CDLL(str(sanitized_kernels(path))) for path in library.available_paths()}
    library._library = loaded.__getitem__
    library._function.cache_clear()
    scratch._MOST_KEPT = -1  # exact, fresh blocks, whose ends ASan guards


def fuzz(name: str, target, findings: Path) -> None:
    """Does not return."""

    def mutate(data: bytes, most: int, seed: int) -> bytes:
        rng = random.Random(seed)
        return target.mutate(data, rng, lambda part: atheris.Mutate(part, len(part) + 64))[:most]

    (corpus := WORK / name).mkdir(exist_ok=True)
    for seed in target.seeds:
        (corpus / sha256(seed).hexdigest()[:16]).write_bytes(seed)
    options = [*CAPS, f"-artifact_prefix={findings}/{name}.", *sys.argv[2:]]
    is_replay = any(not option.startswith("-") for option in options)
    atheris.Setup(
        [sys.argv[0], *options, *[str(corpus)] * (not is_replay)], target.run, custom_mutator=mutate
    )
    atheris.Fuzz()


main()
