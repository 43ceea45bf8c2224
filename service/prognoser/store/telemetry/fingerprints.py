"""Hashes by which samples and uploaded logs are known again.

Stored hashes outlive releases. So the released columns are hashed by position, as they always were, and any other
field by its name, and only where it is known. Adding a field then changes no hash of what was sent without it.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from prognoser.battery.samples import CURRENT, EXTRAS, FIRST_CELL, POWER, TIME, VOLTAGE, Samples
from prognoser.schema import Array
from prognoser.store.batteries.configs import digest_of

FINGERPRINT_BYTES = 8
# Each prefix of a discharge that is hashed is longer than the last by this share, or else by one sample.
_PREFIX_GROWTH = 1 / 32
# Two discharges may begin with this many equal samples by chance, as two rests do.
_FEWEST_PREFIXES = 8


def fingerprints_of(samples: Samples) -> list[bytes]:
    """One for each sample. Those of two samples are equal if their times and all their readings are."""
    contents = [row.tobytes() for row in _by_value(samples.rows[:, :FIRST_CELL])]
    cells = samples.rows[:, FIRST_CELL:].astype("<f8")
    for name, values in {"": cells, **{name: _by_value(each[:, None]) for name, each in _extras(samples)}}.items():
        for index in np.flatnonzero(~np.isnan(values).all(axis=1)).tolist():
            contents[index] += name.encode() + values[index].tobytes()
    return [hashlib.blake2b(content, digest_size=FINGERPRINT_BYTES).digest() for content in contents]


def log_digest(discharges: Iterable[Samples]) -> str:
    """Of the released columns alone, so that a file is known again though more is read from it now."""
    return digest_of(b"".join(samples.rows.tobytes() for samples in discharges))


def prefix_digests(samples: Samples) -> bytes:
    """Hashes of ever longer beginnings of a discharge, by which it is known again after its file has grown.

    The last sample is left out, since a logger may have been halfway through its line.
    """
    rows = samples.rows[:-1]
    with np.errstate(all="ignore"):
        # The longer file may have its load taken as power where the shorter had current. Rounding makes those equal.
        current_a = np.where(np.isnan(rows[:, CURRENT]), rows[:, POWER] / rows[:, VOLTAGE], rows[:, CURRENT])
        readings = _by_value(np.column_stack([rows[:, [TIME, VOLTAGE]], current_a.astype(np.float32)]))
    running, digests, start = hashlib.blake2b(digest_size=FINGERPRINT_BYTES), [], 0
    while (stop := start + max(1, int(start * _PREFIX_GROWTH))) <= len(readings):
        running.update(readings[start:stop].tobytes())
        digests.append(running.digest())
        start = stop
    return b"".join(digests)


def is_same_discharge(first: bytes, second: bytes) -> bool:
    """Whether, by their `prefix_digests`, one is the other or a beginning of it."""
    shorter, longer = sorted((first, second), key=len)
    return first == second or (len(shorter) >= _FEWEST_PREFIXES * FINGERPRINT_BYTES and longer.startswith(shorter))


def _extras(samples: Samples) -> list[tuple[str, Array]]:
    sent = sorted(samples.extras.keys() & EXTRAS)
    return [(name, samples.extras[name]) for name in sent if not np.isnan(samples.extras[name]).all()]


def _by_value(values: Array) -> Array:
    """Neither the sign of a zero nor the bits of a NaN tell two readings apart."""
    return np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8")
