"""Named arrays as bytes that describe themselves, so that a later release can read them by name."""

import json
import math
import struct
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

VERSION = 2
# The bytes open with their version, and with the length of the description that follows.
PREFIX = struct.Struct("<HH")
# The description is padded so that the arrays start at a multiple of this, and can be used where they lie.
_ALIGNMENT = 8

Arrays = dict[str, NDArray[Any]]
_Parts = tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...]


class Layout(NamedTuple):
    """How some arrays lie in their bytes."""

    header: bytes
    labels: tuple[str, ...]
    """Whatever the arrays' axes need to be understood."""
    places: dict[str, tuple[tuple[int, ...], np.dtype[Any], int]]
    """Each array's shape, type and offset."""
    size: int

    def views(self, buffer: bytearray) -> list[NDArray[Any]]:
        return [np.ndarray(shape, dtype, buffer, offset) for shape, dtype, offset in self.places.values()]


def layout_of(arrays: Arrays, labels: tuple[str, ...]) -> Layout:
    return _layout(tuple([(name, array.dtype, array.shape) for name, array in arrays.items()]), labels)


def pack(arrays: Arrays, labels: tuple[str, ...]) -> bytes:
    return b"".join([layout_of(arrays, labels).header, *[array.tobytes() for array in arrays.values()]])


def header_of(data: bytes) -> bytes:
    return bytes(data[: PREFIX.size + PREFIX.unpack_from(data)[1]])


def unpack(data: bytes) -> tuple[Arrays, tuple[str, ...]]:
    layout = read_layout(header_of(data))
    return dict(zip(layout.places, layout.views(bytearray(data)), strict=True)), layout.labels


@lru_cache(maxsize=256)
def read_layout(header: bytes) -> Layout:
    content = json.loads(zlib.decompressobj().decompress(header[PREFIX.size :]))
    parts = tuple((name, _dtype(kind), tuple(shape)) for name, kind, shape in content["arrays"])
    return _placed(header, parts, tuple(content["labels"]))


@lru_cache(maxsize=256)
def _layout(parts: _Parts, labels: tuple[str, ...]) -> Layout:
    content = {"labels": labels, "arrays": [(name, _describe(dtype), shape) for name, dtype, shape in parts]}
    description = zlib.compress(json.dumps(content, separators=(",", ":")).encode(), 9)
    description += bytes(-(PREFIX.size + len(description)) % _ALIGNMENT)
    return _placed(PREFIX.pack(VERSION, len(description)) + description, parts, labels)


def _placed(header: bytes, parts: _Parts, labels: tuple[str, ...]) -> Layout:
    offset, places = len(header), {}
    for name, dtype, shape in parts:
        places[name] = shape, dtype, offset
        offset += dtype.itemsize * math.prod(shape)
    return Layout(header, labels, places, offset)


def _describe(dtype: np.dtype[Any]) -> Any:
    if dtype.names:
        return {name: _describe(dtype[name]) for name in dtype.names}
    return [dtype.base.str, dtype.shape] if dtype.shape else dtype.str


def _dtype(kind: Any) -> np.dtype[Any]:
    if isinstance(kind, dict):
        return np.dtype([(name, _dtype(each)) for name, each in kind.items()], align=True)
    return np.dtype(kind if isinstance(kind, str) else (kind[0], tuple(kind[1])))
