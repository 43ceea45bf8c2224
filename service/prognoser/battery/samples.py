"""Telemetry as a table of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prognoser.battery.fields import CELLS, FIELDS
from prognoser.schema import Array

# Programs build `Samples.rows` by position, so these columns never change. Any other field is one of the extras.
TIME, VOLTAGE, POWER, CURRENT, TEMPERATURE, LEG, LEG_DISTANCE, FIRST_CELL = range(8)
COLUMNS = tuple(each.name for each in FIELDS[:FIRST_CELL])
EXTRAS = tuple(each.name for each in FIELDS[FIRST_CELL:])

_WIRE_TYPES = {each.name: {"index": int, "flag": bool}[each.kind] for each in FIELDS if each.kind != "number"}


@dataclass(frozen=True, slots=True)
class Samples:
    """One row a sample, in the order of arrival: `COLUMNS`, then any cell voltages. NaN is unknown."""

    rows: Array
    extras: Mapping[str, Array] = field(default_factory=dict)
    """Further columns by name. One that no sample has may be left out."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | list[int] | NDArray[Any]) -> "Samples":
        """Some of the samples, with all their columns."""
        return Samples(self.rows[which], {name: values[which] for name, values in self.extras.items()})

    @classmethod
    def from_columns(cls, time_s: ArrayLike, cell_voltages_v: ArrayLike | None = None, **columns: ArrayLike) -> Self:
        """From arrays that are named as a sample's fields."""
        times = np.asarray(time_s, dtype=float)
        cells = np.empty((len(times), 0)) if cell_voltages_v is None else np.asarray(cell_voltages_v, dtype=float)
        rows, extras = np.full((len(times), FIRST_CELL + cells.shape[1]), np.nan), {}
        rows[:, TIME] = times
        rows[:, FIRST_CELL:] = cells
        for name, values in columns.items():
            if name in EXTRAS:
                extras[name] = np.full(len(times), values, dtype=float)
            elif name in COLUMNS:
                rows[:, COLUMNS.index(name)] = values
            else:
                raise ValueError(f"a sample has no field '{name}'")
        return cls(rows, extras)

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
        extras = {name: np.array([each.get(name) for each in records], dtype=float) for name in EXTRAS if name in sent}
        if CELLS in sent:
            cells = [record.get(CELLS) for record in records]
            if count := next((len(voltages) for voltages in cells if voltages), 0):
                rows = np.hstack([rows, np.array([voltages or [None] * count for voltages in cells], dtype=float)])
        return cls(rows, extras)

    def to_records(self) -> list[dict[str, Any]]:
        """As they are on the wire, without the fields that are unknown."""
        records = []
        for row in self.rows.tolist():
            record = {name: value for name, value in zip(COLUMNS, row, strict=False) if value == value}
            if len(row) > FIRST_CELL and any(value == value for value in row[FIRST_CELL:]):
                record[CELLS] = [value if value == value else None for value in row[FIRST_CELL:]]
            records.append(record)
        for name in filter(self.extras.__contains__, EXTRAS):
            for record, value in zip(records, self.extras[name].tolist(), strict=True):
                if value == value:
                    record[name] = value
        for name, wire_type in _WIRE_TYPES.items():
            for record in records:
                if name in record:
                    record[name] = wire_type(record[name])
        return records


def concatenate(parts: Sequence[Samples]) -> Samples:
    """One part after the other. A column that a part lacks is unknown there."""
    if len(parts) == 1:
        return parts[0]
    count, width = sum(map(len, parts)), max((part.rows.shape[1] for part in parts), default=FIRST_CELL)
    rows, start = np.full((count, width), np.nan), 0
    extras = {name: np.full(count, np.nan) for name in dict.fromkeys(name for part in parts for name in part.extras)}
    for part in parts:
        place = slice(start, start + len(part))
        rows[place, : part.rows.shape[1]] = part.rows
        for name, values in part.extras.items():
            extras[name][place] = values
        start = place.stop
    return Samples(rows, extras)
