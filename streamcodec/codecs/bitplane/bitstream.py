"""The substreams of `bitplane`. Each plane of each band is a binary image, sent by its own method."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import construct as cs
import numpy as np

from streamcodec.codecs.bitplane import block_codes, wavelet
from streamcodec.codecs.bitplane.block_codes import BlockCover
from streamcodec.codecs.bitplane.options import BANDS, WAVELETS
from streamcodec.codecs.interface import Layout, Substreams, total_bytes
from streamcodec.dsp import bits, entropy, lists
from streamcodec.dsp.bit_fields import BitRecord, Bits, bit_length, known
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged, parse
from streamcodec.kernels import block_codes as kernel

# No coefficient is larger, which keeps the inverse transform within 64 bits.
LARGEST = 2**33
# How a plane is sent. The number of a block code is its depth.
COORDINATES, BLOCKS_2X2, BLOCKS_4X4, BLOCKS_8X8 = METHODS = range(4)
_LAST_CONTEXT = 5  # planes further than this under their band's top one share a table

BAND = cs.Struct(
    "dropped" / Ranged(cs.Int8ul, 0, 31) * "the lowest plane that is sent",
    "planes" / Ranged(cs.Int8ul, 0, 31) * "how many planes are sent",
)
PARAMETERS = cs.Struct(
    "packed"
    / Ranged(cs.Int8ul, 0, 3)
    * "1 if the low band and the block codes are entropy-coded, plus 2 for Daubechies' wavelet",
    "step" / Number(1, LARGEST) * "what plane 0 is worth, times 4096",
    "low_step" / Number(1, LARGEST) * "the low band's step, times 4096",
    "low_base" / cs.Int32sl * "added to each value of the low band",
    "low_width" / Ranged(cs.Int8ul, 0, 30) * "the bits in a value of the low band",
    "bands" / cs.Array(BANDS, BAND) * "HL3, LH3, HH3, HL2, LH2, HH2, HL1, LH1, HH1",
)
_PER_WAVELET = 2  # `packed` holds the wavelet's number above its lowest bit
METHOD = BitRecord("methods", "method" / Bits(2) * "for each section: 0 coordinates, 1 to 3 block codes")
LOW = BitRecord("low band", "value" / Bits(known.low_width) * "for each value, less `low_base`")
COUNT = BitRecord(
    "coordinates",
    "count" / Bits(bit_length(known.height * known.width)) * "for each section with method 0: its ones",
)
ONE = BitRecord(
    "coordinates",
    "y" / Bits(bit_length(known.height - 1)) * "then for each of those: its row in the band",
    "x" / Bits(bit_length(known.width - 1)) * "and its column",
)
SIGN = BitRecord("signs", "sign" / Bits(1) * "for each coefficient's first 1: 1 if it is negative")
BIT_RECORDS = (METHOD, LOW, COUNT, ONE, SIGN)


@dataclass(frozen=True)
class Band:
    """A high band. Its slices lie one below the other, as one image."""

    # Without the dropped planes: bit 0 is plane `dropped`.
    magnitudes: np.ndarray
    negative: np.ndarray
    dropped: int


@dataclass(frozen=True)
class Pyramid:
    """A block's quantized coefficients."""

    low: np.ndarray
    low_step: int
    bands: Sequence[Band]
    step: int
    wavelet: str


@dataclass(frozen=True)
class Section:
    """One plane of one band."""

    band: int
    plane: int
    # How far the plane lies under the band's top one, which goes with how full it is.
    context: int


def write(pyramid: Pyramid, pack: bool, as_paper: bool) -> Substreams:
    """`as_paper` gives each plane the paper's method, and not the shortest."""
    bands = pyramid.bands
    planes = [int(band.magnitudes.max(initial=0)).bit_length() for band in bands]
    sections = _sections([band.dropped for band in bands], planes)
    coordinates, codes, signs = bits.BitWriter(), bits.BitWriter(), bits.BitWriter()
    methods, coded, contexts = [], [], []
    for section in sections:
        band = bands[section.band]
        upper = band.magnitudes >> (section.plane - band.dropped)
        image = (upper & 1).astype(bool)
        method = _shortest_method(image, _paper_methods(section.plane) if as_paper else METHODS)
        methods.append(method)
        if method == COORDINATES:
            _write_coordinates(coordinates, image)
        else:
            coded.append(block_codes.patterns(image, method))
            contexts.append(section.context)
            block_codes.write(codes, coded[-1])
        signs.write_flags(band.negative[upper == 1])

    base = int(pyramid.low.min())
    low = pyramid.low - base
    width = int(low.max()).bit_length()
    plain_low = bits.to_bytes(low, LOW.width(low_width=width))
    rivals = [{"low band": plain_low, "block codes": codes.tobytes()}]
    if pack:
        rivals.append({"low band": _pack_low(low), "block codes": block_codes.pack(coded, contexts)})
    packed = int(np.argmin([total_bytes(streams) for streams in rivals]))
    parameters = {
        "packed": packed + _PER_WAVELET * WAVELETS.index(pyramid.wavelet),
        "step": pyramid.step,
        "low_step": pyramid.low_step,
        "low_base": base,
        "low_width": width,
        "bands": [{"dropped": band.dropped, "planes": n} for band, n in zip(bands, planes, strict=True)],
    }
    return {
        "parameters": PARAMETERS.build(parameters),
        "methods": bits.to_bytes(methods, METHOD.width()),
        "coordinates": coordinates.tobytes(),
        "signs": signs.tobytes(),
        **rivals[packed],
    }


def read(
    streams: Substreams, layout: Layout, top_planes: int | None, parser: block_codes.Parser = kernel.parse
) -> Pyramid:
    """With `top_planes`, reading stops after that many planes, and the rest count as dropped."""
    fields = read_parameters(streams)
    slices = layout.shape[0] * layout.shape[1]
    low_shape, *shapes = ((slices * y, x) for y, x in wavelet.band_shapes(*layout.shape[2:]))
    _check(fields, shapes)
    methods = read_methods(streams, fields)
    sections = list(methods)
    last = max(sections[0].plane + 1 - top_planes, 0) if sections and top_planes is not None else 0
    bands = [
        Band(
            np.zeros(shape, np.min_scalar_type(2**band.planes - 1)),
            np.zeros(shape, bool),
            max(band.dropped, last),
        )
        for band, shape in zip(fields.bands, shapes, strict=True)
    ]
    planes = _PlaneReader(streams, methods, shapes, _is_packed(fields), parser)
    signs = bits.BitReader(streams["signs"], "bitplane signs")
    for number, section in enumerate(sections):
        if section.plane < last:
            break
        band, places = bands[section.band], planes.ones(number)
        magnitudes = band.magnitudes.reshape(-1)
        before = magnitudes[places]
        magnitudes[places] = before | 1 << (section.plane - band.dropped)
        first_ones = np.sort(places[before == 0])
        band.negative.reshape(-1)[first_ones] = signs.read_flags(first_ones.size)
    else:
        planes.finish()
        signs.finish()
    low = _read_low(streams["low band"], low_shape, fields)
    return Pyramid(low, fields.low_step, bands, fields.step, WAVELETS[fields.packed // _PER_WAVELET])


def read_parameters(streams: Substreams) -> cs.Container:
    return parse(PARAMETERS, streams["parameters"], "bitplane parameters")


def read_methods(streams: Substreams, fields: cs.Container) -> dict[Section, int]:
    """Each section, in the order of sending, with its method."""
    sections = list(
        _sections([band.dropped for band in fields.bands], [band.planes for band in fields.bands])
    )
    methods = bits.from_bytes(streams["methods"], len(sections), METHOD.width(), "bitplane methods")
    return dict(zip(sections, methods.tolist(), strict=True))


class _PlaneReader:
    """Gives each section's ones, in the order of the sections, as places in raster order."""

    def __init__(
        self,
        streams: Substreams,
        methods: dict[Section, int],
        shapes: list[tuple[int, int]],
        packed: bool,
        parser: block_codes.Parser,
    ):
        sections, self._parser = list(methods), parser
        self._covers = [BlockCover(*shapes[section.band], method) for section, method in methods.items()]
        self._coordinates = bits.BitReader(streams["coordinates"], "bitplane coordinates")
        self._data = b"" if packed else bytes(streams["block codes"])
        self._codes = bits.BitReader(self._data, "bitplane block codes")
        self._unpacked: dict[int, np.ndarray] = {}
        if packed:
            coded = [number for number, method in enumerate(methods.values()) if method != COORDINATES]
            covers, contexts = [self._covers[n] for n in coded], [sections[n].context for n in coded]
            found = block_codes.unpack(streams["block codes"], covers, contexts)
            self._unpacked = dict(zip(coded, found, strict=True))

    def ones(self, number: int) -> np.ndarray:
        cover = self._covers[number]
        if cover.depth == COORDINATES:
            return _read_coordinates(self._coordinates, cover.height, cover.width)
        if number in self._unpacked:
            return cover.raster_places(self._unpacked.pop(number))
        places, self._codes.position = self._parser(
            self._data, self._codes.position, cover.blocks, cover.depth
        )
        return cover.raster_places(places)

    def finish(self) -> None:
        self._coordinates.finish()
        self._codes.finish()


def _sections(dropped: Sequence[int], planes: Sequence[int]) -> Iterator[Section]:
    """From the top plane down, and in each from the coarsest band, so that any prefix is a picture."""
    for plane in reversed(range(max(dropped) + max(planes))):
        for band in range(BANDS):
            below_top = dropped[band] + planes[band] - 1 - plane
            if 0 <= below_top < planes[band]:
                yield Section(band, plane, min(below_top, _LAST_CONTEXT))


def _is_packed(fields: cs.Container) -> bool:
    return bool(fields.packed % _PER_WAVELET)


def _check(fields: cs.Container, shapes: list[tuple[int, int]]) -> None:
    sizes = [fields.step << band.dropped + band.planes for band in fields.bands if band.planes]
    if max([*sizes, (abs(fields.low_base) + 2**fields.low_width) * fields.low_step]) > LARGEST:
        raise CorruptError("a bitplane block's coefficients could exceed 2**33")
    if any(band.planes and 0 in shape for band, shape in zip(fields.bands, shapes, strict=True)):
        raise CorruptError("an empty band of a bitplane block has planes")


def _paper_methods(plane: int) -> Sequence[int]:
    """The higher the plane, the fewer its ones and the larger the blocks that suit it."""
    if plane >= 5:
        return [COORDINATES]
    return [BLOCKS_8X8] if plane >= 3 else [BLOCKS_4X4, BLOCKS_2X2]


def _shortest_method(image: np.ndarray, allowed: Sequence[int]) -> int:
    if len(allowed) == 1:
        return allowed[0]
    height, width = image.shape
    band = {"height": height, "width": width}
    costs = [COUNT.width(**band) + np.count_nonzero(image) * ONE.width(**band)]
    # A block code spends a bit on each whole block, and four on each block or part that holds a 1.
    filled = np.cumsum([np.count_nonzero(level) for level in block_codes.patterns(image, BLOCKS_8X8)])
    costs += [BlockCover(height, width, depth).blocks + 4 * filled[depth - 1] for depth in (1, 2, 3)]
    return min(allowed, key=costs.__getitem__)


def _write_coordinates(writer: bits.BitWriter, image: np.ndarray) -> None:
    ones, (height, width) = np.argwhere(image), image.shape
    writer.write(len(ones), COUNT.width(height=height, width=width))
    writer.write(ones, ONE.widths(height=height, width=width))


def _read_coordinates(reader: bits.BitReader, height: int, width: int) -> np.ndarray:
    y_bits, x_bits = ONE.widths(height=height, width=width)
    pairs = reader.read(reader.read_one(COUNT.width(height=height, width=width)), y_bits + x_bits)
    y, x = pairs >> x_bits, pairs & ((1 << x_bits) - 1)
    if (y >= height).any() or (x >= width).any() or (pairs[1:] <= pairs[:-1]).any():
        raise CorruptError("bitplane coordinates lie outside their band, or are not in raster order")
    return y * width + x


def _pack_low(low: np.ndarray) -> bytes:
    """Each value less the one to its left, or in the first column the one above, with the sign in bit 0."""
    changes = np.diff(low, axis=1, prepend=0)
    changes[1:, 0] -= low[:-1, 0]
    return entropy.pack(lists.to_unsigned(changes))


def _read_low(data: bytes, shape: tuple[int, int], fields: cs.Container) -> np.ndarray:
    count = shape[0] * shape[1]
    if not _is_packed(fields):
        low = bits.from_bytes(data, count, LOW.width(low_width=fields.low_width), "bitplane low band")
        return low.reshape(shape) + fields.low_base
    changes = lists.to_signed(entropy.unpack(data, count)).reshape(shape)
    changes[:, 0] = np.cumsum(changes[:, 0])
    low = np.cumsum(changes, axis=1)
    if (low >> fields.low_width).any():
        raise CorruptError("a value of a packed bitplane low band does not fit its width")
    return low + fields.low_base
