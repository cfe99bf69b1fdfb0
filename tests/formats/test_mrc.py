import mrcfile
import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from tests.formats.made import assert_same, load, noise

VOLUME = noise((5, 6, 7), "float32")


def write_map(path, array=VOLUME, compression=None, **fields):
    with mrcfile.new(path, array, compression=compression) as file:
        file.voxel_size = (1, 2, 3)
        file.set_extended_header(np.frombuffer(b"X,Y,Z".ljust(80), "V80"))
        file.header.exttyp = b"CCP4"
        for name, value in fields.items():
            file.header[name] = value
    return path


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2"])
@pytest.mark.parametrize(
    "array", [VOLUME, VOLUME[0], VOLUME.astype(">f4"), noise((2, 5, 6, 7), "int16")], ids=range(4)
)
def test_a_map_comes_back_valid_and_with_its_header(tmp_path, compression, array):
    convert(write_map(tmp_path / "a", array, compression, nxstart=-3), tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "b.mrc")
    assert mrcfile.validate(tmp_path / "b.mrc")
    with mrcfile.open(tmp_path / "a") as original, mrcfile.open(tmp_path / "b.mrc") as back:
        np.testing.assert_array_equal(back.data, array, strict=True)
        assert back.extended_header.tobytes() == original.extended_header.tobytes()
        for name in set(back.header.dtype.names) - {"dmean", "rms"}:
            np.testing.assert_array_equal(back.header[name], original.header[name])


def test_permuted_axes_keep_their_meaning_through_a_region(tmp_path):
    path = write_map(tmp_path / "a.mrc", mapc=3, mapr=1, maps=2, nxstart=10)
    metadata = load(path)[1]
    assert (metadata.letters, metadata.to_attrs()["spacing"], metadata.position) == (
        "yxz",
        [2, 1, 3],
        (0, 0, 30),
    )
    convert(path, tmp_path / "b.mrc", region=np.s_[1:, :, ::2])
    with mrcfile.open(tmp_path / "b.mrc") as back:
        assert (back.header.mapc, back.header.mapr, back.header.maps) == (3, 1, 2)
        assert (back.voxel_size.tolist(), back.header.origin.tolist()) == ((1, 2, 6), (0, 2, 30))


def test_a_header_without_its_marks_is_read_and_comes_back_with_them(tmp_path):
    path = write_map(tmp_path / "a.mrc", VOLUME.astype(">f4"), map=b"", machst=0)
    convert(path, tmp_path / "b.mrc")
    assert_same(load(path)[0], VOLUME)
    with mrcfile.open(tmp_path / "b.mrc", permissive=False) as back:
        np.testing.assert_array_equal(back.data, VOLUME)


@pytest.mark.filterwarnings("ignore")
def test_nonsense_for_the_order_of_the_axes_does_not_hide_the_samples(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", array := noise((3, 4, 5), "int8")) as file:
        file.header.mapc = -7
    assert_same(load(tmp_path / "a.mrc")[0], array)


@pytest.mark.parametrize("width", [6, 7])
def test_four_bit_counts_are_unpacked_and_written_as_bytes(tmp_path, width):
    counts = noise((3, 4, width), "u1") >> 4
    padded = np.pad(counts, [(0, 0), (0, 0), (0, width % 2)])
    with mrcfile.new(tmp_path / "a.mrc") as file:
        file.set_data((padded[..., ::2] | padded[..., 1::2] << 4).view("i1"))
        file.header.mode, file.header.nx = 101, width
    sbc.convert(tmp_path / "a.mrc", tmp_path / "b.mrc", region=np.s_[:, :, 1:])
    assert_same(load(tmp_path / "a.mrc")[0], counts)
    assert_same(load(tmp_path / "b.mrc")[0], counts[..., 1:])
    assert np.array_equal(mrcfile.read(tmp_path / "b.mrc"), counts[..., 1:])


@pytest.mark.parametrize(
    ("name", "space_group", "cell_depth", "letters"),
    [("a.mrc", 0, 1, "tyx"), ("a.mrcs", 1, 3, "tyx"), ("a.rec", 0, 3, "zyx"), ("a.mrc", 1, 3, "zyx")],
)
def test_a_stack_of_pictures_is_no_volume(tmp_path, name, space_group, cell_depth, letters):
    with mrcfile.new(tmp_path / name, noise((3, 4, 5), "f4")) as file:
        file.header.ispg, file.header.mz = space_group, cell_depth
    assert load(tmp_path / name)[1].letters == letters
