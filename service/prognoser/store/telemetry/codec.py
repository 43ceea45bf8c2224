"""Samples as compact bytes that name their columns, and from which every double comes back bit for bit.

A sensor's readings are short decimals. So each column gets a number of decimal places d, and each value x is kept as

    n = round(x · 10^d)                  the scaled integer, as its difference from the one before (delta coding)
    r = bits(x) - bits(n / 10^d)         the residual, which is 0 for a decimal and makes any other double exact

Both are zigzag coded, so that small negative numbers are small too, and split into byte planes (byte shuffling).
Planes of zeros are left out, and zlib compresses the rest.
"""

import zlib
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from prognoser.battery.fields import CELLS
from prognoser.battery.samples import COLUMNS, FIRST_CELL, Samples
from prognoser.schema import Array, Indices

# The first byte. Any change of the format needs another, and a reader for this one.
_VERSION = 1
_SCALES = np.array([float(10**places) for places in range(10)])
_LARGEST_INTEGER = 2.0**53
# A column's decimal places are chosen on about this many of its values.
_TRIAL_VALUES = 12
# A value has eight planes for its difference, eight for its residual, and one that says whether it is unknown.
_PLANES = 17


def encode(samples: Samples) -> bytes:
    """A column that is unknown throughout takes no room. The cells' columns all have one name."""
    values = np.vstack([samples.rows.T, *samples.extras.values()])
    names = [*COLUMNS, *[CELLS] * (samples.rows.shape[1] - FIRST_CELL), *samples.extras]
    unknown = np.isnan(values)
    is_kept = ~unknown.all(axis=1)
    cells = slice(FIRST_CELL, samples.rows.shape[1])
    is_kept[cells] = is_kept[cells].any()
    values, unknown = _filled(values[is_kept], unknown[is_kept]), unknown[is_kept]

    places = _decimal_places(values)
    integers, residuals = _split(values, _SCALES[places, None])
    integers[:, 1:] -= integers[:, :-1].copy()
    parts = _zigzag_bytes(integers), _zigzag_bytes(residuals), unknown[..., None]
    planes = np.concatenate(parts, axis=2).transpose(0, 2, 1).reshape(len(values) * _PLANES, len(samples))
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
    data, plane_count = np.frombuffer(body, np.uint8), len(names) * _PLANES
    is_used = np.unpackbits(data, count=plane_count).astype(bool)
    planes = np.zeros((plane_count, count), np.uint8)
    planes[is_used] = data[(plane_count + 7) // 8 :].reshape(is_used.sum(), count)
    parts = planes.reshape(len(names), _PLANES, count).transpose(0, 2, 1)

    decimals = _from_zigzag_bytes(parts[..., :8]).cumsum(axis=1) / _SCALES[places][:, None]
    values = (decimals.view(np.int64) + _from_zigzag_bytes(parts[..., 8:16])).view(np.float64)
    values[parts[..., 16] > 0] = np.nan

    rows, extras = np.full((count, FIRST_CELL + names.count(CELLS)), np.nan), {}
    rows[:, FIRST_CELL:] = values[[name == CELLS for name in names]].T
    for name, column in zip(names, values, strict=True):
        if name in COLUMNS:
            rows[:, COLUMNS.index(name)] = column
        elif name != CELLS:
            extras[name] = column
    return Samples(rows, extras)


def _filled(values: Array, unknown: NDArray[np.bool_]) -> Array:
    """An unknown value repeats the one before it, which makes its difference zero."""
    if not unknown.any():
        return values
    last_known = np.maximum.accumulate(np.where(unknown, 0, np.arange(values.shape[1])), axis=1)
    return np.take_along_axis(np.where(unknown, 0.0, values), last_known, axis=1)


def _decimal_places(values: Array) -> Indices:
    """For each column, the number of places that takes the fewest bits."""
    trial = values[:, :: max(1, values.shape[1] // _TRIAL_VALUES)]
    integers, residuals = _split(trial, _SCALES[:, None, None])
    sizes = np.concatenate([np.diff(integers), residuals], axis=2).astype(float)
    return np.asarray(np.log1p(np.abs(sizes)).sum(axis=2).argmin(axis=0))


def _split(values: Array, scales: Array) -> tuple[Indices, Indices]:
    """The scaled integers and the residuals. A residual may wrap around, and does so again on the way back."""
    with np.errstate(over="ignore"):
        integers = np.rint(values * scales).clip(-_LARGEST_INTEGER, _LARGEST_INTEGER).astype(np.int64)
    return integers, values.view(np.int64) - (integers / scales).view(np.int64)


def _zigzag_bytes(numbers: Indices) -> NDArray[np.uint8]:
    folded = np.ascontiguousarray((numbers << 1) ^ (numbers >> 63), "<i8")
    return folded.view(np.uint8).reshape(*numbers.shape, 8)


def _from_zigzag_bytes(parts: NDArray[Any]) -> Indices:
    folded = np.ascontiguousarray(parts).view("<u8")[..., 0]
    return np.asarray((folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64))
