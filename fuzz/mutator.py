"""Mutators that mend lengths, checksums and the index after each change, so that inputs get past them."""

import contextlib
import dataclasses
import random
from collections.abc import Callable

from fuzz.codec import TileInput
from spec.cases.files import Draft
from streamcodec.container import schemas
from streamcodec.container.index import IndexEntry
from streamcodec.container.records import FRAME_SIZE, HEAD_SIZE, PREAMBLE, RecordKey
from streamcodec.errors import SbcError
from streamcodec.fields import varint
from streamcodec.tile.stages.substreams import split

Change = Callable[[bytes], bytes]
"""Makes a small change to some bytes."""
_HEAD = schemas.packed(schemas.RECORD_HEAD)
_FIELD_BITS = RecordKey(8, 8, 64, 32, 32)


def blind_change(rng: random.Random, part: bytes) -> bytes:
    """For runs without libFuzzer. It favours the first bytes, where the fields are."""
    at = rng.randrange(len(part) + 1) if rng.random() < 0.6 else rng.randrange(min(len(part), 8) + 1)
    if at < len(part) and rng.random() < 0.3:
        return part[:at] + bytes([part[at] ^ 1 << rng.randrange(8)]) + part[at + 1 :]
    removed, added = rng.choice([(1, 1), (1, 1), (1, 1), (4, 4), (1, 0), (0, 1), (len(part), 0)])
    new = rng.choice([rng.randbytes(added), b"\xff" * added, bytes(added)])
    return part[:at] + new + part[at + removed :]


def mutate_file(data: bytes, rng: random.Random, change: Change) -> bytes:
    records = _records(data)
    if len(records) < 2 or rng.random() < 0.1:
        return change(data)
    at = rng.randrange(len(records))
    key, payload = records[at]
    draw = rng.random()
    if draw < 0.75 or at == 0:
        is_block = key.type == schemas.TILE
        records[at] = key, mutate_block(payload, rng, change) if is_block else change(payload)
    elif draw < 0.9:
        field = rng.randrange(len(key))
        value = rng.choice(
            [0, 1, key[field] + 1, key[field] - 1, rng.getrandbits(64), rng.choice(b"HTSIEabhz")]
        )
        records[at] = RecordKey(*key[:field], value % 2 ** _FIELD_BITS[field], *key[field + 1 :]), payload
    elif draw < 0.95:
        records.insert(rng.randrange(1, len(records) + 1), records[at])
    else:
        del records[at]
    return _rebuild(records, keep_root=key.type in (schemas.END, schemas.PAGE) and rng.random() < 0.8)


def mutate_tile(data: bytes, rng: random.Random, change: Change) -> bytes:
    tile, draw = TileInput.from_bytes(data), rng.random()
    if draw < 0.1:
        extents = list(tile.extents)
        axis = rng.randrange(4)
        extents[axis] = rng.choice([0, extents[axis] + 1, extents[axis] - 1, rng.randrange(70)]) % 2**16
        return dataclasses.replace(tile, extents=tuple(extents)).to_bytes()
    if draw < 0.13:
        return dataclasses.replace(tile, dtype=rng.randrange(len(schemas.DTYPES))).to_bytes()
    if draw < 0.35 and tile.shared:
        return dataclasses.replace(tile, shared=change(tile.shared)[: 2**16 - 1]).to_bytes()
    return dataclasses.replace(tile, payload=mutate_block(tile.payload, rng, change)).to_bytes()


def mutate_block(payload: bytes, rng: random.Random, change: Change) -> bytes:
    """Change one substream or the top, and frame the block again."""
    with contextlib.suppress(SbcError):
        _, top, frames = split(payload)
        streams = {frame.id: payload[frame.start : frame.stop] for frame in frames}
        draw = rng.random()
        if draw < 0.05:
            top = rng.choice([top // 2, top * 2 + 1, 2 ** rng.randrange(65) - 1]) % 2**64
        elif draw < 0.1 or not streams:
            streams[rng.choice([rng.randrange(14), 32 + rng.randrange(8)])] = change(
                rng.choice([b"\0", payload])
            )
        else:
            id = rng.choice(list(streams))
            streams[id] = change(streams[id])
        framed = (bytes([id]) + varint(len(part)) + part for id, part in sorted(streams.items()) if part)
        return payload[:1] + varint(top) + b"".join(framed)
    return change(payload)


def _records(data: bytes) -> list[tuple[RecordKey, bytes]]:
    """Follows the lengths, and checks nothing."""
    records, offset = [], len(PREAMBLE)
    while offset + FRAME_SIZE <= len(data):
        _, *key, length, _ = _HEAD.unpack_from(data, offset)
        records.append((RecordKey(*key), data[offset + HEAD_SIZE : offset + HEAD_SIZE + length]))
        offset += FRAME_SIZE + length
    return records


def _rebuild(records: list[tuple[RecordKey, bytes]], keep_root: bool) -> bytes:
    draft = Draft(records[0][1])
    for key, payload in records[1:]:
        if key.type == schemas.END and not keep_root:
            root: list[IndexEntry] = sorted(draft.entries)
            draft.end(key.start, root, flags=payload[-9] if len(payload) >= 9 else 0, level=key.level)
        elif key.type == schemas.END:
            draft.add(key, payload[:-8] + len(draft.data).to_bytes(8, "little"))
        elif keep_root or key.type != schemas.PAGE:
            draft.add(key, payload)
    return draft.data
