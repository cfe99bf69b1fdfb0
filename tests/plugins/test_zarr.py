import json
import pickle
import subprocess
import sys

import numcodecs
import numpy as np
import pytest
import zarr

import streamcodec as sbc
from streamcodec.plugins.numcodecs import Sbc
from streamcodec.plugins.zarr import SbcCodec
from tests.plugins.scans import psnr, scan

VOLUME = scan((20, 40, 50))
CHUNKS = (16, 32, 32)


def stored(array, store=None, codec=None, **options):
    options = {
        "chunks": CHUNKS[: array.ndim],
        "compressors": None,
        "serializer": codec or SbcCodec(),
    } | options
    if options.get("zarr_format") == 2:
        options |= {"compressors": codec or Sbc(), "serializer": "auto"}
    result = zarr.create_array(
        {} if store is None else store, shape=array.shape, dtype=array.dtype, **options
    )
    result[...] = array
    return result


def test_a_process_that_imports_only_zarr_reads_every_kind_of_array(tmp_path):
    kinds = {
        "plain": {},
        "sharded": {"shards": (32, 64, 32)},
        "v2-C": {"zarr_format": 2, "order": "C"},
        "v2-F": {"zarr_format": 2, "order": "F"},
    }
    for name, options in kinds.items():
        stored(VOLUME, tmp_path / name, **options)
    script = (
        "import sys, zarr\nfor name in sys.argv[1:]: sys.stdout.buffer.write(zarr.open(name)[...].tobytes())"
    )
    output = subprocess.run(
        [sys.executable, "-c", script, *kinds], cwd=tmp_path, capture_output=True, check=True
    )
    assert output.stdout == VOLUME.tobytes() * len(kinds)


@pytest.mark.parametrize("layout", [{}, {"config": {"order": "F"}}, {"zarr_format": 2, "order": "F"}])
@pytest.mark.parametrize("dtype", ["?", "i1", ">u2", "i8", "f2", ">f4", "c8"])
def test_each_dtype_comes_back_in_each_layout(dtype, layout):
    array = VOLUME[:5].astype(dtype)
    np.testing.assert_array_equal(stored(array, **layout)[...], array)


def test_an_array_with_no_axes_comes_back():
    assert stored(np.array(7.5), codec=SbcCodec(psnr=40))[()] == 7.5


def test_a_chunk_is_an_sbc_file_and_the_options_are_plain_json(tmp_path):
    codec = SbcCodec(
        codec=sbc.Predictive(), max_error=np.int64(2), tile=np.array([8, 32, 32]), fill_value=np.nan
    )
    stored(VOLUME, tmp_path, codec)
    configuration = {"codec": "predictive", "max_error": 2, "tile": [8, 32, 32]}
    assert json.loads((tmp_path / "zarr.json").read_text())["codecs"] == [
        {"name": "sbc", "configuration": configuration}
    ]
    assert zarr.open_array(tmp_path).serializer == codec == pickle.loads(pickle.dumps(codec))
    assert np.abs(sbc.read(tmp_path / "c/0/0/0") - VOLUME[:16, :32, :32].astype(int)).max() == 2


def test_padding_does_not_count_towards_psnr():
    corner = np.s_[16:, 32:, 32:]
    decoded = stored(VOLUME, codec=SbcCodec(psnr=38, peak=255))[corner]
    assert 38 <= psnr(VOLUME[corner], decoded, 255) < 45


def test_both_codecs_keep_a_relative_bound():
    field, codec = np.exp(VOLUME / VOLUME.max() * 20, dtype="float32"), Sbc(max_relative_error=0.01)
    array = stored(field, codec=SbcCodec(max_relative_error=0.01))
    for decoded in (array[...], codec.decode(codec.encode(field))):
        assert 0.009 < np.abs(decoded / field - 1).max() <= 0.01


def test_each_partial_write_adds_at_most_the_bound():
    array = stored(VOLUME, codec=SbcCodec(max_error=3), shards=(32, 64, 64))
    array[0] = VOLUME[0]
    assert np.abs(array[...] - VOLUME.astype(int)).max() <= 6


@pytest.mark.parametrize("kind", [SbcCodec, Sbc])
def test_a_bad_option_is_refused_by_name(kind):
    with pytest.raises(TypeError, match="did you mean 'max_error'"):
        kind(max_eror=1)
    with pytest.raises(TypeError, match="'codebook' is no option"):
        kind(codebook="book.sbc")
    with pytest.raises(ValueError, match="conflict"):
        kind(psnr=40, bits=1)


@pytest.mark.parametrize("shards", [None, (8,)])
def test_an_unsuitable_array_is_refused_when_it_is_created(shards):
    with pytest.raises(TypeError, match="cannot be stored"):
        zarr.create_array({}, shape=(8,), chunks=(4,), shards=shards, dtype="M8[s]", serializer=SbcCodec())


@pytest.mark.parametrize("chunk", [VOLUME[:8, :32, :32], VOLUME[:16, :32, :32].astype("i2"), VOLUME])
def test_a_chunk_of_another_array_is_an_error(tmp_path, chunk):
    array = stored(VOLUME, tmp_path)
    sbc.write(tmp_path / "c/0/0/0", chunk)
    with pytest.raises(sbc.SbcError):
        array[0]


def test_numcodecs_builds_the_codec_from_its_config():
    codec = Sbc(max_error=2, effort=1, tile=(4, 4))
    config = json.loads(json.dumps(codec.get_config()))
    assert config == {"id": "sbc", "max_error": 2, "effort": 1, "tile": [4, 4]}
    assert numcodecs.get_codec(config) == codec


@pytest.mark.parametrize(
    "array",
    [
        VOLUME,
        VOLUME.T,
        VOLUME.astype(">i4").T,
        np.array([["a", "bc"], ["d", "e"]]).T,
        np.arange(9).astype("M8[s]"),
    ],
)
def test_numcodecs_gives_back_the_same_memory(array):
    encoded = Sbc().encode(array)
    assert Sbc().decode(encoded).tobytes("A") == array.tobytes("A")
    for out in (np.empty_like(array), bytearray(array.nbytes)):
        Sbc().decode(np.frombuffer(encoded, np.uint8), out=out)
        assert np.asarray(out).tobytes("A") == array.tobytes("A")


@pytest.mark.parametrize(
    "buffer", [b"some bytes", memoryview(b"more"), np.array(["text"]), np.arange(9).astype("M8[s]")]
)
def test_numcodecs_is_never_lossy_on_what_is_not_numbers(buffer):
    with pytest.raises(TypeError, match="lossy"):
        Sbc(max_error=1).encode(buffer)
