"""Caps on every size that a file can claim."""

from __future__ import annotations

import dataclasses
import numbers
from dataclasses import dataclass

from streamcodec.errors import LimitError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a reader accepts, and so what a writer will write. Pass `limits=Limits(...)` to change one."""

    axes: int = 8
    tile_samples: int = 2**25
    record_bytes: int = 2**30
    # For the attributes and the blobs, each in all.
    metadata_bytes: int = 2**26
    metadata_depth: int = 64
    # For one shared record, once unpacked.
    codebook_bytes: int = 2**27
    # For one page of the index.
    index_entries: int = 2**16
    # For the array that one call returns.
    decoded_bytes: int = 2**34

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, numbers.Integral) or int(value) < 0:
                raise ValueError(f"limit {field.name} must be a whole number of at least 0, not {value!r}")
            object.__setattr__(self, field.name, int(value))

    def check(self, name: str, claimed: int) -> None:
        if claimed > (limit := getattr(self, name)):
            raise LimitError(f"{claimed:,} is above the limit {name}={limit:,}")


DEFAULT_LIMITS = Limits()


def limits_or_default(limits: Limits | None) -> Limits:
    if limits is not None and not isinstance(limits, Limits):
        raise TypeError(f"limits must be a Limits, not {type(limits).__name__}")
    return limits or DEFAULT_LIMITS
