import construct as cs
import pytest

from spec import tables
from streamcodec.fields import Number, Ranged

PLACE = "<!-- schema: streamcodec.codecs.stored.METHOD -->\n{}<!-- end -->\n"
PART = cs.Struct("level" / cs.Int8ul)


@pytest.mark.parametrize("chapter", tables.chapters(), ids=lambda path: path.stem)
def test_a_chapter_has_the_tables_of_its_schemas(chapter):
    text = chapter.read_text(encoding="utf-8")
    assert text == tables.filled(text), f"run `python -m spec.tables {chapter.stem}`"


def test_a_table_that_has_drifted_is_put_right():
    right = tables.filled(PLACE.format(""))
    assert "| `method` | u8 | 0 to 2 |" in right
    assert tables.filled(right.replace("0 to 2", "0 to 3")) == right


def test_prose_in_the_place_of_a_table_is_never_overwritten():
    with pytest.raises(ValueError, match="only a table"):
        tables.filled(PLACE.format("A sentence.\n"))


@pytest.mark.parametrize(
    ("field", "type", "range"),
    [
        (cs.Int32sl, "i32", ""),
        (Number(1, 2**32 - 1), "varint", "1 to `2**32 - 1`"),
        (Ranged(cs.Int64sl, -(2**53), 2**53), "i64", "`-2**53` to `2**53`"),
        (Ranged(cs.Float64l, 5e-324, 1.7976931348623157e308), "f64", "above 0, finite"),
        (cs.Const(b"\x89S"), "bytes[2]", "`89 53`"),
        (cs.Array(cs.this.count, Ranged(cs.Int8ul, 0, 3)), "u8[`count`]", "0 to 3"),
        (cs.If(cs.this.flags & 4, cs.Float64l), "f64, if `flags & 4`", ""),
        (cs.PrefixedArray(Ranged(cs.Int8ul, 1, 4), PART), "u8 `n`, then part[`n`]", "`n` 1 to 4"),
        (cs.Prefixed(Number(0, 9), cs.GreedyBytes), "varint `n`, then bytes[`n`]", "0 to 9"),
    ],
)
def test_each_kind_of_field_is_described(field, type, range):
    assert tables.describe(field, globals()) == tables.Description(type, range)


def test_an_unknown_kind_of_field_is_refused():
    with pytest.raises(ValueError, match="cannot describe"):
        tables.describe(cs.Flag, {})
