"""Attributes as JSON, and blobs: named bytes, such as another format's header."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcodec.container import schemas
from streamcodec.container.limits import Limits
from streamcodec.errors import CorruptError, LimitError
from streamcodec.fields import parse

# JSON has no NaN or infinity, so each is an object with this one key. A user's key that starts with
# a dollar sign gets a second one.
_FLOAT_KEY = "$float"
_SPELLINGS = ("nan", "inf", "-inf")


def attrs_to_bytes(attrs: Mapping[str, Any], limits: Limits) -> bytes:
    if not isinstance(attrs, Mapping):
        raise TypeError(f"attrs must be a mapping, not {type(attrs).__name__}")
    plain = _to_json(attrs, "attrs", limits.metadata_depth)
    text = json.dumps(plain, ensure_ascii=False, separators=(",", ":"))
    # A lone surrogate, as in a file name that is not UTF-8, becomes its JSON escape.
    return _within_limit(text.encode("utf-8", "backslashreplace"), "attrs", limits)


def attrs_from_bytes(payload: bytes, limits: Limits) -> dict[str, Any]:
    limits.check("metadata_bytes", len(payload))
    try:
        attrs = _from_json(json.loads(payload.decode(), parse_constant=_refuse), 1, limits)
    except RecursionError:
        raise LimitError("the attributes are nested too deeply") from None
    except ValueError as error:
        raise CorruptError(f"bad attributes: {error}") from None
    if not isinstance(attrs, dict):
        raise CorruptError("bad attributes: they are not a JSON object")
    return attrs


def blobs_to_bytes(blobs: Mapping[str, bytes], limits: Limits) -> list[bytes]:
    if not isinstance(blobs, Mapping):
        raise TypeError(f"blobs must be a mapping, not {type(blobs).__name__}")
    payloads = []
    for name, content in blobs.items():
        if not isinstance(name, str) or not isinstance(content, bytes | bytearray | memoryview):
            raise TypeError("blobs must map names to bytes")
        if not 1 <= (size := len(name.encode())) <= 255:
            raise ValueError(f"a name in blobs must have 1 to 255 bytes, not {size}")
        payloads.append(
            schemas.BLOB_PAYLOAD.build({"name_size": size, "name": name, "content": bytes(content)})
        )
    _within_limit(b"".join(payloads), "blobs", limits)
    return payloads


def blob_from_bytes(payload: bytes) -> tuple[str, bytes]:
    blob = parse(schemas.BLOB_PAYLOAD, payload, "blob")
    return blob.name, blob.content


def _within_limit(data: bytes, option: str, limits: Limits) -> bytes:
    if len(data) > limits.metadata_bytes:
        raise ValueError(f"{option} take {len(data):,} bytes; the limit is {limits.metadata_bytes:,}")
    return data


def _to_json(value: Any, path: str, depth_left: int) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        value = value.tolist()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if not isinstance(value, float | Mapping | list | tuple):
        raise TypeError(f"{path} is of type {type(value).__name__}, which JSON cannot hold")
    if depth_left < 1:
        raise ValueError("attrs are nested more deeply than the limit metadata_depth")
    if isinstance(value, float):
        return {_FLOAT_KEY: str(value)}
    if not isinstance(value, Mapping):
        return [_to_json(item, path, depth_left - 1) for item in value]
    if not all(isinstance(key, str) for key in value):
        raise TypeError(f"the keys of {path} must be text")
    return {
        re.sub(r"^\$", "$$", key): _to_json(item, f"{path}[{key!r}]", depth_left - 1)
        for key, item in value.items()
    }


def _from_json(value: Any, depth: int, limits: Limits) -> Any:
    if not isinstance(value, list | dict):
        return value
    limits.check("metadata_depth", depth)
    if isinstance(value, list):
        return [_from_json(item, depth + 1, limits) for item in value]
    if list(value) == [_FLOAT_KEY] and value[_FLOAT_KEY] in _SPELLINGS:
        return float(value[_FLOAT_KEY])
    if any(key.startswith("$") and not key.startswith("$$") for key in value):
        raise ValueError("a key starts with a single dollar sign")
    return {key.removeprefix("$"): _from_json(item, depth + 1, limits) for key, item in value.items()}


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")
