import numpy as np

from streamcodec.dsp.lists import to_signed, to_unsigned


def test_zigzag_coding_alternates_signs_from_zero():
    assert to_unsigned(np.array([0, -1, 1, -2, 2])).tolist() == [0, 1, 2, 3, 4]


def test_zigzag_coding_gives_back_the_ends_of_64_bits():
    values = np.array([-(2**63), -(2**62) - 1, 2**62, 2**63 - 1])
    assert np.array_equal(to_signed(to_unsigned(values).view(np.uint64)), values)
