"""Codec 11: a filter, a local fit and a small network give each sample a distribution (learned.md).

Every float here is a NumPy float32, beside which a Python number is converted to float32 too. NumPy rounds
each operation by itself, also over an array of taps, as [LRN-1] asks. Integers in arrays have 64 bits.
"""

from bisect import bisect_right
from collections.abc import Iterator
from enum import IntEnum
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .conventions import Array, Block, Fields, Shape, require
from .entropy import unfold, unpack
from .predictive import cut_long_rows

SUBSTREAMS = ["header", "model", "samples"]
GROUP = 16  # lanes in a group, and states in the stream
PADDING = 4  # positions on each side of a row
SLOTS = 2**30
LEAST_STATE = 2**32

Float = np.float32


# Arithmetic, on one number or on an array of them


def clamp(number: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(number, low), high)


def cut(number: Any) -> Any:
    """From float to integer, towards 0."""
    return number.astype(np.int64)


def logarithm(number: Any) -> Any:
    """To base 2, with 23 bits after the point: a float's bit pattern less that of 1."""
    return number.view(np.int32).astype(np.int64) - (127 << 23)


def power_of_two(exponent: int, most: int) -> Float:
    """The reverse of `logarithm`, for an exponent with 15 bits after the point."""
    limited = min(max(exponent, -most << 15), most << 15)
    return np.int32((limited << 8) + (127 << 23)).view(Float)


def times(number: Any, fraction: Any) -> Any:
    return (number * fraction + 2**14) >> 15


def wrap(numbers: Array) -> Array:
    return numbers.astype(np.int16).astype(np.int64)


# The header and the model


class Header(NamedTuple):
    background: int | None
    memory: int
    ridge: int
    decay: int
    shift: int
    local: int
    inputs: int
    hidden: int
    filters: list[int]


def read_header(data: bytes, shape: Shape, top: int) -> Header:
    """[LRN-3]"""
    f = Fields(data, "[LRN-3] the header")
    background = f.varint(0, top + 1)
    header = Header(
        background=background - 1 if background else None,
        memory=f.u8(1, 255),
        ridge=f.varint(129, 32767),
        decay=f.u8(0, 127),
        shift=f.u8(0, 14),
        local=f.u8(0, 24),
        inputs=f.u8(2, 96),
        hidden=f.u8(8, 64),
        filters=[f.u8(0, 128) for _ in range(min(shape[0], 4) * min(shape[1], 3))],
    )
    f.finish()
    require(header.inputs % 2 == 0, "[LRN-3] the number of inputs is odd")
    require(header.hidden % 8 == 0, "[LRN-3] the number of hidden units is no multiple of 8")
    return header


class Kind(IntEnum):
    VALUE = 0
    MEAN = 1
    RESIDUAL = 2
    ERROR = 3
    MAGNITUDE = 4
    SIZE = 5
    BROAD = 6
    IS_BACKGROUND = 7
    FACT = 8


FACTS = 18
DIFFERENCES = [Kind.RESIDUAL, Kind.ERROR, Kind.MAGNITUDE]


class Taps:
    """A list of neighbours `(kind, back, dy, dx)`, with a mask for each sort of kind."""

    def __init__(self, taps: list[tuple[int, int, int, int]]) -> None:
        self.taps = taps
        kinds = np.array([kind for kind, *_ in taps])
        self.is_level = kinds <= Kind.MEAN
        self.is_difference = np.isin(kinds, DIFFERENCES)
        self.is_size = np.isin(kinds, [Kind.SIZE, Kind.BROAD])
        self.is_flag = kinds == Kind.IS_BACKGROUND


def read_taps(numbers: Iterator[int], count: int, last_kind: Kind, shape: Shape) -> tuple[Taps, list[int]]:
    """A list's neighbours and its facts. The codes rise, so the facts come last [LRN-4] [LRN-5]."""
    planes, depth = shape[:2]
    backs = [0, 1, 2, depth, depth + 1, 2 * depth]
    neighbours, facts, code = [], [], -1
    for skipped in islice(numbers, count):
        code += skipped + 1
        kind, place = divmod(code, 6 * 7 * 9)
        require(kind <= last_kind, "[LRN-5] a tap is of a kind that its list does not allow")
        if kind == Kind.FACT:
            require(place < FACTS, "[LRN-5] a fact is unknown")
            facts.append(place)
            continue
        back, dy, dx = backs[place // 63], place % 63 // 9 - 4, place % 9 - 4
        require(back < planes * depth, "[LRN-5] a tap reaches back past all the slices")
        require(back > 0 or (dy <= 0 and 2 * dy + dx < 0), "[LRN-5] a tap does not come before its sample")
        neighbours.append((kind, back, dy, dx))
    return Taps(neighbours), facts


def read_weights(numbers: Iterator[int], count: int, most: int) -> Array:
    """[LRN-4] [LRN-5]"""
    weights = [unfold(number) for number in islice(numbers, count)]
    require(all(abs(weight) <= most for weight in weights), "[LRN-5] a weight or a bias is out of range")
    return np.array(weights, np.int64)


class Filter(NamedTuple):
    taps: Taps
    weights: Array  # floats

    def apply(self, neighbours: Array, west: Float) -> Float:
        """[LRN-10]. The sum has to go from left to right, as `cumsum` does and `sum` does not."""
        running = np.cumsum(self.weights * (neighbours - west))
        return west + running[-1] if len(running) else west


class Network(NamedTuple):
    taps: Taps
    facts: list[int]
    hidden_weights: Array
    output_weights: Array
    hidden_biases: Array
    output_biases: Array

    def run(self, inputs: Array) -> list[int]:
        """[LRN-12]"""
        sums = wrap(self.hidden_weights @ clamp(inputs, -128, 127) + 16 * self.hidden_biases)
        outputs = self.output_weights @ np.maximum(sums, 0) + 512 * self.output_biases
        return [int(output) for output in outputs]


class Model(NamedTuple):
    filters: list[Filter]
    local_taps: Taps
    network: Network


def read_model(data: bytes, header: Header, shape: Shape) -> Model:
    """[LRN-4] [LRN-5]"""
    inputs, hidden, in_filters = header.inputs, header.hidden, sum(header.filters)
    parts = [header.local + inputs + in_filters, in_filters, hidden * inputs, 6 * hidden, hidden + 6]
    numbers = iter(unpack(data, np.repeat(range(5), parts).tolist()))

    local_taps, _ = read_taps(numbers, header.local, Kind.ERROR, shape)
    network_taps, facts = read_taps(numbers, inputs, Kind.FACT, shape)
    filter_taps = [read_taps(numbers, count, Kind.MEAN, shape)[0] for count in header.filters]
    filters = [
        Filter(taps, read_weights(numbers, count, 2**17).astype(Float) / 2**header.shift)
        for taps, count in zip(filter_taps, header.filters, strict=True)
    ]
    network = Network(
        network_taps,
        facts,
        hidden_weights=read_weights(numbers, hidden * inputs, 63).reshape(hidden, inputs),
        output_weights=read_weights(numbers, 6 * hidden, 511).reshape(6, hidden),
        hidden_biases=read_weights(numbers, hidden, 1023),
        output_biases=read_weights(numbers, 6, 1023),
    )
    return Model(filters, local_taps, network)


# The stream


class Stream:
    """[LRN-6]"""

    def __init__(self, data: bytes) -> None:
        self.fields = Fields(data, "[LRN-6] the stream")
        self.states = [self.fields.unsigned(8, LEAST_STATE) for _ in range(GROUP)]

    def slot(self, lane: int) -> int:
        return self.states[lane % GROUP] % SLOTS

    def take(self, lane: int, start: int, end: int) -> None:
        quotient, slot = divmod(self.states[lane % GROUP], SLOTS)
        state = (end - start) * quotient + slot - start
        if state < LEAST_STATE:
            state = state << 32 | self.fields.unsigned(4)
        self.states[lane % GROUP] = state

    def finish(self) -> None:
        self.fields.finish()
        require(set(self.states) == {LEAST_STATE}, "[LRN-6] a state does not end at 2**32")


class BlankFlags:
    """Reads the flags that say whether a group is blank, with odds from the flags so far [LRN-8]."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.flags, self.not_blank = stream, 0, 0

    def read(self) -> bool:
        split = 2**14 * max(2**16 * (2 * self.not_blank + 1) // (2 * self.flags + 2), 1)
        self.flags += 1
        if self.stream.slot(0) >= split:
            self.stream.take(0, split, SLOTS)
            return True
        self.stream.take(0, 0, split)
        self.not_blank += 1
        return False


# The distribution


def gaussian_divisor(distance: Float) -> Float:
    """1 over the share of the first component that lies beyond a distance [LRN-13]."""
    a = min(distance, Float(16))
    base = (((0.019527 * a + 0.000344) * a + 0.115194) * a + 0.196854) * a + 1
    square = base * base
    return 2 * (square * square)


def logistic_divisor(distance: Float) -> Float:
    """The same for the second component [LRN-13]."""
    a = min(distance, Float(256))
    base = (0.03125 * a + 0.25) * a + 1
    square = base * base
    return 1 + square * square


def share(mass: int, odds_against: int) -> int:
    return int(Float(mass) / (1 + power_of_two(odds_against, 24)))


class Mixture:
    """How the slots are shared among the samples from 0 to `top` [LRN-13]."""

    def __init__(
        self, outputs: list[int], prediction: Float, scale: Float, top: int, background: int | None
    ) -> None:
        self.top, self.background = top, background
        self.centres = [prediction + Float(output) * (scale / 32768) for output in outputs[0:2]]
        self.sharpnesses = [power_of_two(output, 8) / scale for output in outputs[2:4]]
        room = (SLOTS - (top + 1)) // 64 * 64
        self.background_mass = 0 if background is None else share(room, outputs[5])
        both = (room - self.background_mass) // 64 * 64
        first = share(both, outputs[4]) // 64 * 64
        self.masses = [first, both - first]

    def start(self, sample: int) -> int:
        """The number of slots that the smaller samples own."""
        if sample == 0:
            return 0
        if sample > self.top:
            return SLOTS
        slots = sample
        if self.background is not None and self.background < sample:
            slots += self.background_mass
        border = Float(16 * sample - 8)
        for k, divisor in enumerate([gaussian_divisor, logistic_divisor]):
            distance = border - self.centres[k]
            tail = int(self.masses[k] / divisor(abs(distance) * self.sharpnesses[k]))
            slots += tail if distance < 0 else self.masses[k] - tail
        return slots

    def read(self, stream: Stream, lane: int) -> int:
        sample = bisect_right(range(self.top + 1), stream.slot(lane), key=self.start) - 1
        stream.take(lane, self.start(sample), self.start(sample + 1))
        return sample


# The local fit


def in_scales(difference: Any, scale: Float) -> Any:
    """A difference in 1024ths of a scale, as the local fit takes it [LRN-11]."""
    return cut(clamp(difference * (1024 / scale), -8191, 8191))


class LocalFit:
    """Each lane's least-squares fit of the residual [LRN-11]."""

    def __init__(self, header: Header, height: int) -> None:
        self.count, self.ridge, self.decay = header.local, header.ridge, header.decay
        # Lane `y` is entry `y + 1`, below an entry that stays 0. The products' last row is with the residual.
        self.products = np.zeros((height + 1, self.count + 1, self.count), np.int64)
        self.weights = np.zeros((height + 1, self.count), np.int64)

    def renew(self, lanes: range) -> None:
        """Blends all the lanes at once with those above, and takes one Gauss-Seidel sweep."""
        own, above = slice(lanes.start + 1, lanes.stop + 1), slice(lanes.start, lanes.stop)
        sums = clamp(self.products[own] + self.products[above], -32768, 32767)
        weights = 128 * (self.weights[own] + self.weights[above])
        inverses = 2**22 // (sums.diagonal(axis1=1, axis2=2) + self.ridge)
        for i in range(self.count):
            weights[:, i] = 0
            unexplained = wrap(sums[:, -1, i] - times(sums[:, i], weights).sum(axis=1))
            weights[:, i] = 256 * clamp(times(unexplained, inverses[:, i]), -127, 127)
        self.products[own] = times(sums, 128 * self.decay)
        self.weights[own] = weights // 256

    def correction(self, lane: int, inputs: Array, scale: Float) -> Float:
        total = 0
        for term in times(inputs, 256 * self.weights[lane + 1]).tolist():
            total = min(max(total + term, -32768), 32767)
        return Float(total) * (scale / 1024)

    def learn(self, lane: int, inputs: Array, scale: Float, residual: Float, error: Float) -> None:
        """A sample counts for less the larger its error is."""
        widened = scale + 0.25 * abs(error)
        damped = times(inputs, int(32767 * (scale / widened)))
        rows = np.append(damped, in_scales(residual, widened))
        self.products[lane + 1] += times(rows[:, np.newaxis], damped)


# The wavefront


class Position(NamedTuple):
    u: int  # along the lane
    p: int
    z: int
    y: int
    x: int

    @property
    def sample(self) -> tuple[int, int, int, int]:
        return self.p, self.z, self.y, self.x


class Estimate(NamedTuple):
    """What [LRN-10] finds."""

    unclamped: Float
    filtered: Float
    spread: Float
    scale: Float


# Places are (back, dy, dx).
WEST, NORTH, NORTH_EAST, BEHIND, BEYOND = (0, 0, -1), (0, -1, 0), (0, -1, 1), (1, 0, 0), (1, 1, 1)


class Lanes:
    """What is kept of every position, for each kind of tap, and how neighbours are found [LRN-7]."""

    def __init__(self, shape: Shape, memory: int) -> None:
        planes, self.depth, self.height, width = shape
        self.memory, self.period = memory, width + 2 * PADDING
        self.length = planes * self.depth * self.period
        self.kept = np.zeros((Kind.IS_BACKGROUND, self.height, self.length), Float)

    def positions(self, step: int, lanes: range) -> Iterator[Position]:
        for y in lanes:
            u = step - 2 * y
            if 0 <= u < self.length:
                slices_before, column = divmod(u, self.period)
                p, z = divmod(slices_before, self.depth)
                yield Position(u, p, z, y, column - PADDING)

    def look(self, at: Position, kind: int, back: int, dy: int, dx: int) -> Float:
        y, u = at.y + dy, at.u + dx - back * self.period
        if y < 0:
            last_step = at.u + 2 * at.y - 1
            u = min(u, last_step)
        row = min(max(y, 0), self.height - 1)
        if u < 0 or (row != y and kind in DIFFERENCES):
            return Float(0)
        found: Float = self.kept[kind, row, u]
        return found

    def read(self, at: Position, taps: Taps) -> Array:
        """A tap of kind `IS_BACKGROUND` gives the value."""
        found = [
            self.look(at, Kind.VALUE if kind == Kind.IS_BACKGROUND else kind, *place)
            for kind, *place in taps.taps
        ]
        return np.array(found, Float)

    def pad(self, at: Position) -> None:
        for kind in (Kind.VALUE, Kind.MEAN, Kind.SIZE, Kind.BROAD):
            self.kept[kind, at.y, at.u] = self.look(at, kind, *(NORTH_EAST if at.x < 0 else WEST))

    def put_value(self, at: Position, value: Float) -> None:
        mean = self.look(at, Kind.MEAN, *BEHIND) if at.z > 0 else Float(0)
        self.kept[Kind.VALUE, at.y, at.u] = value
        self.kept[Kind.MEAN, at.y, at.u] = mean + np.trunc((value - mean) / min(at.z + 1, self.memory))

    def put_differences(self, at: Position, residual: Float, error: Float) -> None:
        self.kept[DIFFERENCES, at.y, at.u] = residual, error, abs(error)

    def put_sizes(self, at: Position, size: Float, spread: Float) -> None:
        west, north_east = self.look(at, Kind.BROAD, *WEST), self.look(at, Kind.BROAD, *NORTH_EAST)
        self.kept[Kind.SIZE, at.y, at.u] = np.trunc((size + spread) * 0.5)
        self.kept[Kind.BROAD, at.y, at.u] = np.trunc((7 * (west + north_east) + 2 * size) * 0.0625 + 0.5)


def along(place: int | Float, extent: int) -> int:
    return int(Float(place) * (64 / Float(extent))) - 32


class Wavefront:
    """Decodes the samples of a block in its coded shape."""

    def __init__(self, streams: dict[str, bytes], top: int, skip: Array) -> None:
        self.top, self.skip = top, skip
        self.planes, self.depth, self.height, self.width = skip.shape
        header = read_header(streams["header"], skip.shape, top)
        self.background = header.background
        self.model = read_model(streams["model"], header, skip.shape)
        self.stream = Stream(streams["samples"])
        self.blank_flags = BlankFlags(self.stream)
        self.lanes = Lanes(skip.shape, header.memory)
        self.fit = LocalFit(header, self.height)
        self.codes = np.zeros(skip.shape, np.int64)

    def decode(self) -> Array:
        """[LRN-7]"""
        groups = [range(y, min(y + GROUP, self.height)) for y in range(0, self.height, GROUP)]
        for step in range(self.lanes.length + 2 * (self.height - 1)):
            for group in reversed(groups):
                self.decode_group(step, group)
        self.stream.finish()
        return self.codes

    def decode_group(self, step: int, group: range) -> None:
        """[LRN-7] [LRN-8]"""
        inside = []
        for at in self.lanes.positions(step, group):
            if 0 <= at.x < self.width:
                inside.append(at)
            else:
                self.lanes.pad(at)
        coded = [at for at in inside if not self.skip[at.sample]]

        if coded and self.background is not None:
            level = Float(16 * self.background)
            if all(self.is_amid(at, level) for at in coded) and self.blank_flags.read():
                for at in inside:
                    self.lanes.put_value(at, level)
                for at in coded:
                    self.codes[at.sample] = self.background
                return
        if coded:
            self.fit.renew(group)
        for at in inside:
            if self.skip[at.sample]:
                self.fill_missing(at)
            else:
                self.decode_sample(at)

    def is_amid(self, at: Position, level: Float) -> bool:
        """[LRN-8]"""
        places = [WEST, NORTH, NORTH_EAST] if at.z == 0 else [WEST, NORTH, NORTH_EAST, BEHIND, BEYOND]
        return all(self.lanes.look(at, Kind.VALUE, *place) == level for place in places)

    def within_range(self, value: Float) -> Float:
        return min(max(value, Float(0)), Float(16 * self.top))

    def estimate(self, at: Position) -> Estimate:
        """[LRN-10]"""
        chosen = self.model.filters[min(at.p, 3) * min(self.depth, 3) + min(at.z, 2)]
        west_value = self.lanes.look(at, Kind.VALUE, *WEST)
        unclamped = chosen.apply(self.lanes.read(at, chosen.taps), west_value)

        earlier = [NORTH, NORTH_EAST] if at.z == 0 else [BEHIND, BEYOND]
        west, north, north_east, behind, beyond = (
            self.lanes.look(at, Kind.SIZE, *place) for place in [WEST, NORTH, NORTH_EAST, *earlier]
        )
        spread = np.trunc((9 * (west + north) + 5 * (north_east + behind) + 4 * beyond) * 0.03125)
        return Estimate(unclamped, self.within_range(unclamped), spread, spread + 4)

    def fill_missing(self, at: Position) -> None:
        """[LRN-9]"""
        estimate = self.estimate(at)
        low, high = sorted(self.lanes.look(at, Kind.VALUE, *place) for place in (WEST, NORTH))
        self.lanes.put_value(at, clamp(np.trunc(estimate.filtered), low, high))
        self.lanes.put_sizes(at, estimate.spread, estimate.spread)

    def decode_sample(self, at: Position) -> None:
        """[LRN-7] [LRN-11] [LRN-12] [LRN-13]"""
        estimate = self.estimate(at)
        filtered, scale = estimate.filtered, estimate.scale
        found = self.lanes.read(at, self.model.local_taps)
        local_inputs = in_scales(np.where(self.model.local_taps.is_level, found - filtered, found), scale)
        prediction = self.within_range(filtered + self.fit.correction(at.y, local_inputs, scale))

        outputs = self.model.network.run(self.network_inputs(at, estimate, prediction))
        sample = Mixture(outputs, prediction, scale, self.top, self.background).read(self.stream, at.y)
        self.codes[at.sample] = sample

        value = Float(16 * sample)
        residual, error = value - filtered, value - prediction
        self.lanes.put_value(at, value)
        self.lanes.put_differences(at, residual, error)
        self.lanes.put_sizes(at, abs(error), estimate.spread)
        if sample != self.background:
            self.fit.learn(at.y, local_inputs, scale, residual, error)

    def network_inputs(self, at: Position, estimate: Estimate, prediction: Float) -> Array:
        """[LRN-12], before the clamp."""
        taps, scale = self.model.network.taps, estimate.scale
        found = self.lanes.read(at, taps)
        inputs = np.zeros(len(found), np.int64)
        inputs[taps.is_level] = cut((found[taps.is_level] - prediction) * (16 / scale))
        inputs[taps.is_difference] = cut(found[taps.is_difference] * (16 / scale))
        inputs[taps.is_size] = (logarithm(found[taps.is_size] + 4) - logarithm(scale)) >> 18
        if self.background is not None:
            inputs[taps.is_flag & (found == 16 * self.background)] = 32
        return np.append(inputs, self.facts(at, estimate, prediction)[self.model.network.facts])

    def facts(self, at: Position, estimate: Estimate, prediction: Float) -> Array:
        """All of them, in the order of their numbers [LRN-12]."""
        factor = 16 / estimate.scale
        from_background = abs(prediction - 16 * (self.background or 0))
        of_prediction = [
            (logarithm(estimate.scale) >> 19) - 160,
            int((prediction - estimate.filtered) * (2 * factor)),
            int(clamp((estimate.unclamped - estimate.filtered) * factor, -128, 127)),
            logarithm(from_background * factor + 4) >> 19,
            (logarithm(prediction + 16) >> 19) - 192,
            along(prediction, 16 * self.top),
        ]
        of_place = [
            along(at.x, self.width),
            along(at.y, self.height),
            along(at.p * self.depth + at.z, self.planes * self.depth),
        ]
        of_edges = [48 - 16 * min(distance, 3) for distance in (at.x, at.y, self.width - 1 - at.x)]
        flags = [at.z == 0, at.p == 0, at.p == 1, at.x % 2 == 1, at.y % 2 == 1, at.z % 2 == 1]
        return np.array(of_prediction + of_place + of_edges + [32 if flag else 0 for flag in flags], np.int64)


# The block


def decode(block: Block) -> Array:
    """[LRN-2]"""
    shape = block.shape
    order = sorted(range(4), key=lambda axis: shape[axis]) if min(shape[2:]) < 8 else [0, 1, 2, 3]
    turned = block.missing.transpose(order)
    codes = Wavefront(block.streams, block.top, cut_long_rows(turned)).decode()
    return codes.reshape(*turned.shape[:3], -1)[..., : turned.shape[3]].transpose(np.argsort(order))
