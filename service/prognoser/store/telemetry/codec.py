"""Samples as compact bytes that name their columns. zlib compresses their byte planes, less those of zeros."""

import zlib

import numpy as np
import orjson

from prognoser.battery.byte_planes import PLANES, from_planes, to_planes
from prognoser.battery.fields import CELLS
from prognoser.battery.samples import COLUMNS, FIRST_CELL, Samples

# The first byte. Any change of the format needs another, and a reader for this one.
_VERSION = 1


def encode(samples: Samples) -> bytes:
    """A column that is unknown throughout takes no room. The cells' columns all have one name."""
    values = np.vstack([samples.rows.T, *samples.extras.values()], dtype=float)
    names = [*COLUMNS, *[CELLS] * (samples.rows.shape[1] - FIRST_CELL), *samples.extras]
    is_kept = np.asarray(~np.isnan(values).all(axis=1))
    cells = slice(FIRST_CELL, samples.rows.shape[1])
    is_kept[cells] = is_kept[cells].any()
    planes, places = to_planes(np.ascontiguousarray(values[is_kept]))
    is_used = planes.any(axis=1)

    kept_names = [name for name, kept in zip(names, is_kept.tolist(), strict=True) if kept]
    header = orjson.dumps([len(samples), kept_names, places.tolist()])
    body = b"".join([header, b"\n", np.packbits(is_used).tobytes(), planes[is_used].tobytes()])
    return bytes([_VERSION]) + zlib.compress(body)


def decode(content: bytes) -> Samples:
    if content[0] != _VERSION:
        raise ValueError(f"these samples have version {content[0]}, from a newer prognoser. Upgrade prognoser")
    header, _, body = zlib.decompress(content[1:]).partition(b"\n")
    count, names, places = orjson.loads(header)
    data, plane_count = np.frombuffer(body, np.uint8), len(names) * PLANES
    is_used = np.unpackbits(data, count=plane_count).astype(bool)
    planes = np.zeros((plane_count, count), np.uint8)
    planes[is_used] = data[(plane_count + 7) // 8 :].reshape(is_used.sum(), count)
    values = from_planes(planes, places)

    rows, extras = np.full((count, FIRST_CELL + names.count(CELLS)), np.nan), {}
    rows[:, FIRST_CELL:] = values[[name == CELLS for name in names]].T
    for name, column in zip(names, values, strict=True):
        if name in COLUMNS:
            rows[:, COLUMNS.index(name)] = column
        elif name != CELLS:
            extras[name] = column
    return Samples(rows, extras)
