"""NRRD and MetaImage."""

import bz2
import gzip
import re

import nrrd
import numpy as np
import pytest
import SimpleITK as sitk

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from tests.formats.made import TURN, assert_same, load, noise, oblique_affine

VOLUME = noise((5, 6, 7), "int16")
VOLUME[0, 0, 0] = 0x0A0A  # samples that look like the ends of lines
START = "NRRD0004\ntype: short\ndimension: 3\nsizes: 7 6 5\nendian: little\n"
META_START = "NDims = 3\nDimSize = 7 6 5\nElementType = MET_SHORT\n"
SPELLINGS = {
    "as written": lambda text: text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: "\ufeff" + text,
    "upper case": lambda text: re.sub(r"(?m)^(?!.*\.raw).*$", lambda line: line[0].upper(), text),
    "spaces": lambda text: re.sub(r"(?m)(?<=.)$", " \t", text.replace(" ", "  \t").replace(",", " , ")),
    "no spaces": lambda text: text.replace(" = ", "=").replace("space ", "space"),
}


def write_with_itk(path, array=VOLUME, compress=False):
    image = sitk.GetImageFromArray(array, isVector=array.ndim == 4)
    image.SetSpacing((0.5, 0.75, 2))
    image.SetOrigin((11, -22, 33))
    image.SetDirection(TURN.flatten())
    image.SetMetaData("0010|0010", "Secret^Name")
    sitk.WriteImage(image, path, compress)
    return path


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("suffix", ["nrrd", "nhdr", "mha", "mhd"])
def test_a_header_reads_alike_however_it_is_spelt(tmp_path, suffix, spelling):
    data = write_with_itk(path := tmp_path / f"a.{suffix}").read_bytes()
    end = len(data) - VOLUME.nbytes * (suffix in ("nrrd", "mha"))
    path.write_bytes(SPELLINGS[spelling](data[:end].decode()).encode() + data[end:])
    array, metadata = load(path)
    assert_same(array, VOLUME)
    np.testing.assert_allclose(metadata.affine(), oblique_affine(), atol=1e-9)
    assert b"secret" not in b"".join(metadata.blobs.values()).lower()


@pytest.mark.parametrize("suffix", ["nrrd", "nhdr", "mha", "mhd"])
def test_compressed_vectors_read_as_simpleitk_wrote_them(tmp_path, suffix):
    array, metadata = load(write_with_itk(tmp_path / f"a.{suffix}", noise((5, 6, 7, 2), "float32"), True))
    assert_same(array, noise((5, 6, 7, 2), "float32"))
    assert metadata.letters == "zyxc"


@pytest.mark.parametrize(
    ("header", "body"),
    [
        (START + "encoding: raw\nline skip: 2\nbyte skip: 3\ndata file: d", b"a\nb\nxyz" + VOLUME.tobytes()),
        (START + "encoding: raw\nbyte skip: -1\ndata file: d", b"xyz" + VOLUME.tobytes()),
        (
            START + "encoding: gz\nlineskip: 1\nbyteskip: 2\ndatafile: d",
            b"a\n" + gzip.compress(b"xy" + VOLUME.tobytes(), mtime=0),
        ),
        (START + "encoding: bzip2\nbyte skip: -1\ndata file: d", bz2.compress(b"xy" + VOLUME.tobytes())),
        (START + "encoding: hex\ndata file: d", VOLUME.tobytes().hex("\n", 35).encode()),
        (START + "encoding: text\ndata file: d", " ".join(map(str, VOLUME.flat)).encode()),
        (START.replace("little", "big") + "encoding: raw\ndata file: d", VOLUME.astype(">i2").tobytes()),
        (META_START + "HeaderSize = 3\nElementDataFile = d", b"xyz" + VOLUME.tobytes()),
        (META_START + "HeaderSize = -1\nElementDataFile = d", b"xyz" + VOLUME.tobytes()),
        (META_START + "ElementByteOrderMSB = True\nElementDataFile = d", VOLUME.astype(">i2").tobytes()),
        (META_START + "BinaryData = False\nElementDataFile = d", " ".join(map(str, VOLUME.flat)).encode()),
    ],
    ids=range(11),
)
def test_each_encoding_and_skip_finds_the_samples(tmp_path, header, body):
    (tmp_path / "header").write_text(header)
    (tmp_path / "d").write_bytes(body)
    assert_same(load(tmp_path / "header")[0], VOLUME)


@pytest.mark.parametrize("start", [START + "encoding: raw\ndata file: ", META_START + "ElementDataFile = "])
@pytest.mark.parametrize("files", ["s.%02d 10 2 -2", "LIST\ns.10\ns.08\ns.06\ns.04\ns.02\n"])
def test_lists_and_patterns_of_files_give_the_slices_in_their_order(tmp_path, start, files):
    for index, pixels in enumerate(VOLUME):
        pixels.tofile(tmp_path / f"s.{10 - 2 * index:02}")
    (tmp_path / "header").write_text(start + files)
    assert_same(load(tmp_path)[0], VOLUME)
    with pytest.raises(ValueError, match="overwrite the input"):
        convert(tmp_path / "header", tmp_path / "s.04", format="raw", force=True)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (START + "encoding: raw\ndata file: http://127.0.0.1:9/d", "only local files"),
        (META_START + "ElementDataFile = gone.raw", "gone.raw.*no such file"),
        (START + "encoding: raw\nspacing: 1 1 1\n\n", "spacing: 1 1 1"),
        (START.replace("7 6 5", "99999 99999 99999") + "encoding: gzip\n\n", "too short"),
        (
            META_START + "ElementSpacing = 1,5 1,5 2\nElementDataFile = LOCAL\n",
            "ElementSpacing must be 3 numbers",
        ),
    ],
)
def test_a_bad_header_is_an_error_that_names_the_cause(tmp_path, header, message):
    (tmp_path / "header").write_text(header)
    with pytest.raises(sbc.SbcError, match=message):
        load(tmp_path / "header")


@pytest.mark.parametrize(("region", "origin"), [(None, [1, 2, 3]), (np.s_[2:], [1, 2, 11])])
def test_a_nrrd_header_survives_in_its_own_space(tmp_path, region, origin):
    header = {
        "space": "right-anterior-superior",
        "space directions": np.diag([2, 3, 4]),
        "space origin": [1, 2, 3],
    }
    header |= {"measurement frame": TURN, "DWMRI_b-value": "1000", "content": "a phantom"}
    nrrd.write(str(tmp_path / "a.nrrd"), VOLUME, dict(header), index_order="C")
    convert(tmp_path / "a.nrrd", tmp_path / "a.sbc")
    convert(tmp_path / "a.sbc", tmp_path / "b.nrrd", region=region)
    back = nrrd.read_header(str(tmp_path / "b.nrrd"))
    np.testing.assert_equal({key: back[key] for key in header}, header | {"space origin": origin})


def test_a_part_of_a_nrrd_file_keeps_its_unit_and_so_overlays_it(tmp_path):
    header = {"space": "LPS", "space directions": np.diag([2.0, 3, 4]), "space units": ["um"] * 3}
    nrrd.write(str(tmp_path / "a.nrrd"), noise((5, 6, 7)), header)
    sbc.convert(tmp_path / "a.nrrd", tmp_path / "b.nrrd", region=np.s_[1:])
    part = sitk.ReadImage(tmp_path / "b.nrrd")
    assert (part.GetSpacing(), part.GetOrigin()) == ((2, 3, 4), (0, 0, 4))


@pytest.mark.parametrize("letters", ["yxz", "xzy", "xyz"])
def test_permuted_letters_keep_their_directions(tmp_path, letters):
    orientation = dict(zip("xyz", TURN.T.tolist(), strict=True))
    attrs = {"spacing": [2, 0.75, 0.5], "position": [1, 2, 3], "orientation": orientation}
    sbc.write(tmp_path / "a.sbc", VOLUME, axes=letters, attrs=attrs)
    convert(tmp_path / "a.sbc", tmp_path / "a.nrrd")
    found, expected = (load(tmp_path / name)[1] for name in ("a.nrrd", "a.sbc"))
    assert found.letters == letters
    np.testing.assert_allclose(found.affine(), expected.affine(), atol=1e-12)


@pytest.mark.parametrize(("key", "volumes"), [(np.s_[::-1], [3, 2, 1, 0]), (np.s_[2:], [2, 3]), (3, [3])])
def test_diffusion_gradients_follow_their_volumes(tmp_path, key, volumes):
    gradients = ["0 0 0", "1 0 0", "1 0 0", "0 1 0"]
    header = {f"DWMRI_gradient_{n:04}": gradients[n] for n in (0, 1, 3)} | {"DWMRI_NEX_0001": "2"}
    header["kinds"] = ["space", "space", "space", "list"]
    nrrd.write(str(tmp_path / "a.nrrd"), noise((4, 2, 3, 5)), header, index_order="C")
    convert(tmp_path / "a.nrrd", tmp_path / "b.nrrd", region=key)
    found = {k: v for k, v in nrrd.read_header(str(tmp_path / "b.nrrd")).items() if k.startswith("DWMRI")}
    assert found == {f"DWMRI_gradient_{new:04}": gradients[old] for new, old in enumerate(volumes)}


def test_a_segments_extent_stays_within_a_region(tmp_path):
    nrrd.write(str(tmp_path / "a.nrrd"), VOLUME, {"Segment0_Extent": "4 6 3 5 2 4"}, index_order="C")
    for key, extent in [(np.s_[2:, 3:, 5:], "0 1 0 2 0 2"), (np.s_[:], "4 6 3 5 2 4")]:
        convert(tmp_path / "a.nrrd", tmp_path / "b.nrrd", region=key, force=True)
        assert nrrd.read_header(str(tmp_path / "b.nrrd"))["Segment0_Extent"] == extent


@pytest.mark.parametrize(
    ("key", "layers"), [(np.s_[..., 1], {"tumour": "0"}), (np.s_[..., ::-1], {"liver": "1", "tumour": "0"})]
)
def test_segments_follow_their_layers(tmp_path, key, layers):
    header = {"Segment0_Name": "liver", "Segment0_Layer": 0, "Segment1_Name": "tumour", "Segment1_Layer": 1}
    header["kinds"] = ["list", "domain", "domain", "domain"]
    nrrd.write(str(tmp_path / "a.nrrd"), noise((3, 4, 5, 2), "uint8"), header, index_order="C")
    convert(tmp_path / "a.nrrd", tmp_path / "b.nrrd", region=key)
    found = nrrd.read_header(str(tmp_path / "b.nrrd"))
    count = sum(key.endswith("_Name") for key in found)
    assert {found[f"Segment{n}_Name"]: found[f"Segment{n}_Layer"] for n in range(count)} == layers
