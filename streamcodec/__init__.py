"""A streaming, formally specified file format for images and volumes.

`write` and `read` move whole arrays, `open` reads regions, `Writer` takes slices as they come, and
`Decoder` takes bytes as they come. `verify` and `recover` are for files that may be damaged.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from streamcodec.errors import CorruptError, LimitError, SbcError, TruncatedError, UnsupportedError

if TYPE_CHECKING:
    from streamcodec import metrics
    from streamcodec.api import encode, write
    from streamcodec.codecs.bitplane import Bitplane
    from streamcodec.codecs.borders import Borders
    from streamcodec.codecs.dsapq import Dsapq
    from streamcodec.codecs.fast import Fast
    from streamcodec.codecs.fsvq import Fsvq
    from streamcodec.codecs.labels import Labels
    from streamcodec.codecs.learned import Learned
    from streamcodec.codecs.masks import Masks
    from streamcodec.codecs.predictive import Predictive
    from streamcodec.codecs.stored import Stored
    from streamcodec.codecs.subband_vq import SubbandVq
    from streamcodec.codecs.synthetic_high import SyntheticHigh
    from streamcodec.codecs.wavelet import Wavelet
    from streamcodec.container.header import Guarantee
    from streamcodec.container.limits import Limits
    from streamcodec.conversion.checking import verify
    from streamcodec.conversion.convert import convert
    from streamcodec.conversion.originals.restore import restore
    from streamcodec.reading.decoder import Decoder, Tile
    from streamcodec.reading.reader import Reader, decode, open, read
    from streamcodec.repair.calls import recover
    from streamcodec.writing.update import update_attrs
    from streamcodec.writing.writer import Writer

__version__ = "0.1.0"
__all__ = [
    "Bitplane",
    "Borders",
    "CorruptError",
    "Decoder",
    "Dsapq",
    "Fast",
    "Fsvq",
    "Guarantee",
    "Labels",
    "Learned",
    "LimitError",
    "Limits",
    "Masks",
    "Predictive",
    "Reader",
    "SbcError",
    "Stored",
    "SubbandVq",
    "SyntheticHigh",
    "Tile",
    "TruncatedError",
    "UnsupportedError",
    "Wavelet",
    "Writer",
    "convert",
    "decode",
    "encode",
    "metrics",
    "open",
    "read",
    "recover",
    "restore",
    "update_attrs",
    "verify",
    "write",
]
# The module of each name that is imported on first use. The codecs' options are found in their registry.
_HOMES = {
    "Decoder": "reading.decoder",
    "Guarantee": "container.header",
    "Limits": "container.limits",
    "Reader": "reading.reader",
    "Tile": "reading.decoder",
    "Writer": "writing.writer",
    "convert": "conversion.convert",
    "decode": "reading.reader",
    "encode": "api",
    "open": "reading.reader",
    "read": "reading.reader",
    "recover": "repair.calls",
    "restore": "conversion.originals.restore",
    "update_attrs": "writing.update",
    "verify": "conversion.checking",
    "write": "api",
}


def __getattr__(name: str) -> Any:
    """Each part is imported on first use, so that a program pays only for those that it needs."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "metrics":
        return importlib.import_module(f"{__name__}.metrics")
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    from streamcodec.codecs.registry import ENTRIES

    return next(entry.options for entry in ENTRIES if entry.options_name == name)


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
