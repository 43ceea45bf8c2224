"""Named arrays as bytes that describe themselves, so that a later release can read them by name."""

import json
import math
import struct
import zlib
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

VERSION = 2
# The bytes open with their version, and with the length of the description that follows.
PREFIX = struct.Struct("<HH")

Arrays = dict[str, NDArray[Any]]


# An array's name, type and shape.
_Part = tuple[str, np.dtype[Any], tuple[int, ...]]


def pack(arrays: Arrays, labels: tuple[str, ...]) -> bytes:
    """`labels` is stored too, for whatever the arrays' axes need to be understood."""
    header = _header(tuple([(name, array.dtype, array.shape) for name, array in arrays.items()]), labels)
    return b"".join([header, *[array.tobytes() for array in arrays.values()]])


def unpack(data: bytes) -> tuple[Arrays, tuple[str, ...]]:
    start = PREFIX.size + PREFIX.unpack_from(data)[1]
    parts, labels = _read_description(bytes(data[PREFIX.size : start]))
    buffer, offset, arrays = bytearray(data[start:]), 0, {}
    for name, dtype, shape in parts:
        arrays[name] = np.ndarray(shape, dtype, buffer, offset)
        offset += dtype.itemsize * math.prod(shape)
    return arrays, labels


@lru_cache(maxsize=256)
def _header(parts: tuple[_Part, ...], labels: tuple[str, ...]) -> bytes:
    content = {"labels": labels, "arrays": [(name, _describe(dtype), shape) for name, dtype, shape in parts]}
    description = zlib.compress(json.dumps(content, separators=(",", ":")).encode(), 9)
    return PREFIX.pack(VERSION, len(description)) + description


@lru_cache(maxsize=256)
def _read_description(description: bytes) -> tuple[list[_Part], tuple[str, ...]]:
    content = json.loads(zlib.decompress(description))
    parts = [(name, _dtype(kind), tuple(shape)) for name, kind, shape in content["arrays"]]
    return parts, tuple(content["labels"])


def _describe(dtype: np.dtype[Any]) -> Any:
    if dtype.names:
        return {name: _describe(dtype[name]) for name in dtype.names}
    return [dtype.base.str, dtype.shape] if dtype.shape else dtype.str


def _dtype(kind: Any) -> np.dtype[Any]:
    if isinstance(kind, dict):
        return np.dtype([(name, _dtype(each)) for name, each in kind.items()], align=True)
    return np.dtype(kind if isinstance(kind, str) else (kind[0], tuple(kind[1])))
