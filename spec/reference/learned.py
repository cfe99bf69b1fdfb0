"""Codec 11: a filter, a local fit and a network along a wavefront (learned.md)."""

from types import SimpleNamespace

import numpy as np

from .conventions import Array, Block, Fields, require
from .entropy import unfold, unpack

SUBSTREAMS = ["header", "model", "samples"]


def clamp(value, low, high):
    return min(max(value, low), high)


def refuse_if(condition):
    require(not condition, "a learned block breaks [LRN-3], [LRN-5] or [LRN-6]")


def decode(block: Block) -> Array:
    f = Fields(block.streams["header"], "[LRN-3] the header")
    header = SimpleNamespace(
        background=f.varint(0, 2**22),
        memory=f.u8(1, 255),
        ridge=f.varint(129, 32767),
        decay=f.u8(0, 127),
        shift=f.u8(0, 14),
        local=f.u8(0, 24),
        inputs=f.u8(2, 96),
        hidden=f.u8(8, 64),
        filters=f.rest(),
    )
    return decode_block(header, block.streams, block.shape, block.top, block.missing)


F = np.float32


def fclamp(v, low, high):
    return clamp(v, F(low), F(high))


def whole(v):
    return F(int(v))


def logarithm(
    v,
):  # of a positive float, with 23 bits after the point, on straight lines between the powers of 2
    return int(v.view(np.int32)) - (127 << 23)


def power_of_two(n, most):  # the reverse, for an integer with 15 bits after the point
    return np.int32((clamp(n, -most << 15, most << 15) + (127 << 15)) << 8).view(F)


def times(a, b):  # the rounded product of an integer and a fraction in 32768ths
    return (a * b + 16384) >> 15


def wrap(n):  # to 16 bits with a sign
    return (n + 32768) % 65536 - 32768


def saturate(n):
    return clamp(n, -32768, 32767)


def decode_block(header, streams, shape, top, missing):
    order = sorted(range(4), key=lambda axis: shape[axis]) if min(shape[2:]) < 8 else [0, 1, 2, 3]
    turned = coded = [shape[axis] for axis in order]
    skip = (np.zeros(shape, bool) if missing is None else missing).transpose(order)
    if turned[2] < 8 and turned[3] >= 512:
        coded = [turned[0] * turned[1], turned[2], 32, (turned[3] + 31) // 32]
        skip = np.pad(skip, [(0, 0), (0, 0), (0, 0), (0, -turned[3] % 32)], mode="edge")
    check_header(header, coded, top)
    model = Model(header, streams["model"], coded)
    codes = Wavefront(header, model, Reader(streams["samples"]), top, skip.reshape(coded)).decode()
    return codes.reshape(*turned[:3], -1)[..., : turned[3]].transpose(np.argsort(order))


def check_header(header, shape, top):
    refuse_if(header.background > top + 1 or header.inputs % 2 != 0 or header.hidden % 8 != 0)
    refuse_if(len(header.filters) != min(shape[0], 4) * min(shape[1], 3) or max(header.filters) > 128)


class Model:
    def __init__(self, header, data, shape):
        counts, hidden = list(header.filters), header.hidden
        sizes = [
            header.local + header.inputs + sum(counts),
            sum(counts),
            hidden * header.inputs,
            6 * hidden,
            hidden + 6,
        ]
        numbers = iter(unpack(data, [part for part, size in enumerate(sizes) for _ in range(size)]))

        def weights(count, most):
            taken = [unfold(next(numbers)) for _ in range(count)]
            refuse_if(any(abs(weight) > most for weight in taken))
            return taken

        self.local = read_taps(numbers, header.local, 3, shape)
        self.inputs = read_taps(numbers, header.inputs, 8, shape)
        self.filter_taps = [read_taps(numbers, count, 1, shape) for count in counts]
        self.filter_weights = [weights(count, 2**17) for count in counts]
        self.hidden_weights = np.array([weights(header.inputs, 63) for _ in range(hidden)], np.int64)
        self.output_weights = np.array([weights(hidden, 511) for _ in range(6)], np.int64)
        self.hidden_biases = np.array(weights(hidden, 1023), np.int64)
        self.output_biases = np.array(weights(6, 1023), np.int64)


def read_taps(numbers, count, last_kind, shape):
    planes, depth = shape[:2]
    taps, code = [], -1
    for _ in range(count):
        code += next(numbers) + 1
        kind = code // 378
        refuse_if(kind > last_kind or code >= 8 * 378 + 18)
        if kind == 8:
            taps.append((8, 0, 0, code % 378))
            continue
        back = (0, 1, 2, depth, depth + 1, 2 * depth)[code // 63 % 6]
        dy, dx = code // 9 % 7 - 4, code % 9 - 4
        refuse_if(back >= planes * depth or (back == 0 and (dy > 0 or 2 * dy + dx >= 0)))
        taps.append((kind, back, dy, dx))
    return taps


class Reader:
    def __init__(self, data):
        self.data, self.position = data, 0
        self.states = [self.next_bytes(8) for _ in range(16)]
        refuse_if(min(self.states) < 2**32)

    def next_bytes(self, count):
        self.position += count
        refuse_if(self.position > len(self.data))
        return int.from_bytes(self.data[self.position - count : self.position], "little")

    def slot(self, n):
        return self.states[n] % 2**30

    def take(self, n, start, end):
        self.states[n] = (end - start) * (self.states[n] >> 30) + self.slot(n) - start
        if self.states[n] < 2**32:
            self.states[n] = self.states[n] << 32 | self.next_bytes(4)

    def finish(self):
        refuse_if(self.position != len(self.data) or self.states != [2**32] * 16)


VALUE, MEAN, RESIDUAL, ERROR, SIZE, BROAD = range(6)
READS = (VALUE, MEAN, RESIDUAL, ERROR, ERROR, SIZE, BROAD, VALUE)  # by a tap's kind


class Position:
    def __init__(self, w, t, y):
        self.w, self.t, self.y, self.u = w, t, y, t - 2 * y
        self.p, self.z = divmod(self.u // w.period, w.depth)
        self.x = self.u % w.period - 4

    def look(self, what, back, dy, dx):
        w, y, u = self.w, self.y + dy, self.u + dx - back * self.w.period
        if y < 0:  # above the top: row 0, as far as it is known
            u = min(u, self.t - 1)
        if u < 0 or (what in (RESIDUAL, ERROR) and not 0 <= y < w.height):
            return F(0)
        return w.kept[what, clamp(y, 0, w.height - 1), u]

    def put(self, what, number):
        self.w.kept[what, self.y, self.u] = number

    def put_value(self, value):
        before = self.look(MEAN, 1, 0, 0) if self.z > 0 else F(0)
        self.put(VALUE, value)
        self.put(MEAN, before + whole((value - before) / min(self.z + 1, self.w.header.memory)))


class Wavefront:
    def __init__(self, header, model, reader, top, skip):
        self.header, self.model, self.reader, self.top, self.skip = header, model, reader, top, skip
        self.planes, self.depth, self.height, self.width = skip.shape
        self.background = header.background - 1  # -1 if there is none
        self.period = self.width + 8
        self.length = self.planes * self.depth * self.period
        self.kept = np.zeros((6, self.height, self.length), F)
        self.codes = np.zeros(skip.shape, np.int64)
        self.blanks = [0, 0]
        self.fit = LocalFit(header, self.height)

    def decode(self):
        for t in range(self.length + 2 * (self.height - 1)):
            for first in reversed(range(0, self.height, 16)):
                inside = []
                for y in range(first, min(first + 16, self.height)):
                    at = Position(self, t, y)
                    if not 0 <= at.u < self.length:
                        continue
                    if 0 <= at.x < self.width:
                        inside.append(at)
                        continue
                    dy, dx = (-1, 1) if at.x < 0 else (0, -1)  # padding copies the north-east, or the west
                    for what in (VALUE, MEAN, SIZE, BROAD):
                        at.put(what, at.look(what, 0, dy, dx))
                self.decode_group(first, inside)
        self.reader.finish()
        return self.codes

    def decode_group(self, first, inside):
        coded = [at for at in inside if not self.skip[at.p, at.z, at.y, at.x]]
        if coded and is_blank(self, coded):
            for at in inside:  # their sizes stay 0
                at.put_value(F(16 * self.background))
            for at in coded:
                self.codes[at.p, at.z, at.y, at.x] = self.background
            return
        if coded:
            self.fit.solve(first)
        for at in inside:
            apply_filter(self, at)
            if at in coded:
                decode_sample(self, at)
            else:
                fill_missing(at)


def decode_sample(w, at):
    w.fit.correct(w, at)
    sample = w.codes[at.p, at.z, at.y, at.x] = read_sample(w, at, run_network(w, at))
    value = F(16 * sample)
    at.put_value(value)
    at.put(RESIDUAL, value - at.filtered)
    at.put(ERROR, value - at.prediction)
    put_sizes(at, abs(value - at.prediction))
    if sample != w.background:
        w.fit.learn(at, value)


def put_sizes(at, size):
    broad = at.look(BROAD, 0, 0, -1) + at.look(BROAD, 0, -1, 1)
    at.put(SIZE, whole((size + at.spread) * 0.5))
    at.put(BROAD, whole((7 * broad + (size + size)) * 0.0625 + 0.5))


def is_blank(w, coded):
    for at in coded:
        neighbours = [(0, 0, -1), (0, -1, 0), (0, -1, 1)] + ([(1, 0, 0), (1, 1, 1)] if at.z > 0 else [])
        if w.background < 0 or any(at.look(VALUE, *where) != 16 * w.background for where in neighbours):
            return False
    split = max(((2 * w.blanks[0] + 1) << 16) // (2 * sum(w.blanks) + 2), 1) << 14
    blank = w.reader.slot(0) >= split
    w.reader.take(0, *((split, 2**30) if blank else (0, split)))
    w.blanks[blank] += 1
    return blank


def fill_missing(at):
    low, high = sorted([at.look(VALUE, 0, 0, -1), at.look(VALUE, 0, -1, 0)])
    at.put_value(clamp(whole(at.filtered), low, high))
    put_sizes(at, at.spread)


def apply_filter(w, at):
    number = min(at.p, 3) * min(w.depth, 3) + min(at.z, 2)
    west, total = at.look(VALUE, 0, 0, -1), F(0)
    for (kind, *where), weight in zip(
        w.model.filter_taps[number], w.model.filter_weights[number], strict=True
    ):
        total = total + F(weight) / 2**w.header.shift * (at.look(READS[kind], *where) - west)
    at.unclamped = west + total
    at.filtered = fclamp(at.unclamped, 0, 16 * w.top)

    north, north_east = at.look(SIZE, 0, -1, 0), at.look(SIZE, 0, -1, 1)
    behind, beyond = (at.look(SIZE, 1, 0, 0), at.look(SIZE, 1, 1, 1)) if at.z > 0 else (north, north_east)
    at.spread = whole(
        (9 * (at.look(SIZE, 0, 0, -1) + north) + 5 * (north_east + behind) + 4 * beyond) * 0.03125
    )
    at.scale = at.spread + 4


class LocalFit:
    def __init__(self, header, height):
        self.n, self.ridge, self.decay = header.local, header.ridge, header.decay
        # The last entry is lane -1, which stays 0.
        self.products = np.zeros((height + 1, self.n + 1, self.n), np.int64)
        self.weights = np.zeros((height + 1, self.n), np.int64)

    def solve(self, first):
        lanes = np.arange(first, min(first + 16, len(self.weights) - 1))
        sums = np.clip(self.products[lanes] + self.products[lanes - 1], -32768, 32767)
        weights = 128 * (self.weights[lanes] + self.weights[lanes - 1])
        for i in range(self.n):
            weights[:, i] = 0
            rest = wrap(sums[:, self.n, i] - times(sums[:, i], weights).sum(axis=1))
            weights[:, i] = 256 * np.clip(times(rest, 2**22 // (sums[:, i, i] + self.ridge)), -127, 127)
        self.products[lanes], self.weights[lanes] = times(sums, 128 * self.decay), weights // 256

    def correct(self, w, at):
        at.local, correction = [], 0
        for (kind, *where), weight in zip(w.model.local, self.weights[at.y].tolist(), strict=True):
            found = at.look(READS[kind], *where)
            at.local.append(local_input(found - at.filtered if kind <= 1 else found, at.scale))
            correction = saturate(correction + times(at.local[-1], 256 * weight))
        at.prediction = fclamp(at.filtered + F(correction) * (at.scale / 1024), 0, 16 * w.top)

    def learn(self, at, value):
        widened = at.scale + 0.25 * abs(value - at.prediction)
        inputs = times(np.array(at.local, np.int64), int(32767 * (at.scale / widened)))
        rows = np.append(inputs, local_input(value - at.filtered, widened))
        self.products[at.y] += times(rows[:, None], inputs[None, :])


def local_input(difference, scale):
    return int(fclamp(difference * (1024 / scale), -8191, 8191))


def run_network(w, at):
    inputs = np.array([clamp(network_input(w, at, *tap), -128, 127) for tap in w.model.inputs], np.int64)
    hidden = np.maximum(wrap(w.model.hidden_weights @ inputs + 16 * w.model.hidden_biases), 0)
    return (w.model.output_weights @ hidden + 512 * w.model.output_biases).tolist()


def network_input(w, at, kind, back, dy, dx):
    factor = 16 / at.scale
    if kind == 8:
        return fact(w, at, dx, factor)
    found = at.look(READS[kind], back, dy, dx)
    if kind <= 1:
        return int((found - at.prediction) * factor)
    if kind <= 4:
        return int((abs(found) if kind == 4 else found) * factor)
    if kind <= 6:
        return (logarithm(found + 4) - logarithm(at.scale)) >> 18
    return 32 if found == 16 * w.background else 0


def fact(w, at, number, factor):
    def along(place, extent):
        return int(F(place) * (64 / F(extent))) - 32

    match number:
        case 0:
            return (logarithm(at.scale) >> 19) - 160
        case 1:
            return int((at.prediction - at.filtered) * (factor + factor))
        case 2:
            return int(fclamp((at.unclamped - at.filtered) * factor, -128, 127))
        case 3:
            return logarithm(abs(at.prediction - 16 * max(w.background, 0)) * factor + 4) >> 19
        case 4:
            return (logarithm(at.prediction + 16) >> 19) - 192
        case 5:
            return along(at.prediction, 16 * w.top)
        case 6:
            return along(at.x, w.width)
        case 7:
            return along(at.y, w.height)
        case 8:
            return along(at.p * w.depth + at.z, w.planes * w.depth)
        case 9:
            return 48 - 16 * min(at.x, 3)
        case 10:
            return 48 - 16 * min(at.y, 3)
        case 11:
            return 48 - 16 * min(w.width - 1 - at.x, 3)
        case 12:
            return 32 if at.z == 0 else 0
        case 13:
            return 32 if at.p == 0 else 0
        case 14:
            return 32 if at.p == 1 else 0
        case 15:
            return 32 * (at.x % 2)
        case 16:
            return 32 * (at.y % 2)
        case 17:
            return 32 * (at.z % 2)


def read_sample(w, at, outputs):
    centres = [at.prediction + F(outputs[k]) * (at.scale / 32768) for k in (0, 1)]
    sharpnesses = [power_of_two(outputs[k], 8) / at.scale for k in (2, 3)]
    room = (2**30 - w.top - 1) // 64 * 64
    background_mass = int(room / (1 + power_of_two(outputs[5], 24))) if w.background >= 0 else 0
    rest = (room - background_mass) // 64 * 64
    first = int(rest / (1 + power_of_two(outputs[4], 24))) // 64 * 64

    def start(sample):
        if not 0 < sample <= w.top:
            return 0 if sample == 0 else 2**30
        total = sample + (background_mass if sample > w.background else 0)
        for k, mass in enumerate([first, rest - first]):
            distance = F(16 * sample - 8) - centres[k]
            tail = int(mass / divisor(k, abs(distance) * sharpnesses[k]))
            total += tail if distance < 0 else mass - tail
        return total

    low, high = 0, w.top
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if start(middle) <= w.reader.slot(at.y % 16) else (low, middle - 1)
    w.reader.take(at.y % 16, start(low), start(low + 1))
    return low


def divisor(component, a):
    if component == 0:
        a = min(a, F(16))
        base = (((F(0.019527) * a + F(0.000344)) * a + F(0.115194)) * a + F(0.196854)) * a + 1
    else:
        a = min(a, F(256))
        base = (0.03125 * a + 0.25) * a + 1
    power = (base * base) * (base * base)
    return power + power if component == 0 else 1 + power
