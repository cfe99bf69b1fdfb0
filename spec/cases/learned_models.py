"""Models of the `learned` codec that no training would give, and the coding of samples with them."""

from __future__ import annotations

import numpy as np

from streamcodec.codecs.interface import Substreams
from streamcodec.codecs.learned.format import assemble, filter_grid
from streamcodec.codecs.learned.taps import Fact, in_order, tap_of
from streamcodec.errors import CorruptError
from streamcodec.kernels import learned as kernels
from streamcodec.kernels.learned import OUTPUTS, Filter, Kind, Model, Tap

_CODES_PER_KIND = 378
FACTS = [Tap(Kind.FACT, 0, 0, fact) for fact in Fact]
NO_FILTER = Filter([], [])


def random_taps(shape: tuple[int, ...], last_kind: Kind, count: int, rng: np.random.Generator) -> list[Tap]:
    taps: set[Tap] = set()
    for number in rng.permutation(_CODES_PER_KIND * (last_kind + 1)).tolist():
        if len(taps) == count:
            break
        try:
            taps.add(tap_of(number, shape, last_kind))
        except CorruptError:
            continue
    return in_order(taps, shape)


def _random_weights(count: int, most: int, force: float, rng: np.random.Generator) -> list[int]:
    """`force` is a share of the `most` that they may be. Above 1, many of them are at that limit."""
    return rng.integers(-int(force * most), int(force * most) + 1, count).clip(-most, most).tolist()


def random_network(model: Model, force: float, rng: np.random.Generator) -> np.ndarray:
    numbers = _random_weights(model.hidden * len(model.inputs), 63, force, rng)
    numbers += _random_weights(model.hidden * OUTPUTS, 511, force, rng)
    numbers += _random_weights(model.hidden + OUTPUTS, 1023, force, rng)
    return np.array(numbers, np.int32)


def random_model(
    shape: tuple[int, ...], top: int, background: int, size: float, force: float, rng: np.random.Generator
) -> tuple[Model, np.ndarray]:
    """Any taps, and every fact. `size` is a share of the most taps, and `force` of the largest weights."""
    planes, slices = filter_grid(shape)
    lists = [random_taps(shape, Kind.RUNNING_MEAN, int(128 * size), rng) for _ in range(planes * slices)]
    heaviest = 2**17 if force >= 1 else 2**14
    model = Model(
        shape=shape,
        top=top,
        background=background,
        memory=int(rng.choice([1, 3, 255])),
        ridge=int(rng.choice([129, 400, 32767])),
        decay=int(rng.choice([0, 111, 127, 127])),
        shift=int(rng.integers(15)) if force >= 1 else 14,
        hidden=8 * max(1, int(8 * size)),
        local=random_taps(shape, Kind.ERROR, int(24 * size), rng),
        inputs=random_taps(shape, Kind.IS_BACKGROUND, 2 * int(39 * size), rng) + FACTS,
        filters=[Filter(taps, _random_weights(len(taps), heaviest, force, rng)) for taps in lists],
    )
    return model, random_network(model, force, rng)


def plain_model(shape: tuple[int, ...], top: int, background: int) -> Model:
    """The least that the header allows. It predicts each sample from the west."""
    planes, slices = filter_grid(shape)
    least = {"memory": 1, "ridge": 129, "decay": 0, "shift": 0, "hidden": 8}
    filters = [NO_FILTER] * (planes * slices)
    return Model(shape, top, background, **least, local=[], inputs=FACTS[:2], filters=filters)


def coded_with(
    model: Model, network: np.ndarray, samples: np.ndarray, missing: np.ndarray | None
) -> Substreams:
    return assemble(model, network, kernels.encode(model, network, kernels.mark_missing(samples, missing)))
