"""Telemetry as a table of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from prognoser.schema import Array

COLUMNS = ("time_s", "voltage_v", "power_w", "current_a", "temperature_c", "leg", "leg_distance_m")
TIME, VOLTAGE, POWER, CURRENT, TEMPERATURE, LEG, LEG_DISTANCE, FIRST_CELL = range(len(COLUMNS) + 1)


@dataclass(frozen=True, slots=True)
class Samples:
    """One row a sample, in the order of arrival: `COLUMNS`, then any cell voltages. NaN is unknown."""

    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def from_columns(cls, time_s: ArrayLike, cell_voltages_v: ArrayLike | None = None, **columns: ArrayLike) -> Self:
        """From arrays named as in `COLUMNS`."""
        times = np.asarray(time_s, dtype=float)
        cells = np.empty((len(times), 0)) if cell_voltages_v is None else np.asarray(cell_voltages_v, dtype=float)
        rows = np.full((len(times), FIRST_CELL + cells.shape[1]), np.nan)
        rows[:, TIME] = times
        rows[:, FIRST_CELL:] = cells
        for name, values in columns.items():
            rows[:, COLUMNS.index(name)] = values
        return cls(rows)

    @classmethod
    def from_records(cls, records: Sequence[Mapping[str, Any]]) -> Self:
        """From valid samples as they are on the wire; all `cell_voltages_v` must have one length."""
        sent = set[str]().union(*records)
        if len(records) == 1:
            rows = np.array([[records[0].get(name, np.nan) for name in COLUMNS]], dtype=float)
        else:
            rows = np.full((len(records), FIRST_CELL), np.nan)
            for name in sent.intersection(COLUMNS):
                rows[:, COLUMNS.index(name)] = [record.get(name) for record in records]
        if "cell_voltages_v" not in sent:
            return cls(rows)
        cells = [record.get("cell_voltages_v") for record in records]
        count = next((len(voltages) for voltages in cells if voltages), 0)
        if count:
            rows = np.hstack([rows, np.array([voltages or [None] * count for voltages in cells], dtype=float)])
        return cls(rows)
