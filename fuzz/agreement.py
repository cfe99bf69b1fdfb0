"""The library and the reference decoder must refuse the same files, and agree on the samples of the rest."""

import dataclasses

import streamcodec as sbc
from fuzz.caps import LIMITS
from spec import reference

_SMALL = dataclasses.replace(LIMITS, decoded_bytes=2**14)


def run(data: bytes) -> bool:
    """Whether both have decoded it."""
    try:
        ours = sbc.decode(data, threads=1, limits=_SMALL)
    except sbc.LimitError:
        return False
    except sbc.SbcError as error:
        if not _is_small(data):
            return False
        try:
            reference.decode(data)
        except reference.Refused:
            return False
        raise AssertionError(f"only the library refuses this: {error}") from None
    theirs = reference.decode(data)
    assert (ours.shape, ours.dtype, ours.tobytes()) == (theirs.shape, theirs.dtype, theirs.tobytes())
    return True


def _is_small(data: bytes) -> bool:
    """The reference decoder is slow, and may decode a large tile before it comes to the fault."""
    decoder = sbc.Decoder(limits=_SMALL)
    try:
        list(decoder.feed(data))
    except sbc.SbcError as error:
        return not isinstance(error, sbc.LimitError)
    return True
