"""The walk over a header, against pydicom."""

import warnings
from pathlib import Path

import pydicom
import pytest

import streamcodec as sbc
from streamcodec.formats.dicom.elements import read_header
from tests.formats.dicom.made import at, save_enhanced
from tests.formats.made import load

SHIPPED = Path(pydicom.__file__).parent / "data" / "test_files"


def test_the_files_that_pydicom_ships_have_the_values_that_it_finds():
    compared = 0
    for path in SHIPPED.glob("*.dcm"):
        with warnings.catch_warnings(action="ignore"):
            expected = pydicom.dcmread(path, force=True)
            if "PixelData" not in expected:
                continue
            header = read_header(path)
            assert header.pixels, path
            for name in (
                "Rows",
                "BitsStored",
                "PixelSpacing",
                "ImagePositionPatient",
                "Modality",
            ):
                assert header.attributes.plain(name) == (expected.get(name) or None), (path, name)
        compared += 1
    assert compared > 30


def test_a_file_that_is_cut_anywhere_is_refused(tmp_path):
    data = save_enhanced(tmp_path / "a.dcm", [(z, at(z)) for z in range(2)]).read_bytes()
    for length in range(0, len(data), 7):
        (tmp_path / "a.dcm").write_bytes(data[:length])
        with pytest.raises(sbc.SbcError, match=r"a\.dcm"):
            load(tmp_path / "a.dcm")
