"""Lossy size and speed beside the peers, at equal PSNR and at an equal bound."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from bench.papers.measure import table
from bench.peers import charts
from bench.peers.contenders import BY_BOUND, BY_MEAN_ERROR, OURS, ours, sperr
from bench.peers.trial import Trial, figure, mean, run
from bench.peers.volumes import Volume

SAMPLES = 2**20
CROPS = f"On the middle {SAMPLES:,} samples or fewer of each volume."
_RATES = (0.1, 0.3, 1.0, 2.0)
_BOUNDS = (1e-2, 1e-3)
_MOST_POINTS = 9
Figures = dict[str, float | None]


def crops(volumes: list[Volume]) -> list[Volume]:
    """Small enough for a sweep over many settings."""
    return [crop for volume in volumes if (crop := volume.cropped(SAMPLES)).suits_lossy_peers]


def at_equal_psnr(volumes: list[Volume], folder: Path) -> None:
    print(
        f"## Equal PSNR\n\n{CROPS} The qualities are those that SPERR reaches at {_RATES} bits a "
        "sample, up to half the lossless rate. A peer's figures are interpolated along its curve.\n",
        flush=True,
    )
    curves = {volume.name: found for volume in crops(volumes) if (found := _curves(volume))}
    if not curves:
        return
    sizes, points = {}, []
    for name, curve in curves.items():
        for mine in curve[OURS]:
            point = {codec: _at(trials, mine.psnr) for codec, trials in curve.items()}
            sizes[f"{name}, {mine.psnr:.1f} dB"] = {codec: at and at.bits for codec, at in point.items()}
            points.append(point)
    _print_sizes(sizes, [OURS, *BY_MEAN_ERROR])
    means = _print_speeds(points, [OURS, *BY_MEAN_ERROR])
    charts.rate_against_distortion(curves, folder / "rate-distortion.png")
    title = f"Equal PSNR: geometric means over {len(curves)} volumes, one thread"
    charts.size_against_speed({OURS: means.pop(OURS)}, means, title, folder / "lossy.png")


def _curves(volume: Volume) -> dict[str, list[Trial]]:
    lossless = run(ours(volume), volume, 0).bits
    at_rates = [run(sperr(volume, rate, "bpp"), volume, 0) for rate in _RATES if rate < lossless / 2]
    targets = [trial.psnr for trial in at_rates]
    mine = [run(ours(volume, psnr=psnr), volume, 0.1) for psnr in targets if math.isfinite(psnr)]
    if any(trial.psnr < target - 1e-6 for trial, target in zip(mine, targets, strict=False)):
        raise SystemExit(f"{OURS} missed the PSNR asked of it on {volume.name}")
    if not (mine := [trial for trial in mine if math.isfinite(trial.psnr)]):
        return {}
    curves = {peer: _sweep(peer, volume, mine[0].psnr, mine[-1].psnr) for peer in BY_MEAN_ERROR}
    curves["SPERR"] += at_rates
    return {OURS: mine} | {peer: _in_order(trials) for peer, trials in curves.items()}


def _in_order(trials: list[Trial]) -> list[Trial]:
    return sorted((trial for trial in trials if math.isfinite(trial.psnr)), key=lambda trial: trial.psnr)


def _sweep(peer: str, volume: Volume, lowest: float, highest: float) -> list[Trial]:
    """Trials, about 6 dB apart, that reach past both qualities if the peer can."""
    trials: dict[float, Trial] = {}
    setting = highest + 1
    while len(trials) < _MOST_POINTS and (
        job := BY_MEAN_ERROR[peer](volume, volume.span / 10 ** (setting / 20))
    ):
        trials[setting] = run(job, volume, 0)
        if trials[max(trials)].psnr < highest:
            setting = max(trials) + 6
        elif trials[min(trials)].psnr > lowest and min(trials) > 7:
            setting = min(trials) - 6
        else:
            break
    return list(trials.values())


def _at(trials: list[Trial], psnr: float) -> charts.Point | None:
    if not trials or not trials[0].psnr <= psnr <= trials[-1].psnr:
        return None
    qualities = [trial.psnr for trial in trials]
    logs = (np.log([getattr(trial, field) for trial in trials]) for field in charts.Point._fields)
    return charts.Point(*(math.exp(np.interp(psnr, qualities, values)) for values in logs))


def at_equal_bound(volumes: list[Volume], folder: Path) -> None:
    print(
        f"## Equal bound\n\n{CROPS} The bounds are 1% and 0.1% of the range, and at least 1 for integers. "
        "A peer that breaks a bound is left out of that row.\n",
        flush=True,
    )
    sizes, points = {}, []
    for volume in crops(volumes):
        bounds = [volume.span * share for share in _BOUNDS]
        for bound in dict.fromkeys(bounds if volume.kind == "floats" else (max(1, int(b)) for b in bounds)):
            jobs = {OURS: ours(volume, max_error=bound)} | {
                peer: make(volume, bound) for peer, make in BY_BOUND.items()
            }
            trials = {codec: run(job, volume, 0.1) for codec, job in jobs.items() if job}
            if trials[OURS].max_error > bound:
                raise SystemExit(f"{OURS} broke its bound on {volume.name}")
            # A float32 peer may overstep by the rounding of its output.
            kept = {
                codec: charts.Point.of([trial])
                for codec, trial in trials.items()
                if trial.max_error <= 1.001 * bound
            }
            sizes[f"{volume.name}, ±{bound:.3g}"] = {codec: point.bits for codec, point in kept.items()}
            points.append(kept)
    if sizes:
        _print_sizes(sizes, [OURS, *BY_BOUND])
        _print_speeds(points, [OURS, *BY_BOUND])


def _print_sizes(sizes: dict[str, Figures], codecs: list[str]) -> None:
    rows, ratios = [], []
    for name, bits in sizes.items():
        mine, *theirs = (bits.get(codec) for codec in codecs)
        ratios.append(min(filter(None, theirs)) / mine if mine and any(theirs) else None)
        rows.append((name, *map(figure, (mine, *theirs, ratios[-1]))))
    rows.append(("geometric mean", *[""] * len(codecs), figure(mean(ratios))))
    table(("bits a sample", *codecs, f"best peer / {OURS}"), rows)


def _print_speeds(points: list[dict], codecs: list[str]) -> dict[str, charts.Point]:
    """A peer may lack some rows, so it is set against ours in those that it has, and scaled to all."""
    overall, means, rows = charts.Point.of([point[OURS] for point in points]), {}, []
    for codec in codecs:
        if shared := [point for point in points if point.get(codec)]:
            theirs, mine = (charts.Point.of([point[name] for point in shared]) for name in (codec, OURS))
            means[codec] = charts.Point(*(np.array(overall) * theirs / mine))
            rows.append((codec, len(shared), *map(figure, (theirs.bits / mine.bits, *means[codec][1:]))))
    table(("geometric means", "cases", f"size / {OURS}'s", *charts.SPEEDS), rows)
    return means
