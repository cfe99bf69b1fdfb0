import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from spec.cases import mapping as cases
from spec.cases.mapping import inner, signal_file
from streamcodec.kernels.mapping import Cells, find_distinct

CHAPTER = (Path(__file__).parents[2] / "spec" / "mapping.md").read_text("utf-8")
CASES = list(cases.cases())


def start_and_width(cells, cell):
    if cell == 0:
        return 0, (start_and_width(cells, 1)[0] - 1).bit_length()
    exponent = max(cells.knee - max(cells.precision + 1 - cell.bit_length(), 0), 1)
    width = cells.mantissa - cells.precision + cells.knee - exponent
    return (exponent - 1 << cells.mantissa) + (cell << width), width


def plain_join(cells, signed_cells, fractions):
    bits = int.from_bytes(fractions, "little")
    for signed in signed_cells:
        start, width = start_and_width(cells, max(signed, ~signed))
        bits, fraction = divmod(bits, 2**width)
        yield (signed < 0) << 8 * cells.dtype.itemsize - 1 | start + fraction << cells.zeros


@st.composite
def any_cells(draw):
    info = np.finfo(draw(st.sampled_from(["f2", "f4", "f8"])))
    zeros = draw(st.integers(0, info.nmant))
    knee = draw(st.integers(1, 2**info.nexp - 1))
    return Cells(info.dtype, zeros, knee, draw(st.integers(0, info.nmant - zeros)))


@given(cells=any_cells(), seed=st.integers(0, 99))
def test_any_bit_pattern_survives_any_cells_as_the_chapter_says(simd_path, cells, seed):
    rng, size = np.random.default_rng(seed), cells.dtype.itemsize
    patterns = np.frombuffer(rng.bytes(200 * size), f"u{size}").copy()
    near_knee = (cells.knee - rng.integers(0, 60, 100)).clip(0).astype(patterns.dtype)
    patterns[:100] = patterns[:100] % 2 ** (nmant := np.finfo(cells.dtype).nmant) | near_knee << nmant
    patterns, skipped = patterns >> cells.zeros << cells.zeros, rng.random(200) < 0.2
    signed, fractions = cells.split(patterns.view(cells.dtype), skipped)
    assert list(plain_join(cells, signed[~skipped].tolist(), fractions)) == patterns[~skipped].tolist()
    joined = cells.join((signed - signed.min()).view("u8"), int(signed.min()), fractions, skipped)
    np.testing.assert_array_equal(joined.view(patterns.dtype), patterns * ~skipped)


@given(dtype=st.sampled_from(["u1", "u2", "u4", "u8"]), count=st.integers(1, 300), seed=st.integers(0, 99))
def test_distinct_keys_are_those_that_numpy_finds(simd_path, dtype, count, seed):
    rng = np.random.default_rng(seed)
    keys = rng.choice(rng.integers(0, np.iinfo(dtype).max, count, dtype), 400).repeat(2)
    firsts = np.sort(np.unique(keys, return_index=True)[1])
    found = find_distinct(keys, len(firsts))
    np.testing.assert_array_equal(found.firsts, firsts)
    np.testing.assert_array_equal(found.keys[found.numbers], keys)
    assert find_distinct(keys, len(firsts) - 1) is None


@pytest.mark.parametrize(
    ("dtype", "codes", "extras", "expected"),
    [
        ("i2", [0, 2], {"mapping": cases.offset(32765, 5)}, [-3, 7]),
        ("f2", [0, 1], {"mapping": cases.offset(0x43FF, 0x7C01)}, [-1, 2]),
        ("u1", [2, 0, 1], {"mapping": cases.table(7, 3), "table": inner(0, 9)}, [18, 7, 8]),
        ("f4", [0, 3], {"mapping": cases.grid(-1, 0.5)}, [-1, 0.5]),
        ("f8", [0, 5], {"mapping": cases.ratio(-2, 10)}, [-0.2, 0.3]),
        ("u2", [1, 3], {"low_bits": b"\4" + inner(2, 15)}, [18, 63]),
        ("u1", [10, 1, 2, 0], {"differences": bytes([0, 0, 0, 2])}, [5, 9, 14, 19]),
        ("u1", [0, 4, 0, 6], {"copy_mask": inner(1, 0, 1, 0), "copy_sources": inner(6, 3)}, [6, 4, 4, 6]),
    ],
)
def test_each_step_gives_what_the_chapter_says(dtype, codes, extras, expected):
    assert sbc.decode(signal_file(dtype, codes, **extras)).tolist() == expected


def test_the_chapters_example_decodes_as_it_says():
    example = CHAPTER.partition("## Example")[2]
    extras = {name: bytes.fromhex(data) for name, data in re.findall(r"`(\w+)` = `([\w ]+)`", example)}
    rows = [
        line.replace("`", "").split("|")[1:-1] for line in example.splitlines() if re.match(r"\| \d", line)
    ]
    decoded = sbc.decode(signal_file("f2", [int(row[0]) for row in rows], **extras))
    assert decoded.tolist() == [float(row[7]) for row in rows]
    assert decoded.view("u2").tolist() == [int(row[6], 16) for row in rows]
    cells = Cells(np.dtype("f2"), 6, 15, 2)
    assert [start_and_width(cells, int(row[2])) for row in rows] == [(int(r[3]), int(r[4])) for r in rows]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_exactly_the_invalid_cases_are_refused(case):
    if case.kind == "invalid":
        with pytest.raises(sbc.CorruptError):
            sbc.decode(case.data)
    else:
        assert sbc.decode(case.data).size > 1


def test_the_cases_cover_the_chapter():
    assert {name for case in CASES for name in case.requirements} == set(re.findall(r"MAP-\d+", CHAPTER))
