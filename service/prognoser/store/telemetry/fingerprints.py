"""Hashes by which samples and uploaded logs are known again.

Stored hashes outlive releases. So the released columns are hashed by position, as they always were, and any other
field by its name, and only where it is known. Adding a field then changes no hash of what was sent without it.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from prognoser.battery.samples import EXTRAS, FIRST_CELL, Samples
from prognoser.schema import Array
from prognoser.store.batteries.configs import digest_of

FINGERPRINT_BYTES = 8


def fingerprints_of(samples: Samples) -> list[bytes]:
    """One for each sample. Those of two samples are equal if their times and all their readings are."""
    contents = [row.tobytes() for row in _by_value(samples.rows[:, :FIRST_CELL])]
    cells = samples.rows[:, FIRST_CELL:].astype("<f8")
    for name, values in {"": cells, **{name: _by_value(each[:, None]) for name, each in _extras(samples)}}.items():
        for index in np.flatnonzero(~np.isnan(values).all(axis=1)).tolist():
            contents[index] += name.encode() + values[index].tobytes()
    return [hashlib.blake2b(content, digest_size=FINGERPRINT_BYTES).digest() for content in contents]


def log_digest(discharges: Iterable[Samples]) -> str:
    parts = []
    for samples in discharges:
        parts += [
            samples.rows.tobytes(),
            *(name.encode() + _by_value(each).tobytes() for name, each in _extras(samples)),
        ]
    return digest_of(b"".join(parts))


def _extras(samples: Samples) -> list[tuple[str, Array]]:
    sent = sorted(samples.extras.keys() & EXTRAS)
    return [(name, samples.extras[name]) for name in sent if not np.isnan(samples.extras[name]).all()]


def _by_value(values: Array) -> Array:
    """Neither the sign of a zero nor the bits of a NaN tell two readings apart."""
    return np.where(np.isnan(values), np.nan, values + 0.0).astype("<f8")
