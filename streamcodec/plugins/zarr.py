"""The Zarr 3 codec `sbc`, which stores each chunk as an `.sbc` file."""

from __future__ import annotations

import asyncio
import json
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer

from streamcodec.container.limits import Limits
from streamcodec.errors import CorruptError
from streamcodec.plugins.chunks import NAME, configuration
from streamcodec.reading.reader import decode
from streamcodec.writing.in_memory import encode_array
from streamcodec.writing.options import WriteOptions


@dataclass(frozen=True, init=False, repr=False)
class SbcCodec(ArrayBytesCodec):
    """Pass it as `serializer=`, with `compressors=None`.

    It takes `codec`, `max_error`, `max_relative_error`, `psnr`, `peak`, `bits`, `fill_value`, `axes`, `tile`
    and `effort` as `streamcodec.write` does, and applies them to each chunk.
    """

    is_fixed_size = False
    _json: str
    """The options as text, since Zarr hashes its codecs."""

    def __init__(self, **options: Any):
        object.__setattr__(self, "_json", json.dumps(configuration(options)))

    @property
    def options(self) -> dict[str, Any]:
        return json.loads(self._json)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        if data.get("name") != NAME:
            raise ValueError(f"the codec's name must be {NAME!r}, not {data.get('name')!r}")
        return cls(**data.get("configuration", {}))

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": self.options}

    def __repr__(self) -> str:
        return f"SbcCodec({', '.join(f'{name}={value!r}' for name, value in self.options.items())})"

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Refuse an unsuitable array when it is created. Zarr does not call `validate` inside a shard."""
        WriteOptions.of(self.options).header((1,) * array_spec.ndim, array_spec.dtype.to_native_dtype())
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("a chunk's size depends on its samples")

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        return await asyncio.to_thread(self._encode_sync, chunk_data, chunk_spec)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        return await asyncio.to_thread(self._decode_sync, chunk_data, chunk_spec)

    def _encode_sync(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        chunk = chunk_data.as_numpy_array().astype(chunk_spec.dtype.to_native_dtype(), copy=False)
        options = self.options
        # Padding is easy to code, so if it counted, the real samples would fall short of the target.
        if "psnr" in options and chunk[(-1,) * chunk.ndim] == chunk_spec.fill_value:
            options.setdefault("fill_value", chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(encode_array(chunk, **options))

    def _decode_sync(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        shape, dtype = chunk_spec.shape, chunk_spec.dtype.to_native_dtype()
        limits = Limits(decoded_bytes=int(np.prod(shape)) * dtype.itemsize)
        chunk = decode(chunk_data.to_bytes(), limits=limits)
        if chunk.shape != shape or chunk.dtype.name != dtype.name:
            raise CorruptError(f"a chunk holds {chunk.shape} {chunk.dtype}, not {shape} {dtype.name}")
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk.astype(dtype, copy=False))
