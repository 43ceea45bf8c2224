"""A run from its start: `advance` takes samples in, and hands back a snapshot for each prediction that falls due."""

import math

import numpy as np

from prognoser.battery import noise
from prognoser.battery.battery import Battery
from prognoser.battery.samples import FIRST_CELL, Samples
from prognoser.models.cell import rested_state
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.schema import Array
from prognoser.tracking import filter, loop
from prognoser.tracking.diagnosis import mismatch_cause
from prognoser.tracking.tracker import Tracker

_HEALTH = slice(CAPACITY, RESISTANCE + 1)
_BRIEF_STEPS = 200


def start_run(battery: Battery, previous: Tracker | None = None) -> Tracker:
    """The tracker before a run's first sample. With `previous`, the last run's, it keeps the health learned there."""
    cell = battery.cell
    tracker = Tracker.blank(len(cell.state_names))
    tracker.means[:] = rested_state(cell.vector, 1.0)
    tracker.covariances[:, _HEALTH, _HEALTH] = noise.health_covariance(battery.spread)
    tracker.head["health_temperature_c"] = cell.temperature.reference_c if cell.temperature else 0.0
    # What was learned while the model could not explain the voltage is no knowledge of health.
    if previous is not None and mismatch_cause(battery, previous) is None:
        tracker = _with_cells(tracker, len(previous.cells))
        tracker.head["health_temperature_c"] = previous["health_temperature_c"]
        tracker.means[:, _HEALTH] = previous.means[:, _HEALTH]
        for covariance, learned in zip(tracker.covariances, previous.covariances, strict=True):
            covariance[_HEALTH, _HEALTH] = noise.carried_covariance(battery.spread, learned[_HEALTH, _HEALTH])
    if battery.config.initial_soc is not None:
        scratch = np.zeros(len(cell.state_names))
        for each in tracker.cells:
            filter.start_cell(battery.tuning, cell.vector, each, battery.config.initial_soc, math.nan, 0.0, scratch)
        tracker.head["started"] = 1.0
    return tracker


def restart_plan(tracker: Tracker) -> Tracker:
    """The tracker for a battery whose load was just replaced: the new plan starts now, at its first leg."""
    tracker = tracker.copy()
    tracker.head["plan_start_s"] = tracker["time_s"]
    tracker.head["leg"] = math.nan
    return tracker


def advance(battery: Battery, tracker: Tracker, samples: Samples) -> tuple[Tracker, list[Tracker]]:
    """The tracker after these samples, and a snapshot for each prediction that fell due.

    Rows are taken in the order given. One that is not after the newest is late, and is not filtered.
    """
    rows, snapshots = np.ascontiguousarray(samples.rows, dtype=float), list[Tracker]()
    tracker = tracker.copy()
    if rows.shape[1] > FIRST_CELL:
        if rows.shape[1] - FIRST_CELL != battery.cell_count:
            raise ValueError(f"cell_voltages_v needs {battery.cell_count} values, one for each of series × parallel")
        measured = (~np.isnan(rows[:, FIRST_CELL:])).any(axis=1)
        if len(tracker.cells) < battery.cell_count and measured.any():
            # From the first row that measures them, each cell has a filter of its own.
            _take(battery, tracker, rows[: measured.argmax()], snapshots)
            tracker, rows = _with_cells(tracker, battery.cell_count), rows[measured.argmax() :]
    _take(battery, tracker, rows, snapshots)
    return tracker, snapshots


def _with_cells(tracker: Tracker, count: int) -> Tracker:
    return Tracker(tracker.head, np.repeat(tracker.cells, count, axis=0))


def _take(battery: Battery, tracker: Tracker, rows: Array, snapshots: list[Tracker]) -> None:
    if battery.cell.is_python or battery.config.estimator == "filterpy":
        track = loop.track
    else:
        track = loop.track_briefly if len(rows) * len(tracker.cells) <= _BRIEF_STEPS else loop.track_compiled
    while len(rows):
        taken, due = track(tracker.head, battery.tuning, battery.cell.vector, battery.noise, tracker.cells, rows)
        rows = rows[taken:]
        if due:
            snapshots.append(tracker.copy())
