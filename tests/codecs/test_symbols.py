"""The symbols are right: they give each substream's bytes back, and lie where the picture calls for them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from streamcodec.codecs.bitplane import bitstream as bitplane
from streamcodec.codecs.bitplane import block_codes, daubechies
from streamcodec.codecs.dsapq import bitstream as dsapq
from streamcodec.codecs.fsvq import bitstream as fsvq
from streamcodec.codecs.fsvq import flags, layer_map
from streamcodec.codecs.fsvq.hierarchy import L1, L2, L3, L4, Hierarchy
from streamcodec.codecs.interface import Layout
from streamcodec.codecs.subband_vq import bitstream as subband_vq
from streamcodec.codecs.subband_vq.codebooks import built_in
from streamcodec.codecs.synthetic_high import bitstream as synthetic_high
from streamcodec.container import schemas
from streamcodec.container.limits import Limits
from streamcodec.container.parser import Parser
from streamcodec.dsp.bits import BitWriter
from streamcodec.kernels import block_codes as kernel
from streamcodec.tile.stages.substreams import CodedBlock
from tests.codecs.planar import scene
from tests.codecs.quantizers import phantom

PICTURE = scene(64)[:37, :50]
COLOUR = np.stack([PICTURE, PICTURE[::-1], 255 - PICTURE], axis=2)[:19, :21]
VOLUME = np.pad(phantom((18, 21, 22)), [(0, 0), (0, 0), (0, 16)])
VOLUME[:16, :16, 32:] = 50  # so that L1 needs a second word
FSVQ = "fsvq:sizes=4/4/16/8,states=2/2/4,thresholds=30/100/40"
BANDS = ["HL3", "LH3", "HH3", "HL2", "LH2", "HH2", "HL1", "LH1", "HH1"]


def coded(samples, codec, **options):
    """The symbols of a file's only tile, and its block."""
    data = sbc.encode(samples, codec=codec, tile=samples.shape, **options)
    (tile,) = (record for record in Parser(Limits()).feed(data) if record.key.type == schemas.TILE)
    return sbc.open(data).symbols(0), CodedBlock.from_bytes(tile.payload)


def built(record, values, **known):
    """The bits of a record of one field, once for each value."""
    name = record.subcons[0].name
    return b"".join(record.build({name: value}, **known) for value in np.ravel(values).tolist())


def assert_rebuilt(block, rebuilt):
    """`rebuilt` has the bits of each substream but the first, whose fields are the parameters."""
    found = {name: np.packbits(np.frombuffer(bits, np.uint8)).tobytes() for name, bits in rebuilt.items()}
    assert found == {name: data for name, data in list(block.streams.items())[1:] if name != "refinement"}


@pytest.mark.parametrize(
    ("samples", "codec", "target"),
    [
        (PICTURE, "subband-vq", {}),
        (COLOUR, "subband-vq:sizes=0/4/64,m1=1/20", {}),
        (PICTURE, "subband-vq", {"psnr": 42}),
        (PICTURE.reshape(-1, 1)[:300], "subband-vq", {}),
    ],
    ids=["paper", "classes", "stages", "folded"],
)
def test_subband_vqs_symbols_give_its_bytes_back(samples, codec, target):
    symbols, block = coded(samples, codec, **target)
    header, modes, indices = symbols.parameters, b"", b""
    for stage, own_modes, own_indices in zip(
        header["stages"], symbols["modes"], symbols["indices"], strict=True
    ):
        modes += built(subband_vq.MODE, own_modes[own_modes >= 0], class_count=stage["class_count"])
        for mode, index in zip(own_modes[own_indices >= 0], own_indices[own_indices >= 0], strict=True):
            indices += built(
                subband_vq.INDEX, index, size=built_in()[stage["classes"][mode]["book"] - 1].size
            )
    low = b"".join(
        built(
            subband_vq.LOW,
            code,
            low_width=header["low_width"],
            coarse=int(37 * n % 64 < header["low_coarse"]),
        )
        for n, code in enumerate(symbols["low"].flat)
    )
    assert_rebuilt(block, {"low": low, "modes": modes, "indices": indices})
    assert (len(symbols["modes"]) > 1, symbols["folded"]) == (bool(target), samples.shape[1] == 1)


def test_a_patch_of_fine_stripes_has_its_modes_at_its_place_in_the_band_of_its_frequency():
    picture = np.full((64, 96), 128.0)
    picture[16:32, 64:80] += 40 * np.cos(np.pi * 7 / 8 * np.arange(16)) * np.outer(*[np.hanning(16)] * 2)
    modes = coded(np.rint(picture).astype(np.uint8), "subband-vq:m1=10")[0]["modes"]
    # Band 8 is high in x, and then low in both directions, which in the mirrored half is the highest.
    assert np.argwhere(modes).tolist() == [[0, 8 - 1, 0, 1, 4]]


@pytest.mark.parametrize(
    ("samples", "codec", "digits"),
    [(PICTURE[:15], "dsapq:levels=19,m=7,predictor=previous", 4), (COLOUR, "dsapq:eta=2", 1)],
    ids=["serpentine", "colour"],
)
def test_dsapqs_symbols_give_its_bytes_back(samples, codec, digits):
    symbols, block = coded(samples, codec)
    fields, indices, choices = symbols.parameters, symbols["indices"].copy(), symbols["sample_choices"].copy()
    if fields["predictor"] == 0:
        indices[:, 1::2], choices[:, 1::2] = indices[:, 1::2, ::-1], choices[:, 1::2, ::-1]
    (levels, run), groups = (fields["parts"][0][name] for name in ("levels", "run")), b""
    for group in np.split(indices.ravel(), range(digits, indices.size, digits)):
        groups += built(dsapq.GROUP, np.polyval(group.astype(int), levels), levels=levels, digits=len(group))
    starts = built(dsapq.START, symbols["starts"], top=block.top)
    assert_rebuilt(
        block,
        {
            "starts": starts,
            "choices": built(dsapq.CHOICE, symbols["choices"], eta=fields["eta"]),
            "indices": groups,
        },
    )
    by_run = symbols["choices"].reshape(len(choices), -1)
    assert np.array_equal(choices.reshape(len(choices), -1), by_run[:, np.arange(choices[0].size) // run])


def test_a_dsapq_codebooks_span_is_what_its_first_and_last_words_add():
    steps = np.where(np.arange(64) % 2, 228, 28).astype(np.uint8)[None]
    codec = "dsapq:eta=0,levels=4,scale=10,predictor=previous"
    symbols, changes = (
        coded(steps, codec)[0],
        np.diff(sbc.decode(sbc.encode(steps, codec=codec))[0].astype(int)),
    )
    indices = symbols["indices"][0, 0, 1:]
    assert symbols["spans"].tolist() == [[changes[indices == 3][0] - changes[indices == 0][0]]]


def block_code(image):
    """The paper's rule, for a square whose side is a power of 2."""
    if len(image) == 1 or not image.any():
        return bytes([int(image.any())])
    return b"\1" + b"".join(block_code(part) for half in np.vsplit(image, 2) for part in np.hsplit(half, 2))


def block_codes_of(image, depth):
    side = 2**depth
    padded = np.pad(image, [(0, -length % side) for length in image.shape])
    corners = np.ndindex(len(padded) // side, padded.shape[1] // side)
    return b"".join(block_code(padded[side * y :, side * x :][:side, :side]) for y, x in corners)


@pytest.mark.parametrize(
    ("samples", "codec"),
    [(PICTURE, "bitplane:wavelet=d4,step=0.5"), (COLOUR, "bitplane:step=0.4")],
    ids=["grey", "colour"],
)
def test_bitplanes_symbols_give_its_bytes_back(samples, codec):
    symbols, block = coded(samples, codec)
    fields, methods = symbols.parameters, symbols["methods"].T[::-1]
    rebuilt = dict.fromkeys(["coordinates", "block codes", "signs"], b"")
    for from_top, band in np.argwhere(methods >= 0):
        planes = symbols[f"planes_{BANDS[band]}"][::-1] == 1
        image, method = np.vstack(planes[from_top]), methods[from_top, band]
        if method:
            rebuilt["block codes"] += block_codes_of(image, method)
        else:
            size = {"height": len(image), "width": image.shape[1]}
            ones = [bitplane.ONE.build({"y": y, "x": x}, **size) for y, x in np.argwhere(image)]
            rebuilt["coordinates"] += built(bitplane.COUNT, len(ones), **size) + b"".join(ones)
        is_first = planes[from_top] & ~planes[:from_top].any(axis=0)
        rebuilt["signs"] += built(bitplane.SIGN, symbols[f"signs_{BANDS[band]}"][is_first] == -1)
    low = built(bitplane.LOW, symbols["low"] - fields["low_base"], low_width=fields["low_width"])
    assert all(rebuilt.values())
    assert_rebuilt(
        block, rebuilt | {"methods": built(bitplane.METHOD, methods[methods >= 0]), "low band": low}
    )


def test_planes_and_signs_add_up_to_the_wavelets_rounded_coefficients():
    symbols = coded(PICTURE, "bitplane:wavelet=d4,drop=0")[0]
    for name, band in zip(BANDS, daubechies.forward(PICTURE[None].astype(np.int64) << 12)[1:], strict=True):
        sizes = sum((plane == 1) * 2**number for number, plane in enumerate(symbols[f"planes_{name}"]))
        assert np.array_equal(sizes, (abs(band) + 2048) >> 12)
        assert np.array_equal(symbols[f"signs_{name}"], np.sign(band) * (sizes > 0))


@pytest.mark.parametrize("options", ["D=4", "estimator=cox,texture=false", "reduce=false,regions=2/12"])
def test_synthetic_highs_symbols_give_its_bytes_back(options, simd_path):
    symbols, block = coded(PICTURE, f"synthetic-high:{options}")
    fields, bits, indices = symbols.parameters, symbols["bits"], symbols["indices"]
    code = synthetic_high.ALLOCATION if fields["estimator"] else synthetic_high.VARIANCE
    sent = zip(
        indices[..., 1:][indices[..., 1:] >= 0], bits[..., 1:][bits[..., 1:] > 0].tolist(), strict=True
    )
    flags = symbols["texture_flags"]
    rebuilt = {
        "dc": built(synthetic_high.MEAN, symbols["dc"], dc_bits=fields["dc_bits"]),
        "allocations": built(code, symbols["allocations"]),
        "texture flags": built(synthetic_high.TEXTURE, flags[flags >= 0], texture=fields["texture"]),
        "coefficients": b"".join(built(synthetic_high.INDEX, index, width=width) for index, width in sent),
    }
    assert_rebuilt(block, rebuilt)
    assert np.array_equal(indices[..., 0], symbols["dc"])
    assert (bits[..., 0] == fields["dc_bits"]).all()


def test_a_cosine_in_one_block_gets_the_most_bits_at_its_place_in_the_zig_zag():
    picture = np.full((32, 48), 100.0)
    picture[16:, 32:] += 30 * np.cos(np.pi * 2 * (np.arange(16) + 0.5) / 16)[:, None]
    symbols = coded(np.rint(picture).astype(np.uint8), "synthetic-high:reduce=false,texture=false")[0]
    *block, k = np.unravel_index(symbols["bits"][..., 1:].argmax(), symbols["bits"][..., 1:].shape)
    assert (block, symbols["zigzag"][k + 1].tolist()) == ([0, 1, 2], [2, 0])


@pytest.mark.parametrize("codec", [FSVQ, f"{FSVQ},state_books=2"])
def test_fsvqs_symbols_give_its_bytes_back(codec):
    symbols, block = coded(VOLUME, codec)
    rebuilt = dict.fromkeys(["flags", *fsvq.INDEX_STREAMS], b"")
    for root, octants, cells in zip(
        *(symbols[f"{n}_flags"] for n in ("root", "octant", "cell")), strict=True
    ):
        rebuilt["flags"] += built(flags.ROOT, root)
        for octant, own in zip(octants[octants >= 0], cells[octants >= 0], strict=True):
            rebuilt["flags"] += built(flags.OCTANT, octant) + built(flags.CELL, own[own >= 0])
    for layer, index, size in zip(
        symbols["layers"], symbols["indices"], symbols["codebook_sizes"], strict=True
    ):
        rebuilt[f"l{layer}"] += built(fsvq.INDEX, index, size=size)
    assert all(rebuilt.values())
    assert_rebuilt(block, rebuilt)


def test_each_cell_names_the_cube_that_covers_it():
    symbols, block = coded(VOLUME, FSVQ)
    cubes, layers = symbols["cubes"], layer_map(block.streams, Layout((1, *VOLUME.shape), block.top))
    assert np.array_equal(symbols["layers"][cubes], layers[:, ::4, ::4, ::4])
    sides = np.array([0, 16, 8, 4, 4])[symbols["layers"][cubes]][..., None]
    cells = np.moveaxis(np.indices(cubes.shape), 0, -1) * [1, 4, 4, 4]
    assert np.array_equal(symbols["corners"][cubes], cells // sides * sides)


def test_the_refinement_has_levels_in_the_cells_that_it_changes():
    rough, fine = (sbc.encode(VOLUME[:16, :20, :36], codec=FSVQ, **target) for target in ({}, {"psnr": 40}))
    assert "refinement" not in sbc.open(rough).symbols(0)
    symbols, cells = sbc.open(fine).symbols(0), sbc.decode(fine).reshape(4, 4, 5, 4, 9, 4)
    is_refined = symbols["refinement"][0].any(axis=(3, 4, 5))
    bare = cells.transpose(0, 2, 4, 1, 3, 5)[~is_refined & (symbols["layers"][symbols["cubes"][0]] == 4)]
    refined = cells.transpose(0, 2, 4, 1, 3, 5)[is_refined]
    assert len(np.unique(bare, axis=0)) <= 8 < len(np.unique(refined, axis=0))  # L4 has 8 words


@pytest.mark.parametrize(
    "codec", ["subband-vq:m1=9", "dsapq:m=8", "bitplane:drop=0", "synthetic-high:D=1", FSVQ]
)
def test_packing_changes_no_symbol(codec):
    samples = VOLUME if codec == FSVQ else scene()
    (plain, first), (packed, second) = coded(samples, codec), coded(samples, f"{codec},pack=true")
    assert first.streams != second.streams
    np.testing.assert_equal(dict(packed), dict(plain))


@given(st.integers(1, 3), st.integers(1, 20), st.integers(1, 20), st.floats(0, 1), st.integers(0, 999))
def test_the_fast_writer_of_block_codes_agrees_with_the_plain_reader(depth, height, width, share, seed):
    image = np.random.default_rng(seed).random((height, width)) < share**3
    cover, writer = block_codes.BlockCover(height, width, depth), BitWriter()
    block_codes.write(writer, block_codes.patterns(image, depth))
    places, end = block_codes.parse_plainly(writer.tobytes(), 0, cover.blocks, depth)
    assert (sorted(cover.raster_places(places)), end) == (list(np.flatnonzero(image)), len(writer))


@given(st.binary(min_size=1, max_size=12), st.integers(0, 7), st.integers(0, 6), st.integers(1, 3))
def test_the_kernel_takes_and_refuses_the_block_codes_that_the_plain_reader_does(
    data, position, blocks, depth
):
    def outcome(parse):
        try:
            places, end = parse(data, position, blocks, depth)
        except sbc.CorruptError:
            return None
        return places.tolist(), end

    assert outcome(kernel.parse) == outcome(block_codes.parse_plainly)


@given(st.tuples(*[st.integers(4, 35)] * 3), st.integers(0, 999))
def test_the_fast_writer_and_the_packed_lists_of_flags_agree_with_the_plain_reader(shape, seed):
    present, generator = Hierarchy(Layout((1, *shape), 255)).present, np.random.default_rng(seed)
    layers = generator.choice([L3, L4], present.shape, p=[0.8, 0.2]).astype(np.uint8)
    layers[generator.random(present.shape[:2]) < 0.3] = L2
    layers[generator.random(len(present)) < 0.3] = L1
    plain, packed = (flags.read(flags.write(layers, present, pack), present, pack) for pack in (False, True))
    assert np.array_equal(plain.layers()[present], layers[present])
    np.testing.assert_equal(vars(packed), vars(plain))
