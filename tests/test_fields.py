"""The compiled fields against `construct`, which is the definition."""

import construct as cs
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcodec import fields
from streamcodec.errors import CorruptError
from streamcodec.fields import Number, Ranged

SCHEMAS = [
    cs.Struct("a" / Number(1, 300) * "about a", "b" / Ranged(cs.Int8ul, 0, 200), "c" / cs.GreedyBytes),
    cs.Struct("a" / cs.Bytes(2), "b" / cs.Array(2, cs.Int8sl), "c" / cs.GreedyRange(cs.Int16sl)),
    cs.Struct("a" / Ranged(cs.Float16l, -1, 1), "b" / Number()),
]


@pytest.mark.parametrize("schema", SCHEMAS)
@given(data=st.binary(max_size=8))
def test_a_compiled_schema_takes_and_gives_the_bytes_that_construct_does(schema, data):
    assert fields._compiled(schema)
    try:
        expected = cs.FocusedSeq("all", "all" / schema, cs.Terminated).parse(data)
        is_whole = schema.build(expected) == data
    except cs.ConstructError:
        is_whole = False
    if not is_whole:
        with pytest.raises(CorruptError):
            fields.parse(schema, data, "test")
        return
    assert fields.parse(schema, memoryview(data), "test") == expected
    assert fields.build(schema, expected) == data


@pytest.mark.parametrize("wrong", [{"a": 0}, {"a": 301}, {"b": 201}, {"b": -1}, {"c": "text"}])
def test_a_compiled_schema_refuses_to_build_a_field_out_of_range(wrong):
    with pytest.raises((cs.ConstructError, TypeError)):
        fields.build(SCHEMAS[0], {"a": 1, "b": 2, "c": b""} | wrong)
