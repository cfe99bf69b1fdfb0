"""The short ways through a tile of the predictive codec, against the stages that they stand in for."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import streamcodec as sbc
from spec.cases.predictive import scene
from streamcodec.codecs.interface import Context
from streamcodec.kernels.library import available_paths, forced_path
from streamcodec.kernels.probe import pick_by_hash
from streamcodec.tile.decode import decode_together
from streamcodec.tile.encode.lossless import encode_lossless
from streamcodec.tile.encode.probe import Probe
from streamcodec.tile.encode.recipe import Recipe
from streamcodec.tile.encode.samples import Samples
from streamcodec.tile.encode.scans import encode_scans

dtypes = st.sampled_from(["u1", "i1", "u2", "i2"]).map(np.dtype)
seeds = st.integers(0, 2**32)
GUARD = 77


def scan(shape, dtype, seed):
    """Noisy waves on a background, anywhere in the dtype's range."""
    rng, limits = np.random.default_rng(seed), np.iinfo(dtype)
    top = min(int(rng.choice([100, 255, 3000, 9000])), limits.max - limits.min)
    codes = scene(shape, top, 0.05, rng.choice([0, 0.4]), seed).astype(int)
    return (codes + rng.choice([limits.min, limits.max - top, max(limits.min, -top // 2)])).astype(dtype)


def framed(shape, dtype, seed):
    """A larger array, and a view of this shape inside it whose outer axes may run backwards."""
    whole = np.full([length + 3 for length in shape], GUARD, dtype)
    inside = whole[tuple(slice(1, -2) for _ in shape)]
    return whole, np.flip(inside, [axis for axis in range(3) if seed >> axis & 1])


def usual_payload(array, effort=3):
    return encode_lossless(np.ascontiguousarray(array), None, None, False, Context(effort))


@given(
    st.tuples(st.sampled_from([1, 2, 9]), st.integers(1, 5), st.integers(8, 70), st.integers(16, 70)),
    dtypes,
    st.sampled_from([2, 3]),
    seeds,
)
def test_the_short_way_gives_the_usual_payload_on_every_path(shape, dtype, effort, seed):
    view = framed(shape, dtype, seed)[1]
    view[...] = scan(shape, dtype, seed)
    expected, payloads = usual_payload(view, effort), set()
    for path in available_paths():
        with forced_path(path):
            payloads.add(encode_scans([Samples(view, Recipe("tzyx", effort=effort))])[0])
    assume(payloads != {None})  # only a tile that takes the short way counts as an example
    assert payloads == {expected}


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2"])
def test_a_dense_scan_takes_the_short_way_and_one_on_a_lattice_does_not(dtype):
    dense = (scene((1, 8, 40, 40), 80, 0.05).astype(int) + np.iinfo(dtype).min).astype(dtype)
    lattice = (dense - dense.min()) * 3 + dense.min()
    payloads = encode_scans([Samples(array, Recipe("tzyx")) for array in (dense, lattice, dense[:, ::-1])])
    assert payloads == [usual_payload(dense), None, usual_payload(dense[:, ::-1])]


@given(st.tuples(st.integers(1, 3), st.integers(2, 4), st.integers(8, 40), st.integers(8, 50)), dtypes, seeds)
def test_decoding_in_place_writes_the_tile_and_nothing_beside_it(shape, dtype, seed):
    array = scan(shape, dtype, seed)
    payload = usual_payload(array)
    for path in available_paths():
        whole, view = framed(shape, dtype, seed)
        with forced_path(path):
            assume(decode_together([(payload, view)], "tzyx")[0])
        assert np.array_equal(view, array)
        view[...] = GUARD
        assert np.all(whole == GUARD)


def test_a_run_decodes_its_sound_tiles_and_leaves_a_damaged_one():
    array = scene((1, 8, 40, 40), 200, 0.05)
    payload, outs = usual_payload(array), np.zeros((3, *array.shape), array.dtype)
    damaged = payload[:-9] + bytes(9)
    assert decode_together(list(zip([payload, damaged, payload], outs, strict=True)), "tzyx") == [
        True,
        False,
        True,
    ]
    assert np.array_equal(outs[[0, 2]], [array, array])


@pytest.mark.parametrize("effort", [2, 3])
def test_the_file_does_not_depend_on_how_tiles_fall_into_runs(effort):
    array = scene((1, 8, 64, 200), 900, 0.05)[0]
    array[:, :32, :50] = 5
    array[:, 32:, :50] &= 0xFFF0
    files = {sbc.encode(array, tile=(8, 32, 50), effort=effort, threads=threads) for threads in (1, 2, 8)}
    assert len(files) == 1
    assert np.array_equal(sbc.decode(files.pop()), array)


@given(dtypes, st.integers(1, 9000), seeds)
def test_the_probes_kernel_counts_as_numpy_does(dtype, length, seed):
    limits = np.iinfo(dtype)
    values = np.random.default_rng(seed).integers(limits.min, limits.max, 2 * length, dtype, endpoint=True)[
        ::-2
    ]
    found, expected = Probe.of(values, None), Probe.of(values.astype(np.int32), None)
    assert np.array_equal(found.values, expected.values)
    assert np.array_equal(found.counts, expected.counts)


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64])
def test_the_hashs_kernel_picks_as_numpy_does(dtype):
    rng, largest = np.random.default_rng(0), int(np.iinfo(dtype).max)
    patterns, skipped = rng.integers(0, largest, 5000, dtype), rng.random(5000) < 0.3
    factor, least = largest // 5 * 4 | 1, largest // 10 * 9
    expected = patterns[(patterns * dtype(factor) >= least) & ~skipped]
    assert len(expected) > 100
    assert np.array_equal(pick_by_hash(patterns, skipped, factor, least), expected)
