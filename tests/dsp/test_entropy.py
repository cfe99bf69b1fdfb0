import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import entropy as shannon

from streamcodec.dsp.entropy import pack, unpack
from streamcodec.errors import CorruptError
from tests.chapters import plain, text_of

entries = st.integers(0, 32).flatmap(
    lambda bits: st.lists(st.tuples(st.integers(0, 2**bits - 1), st.integers(0, 3)), max_size=80)
)


@given(entries, st.booleans())
def test_the_library_and_the_chapter_both_get_a_list_back(entries, quick):
    values, contexts = np.array(entries, np.int64).reshape(-1, 2).T
    data = pack(values, contexts, quick=quick)
    assert unpack(data, len(values), contexts).tolist() == values.tolist()
    assert plain().unpack(data, contexts.tolist()) == values.tolist()


def test_every_path_writes_what_the_chapter_reads(simd_path):
    values = np.random.default_rng(0).permutation(300)[np.arange(4000) ** 2 % 37]
    assert plain().unpack(pack(values), [0] * 4000) == values.tolist()


@pytest.mark.parametrize(("count", "overhead"), [(300, 16), (100_000, 60)])
def test_a_list_costs_its_entropy_and_a_few_bytes(count, overhead):
    values = np.random.default_rng(0).geometric(0.3, count)
    assert len(pack(values)) <= count * shannon(np.bincount(values), base=2) / 8 + overhead


def test_what_the_contexts_tell_is_free():
    contexts = np.random.default_rng(0).integers(0, 4, 10_000)
    assert len(pack(contexts, contexts)) < 20


def test_any_flipped_bit_is_treated_as_the_chapter_says():
    values = np.random.default_rng(0).geometric(0.1, 30)
    contexts = np.arange(30) % 2
    good, refused = pack(values, contexts), 0
    for bit in range(8 * len(good)):
        data = bytearray(good)
        data[bit // 8] ^= 1 << bit % 8
        try:
            expected = plain().unpack(data, contexts.tolist())
        except CorruptError:
            refused += 1
            with pytest.raises(CorruptError):
                unpack(data, 30, contexts)
        else:
            assert unpack(data, 30, contexts).tolist() == expected
    assert refused > 4 * len(good)


def test_a_list_that_is_cut_or_extended_is_refused():
    good = pack(np.arange(40))
    for data in [good[:end] for end in range(1, len(good))] + [good + b"\0"]:
        with pytest.raises(CorruptError):
            unpack(data, 40)


@pytest.mark.parametrize(
    ("symbols", "contexts", "cause"),
    [
        ([-1], None, "symbols"),
        ([2**32], None, "symbols"),
        ([0.5], None, "symbols"),
        ([1], [0, 0], "2 contexts"),
    ],
)
def test_bad_arguments_are_named(symbols, contexts, cause):
    with pytest.raises(ValueError, match=cause):
        pack(symbols, contexts)


def test_the_chapters_example_is_right():
    data, values = re.search(r"The bytes `(.*?)` are the list `\[(.*?)\]`", text_of("entropy")).groups()
    values = [int(value) for value in values.split(",")]
    assert unpack(bytes.fromhex(data), len(values)).tolist() == values
    stream = plain().Stream(bytes.fromhex(data)[3:], 1, 14)
    (frequencies,), _ = plain().read_tables(bytes.fromhex(data)[1:], 1, 4, 14)
    rows = re.findall(r"\| (0x\w+) \| (\d+) \| (\d+) \|", text_of("entropy"))
    assert len(rows) == len(values)
    for state, slot, token in rows:
        assert (stream.state[0], stream.state[0] % 2**14) == (int(state, 16), int(slot))
        assert stream.token(0, frequencies) == int(token)
        stream.bits(0, max(0, int(token) - 1))
