import tempfile
from pathlib import Path

import dask.array as da
import npe2
import numpy as np
import pytest

import streamcodec as sbc
from streamcodec.plugins.napari import get_reader
from tests.plugins.scans import labels, scan

VOLUME = scan()


@pytest.fixture
def layers_of(tmp_path):
    """Writes an array, and opens it the way napari does."""
    npe2.PluginManager.instance().discover()

    def layers_of(array, **options):
        path = Path(tempfile.mkdtemp(dir=tmp_path), "scan.sbc")  # an earlier one may still be open
        sbc.write(path, array, **options)
        return npe2.read([str(path)], stack=False)

    return layers_of


def test_a_volume_opens_lazily_with_its_levels_and_scale(layers_of):
    attrs = {"spacing": [2000, 0.5, 0.5], "units": ["µm", "mm", "mm"], "position": [1, 2, 3]}
    [(levels, keywords, kind)] = layers_of(VOLUME, levels=2, attrs=attrs)
    assert (kind, keywords["multiscale"], keywords["name"]) == ("image", True, "scan")
    assert (keywords["scale"], keywords["translate"]) == ([2, 0.5, 0.5], [3, 2, 1])
    assert keywords["units"] == ["mm"] * 3
    assert [level.shape for level in levels] == [(40, 70, 90), (20, 35, 45), (10, 18, 23)]
    assert all(isinstance(level, da.Array) for level in levels)
    np.testing.assert_array_equal(levels[0][17], VOLUME[17])


@pytest.mark.parametrize("array", [labels(), labels() > 100])
def test_labels_open_as_labels(layers_of, array):
    [(data, keywords, kind)] = layers_of(array)
    assert (kind, keywords["multiscale"], data.dtype.kind) == ("labels", False, "u")
    np.testing.assert_array_equal(data, array)


def test_colour_is_rgb_and_has_no_scale_of_its_own(layers_of):
    [(data, keywords, _)] = layers_of(scan((30, 40, 3), "uint8"))
    assert (data.shape, keywords["rgb"], keywords["axis_labels"]) == ((30, 40, 3), True, ["y", "x"])


def test_a_few_channels_become_layers_and_many_a_slider(layers_of):
    array = scan((5, 2, 30, 40))
    layers = layers_of(array, axes="zcyx", attrs={"coordinates": [None, ["DAPI", "GFP"], None, None]})
    assert [keywords["name"] for _, keywords, _ in layers] == ["scan DAPI", "scan GFP"]
    np.testing.assert_array_equal(layers[1][0], array[:, 1])
    [(data, keywords, _)] = layers_of(scan((30, 40, 9)), axes="yxc")
    assert (data.shape, keywords["axis_labels"]) == ((9, 30, 40), ["c", "y", "x"])


def test_each_level_is_smaller_than_the_last(layers_of):
    [(levels, _, _)] = layers_of(scan((4, 4)), levels=5)
    assert [level.shape for level in levels] == [(4, 4), (2, 2), (1, 1)]


def test_a_fill_value_does_not_set_the_contrast(layers_of):
    [(_, keywords, _)] = layers_of(np.where(VOLUME > 150, 1e20, VOLUME), fill_value=1e20)
    assert keywords["contrast_limits"] == [VOLUME[20].min(), 150]


def test_other_files_are_left_to_other_readers_and_a_line_is_refused(layers_of):
    assert get_reader("scan.tif") is None
    assert get_reader(["scan.sbc", "scan.tif"]) is None
    with pytest.raises(ValueError, match="no image"):
        layers_of(np.arange(9))


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_a_small_subject_far_from_the_first_and_the_middle_slice_sets_the_contrast(layers_of, dtype):
    array = np.zeros((16, 64, 64), dtype)
    array[13, 50:54, 2:6] = 3000
    array[0, 0, 0] = np.inf if dtype == "float32" else 0
    [(_, keywords, _)] = layers_of(array, tile=(4, 32, 32), codec="predictive")
    assert keywords["contrast_limits"] == [0, 3000]


def test_the_contrast_is_set_from_a_bounded_part_of_a_large_file(layers_of, monkeypatch):
    monkeypatch.setattr("streamcodec.plugins.napari.CONTRAST_SAMPLES", 1)
    [(_, keywords, _)] = layers_of(VOLUME, tile=(8, 32, 32))
    middle = VOLUME[16:24, 32:64, 32:64]
    assert keywords["contrast_limits"] == [middle.min(), middle.max()]
