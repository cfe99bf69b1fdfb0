import io
import itertools
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import streamcodec as sbc
from streamcodec.container.schemas import DTYPES
from tests.samples import any_bits, arrays, same_bits, scan, shapes, tiles
from tests.streams import Trickle, decode_in_chunks


@settings(max_examples=5 * settings().max_examples)
@given(arrays(), st.data())
def test_any_array_comes_back_bit_for_bit(array, data):
    file = sbc.encode(array, tile=data.draw(tiles(array.shape)), effort=data.draw(st.integers(1, 5)))
    assert same_bits(sbc.decode(file), array)
    assert same_bits(sbc.open(file)[...], array)
    assert same_bits(sbc.read(Trickle(file, 97)), array)


@given(arrays(shapes(1, 5)), st.data())
def test_any_axes_come_back(array, data):
    axes = "".join(data.draw(st.permutations("xyzttcc"))[: array.ndim])
    with sbc.open(sbc.encode(array, axes=axes, tile=data.draw(tiles(array.shape)))) as file:
        assert file.axes == axes
        assert same_bits(file[...], array)


@settings(max_examples=3 * settings().max_examples)
@given(arrays(shapes(0, 4), st.just("int16")), st.data())
def test_indexing_is_numpys(array, data):
    file = sbc.encode(array, tile=data.draw(tiles(array.shape)))
    reader = sbc.open(file)
    for _ in range(3):
        key = data.draw(basic_indices(array.shape, allow_newaxis=True))
        key = (None,) if key is None else key
        assert same_bits(reader[key], array[key])
        assert type(reader[key]) is type(array[key])
        assert same_bits(sbc.read(Trickle(file, 1000), key), array[key])


def test_every_slice_of_a_pipe_is_numpys():
    array = np.arange(9, dtype="u1")
    file = sbc.encode(array, tile=(6,), codec="stored")
    ends = [None, -10, -7, -2, 0, 1, 7, 10]
    for start, stop, step in itertools.product(ends, ends, [1, 2, 3, -1, -2]):
        key = slice(start, stop, step)
        assert same_bits(sbc.read(Trickle(file, 1000), key, threads=1), array[key]), key


@pytest.mark.parametrize("key", [12, -13, (0, 0, 0, 0), [[1, 2]], 1.0, True, (..., ...)])
def test_a_bad_index_is_an_index_error(key):
    with pytest.raises(IndexError):
        sbc.open(sbc.encode(scan()))[key]


@given(arrays(), st.data())
def test_a_stream_decodes_however_it_is_cut_into_chunks(array, data):
    file = sbc.encode(array, tile=data.draw(tiles(array.shape)), attrs={"a": 1})
    cuts = sorted(data.draw(st.lists(st.integers(0, len(file)), max_size=20)))
    assert same_bits(decode_in_chunks(file, cuts, np.zeros_like(array)), array)


def test_a_decoder_gives_each_tile_as_soon_as_it_has_come():
    file = sbc.encode(scan(), tile=(4, 40, 50))
    decoder = sbc.Decoder()
    assert decoder.shape is None
    assert [tile.region[0] for tile in decoder.feed(file[: len(file) // 2])] == [slice(0, 4)]
    assert (decoder.shape, decoder.dtype) == ((12, 40, 50), np.uint16)
    with pytest.raises(sbc.TruncatedError):
        decoder.close()


@pytest.mark.parametrize("dtype", DTYPES)
def test_noise_is_exact_and_grows_by_at_most_a_hundredth(dtype):
    noise = any_bits((10, 60, 70), dtype)
    file = sbc.encode(noise)
    assert same_bits(sbc.decode(file), noise)
    assert len(file) <= 1.01 * noise.nbytes + 200


@pytest.mark.parametrize("shape", [(), (0,), (0, 5, 5), (5, 0), (1,), (1, 1, 1)])
def test_the_smallest_shapes_come_back_in_under_200_bytes(shape):
    array = np.full(shape, 7, "int32")
    file = sbc.encode(array)
    assert same_bits(sbc.decode(file), array)
    assert len(file) < 200


@pytest.mark.parametrize("shape", [(15, 31, 63), (17, 33, 65), (19, 37, 67)])
def test_a_rim_is_exact_and_costs_about_its_share(shape):
    volume = scan((19, 37, 67))
    cost = len(sbc.encode(volume[:16, :32, :64], tile=(16, 32, 64))) / (16 * 32 * 64)
    part = volume[tuple(map(slice, shape))]
    file = sbc.encode(part, tile=(16, 32, 64))
    assert same_bits(sbc.decode(file), part)
    assert len(file) < 1.15 * cost * part.size


@pytest.mark.parametrize("dtype", ["int64", "uint64"])
def test_integers_beyond_the_reach_of_floats_are_exact(dtype):
    array = np.iinfo(dtype).max - scan(dtype=dtype)
    assert same_bits(sbc.decode(sbc.encode(array)), array)


def unaligned(array):
    copy = np.zeros(array.nbytes + 1, "uint8")[1:].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


LAYOUTS = [
    np.asfortranarray,
    unaligned,
    read_only,
    lambda a: np.repeat(a, 2, axis=2)[:, :, ::2],
    lambda a: a[::-1, :, ::-1].copy()[::-1, :, ::-1],
    lambda a: a.astype(a.dtype.newbyteorder(">")),
]


@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"psnr": 40, "levels": 1}, {"codec": "stored"}])
@pytest.mark.parametrize("dtype", ["uint16", "float32", "complex64"])
def test_the_layout_in_memory_does_not_change_the_file(dtype, options):
    array = scan((6, 20, 30), dtype)
    expected = sbc.encode(array, **options)
    for lay_out in LAYOUTS:
        other = lay_out(array.copy())
        assert sbc.encode(other, **options) == expected
        assert np.array_equal(other, array)


@pytest.mark.parametrize("options", [{}, {"psnr": 45, "levels": 2}, {"bits": 3}, {"max_error": 3}])
def test_the_number_of_threads_does_not_change_the_file(options):
    files = {sbc.encode(scan((20, 40, 50)), tile=(8, 20, 32), threads=n, **options) for n in (1, 2, 5)}
    assert len(files) == 1


def test_a_lazy_array_is_read_once_and_slab_by_slab():
    volume, asked = scan(), []

    class Lazy:
        shape, dtype = volume.shape, volume.dtype

        def __getitem__(self, key):
            asked.append(key)
            return volume[key]

    assert sbc.encode(Lazy(), tile=(5, 40, 50)) == sbc.encode(volume, tile=(5, 40, 50))
    assert asked == [slice(0, 5), slice(5, 10), slice(10, 12)]


def test_a_pipe_of_single_bytes_and_a_file_that_takes_a_part_give_the_same():
    class Choking(io.BytesIO):
        def write(self, data):
            return super().write(bytes(data[:7]))

    volume, file = scan((5, 10, 12)), Choking()
    sbc.write(file, volume, tile=(2, 8, 8), attrs={"unit": "µm"})
    assert file.getvalue() == sbc.encode(volume, tile=(2, 8, 8), attrs={"unit": "µm"})
    with sbc.open(Trickle(file.getvalue(), 1)) as reader:
        assert reader.attrs == {"unit": "µm"}
        starts, slabs = zip(*reader.slabs(), strict=True)
    assert starts == (0, 2, 4)
    assert same_bits(np.concatenate(slabs), volume)


def test_the_import_loads_no_optional_or_heavy_package():
    code = "import sys, streamcodec as sbc; sbc.read, sbc.write; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "streamcodec.reading.reader" in loaded
    assert not loaded & {"scipy", "typer", "rich", "fsspec", "dask", "zarr", "nibabel", "matplotlib"}


def test_every_public_name_exists():
    assert all(getattr(sbc, name) for name in sbc.__all__)


@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"psnr": 40}])
def test_two_threads_are_in_the_kernels_at_once(monkeypatch, options):
    from streamcodec.kernels import library

    meeting, function = threading.Barrier(2, timeout=60), library._function

    def meet_first(path, name):
        if name in ("sbc_predictive_encode", "sbc_wavelet_analyse"):
            meeting.wait()
        return function(path, name)

    monkeypatch.setattr(library, "_function", meet_first)
    twins = np.concatenate([scan((8, 40, 50))] * 2)
    sbc.encode(twins, tile=(8, 40, 50), threads=2, **options)
    assert not meeting.broken


@pytest.mark.filterwarnings("error")
def test_a_bound_on_the_largest_numbers_overflows_nothing():
    for seed in range(40):
        array = np.frombuffer(np.random.default_rng(seed).bytes(32), "complex128")
        decoded = sbc.decode(sbc.encode(array, max_error=2**62))
        assert sbc.metrics.max_error(array, decoded) <= 2**62
