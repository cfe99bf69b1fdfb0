import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

import streamcodec as sbc
from streamcodec.codecs.fsvq import CODEC, Fsvq, codebooks, coefficients, flags, layer_map, segmentation
from streamcodec.codecs.fsvq.hierarchy import L1, L2, L3, L4, SIDES, Hierarchy, split
from streamcodec.codecs.interface import Context, Layout, Lesson, Quality
from streamcodec.container import schemas
from streamcodec.container.parser import Parser
from tests.codecs.planar import block_of, code
from tests.codecs.quantizers import decode_by_chapter, phantom

SHAPES = st.tuples(st.sampled_from([1, 1, 2, 11]), st.integers(1, 18), st.integers(1, 18), st.integers(1, 35))
STEPS = st.none() | st.floats(-8, 24).map(lambda power: 2**power)


def prepared(samples, options, top=255, **lesson):
    record = CODEC.prepare(Lesson([block_of(samples, top)], samples.size, **lesson), options)
    return record, CODEC.load(record, 2**30)


def truncation_error(cube):
    """The paper's way: transform, zero all but the DC and the first coefficients on the axes, and invert."""
    spectrum, kept, count = fft.dctn(cube, norm="ortho"), np.zeros(cube.shape), {16: 4, 8: 3, 4: 2}[len(cube)]
    for line in (np.s_[:count, 0, 0], np.s_[0, :count, 0], np.s_[0, 0, :count]):
        kept[line] = spectrum[line]
    return np.mean((fft.idctn(kept, norm="ortho") - cube) ** 2)


def layers_by_the_paper(cube, measure, thresholds, layer=1):
    if measure(cube) < thresholds[layer - 1]:
        return np.full(cube.shape, layer)
    if layer == 3:
        return np.full(cube.shape, 4)
    parts = split(np.ascontiguousarray(cube)[None], len(cube) // 2)[0]
    return np.block(
        [[[layers_by_the_paper(x, measure, thresholds, layer + 1) for x in y] for y in z] for z in parts]
    )


@pytest.mark.parametrize(
    ("kind", "measure", "thresholds"),
    [("dct", truncation_error, (30, 100, 200)), ("range", np.ptp, (20, 40, 80))],
)
def test_the_segmentation_is_the_papers(kind, measure, thresholds):
    volume = phantom((32, 48, 48))
    volume[:9, :14, :19] += (np.indices((9, 14, 19)).sum(axis=0) % 2 * 50).astype(np.uint8)
    volume[16:, 32:, 32:] = 0
    options = Fsvq(kind, thresholds, sizes=(2, 2, 2, 2))
    streams = code(volume, options, shared=prepared(volume, options)[1]).streams
    roots = split(volume[None].astype(float), 16)[0]
    expected = np.block(
        [[[layers_by_the_paper(x, measure, thresholds) for x in y] for y in z] for z in roots]
    )
    assert set(np.unique(expected)) == {1, 2, 3, 4}
    assert np.array_equal(layer_map(streams, block_of(volume).layout)[0], expected)


def test_the_hierarchy_flags_are_the_papers_bit_for_bit():
    mixed = [L3, L3, L4, L4, L4, L3, L3, L4]
    layers = np.array([[[L1] * 8] * 8, [[L2] * 8, [L3] * 8, mixed, [L4] * 8, *[[L2] * 8] * 4]], np.uint8)
    present = Hierarchy(Layout((1, 16, 16, 32), 255)).present
    data = flags.write(layers, present, pack=False)
    expected = "0 1 00 01 11 00111001 10 00 00 00 00 000000"
    assert "".join(f"{byte:08b}" for byte in data) == expected.replace(" ", "")
    assert np.array_equal(flags.read(data, present, pack=False).layers(), layers)


def test_indices_have_the_widths_of_the_state_codebooks_and_l4_that_of_its_master():
    volume, options = (
        phantom((32, 48, 48)),
        Fsvq(thresholds=(30, 30, 10), sizes=(2, 16, 64, 32), states=(2, 4, 8)),
    )
    streams = code(volume, options, shared=prepared(volume, options)[1]).streams
    layers = layer_map(streams, block_of(volume).layout)
    for layer, (state_bits, master_bits) in enumerate([(1, 1), (2, 4), (3, 6), (5, 5)], 1):
        cubes = np.count_nonzero(layers == layer) // SIDES[layer - 1] ** 3
        first = (layers.flat[0] == layer) * (master_bits - state_bits)
        assert len(streams[f"l{layer}"]) == -(-(cubes * state_bits + first) // 8)


@given(
    shape=SHAPES,
    top=st.sampled_from([1, 255, 4095, 65535]),
    seed=st.integers(0, 99),
    step=STEPS,
    pack=st.booleans(),
)
def test_encoder_decoder_and_spec_agree_on_every_state_codebook(simd_path, shape, top, seed, step, pack):
    """Random words from few values give many ties, and small state codebooks often lack the best word."""
    generator = np.random.default_rng(seed)
    counts = generator.integers(1, [4, 12, 70, 40])
    words = [
        generator.integers(0, 3, (count, 2, 2, 2))
        .repeat(side // 2, 1)
        .repeat(side // 2, 2)
        .repeat(side // 2, 3)
        * top
        / 2
        for count, side in zip(counts, SIDES, strict=True)
    ]
    cubes = [coefficients.quantize(coefficients.spectra(w), top, np.zeros(len(w), int)) for w in words]
    states = generator.integers(0, counts + 1).tolist()
    fixed = [
        generator.integers(0, count, (generator.integers(1, 70), state))
        if state and generator.random() < 0.4
        else None
        for count, state in zip(counts, states, strict=True)
    ]
    record = codebooks.dump(top, top / 4, cubes, states, fixed)
    roughness = np.linspace(0, 1, shape[3]) ** 3
    block = block_of(top / 2 + (generator.random(shape) - 0.5) * top * roughness, top)
    context = Context(shared=CODEC.load(record, 2**30))
    draft = CODEC.analyse(block, Fsvq(sizes="paper", pack=pack), context).draft(Quality(step))
    decoded = CODEC.decode(draft.substreams(), block.layout, context)
    assert np.array_equal(decoded, draft.reconstruction())
    if block.layout.size < 6000:
        assert np.array_equal(decoded, decode_by_chapter("fsvq", draft.substreams(), shape, top, record))


def test_a_cube_gets_the_best_word_of_its_state_codebook(simd_path):
    flat = [np.full((1, side, side, side), 0, np.uint16) for side in SIDES]
    flat[L3] = np.arange(0, 250, 10, np.uint16)[:, None, None, None] + flat[L3]
    books = codebooks.Codebooks(255, segmentation.PAPER_STEP, flat, [0, 0, 5, 0])
    wanted = np.repeat([100, 112, 200, 200, 0], 4).astype(np.uint8)
    decoded = code(wanted, Fsvq(thresholds=(0, 0, 1), sizes="paper"), shared=books).decoded
    assert decoded[::4].tolist() == [100, 110, 130, 150, 130]


def test_a_cube_takes_the_fixed_state_codebook_whose_representative_matches_best(simd_path):
    flat = [np.full((1, side, side, side), 0, np.uint16) for side in SIDES]
    flat[L3] = np.arange(0, 250, 10, np.uint16)[:, None, None, None] + flat[L3]
    fixed = [None, None, np.array([[2, 0, 5], [10, 13, 18], [20, 24, 3]]), None]
    books = codebooks.Codebooks(255, segmentation.PAPER_STEP, flat, [0, 0, 3, 0], fixed)
    wanted = np.repeat([110, 140, 200, 0, 0], 4).astype(np.uint8)
    decoded = code(wanted, Fsvq(thresholds=(0, 0, 1), sizes="paper"), shared=books).decoded
    assert decoded[::4].tolist() == [110, 130, 180, 30, 0]


def test_several_fixed_state_codebooks_beat_one_at_the_same_rate():
    volume, results = phantom(), []
    for count in (1, 16):
        options = Fsvq(sizes=(4, 16, 64, 64), states=(2, 4, 8), state_books=count)
        results.append(code(volume, options, shared=prepared(volume, options)[1]))
    assert results[0].rate == results[1].rate
    assert results[1].psnr > results[0].psnr


@pytest.mark.parametrize("target", [{"psnr": 38}, {"bits": 0.6}])
def test_fixed_state_codebooks_meet_a_target(target):
    volume = phantom()
    data = sbc.encode(volume, codec="fsvq:state_books=8", **target)
    assert sbc.metrics.psnr(volume, sbc.decode(data)) >= target.get("psnr", 0)
    assert 8 * len(data) / volume.size <= target.get("bits", 8)


@pytest.mark.parametrize("side", [4, 8, 16])
def test_stored_cubes_are_an_inverse_dct(side):
    cubes = np.random.default_rng(side).integers(0, 256, (3, side, side, side))
    stored = coefficients.quantize(coefficients.spectra(cubes), 0.01, np.arange(3))
    assert np.array_equal(stored.voxels(), cubes)


@given(
    shape=SHAPES,
    top=st.sampled_from([1, 255, 65535]),
    options=st.builds(Fsvq, st.sampled_from(["dct", "range"]), sizes=st.sampled_from(["auto", (3, 5, 9, 7)])),
    target=st.sampled_from([{}, {"bits": 1e-3}, {"bits": 30.0}, {"mse": 0.0}, {"mse": 1e12}]),
)
def test_refinement_reaches_a_fine_step_whatever_the_codebooks_were_made_for(shape, top, options, target):
    samples = np.random.default_rng(shape).integers(0, 2, (1, *shape[1:3], shape[3] % 20 + 1)) * top
    books = prepared(samples, options, top, **target)[1]
    assert np.abs(code(samples, options, 1e-3, top, books).decoded - samples).max() <= top // 2000


def test_a_layer_may_have_fewer_distinct_cubes_than_words():
    volume = np.kron(np.arange(12).reshape(2, 2, 3) % 3 * 90, np.ones((16, 16, 16))).astype(np.uint8)
    books = prepared(volume, Fsvq(sizes="paper"))[1]
    assert [len(words) for words in books.words] == [3, 1, 1, 1]
    assert np.array_equal(code(volume, "fsvq:sizes=paper", shared=books).decoded, volume)


def test_chosen_sizes_beat_the_papers_in_a_file_of_the_same_size():
    volume = np.tile(phantom(), (1, 2, 2)) + np.random.default_rng(0).integers(0, 4, (24, 80, 80), np.uint8)
    auto, paper = (
        sbc.decode(sbc.encode(volume, codec=f"fsvq:sizes={s}", bits=0.2)) for s in ("auto", "paper")
    )
    assert sbc.metrics.psnr(volume, auto) > sbc.metrics.psnr(volume, paper) + 1


def test_the_nearest_size_that_an_error_names_can_be_reached():
    with pytest.raises(ValueError, match="nearest") as refusal:
        sbc.encode(phantom(), codec="fsvq", bits=0.001)
    nearest = float(str(refusal.value).rpartition("=")[2])
    for bits in (nearest, 1.2 * nearest, 1.5 * nearest):
        assert 8 * len(sbc.encode(phantom(), codec="fsvq", bits=bits)) <= bits * phantom().size


def test_training_reports_steady_progress():
    reports = []
    prepared(phantom(), Fsvq(), progress=reports.append)
    assert reports == sorted(reports)
    assert len(set(reports)) > 8
    assert 0 <= reports[0] < reports[-1] == 1


def test_a_stream_sends_new_codebooks_only_when_the_data_changes():
    first, other = phantom((16, 48, 48)), 255 - phantom((16, 48, 48), seed=8)
    slabs, file = [np.zeros_like(first), first, first, first, other, other], io.BytesIO()
    with sbc.Writer(file, slice_shape=(48, 48), dtype="uint8", codec="fsvq", tile=(16, 48, 48)) as writer:
        for slab in slabs:
            writer.write(slab)
    records = Parser(sbc.Limits()).feed(file.getvalue())
    kinds = "".join({schemas.SHARED: "C", schemas.TILE: "t"}.get(record.key.type, "") for record in records)
    assert kinds == "tCtttCtt"
    assert sbc.metrics.psnr(np.concatenate(slabs), sbc.decode(file.getvalue()), peak=255) > 36
