"""Columns of readings as byte planes, which compress well, and from which every double comes back bit for bit.

A sensor's readings are short decimals. So each column gets a number of decimal places d, and each value x is kept as

    n = round(x · 10^d)                  the scaled integer, as its difference from the one before (delta coding)
    r = bits(x) - bits(n / 10^d)         the residual, which is 0 for a decimal and makes any other double exact

Both are zigzag coded, so that small negative numbers are small too, and split into byte planes (byte shuffling).
"""

import math

import numpy as np
from numpy.typing import NDArray

from prognoser.compiled.compiling import brief, inlined
from prognoser.schema import Array, Indices

Bytes = NDArray[np.uint8]

# A column has eight planes for its differences, eight for its residuals, and one that says which values are unknown.
_DIFFERENCE, _RESIDUAL, _UNKNOWN, PLANES = 0, 8, 16, 17
_SCALES = np.array([float(10**places) for places in range(10)])
_LARGEST_INTEGER = 2.0**53
# A column's decimal places are chosen on about this many of its values.
_TRIAL_VALUES = 12


@inlined
def _split(value: float, scale: float) -> tuple[int, int]:
    """The scaled integer and the residual. A residual may wrap around, and does so again on the way back."""
    integer = int(min(max(np.rint(value * scale), -_LARGEST_INTEGER), _LARGEST_INTEGER))
    return integer, int(np.float64(value).view(np.int64) - np.float64(integer / scale).view(np.int64))


@inlined
def _decimal_places(column: Array) -> int:
    """The number of places that takes the fewest bits."""
    best, fewest_bits = 0, math.inf
    for places, scale in enumerate(_SCALES):
        bits, before = 0.0, math.nan
        for value in column[:: max(1, len(column) // _TRIAL_VALUES)]:
            if not math.isnan(value):
                integer, residual = _split(value, scale)
                difference, before = 0.0 if math.isnan(before) else integer - before, float(integer)
                bits += math.log2((1 + abs(difference)) * (1 + abs(float(residual))))
        if bits < fewest_bits:
            best, fewest_bits = places, bits
    return best


@inlined
def _put_zigzag(planes: Bytes, first: int, row: int, number: int) -> None:
    folded = (number << 1) ^ (number >> 63)
    for byte in range(8):
        planes[first + byte, row] = (folded >> 8 * byte) & 0xFF


@brief
def to_planes(columns: Array) -> tuple[Bytes, Indices]:
    """The planes, and each column's decimal places. An unknown value repeats the one before, so it costs little."""
    planes, places = np.zeros((len(columns) * PLANES, columns.shape[1]), np.uint8), np.empty(len(columns), np.int64)
    for number, column in enumerate(columns):
        first, before, places[number] = number * PLANES, 0, _decimal_places(column)
        for row, value in enumerate(column):
            if math.isnan(value):
                planes[first + _UNKNOWN, row] = 1
                continue
            integer, residual = _split(value, _SCALES[places[number]])
            _put_zigzag(planes, first + _DIFFERENCE, row, integer - before)
            _put_zigzag(planes, first + _RESIDUAL, row, residual)
            before = integer
    return planes, places


def from_planes(planes: Bytes, places: list[int]) -> Array:
    parts = planes.reshape(len(places), PLANES, planes.shape[1]).transpose(0, 2, 1)
    decimals = _from_zigzag(parts[..., _DIFFERENCE:_RESIDUAL]).cumsum(axis=1) / _SCALES[places][:, None]
    columns: Array = (decimals.view(np.int64) + _from_zigzag(parts[..., _RESIDUAL:_UNKNOWN])).view(np.float64)
    columns[parts[..., _UNKNOWN] > 0] = np.nan
    return columns


def _from_zigzag(parts: Bytes) -> Indices:
    folded = np.ascontiguousarray(parts).view("<u8")[..., 0]
    return np.asarray((folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64))
