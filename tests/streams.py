"""Awkward byte streams for tests, and a look at a file's records."""

import io
import itertools

import streamcodec as sbc
from streamcodec.container.parser import Parser


class Trickle(io.RawIOBase):
    """A pipe that gives at most so many bytes at a time."""

    def __init__(self, data, most):
        self._data, self._most = io.BytesIO(data), most

    def readable(self):
        return True

    def read(self, size=-1):
        return self._data.read(min(size, self._most))


class Metered(io.BytesIO):
    """Counts what is read."""

    bytes_read = reads = 0

    def read(self, size=-1):
        data = super().read(size)
        self.bytes_read += len(data)
        self.reads += 1
        return data


def decode_in_chunks(file, cuts, canvas, **options):
    decoder = sbc.Decoder(**options)
    for start, stop in itertools.pairwise([0, *cuts, len(file)]):
        for tile in decoder.feed(file[start:stop]):
            canvas[tile.region] = tile.data
    decoder.close()
    return canvas


def records(file, types=None):
    return [r for r in Parser(sbc.Limits()).feed(file) if types is None or chr(r.key.type) in types]
