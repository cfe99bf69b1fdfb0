import numpy as np
import pytest

from streamcodec.kernels.changes import count_changes, count_lines, count_row_changes


def blocks(dtype, values, width):
    rng = np.random.default_rng(width)
    samples = (rng.integers(0, values, (2, 3, 4, width)) << 8 * np.dtype(dtype).itemsize - 3).astype(dtype)
    samples[0, 1] = samples[0, 1, 0, 0]
    return samples, np.asfortranarray(samples), samples[..., ::-1]


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "int64"])
@pytest.mark.parametrize(("values", "width"), [(1, 9), (2, 1), (2, 40), (3, 2), (4, 5000)])
def test_changes_are_counted_as_numpy_counts_them(dtype, values, width, simd_path):
    places = np.array([[0, 1, 1], [1, 0, 2], [2, 3, 0], [0, width // 2, width - 1]])
    length = min(width, 32)
    for samples in blocks(dtype, values, width):
        assert (count_row_changes(samples) == (np.diff(samples) != 0).sum(axis=3)).all()
        starts = np.clip(places[3] - 16, 0, width - length)
        rows = np.take_along_axis(samples[tuple(places[:3])], starts[:, None] + np.arange(length), axis=1)
        changes = np.diff(rows) != 0
        expected = changes.sum(), (changes[:, 1:] & changes[:, :-1]).sum(), min(len(np.unique(rows)), 3)
        assert count_changes(samples, places, 32) == expected


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "int64"])
@pytest.mark.parametrize(("values", "width"), [(1, 9), (2, 1), (3, 3), (3, 40), (8, 300)])
def test_lines_are_counted_as_numpy_counts_them(dtype, values, width, simd_path):
    places = np.array([[0, 1, 1], [1, 0, 2], [2, 3, 0], [0, 0, 0]])
    for samples in blocks(dtype, values, width):
        rows = samples[tuple(places[:3])]
        left, middle, right = rows[:, :-2], rows[:, 1:-1], rows[:, 2:]
        lines = middle[(left != middle) & (middle != right) & (left != right)]
        expected = max(np.count_nonzero(lines == extreme) for extreme in (rows.min(), rows.max()))
        assert count_lines(samples, places, width) == expected
