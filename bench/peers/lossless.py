"""Lossless size and speed: beside the peers, along the ladder of efforts, and on each vector path."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from bench.papers.measure import table
from bench.peers import charts
from bench.peers.contenders import LOSSLESS, OURS, ours
from bench.peers.lossy import CROPS, SAMPLES, crops
from bench.peers.trial import Trial, figure, in_turns, mean
from bench.peers.volumes import Volume
from streamcodec.codecs.interface import DEFAULT_EFFORT, MAX_EFFORT
from streamcodec.kernels.library import available_paths, forced_path

EFFORTS = {f"effort {effort}": effort for effort in range(1, MAX_EFFORT + 1)}


@cache
def _trials(volume: Volume) -> dict[str, Trial]:
    jobs = {name: ours(volume, effort=effort) for name, effort in EFFORTS.items()}
    jobs |= {name: job for name, make in LOSSLESS.items() if (job := make(volume))}
    trials = in_turns(jobs, volume)
    for name, trial in trials.items():
        if not trial.is_exact:
            raise SystemExit(f"{name} did not give {volume.name} back exactly")
    return trials | {OURS: trials[f"effort {DEFAULT_EFFORT}"]}


def _trial(name: str, volume: Volume) -> Trial | None:
    return _trials(volume).get(name)


def _means(names: list[str], volumes: list[Volume]) -> dict[str, charts.Point]:
    """For those that take every volume, since means over different volumes cannot be compared."""
    points = {}
    for name in names:
        trials = [trial for volume in volumes if (trial := _trial(name, volume))]
        if len(trials) == len(volumes):
            points[name] = charts.Point.of(trials)
    return points


def _print_means(points: dict[str, charts.Point], default: str) -> None:
    rows = [
        (name, figure(point.bits), f"{point.bits / points[default].bits:.3f}", *map(figure, point[1:]))
        for name, point in points.items()
    ]
    table(("geometric means", "bits a sample", f"size / {default}'s", *charts.SPEEDS), rows)


def _print_sizes(volumes: list[Volume]) -> None:
    peers = [name for name in LOSSLESS if any(_trial(name, volume) for volume in volumes)]
    rows, ratios = [], []
    for volume in volumes:
        mine, *theirs = (trial.bits if (trial := _trial(name, volume)) else None for name in (OURS, *peers))
        assert mine
        ratios.append(min(bits for bits in theirs if bits) / mine)
        shape = "x".join(map(str, volume.samples.shape))
        rows.append((volume.name, shape, *map(figure, (mine, *theirs)), f"{ratios[-1]:.2f}"))
    rows.append(("geometric mean", "", *[""] * (1 + len(peers)), f"{mean(ratios):.2f}"))
    table(("bits a sample", "shape", OURS, *peers, f"best peer / {OURS}"), rows)


def against_peers(volumes: list[Volume], folder: Path) -> None:
    for kind in ("scans", "floats", "labels"):
        if chosen := [volume for volume in volumes if volume.kind == kind]:
            print(f"## Lossless: {kind}\n", flush=True)
            _print_sizes(chosen)
            _print_means(points := _means([OURS, *LOSSLESS], chosen), OURS)
            ladder = _means(list(EFFORTS), chosen) if kind != "labels" else {OURS: points[OURS]}
            peers = {name: point for name, point in points.items() if name != OURS}
            title = f"Lossless {kind}: geometric means over {len(chosen)}, one thread"
            charts.size_against_speed(ladder, peers, title, folder / f"lossless-{kind}.png")


def by_effort(volumes: list[Volume], folder: Path) -> None:
    scans = [volume for volume in volumes if volume.kind == "scans"] or volumes
    print("## Efforts\n\nLossless.\n", flush=True)
    _print_means(_means([*EFFORTS, "HTJ2K", "JPEG-LS"], scans), f"effort {DEFAULT_EFFORT}")
    if fields := crops(volumes):
        print(f"At a PSNR of 45 dB. {CROPS}\n")
        trials = [
            in_turns({name: ours(volume, psnr=45, effort=effort) for name, effort in EFFORTS.items()}, volume)
            for volume in fields
        ]
        points = {name: charts.Point.of([trial[name] for trial in trials]) for name in EFFORTS}
        _print_means(points, f"effort {DEFAULT_EFFORT}")


def by_vector_path(volumes: list[Volume], folder: Path) -> None:
    print(f"## Vector paths\n\n{CROPS}\n", flush=True)
    jobs: dict[str, tuple[list[Volume], dict[str, int]]] = {
        f"lossless {kind}": ([volume.cropped(SAMPLES) for volume in volumes if volume.kind == kind], {})
        for kind in ("scans", "floats", "labels")
    }
    jobs["scans, effort 1"] = jobs["lossless scans"][0], {"effort": 1}
    jobs["45 dB"] = crops(volumes), {"psnr": 45}
    rows = []
    for name, (chosen, options) in jobs.items():
        for path in available_paths() if chosen else ():
            with forced_path(path):
                trials = [in_turns({path: ours(volume, **options)}, volume)[path] for volume in chosen]
            point = charts.Point.of(trials)
            rows.append((name, path, *map(figure, point)))
    table(("geometric means", "path", "bits a sample", *charts.SPEEDS), rows)
