"""A run from its start: `take_samples` moves a tracker on, and takes a snapshot for each prediction that is due."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.samples import FIRST_CELL, TIME, Samples
from prognoser.compiled.records import new_records
from prognoser.loads.adherence import forget_plan
from prognoser.models.cell import rested_state
from prognoser.motion import following, memory
from prognoser.motion.progress import begin_route
from prognoser.schema import Array
from prognoser.tracking import loop
from prognoser.tracking.diagnosis.notices import why_unsound
from prognoser.tracking.due import PLAN
from prognoser.tracking.filter.hypotheses import AS_MODELLED, BLEND
from prognoser.tracking.filter.start import start_at_soc
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.health import HEALTH, carried_health
from prognoser.tracking.runs import endings
from prognoser.tracking.runs.clock import is_jump, is_unlikely_jump
from prognoser.tracking.runs.wild_times import was_wild
from prognoser.tracking.tracker import Tracker

# Up to this many samples of single cells are filtered without giving up the GIL.
_BRIEF_STEPS = 100
_NO_EXTRAS, _NO_LEDGER = np.empty((0, len(loop.EXTRAS))), np.empty((0, loop.LEDGER_COLUMNS))


class Countdowns(NamedTuple):
    """The times that a prediction sets, by the telemetry's clock. NaN where there is nothing to count down."""

    end_s: float = math.nan
    """When its lower bound runs out."""
    turn_back_at_s: float = math.nan


@dataclass
class Progress:
    """What became of some samples."""

    tracker: Tracker
    snapshots: list[Tracker] = field(default_factory=list)
    causes: list[int] = field(default_factory=list)
    """For each snapshot, the index of the row that made it due."""
    taken: int = 0
    """How many of the rows belong to this run. That is all of them, unless it has ended."""
    late: int = 0
    """How many of those were not filtered."""
    ending: endings.Ending | None = None
    """Why the run has ended by itself, if it has. The rows that were not taken start the next."""
    ledger: Array = field(default_factory=lambda: _NO_LEDGER)
    """What became of each row, where that was asked for. `loop.py` names the columns."""


def start_run(battery: Battery, previous: Tracker | None = None) -> Tracker:
    """The tracker before a run's first sample. With `previous`, the last run's, it keeps the health learned there."""
    cell, healths = battery.cell, [Estimate(*battery.first_health)]
    temperature_c = cell.temperature.reference_c if cell.temperature else 0.0
    if previous is not None:
        is_sound, temperature_c = why_unsound(battery, previous) is None, previous.run.start.health_temperature_c
        healths = [carried_health(battery, previous, index, is_sound) for index in range(len(previous.means))]
    tracker = Tracker.blank(len(cell.state_names)).with_cells(len(healths))
    tracker.run.start.health_temperature_c = temperature_c
    tracker.run.start.has_estimate = battery.config.initial_soc is not None
    for means, covariances, health in zip(tracker.all_means, tracker.all_covariances, healths, strict=True):
        estimate = Estimate(means[AS_MODELLED], covariances[AS_MODELLED])
        estimate.mean[:] = rested_state(cell.vector, 1.0)
        estimate.mean[HEALTH], estimate.covariance[HEALTH, HEALTH] = health
        if battery.config.initial_soc is not None:
            start_at_soc(battery.setup, estimate, battery.config.initial_soc, 0.0)
        means[BLEND], covariances[BLEND] = estimate
    return tracker


def restart_plan(tracker: Tracker) -> Tracker:
    """The tracker for a battery whose load was just replaced: the new plan starts now, at its first leg."""
    tracker = tracker.after_jump_from(tracker.before_jump and restart_plan(tracker.before_jump))
    tracker.run.progress.start_s = tracker.run.clock.time_s
    tracker.run.progress.leg, tracker.run.news.was_published = math.nan, False
    forget_plan(tracker.history.adherence)
    if motion := tracker.motion:
        tracker.motion_records["progress"] = new_records(memory.Progress, 1)
        if motion.odometry.frame != memory.NO_FRAME:
            begin_route(motion)
    faults = tracker.run.faults
    for suspicion in (faults.no_such_leg, faults.off_plan):
        suspicion.evidence, suspicion.is_present = 0.0, False
    return tracker


def with_home_moved(tracker: Tracker) -> Tracker:
    """The tracker for a battery whose home was just given a place, which is in the frame that it now sends."""
    tracker = tracker.after_jump_from(tracker.before_jump and with_home_moved(tracker.before_jump))
    if motion := tracker.motion:
        motion.odometry.home_shift = motion.odometry.shift
    return tracker


def snapshot_of_new_plan(battery: Battery, tracker: Tracker) -> tuple[Tracker, Tracker | None]:
    """After `restart_plan`: the tracker to keep, and a snapshot whose prediction replaces that for the old plan.

    There is none before the first sample, nor for a battery that keeps to its schedule.
    """
    if tracker.time_s is None or not battery.publishes_at_once:
        return tracker, None
    progress = Progress(tracker.copy())
    progress.tracker.run.news.reason = PLAN
    _take_snapshot(battery, progress, 0)
    return progress.tracker, progress.snapshots[0]


def under_new_config(tracker: Tracker) -> Tracker:
    """The tracker for a battery whose config was just changed, so that what was last published no longer follows."""
    tracker = tracker.copy()
    tracker.run.news.was_published = False
    return tracker


def take_samples(
    battery: Battery,
    tracker: Tracker,
    samples: Samples,
    countdowns: Callable[[Tracker], Countdowns] = lambda _: Countdowns(),
    keeps_ledger: bool = False,
) -> Progress:
    """Take rows in the order given, until they or the run end. One that is not after the newest is late.

    `countdowns` gives those of a snapshot's prediction.
    """
    rows, progress = np.ascontiguousarray(samples.rows, dtype=float), Progress(tracker.copy())
    if keeps_ledger:
        progress.ledger = np.full((len(rows), loop.LEDGER_COLUMNS), np.nan)
    first_with_cells = _first_row_with_cells(battery, rows)
    first_with_motion = _first_with_motion(battery, samples.extras, len(rows))
    has_motion = first_with_motion < len(rows) or len(tracker.motion_records) > 0
    batch = rows, _tracked_extras(samples.extras, len(rows), has_motion), progress.ledger
    while progress.taken < len(rows) and progress.ending is None:
        time_s = rows.item(progress.taken, TIME)
        if progress.tracker.before_jump is not None:
            _settle_jump(battery, progress, progress.tracker.before_jump, time_s)
        run = progress.tracker.run
        if (news := run.news).awaits_countdown:
            news.countdown_end_s, news.turn_back_at_s = countdowns(progress.tracker.snapshot())
            news.awaits_countdown = False
        # From the first row that measures them, each cell has a filter of its own.
        if progress.taken >= first_with_cells and len(progress.tracker.cell_records) < battery.cell_count:
            progress.tracker = progress.tracker.with_cells(battery.cell_count)
        if progress.taken >= first_with_motion:
            progress.tracker = progress.tracker.with_motion()
        if is_jump(run.clock, time_s):
            _take_jump(battery, progress, batch)
        elif progress.tracker.before_jump is not None:
            _take(battery, progress, batch, progress.taken + 1)
        else:
            stops = (row for row in (first_with_cells, first_with_motion, len(rows)) if row > progress.taken)
            _take(battery, progress, batch, min(stops))
    return progress


def take_routinely(battery: Battery, tracker: Tracker, rows: Array, extras: Mapping[str, Array] | None = None) -> bool:
    """`take_samples` in place, for the usual case: a few samples that only move the tracker on.

    False if they do more, and then the tracker is spoiled.
    """
    cells = len(tracker.cell_records)
    has_its_cells = rows.shape[1] == FIRST_CELL or rows.shape[1] - FIRST_CELL == cells == battery.cell_count
    if tracker.before_jump or not (battery.is_compiled and has_its_cells and len(rows) * cells <= _BRIEF_STEPS):
        return False
    has_motion, extras = len(tracker.motion_records) > 0, extras or {}
    if not has_motion and _first_with_motion(battery, extras, len(rows)) < len(rows):
        return False
    batch = rows, _tracked_extras(extras, len(rows), has_motion), _NO_LEDGER
    return _run_loop(battery, tracker, batch, takes_jump=False) == (len(rows), 0, False, endings.GOES_ON)


def _tracked_extras(extras: Mapping[str, Array], count: int, has_motion: bool) -> Array:
    if not (has_motion or loop.EXTRAS[loop.ON_JOB] in extras):
        return _NO_EXTRAS
    table = np.full((count, len(loop.EXTRAS) if has_motion else loop.FIRST_OF_MOTION), np.nan)
    for column, name in enumerate(loop.EXTRAS[: table.shape[1]]):
        if name in extras:
            table[:, column] = extras[name]
    return table


def _first_with_motion(battery: Battery, extras: Mapping[str, Array], count: int) -> int:
    """The index of the row from which motion is remembered, or past the last. A route is followed from the first."""
    first = 0 if battery.costed_route else count
    for name, values in extras.items():
        if name in following.FIELDS and (is_known := ~np.isnan(values)).any():
            first = min(first, int(is_known.argmax()))
    return first


def _take(battery: Battery, progress: Progress, batch: loop.Batch, stop: int, may_withhold: bool = False) -> None:
    """Take the next rows, up to the index `stop` at most."""
    tracker, (rows, extras, ledger), part = progress.tracker, batch, slice(progress.taken, stop)
    taken, late, is_due, ending = _run_loop(battery, tracker, (rows[part], extras[part], ledger[part]), takes_jump=True)
    progress.ending = endings.ENDINGS[ending]
    # The sample that shows a restarted clock is the first of the next run.
    left = int(ending == endings.CLOCK_RESTART)
    progress.taken, progress.late = progress.taken + taken - left, progress.late + late - left
    if is_due and ending != endings.SWAP:
        news = tracker.run.news
        news.is_withheld = may_withhold and math.isnan(tracker.run.crossing.voltage_v)
        if not news.is_withheld:
            _take_snapshot(battery, progress, progress.taken - 1)


def _take_snapshot(battery: Battery, progress: Progress, cause: int) -> None:
    progress.snapshots.append(progress.tracker.snapshot())
    progress.causes.append(cause)
    news = progress.tracker.run.news
    news.was_published, news.awaits_countdown = True, battery.counts_down


def _take_jump(battery: Battery, progress: Progress, batch: loop.Batch) -> None:
    """Take a sample whose time may be wild, in such a way that the next sample can undo it."""
    before, taken = progress.tracker.snapshot(), progress.taken
    is_unlikely = is_unlikely_jump(before.run.clock, batch[0][taken, TIME], battery.publishes_at_once)
    _take(battery, progress, batch, taken + 1, is_unlikely)
    if progress.ending is None:
        progress.tracker = progress.tracker.after_jump_from(before)
    else:
        progress.tracker, progress.taken = before, taken


def _settle_jump(battery: Battery, progress: Progress, before: Tracker, time_s: float) -> None:
    """The time of the next sample confirms a jump, or shows it to have been one wild timestamp."""
    jumped = progress.tracker
    news = jumped.run.news
    if time_s > jumped.run.clock.time_s:
        progress.tracker = jumped.after_jump_from(None)
        if news.is_withheld:
            news.is_withheld = False
            _take_snapshot(battery, progress, progress.taken)
    elif was_wild(before.run.clock.time_s, jumped.run.clock.time_s, time_s, before.run.clock.usual_step_s):
        progress.tracker = before.copy()
        # The wild row is the last that was taken.
        progress.ledger[np.flatnonzero(~np.isnan(progress.ledger[:, loop.BELIEVED_A]))[-1:]] = np.nan
        # A prediction that was published at the wild time must not stay the latest.
        progress.tracker.run.news.must_correct = news.was_published


def _first_row_with_cells(battery: Battery, rows: Array) -> int:
    """The index of the first row with cell voltages, or past the last if none has any."""
    if rows.shape[1] == FIRST_CELL:
        return len(rows)
    if rows.shape[1] - FIRST_CELL != battery.cell_count:
        raise ValueError(f"cell_voltages_v needs {battery.cell_count} values, one for each of series × parallel")
    measured = (~np.isnan(rows[:, FIRST_CELL:])).any(axis=1)
    return int(measured.argmax()) if measured.any() else len(rows)


def _run_loop(battery: Battery, tracker: Tracker, batch: loop.Batch, *, takes_jump: bool) -> loop.Taken:
    if not battery.is_compiled:
        return loop.take_rows(battery.setup, tracker.for_python(), batch, takes_jump)
    is_long = len(batch[0]) * len(tracker.cell_records) > _BRIEF_STEPS
    return loop.take_rows_compiled(is_long, battery.setup_arrays, tracker.arrays, batch, takes_jump)
