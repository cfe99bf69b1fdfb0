"""Single zstd frames whose size the reader knows beforehand."""

from __future__ import annotations

from streamcodec.errors import CorruptError

_SINGLE_SEGMENT = 0x20
_MAX_WINDOW = 2**27


def compress(data: bytes, level: int = 3) -> bytes:
    import zstandard

    return zstandard.ZstdCompressor(level=level).compress(data)


def decompress(frame: bytes, size: int) -> bytes:
    """The frame must state that it holds `size` bytes, so nothing is allocated on its word alone."""
    import zstandard

    try:
        if not frame.startswith(zstandard.FRAME_HEADER) or zstandard.frame_content_size(frame) != size:
            raise CorruptError(f"a zstd frame does not state the expected size, {size} bytes")
        is_one_segment = frame[len(zstandard.FRAME_HEADER)] & _SINGLE_SEGMENT
        if not is_one_segment and zstandard.get_frame_parameters(frame).window_size > _MAX_WINDOW:
            raise CorruptError("a zstd frame asks for a window of over 128 MiB")
        return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise CorruptError(f"bad zstd frame: {error}") from None
