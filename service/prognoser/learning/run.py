"""An ended run, as learning and summaries take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prognoser.battery import samples as columns
from prognoser.battery.battery import Battery
from prognoser.battery.config import AlertSettings, BatteryConfig
from prognoser.battery.results import Prediction
from prognoser.battery.samples import Samples
from prognoser.learning.evaluation import loaded_times_s
from prognoser.learning.log import Log
from prognoser.learning.series import held
from prognoser.schema import Array, Indices
from prognoser.tracking.advance import start_run, take_samples
from prognoser.tracking.filter.start import COLDEST_C, HOTTEST_C
from prognoser.tracking.replay import Replay, replay
from prognoser.tracking.tracker import Tracker


class Span(NamedTuple):
    """When a run's load came on, and when it reached the cut-off or else last drew a load."""

    start_s: float
    end_s: float
    reached_cutoff: bool
    """Whether the battery could give no more at `end_s`."""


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

    gave_out: bool = False
    """Whether someone has said that the battery could give no more at the last loaded sample, whatever its voltage."""

    @cached_property
    def replayed(self) -> Replay:
        """What the tracker makes of the samples. It alone says which count, and where a discharge ends."""
        return replay(self.config, self.samples)

    @cached_property
    def kept(self) -> Samples:
        """The samples that were neither late nor wild."""
        return self.samples[self.replayed.rows]

    @property
    def rows(self) -> Array:
        return self.kept.rows

    @cached_property
    def log(self) -> Log:
        """The pack's readings in order of time, with discharge positive. An impossible one is unknown."""
        rows = self.rows.copy()
        rows[self.replayed.is_impossible, columns.VOLTAGE] = np.nan
        rows[self.replayed.is_impossible, columns.FIRST_CELL :] = np.nan
        temperature_c = rows[:, columns.TEMPERATURE]
        cells_v = rows[:, columns.FIRST_CELL :]
        voltage_v, has_cells = rows[:, columns.VOLTAGE], not np.isnan(cells_v).all()
        if has_cells:
            voltage_v = np.where(np.isnan(voltage_v), cells_v.mean(axis=1) * self.config.series, voltage_v)
        current_a = rows[:, columns.CURRENT]
        possible_v = held(voltage_v)
        from_power_a = rows[:, columns.POWER] / np.where(possible_v > 0, possible_v, np.nan)
        sign = 1.0 if self.config.discharge_sign == "positive" else -1.0
        return Log(
            self.battery or "the run",
            rows[:, columns.TIME],
            voltage_v,
            sign * np.where(np.isnan(current_a), from_power_a, current_a),
            np.where((temperature_c > COLDEST_C) & (temperature_c < HOTTEST_C), temperature_c, np.nan),
            cell_voltages_v=cells_v if has_cells else None,
        )

    def replayer(self, **changes: object) -> Battery:
        """A battery that filters these samples as one run and watches for no alerts, with `changes` to its config."""
        return Battery(
            self.config.model_copy(update={"runs": "manual", "alerts": AlertSettings(), "home": None, **changes})
        )

    def trackers_after(self, battery: Battery, rows: Indices) -> list[Tracker]:
        """What a `replayer` makes of the kept samples, up to and with each of these rising rows."""
        trackers = [start_run(battery)]
        for start, stop in pairwise([0, *rows + 1]):
            trackers.append(take_samples(battery, trackers[-1], self.kept[start:stop]).tracker)
        return trackers[1:]

    def discharges(self) -> list["Run"]:
        """Its parts between recharges and swaps, or itself if it has none. A run ended by hand may hold several."""
        return [self._part(rows.start, rows.stop) for rows in self.replayed.discharges] or [self]

    def without_outer_recharges(self) -> "Run":
        """A recharge ends a run only once it is under way, so one run has its start, and the next all the rest."""
        parts = self.replayed.discharges
        return self._part(parts[0].start, parts[-1].stop) if parts else self

    def _part(self, start: int, stop: int) -> "Run":
        if (start, stop) == (0, len(self.rows)):
            return self
        is_last = stop == self.replayed.discharges[-1].stop
        return replace(self, samples=self.kept[start:stop], gave_out=self.gave_out and is_last)

    @cached_property
    def span(self) -> Span | None:
        """None if the run never discharged."""
        if self.replayed.only_climbs or not len(loaded_s := loaded_times_s(self.log)):
            return None
        reached_s = self.replayed.reached_s
        start_s, end_s = float(loaded_s[0]), float(loaded_s[-1]) if reached_s is None else reached_s
        return Span(start_s, end_s, reached_s is not None or self.gave_out) if end_s > start_s else None
