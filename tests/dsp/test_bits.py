import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcodec.dsp import bits
from streamcodec.errors import CorruptError

FIELD = st.integers(0, 32).flatmap(lambda width: st.tuples(st.integers(0, 2**width - 1), st.just(width)))


@given(st.lists(st.booleans(), max_size=11), st.lists(FIELD, max_size=40))
def test_fields_are_written_highest_bit_first_and_read_back(flags, fields):
    values, widths = [value for value, _ in fields], [width for _, width in fields]
    writer = bits.BitWriter()
    writer.write_flags(flags)
    writer.write(values, widths)
    text = "".join("01"[flag] for flag in flags) + "".join(f"{v:0{w}b}" for v, w in fields if w)
    assert len(writer) == len(text)
    assert "".join(f"{byte:08b}" for byte in writer.tobytes()) == text + "0" * (-len(text) % 8)

    reader = bits.BitReader(writer.tobytes(), "fields")
    assert reader.read_flags(len(flags)).tolist() == flags
    assert reader.read_each(widths[:-1]).tolist() == values[:-1]
    assert [reader.read_one(width) for width in widths[-1:]] == values[-1:]
    reader.finish()


def test_a_long_run_is_read_back():
    values = np.random.default_rng(0).integers(0, 32, 150_001)
    assert np.array_equal(bits.from_bytes(bits.to_bytes(values, 5), values.size, 5, "run"), values)


@pytest.mark.parametrize(
    ("data", "cause"), [(b"\xff", "too early"), (b"\xff\x81", "padding"), (b"\xff\x80\0", "left over")]
)
def test_a_reader_refuses_anything_but_the_exact_bytes(data, cause):
    with pytest.raises(CorruptError, match=f"bad indices.*{cause}"):
        bits.from_bytes(data, 3, 3, "indices")


@pytest.mark.parametrize(("value", "width"), [(8, 3), (-1, 3), (1, 0), (0, 33), (0, -1)])
def test_a_writer_refuses_a_value_that_does_not_fit(value, width):
    with pytest.raises(ValueError):
        bits.to_bytes([value], width)
