"""A run from its start: `advance` takes samples in, and hands back a snapshot for each prediction that falls due."""

import math
from typing import Literal, NamedTuple

import numpy as np

from prognoser.battery import noise
from prognoser.battery.battery import Battery
from prognoser.battery.samples import FIRST_CELL, Samples
from prognoser.models.cell import rested_state
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.schema import Array
from prognoser.tracking import loop
from prognoser.tracking.diagnosis import mismatch_cause
from prognoser.tracking.start import start_at_soc
from prognoser.tracking.tracker import Tracker
from prognoser.tracking.ukf import Estimate

Ending = Literal["recharge", "swap", "clock_restart"]

_HEALTH = slice(CAPACITY, RESISTANCE + 1)
# Up to this many filter steps are taken without giving up the GIL.
_BRIEF_STEPS = 200


class Progress(NamedTuple):
    """What became of some samples."""

    tracker: Tracker
    snapshots: list[Tracker]
    causes: list[int]
    """For each snapshot, the index of the row that made it due."""
    taken: int
    """How many of the rows belong to this run. That is all of them, unless it has ended."""
    late: int
    """How many of those were not filtered."""
    ending: Ending | None
    """Why the run has ended by itself, if it has. The rows that were not taken start the next."""


def start_run(battery: Battery, previous: Tracker | None = None) -> Tracker:
    """The tracker before a run's first sample. With `previous`, the last run's, it keeps the health learned there."""
    cell = battery.cell
    tracker = Tracker.blank(len(cell.state_names))
    tracker.means[:] = rested_state(cell.vector, 1.0)
    tracker.means[:, _HEALTH], tracker.covariances[:, _HEALTH, _HEALTH] = battery.first_health
    tracker.run.start.health_temperature_c = cell.temperature.reference_c if cell.temperature else 0.0
    # What was learned while the model could not explain the voltage is no knowledge of health.
    if previous is not None and mismatch_cause(battery, previous) is None:
        tracker = tracker.with_cells(len(previous.means))
        tracker.run.start.health_temperature_c = previous.run.start.health_temperature_c
        tracker.means[:, _HEALTH] = previous.means[:, _HEALTH]
        for covariance, learned in zip(tracker.covariances, previous.covariances, strict=True):
            covariance[_HEALTH, _HEALTH] = noise.carried_covariance(battery.spread, learned[_HEALTH, _HEALTH])
    if battery.config.initial_soc is not None:
        for estimate in map(Estimate, tracker.means, tracker.covariances):
            start_at_soc(battery.setup, estimate, battery.config.initial_soc, 0.0, np.zeros(len(cell.state_names)))
        tracker.run.start.has_estimate = True
    return tracker


def restart_plan(tracker: Tracker) -> Tracker:
    """The tracker for a battery whose load was just replaced: the new plan starts now, at its first leg."""
    tracker = tracker.copy()
    tracker.run.progress.start_s = tracker.run.clock.time_s
    tracker.run.progress.leg = math.nan
    return tracker


def advance(battery: Battery, tracker: Tracker, samples: Samples) -> tuple[Tracker, list[Tracker]]:
    """The tracker after these samples, and a snapshot for each prediction that fell due.

    Rows are taken in the order given. One that is not after the newest is late, and is not filtered.
    """
    progress = take_samples(battery, tracker, samples)
    return progress.tracker, progress.snapshots


def take_samples(battery: Battery, tracker: Tracker, samples: Samples) -> Progress:
    """Like `advance`, with all that the service needs to know."""
    rows, snapshots, causes, taken, late = np.ascontiguousarray(samples.rows, dtype=float), [], [], 0, 0
    tracker, first_with_cells = tracker.copy(), _first_row_with_cells(battery, rows)
    while taken < len(rows):
        # From the first row that measures them, each cell has a filter of its own.
        if taken == first_with_cells and len(tracker.means) < battery.cell_count:
            tracker = tracker.with_cells(battery.cell_count)
        end = first_with_cells if taken < first_with_cells else len(rows)
        count, late_count, is_due = _run_loop(battery, tracker, rows[taken:end])
        taken, late = taken + count, late + late_count
        if is_due:
            snapshots.append(tracker.copy())
            causes.append(taken - 1)
    return Progress(tracker, snapshots, causes, taken, late, None)


def _first_row_with_cells(battery: Battery, rows: Array) -> int:
    """The index of the first row with cell voltages, or past the last if none has any."""
    if rows.shape[1] == FIRST_CELL:
        return len(rows)
    if rows.shape[1] - FIRST_CELL != battery.cell_count:
        raise ValueError(f"cell_voltages_v needs {battery.cell_count} values, one for each of series × parallel")
    measured = (~np.isnan(rows[:, FIRST_CELL:])).any(axis=1)
    return int(measured.argmax()) if measured.any() else len(rows)


def _run_loop(battery: Battery, tracker: Tracker, rows: Array) -> tuple[int, int, bool]:
    if battery.cell.is_python or battery.config.estimator == "filterpy":
        return loop.take_rows(battery.setup, tracker.for_python(), rows)
    take_rows = loop.take_rows_briefly if len(rows) * len(tracker.means) <= _BRIEF_STEPS else loop.take_rows_compiled
    return take_rows(battery.setup, tracker.for_compiled_code(), rows)
