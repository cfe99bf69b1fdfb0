"""The numcodecs codec `sbc`, for Zarr 2 arrays and whatever else uses numcodecs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

from streamcodec.container import schemas
from streamcodec.plugins.chunks import NAME, configuration
from streamcodec.reading import reader
from streamcodec.writing.in_memory import encode_array
from streamcodec.writing.options import WriteOptions


class Sbc(Codec):
    """Takes the options of `streamcodec.plugins.zarr.SbcCodec`.

    Callers take what `decode` returns for plain memory, so a chunk records its array's order and byte
    order where they are not C and little-endian.
    """

    codec_id = NAME

    def __init__(self, **options: Any):
        self.__dict__.update(configuration(options))  # where `get_config` and `repr` look

    def encode(self, buf: Any) -> bytes:
        array, options = ensure_ndarray(buf), dict(vars(self))
        if array.dtype.hasobject:
            raise TypeError("an array of objects cannot be encoded")
        is_bytes = array.dtype == np.uint8 and not hasattr(buf, "dtype")
        if is_bytes or array.dtype.name not in schemas.DTYPES:
            return self._encode_bytes(array)
        layout = {"order": "F"} if np.isfortran(array) else {}
        layout |= {"byte_order": ">"} if array.dtype.str[0] == ">" else {}
        return encode_array(array, attrs=layout, **options)

    def decode(self, buf: Any, out: Any = None) -> Any:
        data = ensure_bytes(buf)
        with reader.open(data) as file:
            layout = file.attrs
        array = reader.decode(data)
        dtype = array.dtype.newbyteorder(">" if layout.get("byte_order") == ">" else "<")
        return ndarray_copy(array.astype(dtype, "F" if layout.get("order") == "F" else "C", copy=False), out)

    def _encode_bytes(self, array: np.ndarray) -> bytes:
        """Text, dates, records or another codec's output, in which no error is small."""
        if (
            not WriteOptions.of(vars(self) | {"axes": None, "tile": None})
            .header((1,), "f4")
            .guarantee.lossless
        ):
            raise TypeError(f"{self!r} is lossy, so it needs an array of numbers, not bytes or other items")
        return encode_array(np.frombuffer(array.tobytes("A"), np.uint8))
