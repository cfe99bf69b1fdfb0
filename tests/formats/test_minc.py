from pathlib import Path

import nibabel
import numpy as np
import pytest

from streamcodec.conversion.convert import convert

SHIPPED = Path(nibabel.__file__).parent / "tests" / "data"
NAMES = [
    "tiny",
    "minc1_4d",
    "minc1_1_scale",
    "minc1-no-att",
    "small",
    "minc2_4d",
    "minc2_1_scale",
    "minc2-4d-d",
]


@pytest.mark.parametrize("name", [*NAMES, "minc2-no-att"])
def test_values_and_places_are_those_of_nibabel(tmp_path, name):
    convert(SHIPPED / f"{name}.mnc", tmp_path / "a.sbc", codec="stored")
    convert(tmp_path / "a.sbc", tmp_path / "a.nii", rescale=True)
    expected, found = nibabel.load(SHIPPED / f"{name}.mnc"), nibabel.load(tmp_path / "a.nii")
    np.testing.assert_allclose(found.get_fdata().T, expected.get_fdata(), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(found.affine[:, [2, 1, 0, 3]], expected.affine, atol=1e-4)
