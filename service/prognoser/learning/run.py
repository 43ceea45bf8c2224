"""An ended run, as learning and summaries take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prognoser.battery import samples as columns
from prognoser.battery.battery import Battery
from prognoser.battery.config import AlertSettings, BatteryConfig
from prognoser.battery.results import Prediction
from prognoser.battery.samples import Samples
from prognoser.learning.evaluation import load_start_s
from prognoser.learning.log import Log
from prognoser.learning.series import Mask, held
from prognoser.schema import Array


class Span(NamedTuple):
    """When a run's load came on, and when it reached the cut-off or else last drew a load."""

    start_s: float
    end_s: float
    reached_cutoff: bool


@dataclass(frozen=True, eq=False)
class Run:
    """One battery from a run's first sample to its last."""

    battery: str | None
    """Its id. None for a log of no known battery, which teaches the group alone."""
    config: BatteryConfig
    """As the run had it, with the model that it ran under."""
    samples: Samples
    """As they arrived, flaws and all."""
    same_pack: bool = True
    """False where the id is a vehicle's, which gets any pack."""
    predictions: Sequence[Prediction] = ()
    """Those that were published. Only the summary uses them."""

    @cached_property
    def rows(self) -> Array:
        """The samples that are in order of time."""
        return self.samples.rows[_in_order(self.samples.rows[:, columns.TIME])]

    @cached_property
    def log(self) -> Log:
        """The pack's readings in order of time, with discharge positive."""
        rows = self.rows
        cells_v = rows[:, columns.FIRST_CELL :]
        voltage_v, has_cells = rows[:, columns.VOLTAGE], not np.isnan(cells_v).all()
        if has_cells:
            voltage_v = np.where(np.isnan(voltage_v), cells_v.mean(axis=1) * self.config.series, voltage_v)
        current_a = rows[:, columns.CURRENT]
        possible_v = held(np.where(voltage_v > 0.1 * np.median(held(voltage_v) if len(rows) else 0), voltage_v, np.nan))
        from_power_a = rows[:, columns.POWER] / np.where(possible_v > 0, possible_v, np.nan)
        sign = 1.0 if self.config.discharge_sign == "positive" else -1.0
        return Log(
            self.battery or "the run",
            rows[:, columns.TIME],
            voltage_v,
            sign * np.where(np.isnan(current_a), from_power_a, current_a),
            rows[:, columns.TEMPERATURE],
            cell_voltages_v=cells_v if has_cells else None,
        )

    def replayer(self, **changes: object) -> Battery:
        """A battery that filters these samples as one run and watches for no alerts, with `changes` to its config."""
        return Battery(self.config.model_copy(update={"runs": "manual", "alerts": AlertSettings(), **changes}))

    def discharges(self) -> list["Run"]:
        """Its parts between recharges, or itself if it has none. A run that was ended by hand may hold several."""
        return [self._part(first, last) for first, last in self._discharge_rows] or [self]

    def without_outer_recharges(self) -> "Run":
        """A recharge ends a run only once it is under way, so one run has its start, and the next all the rest."""
        rows = self._discharge_rows
        return self._part(rows[0][0], rows[-1][1]) if rows else self

    @cached_property
    def _discharge_rows(self) -> list[tuple[int, int]]:
        """The first and the last of `rows` in each discharge."""
        parts = self.log.discharges() if len(self.log) > 1 else []
        return [tuple(np.searchsorted(self.log.time_s, part.time_s[[0, -1]]).tolist()) for part in parts]

    def _part(self, first: int, last: int) -> "Run":
        is_whole = (first, last) == (0, len(self.rows) - 1)
        return self if is_whole else replace(self, samples=Samples(self.rows[first : last + 1]))

    @cached_property
    def span(self) -> Span | None:
        """None if the run never discharged."""
        log, cutoff_v = self.log, Battery(self.config).cutoff_v
        current_a = held(log.current_a)
        if not len(log) or current_a.mean() <= 0:
            return None
        ended = log.until_cutoff(cutoff_v * self.config.series, cutoff_v)
        end_s = ended.time_s[-1] if ended else log.time_s[current_a > 0.2 * current_a.mean()][-1]
        start_s = load_start_s(log)
        return Span(start_s, float(end_s), ended is not None) if end_s > start_s else None


def _in_order(time_s: Array) -> Mask:
    """Which rows are newer than all before them. A lone time far ahead costs only its own row."""
    kept: Mask = np.isfinite(time_s)
    kept[1:-2] &= ~((time_s[1:-2] > time_s[3:]) & (time_s[2:-1] > time_s[:-3]))
    newest_s = np.maximum.accumulate(np.where(kept, time_s, -np.inf))
    kept[1:] &= time_s[1:] > newest_s[:-1]
    return kept
