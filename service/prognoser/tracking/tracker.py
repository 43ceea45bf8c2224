"""All that is remembered of a run: each cell's estimate, the load so far, and what looked wrong."""

import math
import struct
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from prognoser.loads.history import HISTORY
from prognoser.schema import Array

# Trackers are stored as these bytes. A change of layout needs a new version, and a reader for the old one.
_VERSION = 1
_PREFIX = struct.Struct("<HHI")

# Loads and voltages are one cell's. NaN is "not yet".
_UNKNOWN_AT_FIRST = (
    "first_time_s",
    "time_s",
    "load",
    "history_is_power",
    "voltage_v",
    "newest_lowest_v",
    "start_temperature_c",
    "health_temperature_c",
    "rejected_time_s",
    "sign_suspect_time_s",
    "load_rejected_time_s",
    "start_soc",
    "plan_start_s",
    "leg",
    "leg_distance_m",
    "leg_time_s",
)
_ZERO_AT_FIRST = (
    "started",
    "load_is_power",
    "current_a",
    "late_streak",
    "rejected_count",
    "impossible_voltage_streak",
    "odd_load_streak",
    "overfull_streak",
    "initial_soc_suspect",
    "initial_soc_unchecked",
    "step_s",
    "smoothed_a",
    "highest_a",
    "used_c",
    "misfit_v",
    "charged_c",
    "before_charge_v",
    "before_charge_a",
)
# Capacity and resistance before the first voltage: their means, then their covariance.
_START_HEALTH = ("start_health", "<f8", (3, 2))
HEAD = np.dtype([*((name, "<f8") for name in _UNKNOWN_AT_FIRST + _ZERO_AT_FIRST), _START_HEALTH, ("history", HISTORY)])

# A cell is a matrix: its mean, its covariance, and last a row of these notes.
LAST_V, LAST_MISS_V, SURPRISE_STREAK = range(3)


@dataclass(frozen=True, slots=True, eq=False)
class Tracker:
    """A value: nothing changes one that it was given. A snapshot for a prediction is a tracker too."""

    head: Any
    """One `HEAD` record, as an array."""
    cells: Array
    """One cell that stands for the pack, or every cell once their voltages are sent."""

    @classmethod
    def blank(cls, state_count: int) -> Self:
        head = np.zeros(1, HEAD)
        for name in _UNKNOWN_AT_FIRST:
            head[name] = math.nan
        cells = np.zeros((1, state_count + 2, state_count))
        cells[:, -1, LAST_V] = math.nan
        return cls(head, cells)

    def __getitem__(self, field: str) -> float:
        return float(self.head[field][0])

    def known(self, field: str) -> float | None:
        value = self[field]
        return None if math.isnan(value) else value

    @property
    def time_s(self) -> float | None:
        """Of the newest sample."""
        return self.known("time_s")

    @property
    def means(self) -> Array:
        return self.cells[:, 0]

    @property
    def covariances(self) -> Array:
        return self.cells[:, 1:-1]

    @property
    def history(self) -> Any:
        return self.head["history"][0]

    def copy(self) -> "Tracker":
        # Through bytes, since numpy copies a nested record field by field.
        return Tracker(np.frombuffer(bytearray(self.head.view(np.uint8)), HEAD), self.cells.copy())

    def to_bytes(self) -> bytes:
        prefix = _PREFIX.pack(_VERSION, self.cells.shape[2], len(self.cells))
        return b"".join([prefix, self.head.view(np.uint8), self.cells.astype("<f8", copy=False).tobytes()])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        version, state_count, cell_count = _PREFIX.unpack_from(data)
        if version != _VERSION:
            raise ValueError(f"this filter state has version {version}, from a newer prognoser. Upgrade prognoser")
        buffer = bytearray(data)
        cells = np.frombuffer(buffer, "<f8", offset=_PREFIX.size + HEAD.itemsize)
        return cls(
            np.frombuffer(buffer, HEAD, 1, _PREFIX.size), cells.reshape(cell_count, state_count + 2, state_count)
        )
