import construct as cs
import numpy as np
import pytest

from streamcodec.dsp import bits
from streamcodec.dsp.bit_fields import BitRecord, Bits, bit_length, known

PAIR = BitRecord("pairs", "a" / Bits(3), "b" / Bits(bit_length(known.size - 1)))


@pytest.mark.parametrize(("size", "b", "expected"), [(1, 0, "101"), (5, 3, "101011")])
def test_a_schema_and_the_fast_writer_give_the_same_bits(size, b, expected):
    built = PAIR.build({"a": 5, "b": b}, size=size)
    assert "".join(map(str, built)) == expected
    assert np.packbits(list(built)).tobytes() == bits.to_bytes([5, b], PAIR.widths(size=size))
    assert PAIR.parse(built, size=size) == {"a": 5, "b": b}


def test_an_array_gives_a_width_for_each_record():
    assert PAIR.width(size=np.array([1, 2, 4, 5])).tolist() == [3, 4, 5, 6]


def test_a_value_that_does_not_fit_is_refused():
    with pytest.raises(cs.IntegerError, match="does not fit 0 bits"):
        PAIR.build({"a": 5, "b": 1}, size=1)
