"""Filtering a run under way again once its label is corrected, since no tracker converts to another model."""

import math
from collections.abc import Iterable

import numpy as np

from prognoser.battery.samples import FIRST_CELL, TIME, Samples
from prognoser.prognosis import Battery, BatteryConfig, Tracker, describe, restart_plan
from prognoser.store.errors import Conflict
from prognoser.tracking.advance import take_samples
from prognoser.tracking.diagnosis.label import LABEL_CODE

_DOUBTING_CODES = (LABEL_CODE, "model_mismatch")


def is_label_doubted(battery: Battery, tracker: Tracker) -> bool:
    return any(warning.code in _DOUBTING_CODES for warning in describe(battery, tracker).warnings)


def refiltered(
    config: BatteryConfig, tracker: Tracker, parts: Iterable[Samples], plan_start_s: float = math.nan
) -> Tracker:
    """The tracker after these samples, with nothing published. A plan that was set under way starts where it did."""
    # The samples are stored as one run, so no end may be found among them.
    battery = Battery(config.model_copy(update={"runs": "manual"}))

    def after(samples: Samples) -> Tracker:
        return take_samples(battery, tracker, samples).tracker

    for part in parts:
        if (cells := part.rows.shape[1] - FIRST_CELL) not in (0, battery.cell_count):
            raise Conflict(f"This run's samples have {cells} cell voltages, so series × parallel must stay {cells}.")
        if len(starts := np.flatnonzero(part.rows[:, TIME] == plan_start_s)):
            tracker, part, plan_start_s = after(part[: starts[0] + 1]), part[starts[0] + 1 :], math.nan
            if tracker.run.progress.start_s != tracker.time_s:
                tracker = restart_plan(tracker)
        tracker = after(part)
    return tracker
