"""Runs the code in the chapters of `subband-vq` and `fsvq` as second, plain decoders."""

import re
from functools import cache

import numpy as np

from streamcodec.codecs.fsvq import bitstream as fsvq_bitstream
from streamcodec.codecs.fsvq import codebooks as fsvq_codebooks
from streamcodec.codecs.fsvq import coefficients, flags
from streamcodec.codecs.subband_vq import bitstream, codebooks
from streamcodec.dsp import zstd
from streamcodec.fields import parse
from tests.codecs.planar import ROOT, _chapter_code, _require, chapter


def built_in_record():
    return (ROOT / "spec" / re.search(r"\[built_in.bin\]\((.*?)\)", chapter("subband-vq"))[1]).read_bytes()


def decode_by_chapter(name, streams, shape, top, shared=None):
    return (_fsvq if name == "fsvq" else _subband_vq)(streams, shape, top, shared)


def phantom(shape=(24, 40, 40), seed=3):
    """Balls of several densities in empty space, on one of which there is a slope and some grain."""
    generator, grid = np.random.default_rng(seed), np.indices(shape) / np.reshape(shape, (3, 1, 1, 1))
    volume = np.zeros(shape)
    for *centre, radius, density in generator.random((6, 5)):
        distance = np.linalg.norm(grid - np.reshape(centre, (3, 1, 1, 1)), axis=0)
        volume += (40 + 80 * density) * np.clip(12 * (0.15 + radius / 4 - distance), 0, 1)
    volume += (volume > 0) * (20 * grid[2] + generator.normal(0, 1, shape))
    return np.rint(volume).clip(0, 255).astype(np.uint8)


def _code(name):
    scope = _chapter_code(name)
    scope["np"] = np
    return scope


def _subband_vq(streams, shape, top, shared):
    library = [None, *_books(built_in_record()), *(_books(shared) if shared else [])]
    h = parse(bitstream.HEADER, streams["header"], "header")
    _require(not h.low_coarse or (h.low_width and not h.pack))
    return _code("subband-vq")["decode"](h, streams, shape, top, library)


@cache
def _books(data):
    record = parse(codebooks.RECORD, data, "record")
    return _code("subband-vq")["books"](record, zstd.decompress(record.words, 480 * sum(record.sizes)))


def _fsvq(streams, shape, top, shared):
    h = parse(fsvq_bitstream.HEADER, streams["header"], "header")
    lists = parse(flags.PACKED, streams["flags"], "flags") if h.pack else None
    refinement = parse(coefficients.CUBES, streams["refinement"], "cubes") if streams["refinement"] else None
    record = shared and parse(fsvq_codebooks.RECORD, shared, "record")
    return _code("fsvq")["decode"](h, streams, lists, refinement, record, shape, top)
