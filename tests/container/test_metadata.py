import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from tests.streams import records

keys = st.text(max_size=5) | st.sampled_from(["$float", "$", "$$float"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just("nan"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=8,
)


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@given(st.dictionaries(keys, values, max_size=4))
def test_attributes_come_back_and_are_stored_as_strict_json(attrs):
    file = sbc.encode(np.zeros(1), attrs=attrs)
    assert repr(sbc.open(file).attrs) == repr(attrs)
    for record in records(file, "a"):
        json.loads(record.payload.decode(), parse_constant=refuse)


def test_accents_escapes_and_numpy_values_are_kept(tmp_path):
    path = tmp_path / "crâne 頭.sbc"
    attrs = {
        "名前": "é\x1b[2J\udcff",
        "dose": np.float32(0.5),
        "n": np.uint64(2**63),
        "m": np.eye(2),
        "x": np.inf,
    }
    sbc.write(path, np.zeros(1), attrs=attrs, blobs={"en-tête": b"\0\xff"})
    with sbc.open(path) as file:
        assert file.blobs == {"en-tête": b"\0\xff"}
    assert file.attrs == {
        "名前": "é\x1b[2J\udcff",
        "dose": 0.5,
        "n": 2**63,
        "m": [[1, 0], [0, 1]],
        "x": math.inf,
    }


def test_attributes_that_no_reader_would_accept_are_not_written():
    endless = {}
    endless["again"] = endless
    with pytest.raises(ValueError, match="nested"):
        sbc.encode(np.zeros(1), attrs=endless)
