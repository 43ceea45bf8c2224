"""A log once it has been read: clean columns in the product's units.

Its discharges and its end are found by tracking. That is imported only when it is asked, since numba is slow to load,
and takes more memory than the process that reads an upload is allowed.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self

import numpy as np

from prognoser.battery.samples import Samples
from prognoser.learning.series import held, under_load
from prognoser.schema import Array

LoadColumn = Literal["power_w", "current_a"]


class LogError(ValueError):
    """A log that cannot be read without guessing. The message names the cause and, if one would help, the flag."""


@dataclass(frozen=True, eq=False)
class Log:
    """Times rise strictly, discharge is positive, and NaN is unknown. `notes` says how the file was read."""

    name: str
    time_s: Array
    voltage_v: Array
    current_a: Array
    temperature_c: Array | None = None
    power_w: Array | None = None
    """This is set only where the file gave power and no current."""
    cell_voltages_v: Array | None = None
    leg: Array | None = None
    leg_distance_m: Array | None = None
    voltage_is_summed: bool = False
    """The file had no pack voltage, so `voltage_v` is the sum of the cells."""
    notes: tuple[str, ...] = ()
    extras: Mapping[str, Array] = field(default_factory=dict)
    """The vehicle's motion and `on_job`, as far as the file has them, named as a sample's fields."""

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice) -> Self:
        columns = {each.name: getattr(self, each.name) for each in fields(self)}
        cut: dict[str, Any] = {name: values[rows] for name, values in columns.items() if isinstance(values, np.ndarray)}
        return replace(self, **cut, extras={name: values[rows] for name, values in self.extras.items()})

    def discharges(self) -> list[Self]:
        """The stretches between recharges. A log with no recharge is one discharge, whole."""
        from prognoser.learning.stand_in import discharges_of

        parts = [self[rows] for rows in discharges_of(self.time_s, self.voltage_v, self.current_a)]
        if len(parts) == 1:
            return parts
        return [replace(part, name=f"{self.name} #{number}") for number, part in enumerate(parts, 1)]

    def until_cutoff(self, cutoff_v: float, cell_cutoff_v: float | None = None) -> Self | None:
        """The rows up to and with the first at the pack's cut-off, or None if there is none.

        Where the log has cell voltages and `cell_cutoff_v` is given, the first cell to reach that ends it instead.
        """
        if self.cell_voltages_v is None or cell_cutoff_v is None:
            end_s = self._reached_s(self.voltage_v, cutoff_v)
        else:
            end_s = self._reached_s(self._weakest_v(), cell_cutoff_v)
        return None if math.isnan(end_s) else self[: int(np.searchsorted(self.time_s, end_s)) + 1]

    def lowest_voltage_v(self) -> float:
        """The lowest cut-off that the pack reaches, or that any cell does where the log has cell voltages."""
        voltage_v = self._weakest_v()
        known_v = voltage_v[voltage_v > 0]
        if not len(known_v):
            return math.nan
        levels_v = np.unique(known_v[known_v > np.median(known_v) / 2]).tolist()
        lowest = bisect_left(levels_v, True, key=lambda level_v: not math.isnan(self._reached_s(voltage_v, level_v)))
        return float(levels_v[min(lowest, len(levels_v) - 1)])

    def _weakest_v(self) -> Array:
        if self.cell_voltages_v is None:
            return self.voltage_v
        # A cell that reads nothing must not hide the others.
        lowest_v: Array = np.fmin.reduce(np.where(self.cell_voltages_v > 0, self.cell_voltages_v, np.nan), axis=1)
        return lowest_v

    def _reached_s(self, voltage_v: Array, cutoff_v: float) -> float:
        from prognoser.tracking.runs.cutoff import first_reached_s

        load = held(self.current_a if self.power_w is None else self.power_w)
        return first_reached_s(np.column_stack([self.time_s, voltage_v, load]).astype(float), float(cutoff_v))

    def for_pack(self, series: int, parallel: int) -> Self:
        """This log as a pack of that shape can take it: cell voltages need one modelled cell each."""
        if self.cell_voltages_v is None:
            return self
        count = self.cell_voltages_v.shape[1]
        if count == series * parallel:
            if not self.voltage_is_summed:
                return self
            current_a = self.current_a if self.power_w is None else self.current_a * parallel
            return replace(self, voltage_v=self.voltage_v / parallel, current_a=current_a, voltage_is_summed=False)
        if self.voltage_is_summed:
            raise LogError(
                f"{self.name}: it has {count} cell voltages, but the battery has {series * parallel}; "
                f"--series times --parallel must be {count}"
            )
        return replace(self, cell_voltages_v=None)

    def steadier_load(self) -> LoadColumn:
        """Current where the log keeps to set currents as its voltage falls, as a cycler does. Otherwise power."""
        loaded = under_load(self.current_a)
        if not loaded.any():
            return "power_w"
        current, power = (_sameness(values[loaded]) for values in (self.current_a, self._power_w()))
        # Most vehicles hold power, so the current must be clearly the steadier.
        return "current_a" if current > 1.5 * power else "power_w"

    def samples(self, send: LoadColumn) -> Samples:
        """The rows as telemetry, with the load as power or as current. Cell voltages stand in for the pack's."""
        columns = {
            "voltage_v": self.voltage_v if self.cell_voltages_v is None else None,
            send: self._power_w() if send == "power_w" else self.current_a,
            "temperature_c": self.temperature_c,
            "leg": self.leg,
            "leg_distance_m": self.leg_distance_m,
        }
        present = {name: values for name, values in columns.items() if values is not None}
        return Samples.from_columns(self.time_s, self.cell_voltages_v, **present, **self.extras)

    def _power_w(self) -> Array:
        return held(self.voltage_v) * self.current_a if self.power_w is None else self.power_w


def _sameness(levels: Array) -> float:
    """The chance that two of these positive values are within 1% of each other."""
    ordered = np.sort(levels)
    near = np.searchsorted(ordered, ordered * 1.01, side="right") - np.searchsorted(ordered, ordered / 1.01)
    return float(near.mean() / len(ordered))
