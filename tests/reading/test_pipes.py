import gzip
import io
import tarfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamcodec as sbc
from tests.samples import same_bits, scan
from tests.streams import Trickle

VOLUME = scan((23, 4, 5))
FILE = sbc.encode(VOLUME, tile=(3, 4, 5), attrs={"a": 1})
ends = st.none() | st.integers(-26, 26)


@given(st.integers(-23, 22) | st.builds(slice, ends, ends, st.integers(-8, 8).map(lambda step: step or None)))
def test_a_pipe_is_indexed_as_an_array_is(key):
    assert same_bits(sbc.read(Trickle(FILE, 999), (key, 1)), VOLUME[key, 1])


@pytest.mark.parametrize("key", [-1, np.s_[-4:], np.s_[::5], np.s_[9:5:-1]])
def test_a_pipe_holds_little_more_than_the_slices_that_are_wanted(key):
    limits = sbc.Limits(decoded_bytes=VOLUME[:6].nbytes)
    assert same_bits(sbc.read(Trickle(FILE, 999), key, limits=limits), VOLUME[key])


def test_a_pipe_that_failed_in_its_metadata_never_passes_for_empty():
    reader = sbc.open(Trickle(FILE[: FILE.index(b'{"a"')], 999))
    for use in (lambda: reader.attrs, lambda: reader.blobs, lambda: list(reader.slabs())):
        with pytest.raises(sbc.TruncatedError):
            use()


def test_gzip_over_a_pipe_is_read_as_a_pipe():
    assert same_bits(sbc.read(gzip.GzipFile(fileobj=Trickle(gzip.compress(FILE), 999))), VOLUME)


def test_a_member_of_a_tar_stream_is_read_as_a_pipe():
    archive, member = io.BytesIO(), tarfile.TarInfo("a.sbc")
    member.size = len(FILE)
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.addfile(member, io.BytesIO(FILE))
    with tarfile.open(fileobj=Trickle(archive.getvalue(), 999), mode="r|") as tar:
        assert same_bits(sbc.read(tar.extractfile(tar.next())), VOLUME)
