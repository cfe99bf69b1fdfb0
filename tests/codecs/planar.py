"""Calls a codec on one block, and runs the code in its chapter as a second, plain decoder."""

import math
import re
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import construct as cs
import numpy as np

from streamcodec.codecs.bitplane import block_codes
from streamcodec.codecs.dsapq.codebooks import DESIGN
from streamcodec.codecs.interface import Block, Context, Layout, Quality
from streamcodec.codecs.registry import choose
from streamcodec.codecs.synthetic_high import bitstream
from streamcodec.dsp import entropy
from streamcodec.errors import CorruptError
from streamcodec.fields import parse

ROOT = Path(__file__).resolve().parents[2]
LISTS = {
    "bitplane": (block_codes.PACKED, "block codes"),
    "synthetic-high": (bitstream.PACKED, "coefficients"),
}


def block_of(samples, top=255):
    layout = Layout((1,) * (4 - samples.ndim) + samples.shape, top)
    return Block(np.ascontiguousarray(samples, layout.dtype).reshape(layout.shape), layout, top)


def code(samples, codec, step=None, top=255, shared=None):
    """The substreams, the decoded samples, the bits a sample and the PSNR."""
    choice, block, context = choose(codec), block_of(samples, top), Context(shared=shared)
    streams = choice.codec.encode(block, choice.options, Quality(step), context)
    decoded = choice.codec.decode(streams, block.layout, context).reshape(samples.shape)
    mse = np.mean((decoded.astype(float) - samples) ** 2)
    rate = 8 * sum(map(len, streams.values())) / samples.size
    psnr = 10 * math.log10(top**2 / mse) if mse else math.inf
    return SimpleNamespace(streams=streams, decoded=decoded, rate=rate, psnr=psnr)


def scene(size=128):
    """Shaded discs with hard edges on a smooth ground, with a little noise."""
    generator, (y, x) = np.random.default_rng(5), np.indices((size, size)) / size
    picture = 110 + 40 * np.sin(5 * x) * np.cos(4 * y)
    for cy, cx, radius, shade in generator.random((9, 4)):
        picture += (np.hypot(y - cy, x - cx) < 0.05 + radius / 5) * (shade - 0.5) * 140
    return np.clip(np.rint(picture + generator.normal(0, 1.5, picture.shape)), 0, 255).astype(np.uint8)


def shared_image(shared_data, name):
    from PIL import Image

    return np.array(Image.open(shared_data / "images" / f"{name}.png"))


def chapter(name):
    return (ROOT / "spec" / f"{name}.md").read_text("utf-8")


def decode_by_chapter(name, streams, shape, top, shared=None):
    p = parse(choose(name).codec.schemas["parameters"], streams["parameters"], "parameters")
    if name == "dsapq":
        slices = _chapter_code(name)["decode"](p, streams, shape, top, _designs(p.source, shared))
    else:
        schema, substream = LISTS[name]
        lists = parse(schema, streams[substream], "lists") if p.packed % 2 else None
        slices = _chapter_code(name)["decode"](p, streams, lists, shape, top)
    return np.array(slices).reshape(shape)


class _Bits:
    def __init__(self, data):
        self.text, self.position = "".join(f"{byte:08b}" for byte in data), 0

    def read(self, count):
        self.position += count
        _require(self.position <= len(self.text))
        return int("0" + self.text[self.position - count : self.position], 2)

    def finish(self):
        rest = self.text[self.position :]
        _require(len(rest) < 8 and "1" not in rest)


def _require(condition):
    if not condition:
        raise CorruptError("the chapter refuses this block")


def _unpack(data, contexts):
    return entropy.unpack(data, len(contexts), np.array(contexts, int)).tolist()


@cache
def _chapter_code(name):
    scope = {"Bits": _Bits, "require": _require, "unpack": _unpack, "isqrt": math.isqrt}
    exec("\n".join(re.findall(r"```python\n(.*?)```", chapter(name), re.DOTALL)), scope)
    return scope


@cache
def _designs(source, shared):
    _require((source == 2) == (shared is not None))
    if shared is None:
        path = re.search(rf"\| {source} \| \[.*?\]\((.*?)\)", chapter("dsapq"))[1]
        designs = cs.GreedyRange(DESIGN).parse((ROOT / "spec" / path).read_bytes())
    else:
        designs = [parse(DESIGN, shared, "design")]
    for design in designs:
        design.words = np.frombuffer(design.words, "<i2").reshape(-1, design.levels).tolist()
        _require(all(book == sorted(book) for book in design.words))
    return designs
