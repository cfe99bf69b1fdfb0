import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import streamcodec as sbc
from spec.cases.labels import partition
from streamcodec.tile.encode import verdict
from streamcodec.tile.encode.verdict import looks_like_labels


def smooth_field():
    field = gaussian_filter(np.random.default_rng(0).normal(size=(1, 16, 96, 96)), 5)
    return field / field.std()


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "u8"])
def test_segmentations_and_masks_look_like_labels(dtype):
    segmentation = partition((1, 16, 48, 48), 40, 200).astype(dtype)
    speck = np.zeros((1, 64, 128, 128), dtype)
    speck[:, 30:38, 50:58, 60:68] = 7
    in_reading_order = np.arange(125).reshape(1, 5, 5, 5).repeat(8, 1).repeat(8, 2).repeat(8, 3)
    signal, column = segmentation.reshape(1, 1, 1, -1), segmentation.reshape(16, 48, 48, 1)
    for samples in (segmentation, segmentation[:, ::-1, ::2].T, signal, column, speck, in_reading_order):
        assert looks_like_labels(samples) is True


def test_scans_do_not_look_like_labels():
    field = smooth_field()
    noisy = (100 + 20 * field + np.random.default_rng(1).normal(0, 2, field.shape)).astype("i2")
    on_flat_background, enlarged = noisy * (field > 2), noisy.repeat(2, 2).repeat(2, 3)
    for samples in (noisy, on_flat_background, enlarged, (3 * field + 99).astype("u1")):
        assert looks_like_labels(samples) is False


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (1, 0, 4, 4), (2, 1, 1, 1), (1, 9, 30, 300), (1, 1, 1, 999)])
def test_nearly_constant_samples_give_no_verdict(shape):
    samples = np.zeros(shape, "u2")
    samples.flat[: samples.size and 1] = 5
    assert looks_like_labels(samples) is None


def with_lines(ids, value, axes):
    lined = ids.copy()
    for axis in axes:
        lined[np.diff(ids, axis=axis, prepend=ids.take([0], axis)) != 0] = value
    return lined


@pytest.mark.parametrize("value", [0, -1, 32767])
@pytest.mark.parametrize("axes", [(3,), (2, 3), (1, 2, 3)])
def test_cells_with_boundary_lines_look_like_labels(value, axes):
    ids = partition((1, 8, 32, 32), 40, 999).astype("i2") + 1
    assert looks_like_labels(with_lines(ids, value, axes)) is True


@pytest.mark.parametrize("axes", [(1,), (2,), (3,), (2, 3)])
def test_boundary_lines_are_coded_nearly_as_well_by_default_as_by_labels(axes):
    lined = with_lines(partition((1, 16, 32, 32), 50, 999).astype("u4") + 1, 0, axes)[0]
    assert len(sbc.encode(lined)) < 1.1 * len(sbc.encode(lined, codec="labels"))


def test_a_mask_is_coded_nearly_as_well_by_default_as_by_labels():
    mask = smooth_field()[0] > 0.5
    assert len(sbc.encode(mask)) < 1.1 * len(sbc.encode(mask, codec="labels"))


def test_labels_that_stay_over_time_cost_little_more_than_one_volume():
    volume = partition((1, 12, 32, 32), 20, 99).astype("u1")
    assert len(sbc.encode(volume.repeat(6, axis=0))) < 1.2 * len(sbc.encode(volume))


@pytest.mark.parametrize("rate", [0.3, 1, 3])
def test_counts_of_few_photons_do_not_look_like_labels(rate):
    counts = np.random.default_rng(0).poisson(rate, (1, 16, 64, 64)).astype("u2")
    assert looks_like_labels(counts) is False


def test_a_close_call_is_settled_by_coding_a_piece_both_ways(monkeypatch):
    monkeypatch.setattr(verdict, "_SURELY_LABELS", 0)
    monkeypatch.setattr(verdict, "_SURELY_A_SCAN", 1)
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(1, 16, 64, 64)), 1)
    assert looks_like_labels(partition((1, 8, 40, 40), 40, 999)) is True
    assert looks_like_labels((400 * noise).astype("i2")) is False
