"""A file read whole, and through its index."""

import contextlib

import streamcodec as sbc
from fuzz.caps import LIMITS
from streamcodec.reading.reader import check_structure


def run(data: bytes) -> None:
    whole = checked = None
    with contextlib.suppress(sbc.SbcError):
        whole = sbc.decode(data, threads=1, limits=LIMITS)
    try:
        with sbc.open(data, threads=1, limits=LIMITS) as file:
            _ = file.attrs, file.blobs, str(file.guarantee)
            indexed = file[...]
            with contextlib.suppress(sbc.SbcError):
                check_structure(file)
                checked = indexed
    except sbc.SbcError:
        assert whole is None, "a valid file cannot be read through its index"
    else:
        assert whole is None or indexed.tobytes() == whole.tobytes(), "the index leads to other samples"
    assert (whole is None) == (checked is None), "a conversion and a whole read refuse different files"
    with contextlib.suppress(sbc.SbcError), sbc.open(data, threads=1, limits=LIMITS) as file:
        file.level(1)[(slice(1, 4, 2),) * file.ndim]
        next(file.level(2).slabs(), None)
