"""Public files of each format, against their usual readers."""

import h5py
import imagecodecs
import mrcfile
import netCDF4
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from numpy.lib.recfunctions import structured_to_unstructured
from PIL import Image

import streamcodec as sbc
from streamcodec.conversion.convert import convert
from tests.formats.made import assert_same

pytestmark = pytest.mark.filterwarnings("ignore")


def by_itk(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path))


def by_nibabel(path):
    array = np.asarray(nibabel.load(path).dataobj.get_unscaled()).T
    return structured_to_unstructured(array) if array.dtype.names else array


def by_pydicom(path):
    if path.is_dir():
        return np.stack(
            [by_pydicom(path / name) for name in sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path))]
        )
    return by_itk(path)[0] if "jpeg_ls" in path.name else pydicom.dcmread(path).pixel_array


def by_pillow_unscaled(path):
    with Image.open(path) as image:
        kind, arguments = image.tile[0].codec_name, image.tile[0].args
        if kind == "raw" or image.mode == "1" or arguments[-1] in (255, 65535) and image.mode != "RGB":  # noqa: RUF021
            return np.asarray(image, np.uint16 if image.mode == "I" else None)
        if kind == "ppm_plain":
            return np.asarray(image)
        shape, dtype = np.shape(image), np.dtype(">u2" if arguments[-1] > 255 else "u1")
    return np.frombuffer(path.read_bytes()[-np.prod(shape) * dtype.itemsize :], dtype).reshape(shape)


def by_netcdf4(path, name):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        fields = [
            variable for key, variable in file.variables.items() if not key.startswith(("bounds", "nav"))
        ]
        return file[name][...] if name else max((v[...] for v in fields), key=np.size)


READERS = {
    "dicom": by_pydicom,
    "metaimage": by_itk,
    "mrc": lambda path: mrcfile.open(path, permissive=True).data,
    "nifti": by_nibabel,
    "nrrd": lambda path: nrrd.read(str(path), index_order="C")[0],
    "png": lambda path: imagecodecs.png_decode(path.read_bytes()),
    "pnm": by_pillow_unscaled,
    "tiff": tifffile.imread,
    "zarr": lambda path: zarr.open_array(path, mode="r")[...],
}
MINC_IMAGE = "minc-2.0/image/0/image"
AMBIGUOUS = {
    "dolfinx_no_checkpoint.h5": "Mesh/0/mesh/topology",
    "made_cremi_crop.h5": "volumes/raw",
    "meshio_out.h5": "data0",
    "atlantic_profiles.nc": "salinity",
    "space_weather.nc": "Ne",
}


def encoded(path, tmp_path, **options):
    convert(path, tmp_path / "a.sbc", codec="stored", force=True, **options)
    return sbc.read(tmp_path / "a.sbc")


@pytest.mark.parametrize("kind", READERS)
def test_each_sample_encodes_to_what_its_usual_reader_gives(shared_data, tmp_path, kind):
    paths = [path for path in (shared_data / "formats" / kind).iterdir() if path.suffix != ".raw"]
    assert paths
    for path in paths:
        if path.name == "series_mr_radial":
            with pytest.raises(ValueError, match=r"several orientations.*--series"):
                encoded(path, tmp_path)
        else:
            assert_same(encoded(path, tmp_path), READERS[kind](path))


@pytest.mark.parametrize("kind", ["hdf5", "netcdf"])
def test_each_sample_with_named_arrays_encodes_or_asks_for_one(shared_data, tmp_path, kind):
    for path in (shared_data / "formats" / kind).iterdir():
        if name := AMBIGUOUS.get(path.name):
            with pytest.raises(ValueError, match=f"--dataset {name}"):
                encoded(path, tmp_path)
        expected = h5py.File(path)[name or MINC_IMAGE][...] if kind == "hdf5" else by_netcdf4(path, name)
        assert_same(encoded(path, tmp_path, dataset=name), expected)
