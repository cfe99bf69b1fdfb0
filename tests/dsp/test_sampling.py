import numpy as np
import pytest

from streamcodec.dsp.sampling import spread


@pytest.mark.parametrize("count", [10, 100, 1000])
def test_spread_places_leave_no_gap_of_twice_the_mean(count):
    size = 10**6
    gaps = np.diff(np.sort(spread(size, count)), append=size)
    assert 0 < gaps.min() <= gaps.max() < 2 * size / count


def test_spread_places_fall_on_every_column_of_an_image():
    assert set(spread(256 * 16, 256) % 16) == set(range(16))
