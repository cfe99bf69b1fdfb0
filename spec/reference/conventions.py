"""What the chapters have in common: refusals, fields, plain bits and zstd frames (README.md)."""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zstandard
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]

# Where the built-in codebooks lie, which are part of the specification.
BUILT_IN = Path(__file__).resolve().parents[1] / "codebooks"


class Refused(Exception):
    """The file breaks a rule of the specification, or passes one of its default limits."""


class Unsupported(Exception):
    """The file needs a codec that has been switched off. That says nothing about whether it is valid."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Refused(otherwise)


@dataclass(frozen=True)
class Block:
    """What a codec decodes from [TILE-5]."""

    streams: dict[str, bytes]  # by the names in the codec's chapter; one that is absent is empty
    shape: Shape  # (planes, z, y, x)
    top: int
    missing: Array  # all false exactly where the chapters have None, since a mask has to mark a sample
    shared: bytes | None  # the content of the shared record, if the tile names one

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def signed(n: Any) -> Any:
    """0, 1, 2, 3... stand for 0, -1, 1, -2...; of an integer or an array. Unsigned arrays wrap round."""
    return (n >> 1) ^ -(n & 1)


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


class Fields:
    """Reads the fields of a table in turn. `what` starts each refusal: the requirement and the structure."""

    def __init__(self, data: bytes, what: str) -> None:
        self.data, self.what, self.position = data, what, 0

    @property
    def left(self) -> int:
        return len(self.data) - self.position

    def take(self, size: int) -> bytes:
        require(size <= self.left, f"{self.what}: it ends too early")
        self.position += size
        return self.data[self.position - size : self.position]

    def rest(self) -> bytes:
        return self.take(self.left)

    def finish(self) -> None:
        require(self.left == 0, f"{self.what}: bytes are left over")

    def within(self, value: int, low: float, high: float) -> int:
        require(low <= value <= high, f"{self.what}: {value} is outside {low} to {high}")
        return value

    def unsigned(self, size: int, low: int = 0, high: float = math.inf) -> int:
        return self.within(int.from_bytes(self.take(size), "little"), low, high)

    def signed(self, size: int, low: float = -math.inf, high: float = math.inf) -> int:
        return self.within(int.from_bytes(self.take(size), "little", signed=True), low, high)

    def u8(self, low: int = 0, high: int = 255) -> int:
        return self.unsigned(1, low, high)

    def f64(self, least: float = -math.inf) -> float:
        """A finite float."""
        value: float = struct.unpack("<d", self.take(8))[0]
        require(math.isfinite(value) and value >= least, f"{self.what}: {value} is out of range")
        return value

    def positive_f64(self) -> float:
        return self.f64(least=math.ulp(0.0))

    def varint(self, low: int = 0, high: int = 2**64 - 1) -> int:
        value = 0
        for shift in range(0, 64, 7):
            byte = self.u8()
            value |= (byte & 127) << shift
            if byte < 128:
                require(byte > 0 or shift == 0, f"{self.what}: a varint is not in its shortest form")
                return self.within(value, low, high)
        raise Refused(f"{self.what}: a varint has more than 64 bits")

    def counted(self, most: int = 2**64 - 1) -> bytes:
        """A varint `n`, then `n` bytes."""
        return self.take(self.varint(0, most))


class Bits:
    """Plain bits, from the highest of the first byte on [SVQ-1] [DSAPQ-9] [BIT-3] [SYN-2] [FSVQ-2]."""

    def __init__(self, data: bytes, what: str) -> None:
        self.data, self.what, self.position = data, what, 0

    def read(self, count: int) -> int:
        start, end = self.position, self.position + count
        require(end <= 8 * len(self.data), f"{self.what}: the bits end too early")
        self.position = end
        return (int.from_bytes(self.data[start // 8 : ceil_div(end, 8)], "big") >> (-end % 8)) % 2**count

    def finish(self) -> None:
        left = 8 * len(self.data) - self.position
        require(left < 8, f"{self.what}: bytes are left over")
        require(self.read(left) == 0, f"{self.what}: the padding bits are not zero")


def plain_values(data: bytes, widths: Iterable[int], what: str) -> list[int]:
    """The whole of a substream of plain bits, as one value for each width."""
    bits = Bits(data, what)
    values = [bits.read(width) for width in widths]
    bits.finish()
    return values


def zstd_frame(data: bytes, size: int, what: str) -> bytes:
    """The content of exactly one zstd frame, which has to state that it is `size` bytes [STO-4] [SVQ-4]."""
    require(data.startswith(b"\x28\xb5\x2f\xfd"), f"{what}: it is not a zstd frame")
    try:
        frame = zstandard.get_frame_parameters(data)
        require(frame.content_size == size, f"{what}: the frame does not state a size of {size}")
        require(frame.dict_id == 0, f"{what}: the frame needs a dictionary")
        single_segment = data[4] & 0x20
        require(single_segment or frame.window_size <= 2**27, f"{what}: the frame's window is above 2**27")
        # A single segment's window is its content, which may be larger than zstd allows by default.
        return zstandard.ZstdDecompressor(max_window_size=2**31).decompress(data, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise Refused(f"{what}: {error}") from None
