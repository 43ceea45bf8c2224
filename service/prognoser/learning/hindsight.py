"""Hindcasts: going through an ended run again, to set what would have been predicted beside what happened.

A run that stopped short is predicted as if its cut-off were the lowest voltage that it went on to reach.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prognoser.battery import samples as columns
from prognoser.battery.config import PredictionSettings
from prognoser.learning.calibration import CHECKS
from prognoser.learning.columns import Table, blank
from prognoser.learning.run import Run, Span
from prognoser.learning.series import held, under_load
from prognoser.loads.learned import HABITUAL_RESTS
from prognoser.loads.plan import Plan, Steps
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO
from prognoser.models.learned import Calibration
from prognoser.prediction.calibration import Signs, discrepancy, farness, signs_of
from prognoser.prediction.discrepancy import Discrepancy, Error
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.simulator import drain_rate
from prognoser.prediction.tracked import modelled_scenario
from prognoser.prognosis import Battery, Prediction, Tracker, advance, predict, start_run
from prognoser.schema import Array
from prognoser.uncertainty.marginals import Marginals

# A run is checked at rest before its load, and at these shares of its time under load.
_SHARES = np.array([0.02, 0.06, 0.14, 0.25, 0.37, 0.49, 0.61, 0.73, 0.85, 0.96])
# The true load is replayed from every so many of those. Errors within one run are so alike that a few checks do.
_STATED_EVERY = 2
# A longer run's load is replayed in this many stretches, each with its highest sample and the mean of the others.
_MOST_STRETCHES = 1000
# Sensitivities are measured between this many deviations on each side, since the RUL may have a jump or a kink nearby.
_REACH_STDS = 1.5
# For the slope, a deviation of the cut-off is taken to be this share of the full voltage.
_CUTOFF_STD = 0.0025
# Replaying a run needs no predictions on a schedule, nor any of the user's own settings for them.
UNSCHEDULED = PredictionSettings(every_s=1e12)


class Hindsight(NamedTuple):
    trackers: list[Tracker]
    """At each check, and then at the run's end."""
    under_learned_load: Table
    under_stated_load: Table


def look_back(battery: Battery, run: Run, span: Span, learned: Calibration, stated: Calibration) -> Hindsight:
    """`battery` has the learned load, and its model and the calibrations are those that the run was due."""
    rows, trackers = _checked_trackers(battery, run, span)
    end = trackers[-1].history
    true_load = _TrueLoad(run, battery, span, end.is_power)
    margins_v, gap = _lowest_margins_v(run, battery, span), 0.0
    under_learned, under_stated = [blank(CHECKS)], [blank(CHECKS)]
    for number, (row, tracker) in enumerate(zip(rows[:-1], trackers, strict=False)):
        scenario, now_s = modelled_scenario(battery, tracker)[0], max(tracker.run.clock.time_s, span.start_s)
        if scenario is None or not math.isfinite(raised_v := margins_v[row + 1]):
            continue
        # The learned load leaves a long rest out, unless such rests are a habit, and so must the truth.
        rests_s = end.rests_s - tracker.history.rests_s if end.rests < HABITUAL_RESTS else 0.0
        point = _Checkpoint(scenario, tracker, raised_v, learned)
        under_learned.append(point.under_learned_load(span.end_s - now_s - rests_s))
        if number % _STATED_EVERY == 0:
            under_stated.append(point.under_stated_load(stated, true_load, now_s))
        gap = point.gap
    checks = np.concatenate(under_learned), np.concatenate(under_stated)
    for each in checks:
        each["gap"] = gap
    return Hindsight(trackers, *(each[np.isfinite(each["miss"] + each["state_std"])] for each in checks))


def rehearse(run: Run, span: Span) -> list[Prediction]:
    """What the run's own config would have predicted at each check, with the run's lowest voltage for a cut-off."""
    battery, predictions = run.replayer(prediction=UNSCHEDULED), []
    margins_v, settings = (
        _lowest_margins_v(run, battery, span),
        PredictionSettings(confidence=run.config.prediction.confidence),
    )
    rows, trackers = _checked_trackers(battery, run, span)
    for row, tracker in zip(rows[:-1], trackers, strict=False):
        if math.isfinite(raised_v := float(margins_v[row + 1])):
            predictions.append(
                predict(run.replayer(cutoff_v=battery.cutoff_v + raised_v, prediction=settings), tracker)
            )
    return predictions


def _checked_trackers(battery: Battery, run: Run, span: Span) -> tuple[Array, list[Tracker]]:
    """The row of each check and then that of the run's end, and the tracker after each."""
    rows, trackers, tracker = _check_rows(run, span), [], start_run(battery)
    for first, last in zip([0, *rows[:-1] + 1], rows, strict=True):
        tracker, _ = advance(battery, tracker, run.kept[first : last + 1])
        trackers.append(tracker)
    return rows, trackers


def _lowest_margins_v(run: Run, battery: Battery, span: Span) -> Array:
    """For each row, how near the lowest cell came to the cut-off from there to the run's end."""
    log = run.log
    if span.reached_cutoff:
        return np.zeros(len(log))
    cell_v = log.voltage_v / battery.config.series
    if log.cell_voltages_v is not None:
        cell_v = np.fmin(cell_v, np.fmin.reduce(log.cell_voltages_v, axis=1))
    # The run did not reach the cut-off, so a reading under it was not believed.
    margins_v = np.where((cell_v > battery.cutoff_v) & (log.time_s <= span.end_s), cell_v - battery.cutoff_v, np.inf)
    return np.minimum.accumulate(margins_v[::-1])[::-1]


class _Checkpoint:
    """The prediction from one tracker to a cut-off that is raised by `raised_v`, and how it depends on each error."""

    def __init__(self, scenario: Scenario, tracker: Tracker, raised_v: float, given: Calibration) -> None:
        self._scenario, self._tracker, self._raised_v, self._given = scenario, tracker, raised_v, given
        future, self._signs = scenario.future, signs_of(tracker, scenario, load_is_learned=True)
        self._capacity = max(tracker.means[scenario.weakest_cell or 0, CAPACITY], LEAST_RATIO)
        self._soc_rate = drain_rate(future.cell, future.plan) / self._capacity
        # The fit is linear, so it is taken about the margin that the calibration already gives.
        margin_v, cutoff_std_v = self._margin_v(given, self._signs), _CUTOFF_STD * future.cell.full_v
        self._ahead = scenario.stretch_ahead(raised_v + margin_v)
        self.gap = max(self._ahead.last_soc - scenario.stretch_ahead(margin_v).last_soc, 0.0) if raised_v else 0.0
        probed = scenario.with_discrepancy(Discrepancy(Error(raised_v + margin_v, unknown_std=cutoff_std_v)))
        axes = _REACH_STDS * np.eye(probed.dimension)
        times_s = probed(np.vstack([axes, -axes, np.zeros(probed.dimension)])).clip(0)
        stds = self._soc_rate * np.abs(times_s[: len(axes)] - times_s[len(axes) : -1]) / (2 * _REACH_STDS)
        of_state, of_errors, of_load = np.split(stds, len(axes) - probed.load_dimension - np.array([2, 0]))
        self._slope, self._state_std = of_errors[0] / cutoff_std_v, float(np.linalg.norm(of_state))
        self._load_std = float(np.linalg.norm(of_load))
        self._median_s = times_s[-1] if times_s.max() < future.horizon_s else math.nan

    def under_learned_load(self, true_s: float) -> Table:
        return self._check(self._given, self._signs, self._soc_rate * (true_s - self._median_s), self._load_std)

    def under_stated_load(self, given: Calibration, true_load: "_TrueLoad", now_s: float) -> Table:
        signs = signs_of(self._tracker, self._scenario, load_is_learned=False)
        miss = true_load.miss(self._scenario, self._raised_v + self._margin_v(given, signs), now_s)
        return self._check(given, signs, miss / self._capacity, 0.0)

    @staticmethod
    def _margin_v(given: Calibration, signs: Signs) -> float:
        return float(signs.terms_v @ given.shift.of_voltage)

    def _check(self, given: Calibration, signs: Signs, miss: float, load_std: float) -> Table:
        """`miss` is against the model with the given margin."""
        check, margin_v, far = blank(CHECKS, 1), self._margin_v(given, signs), farness(self._ahead.length)
        soc = discrepancy(given, signs, margin_v, self._ahead).soc
        check["miss"] = miss - self._slope * margin_v + soc.median + given.shift.of_charge * far
        check["terms_v"], check["shortfall"], check["slope"] = *signs, self._slope
        check["left"], check["far"], check["unknown_std"] = self._ahead.length, far, soc.unknown_std
        check["state_std"], check["load_std"] = self._state_std, load_std
        return check


def _check_rows(run: Run, span: Span) -> Array:
    time_s = run.log.time_s
    first, last = np.searchsorted(time_s, [span.start_s, span.end_s])
    working_s = (np.diff(time_s, prepend=time_s[0]) * under_load(held(run.log.current_a)))[
        first + 1 : last + 1
    ].cumsum()
    rows = first + 1 + np.searchsorted(working_s, _SHARES * working_s[-1])
    return np.unique([max(first - 1, 0), *rows, last])


class _TrueLoad:
    """One cell's load over a run, as a plan. Where the model outlasts the run, the load starts over."""

    def __init__(self, run: Run, battery: Battery, span: Span, is_power: bool) -> None:
        log, self._is_power = run.log, is_power
        rows = slice(*np.searchsorted(log.time_s, [span.start_s, span.end_s], side="right"))
        levels = held(log.current_a) / battery.config.parallel
        if is_power:
            sent_w = battery.setup.options.sensors.discharge_sign * run.rows[:, columns.POWER] / battery.cell_count
            levels = np.where(np.isnan(sent_w), levels * held(log.voltage_v) / battery.config.series, sent_w)
        durations_s, self._levels = _shortened(np.diff(log.time_s[rows], prepend=span.start_s), levels[rows])
        self._times_s = span.start_s + np.append(0, durations_s.cumsum())
        self._drawn = np.append(0, (durations_s * self._levels).cumsum()) / battery.cell.capacity_as_load(is_power)
        self._steps = Steps(Marginals.certain(durations_s), Marginals.certain(self._levels))

    def miss(self, learned: Scenario, margin_v: float, now_s: float) -> float:
        """How many more capacities the run gave than the model would have under the same load."""
        first_s, length_s = self._times_s[0], self._times_s[-1] - self._times_s[0]
        plan, future = Plan(self._is_power, cycle=self._steps).after(now_s - first_s), learned.future
        future = replace(future, plan=plan, cutoff_v=future.cutoff_v + margin_v, horizon_s=100 * length_s)
        scenario = Scenario(future, learned.cells, learned.others_share)
        life_s = max(float(scenario(np.zeros((1, scenario.dimension)))[0]), 0.0)
        passes, into_s = divmod(now_s + life_s - first_s, length_s)
        drawn = passes * self._drawn[-1] + np.interp(first_s + into_s, self._times_s, self._drawn)
        return float(self._drawn[-1] - drawn) if life_s < future.horizon_s else math.nan


def _shortened(durations_s: Array, levels: Array) -> tuple[Array, Array]:
    if len(levels) <= 2 * _MOST_STRETCHES:
        return durations_s, levels
    size = math.ceil(len(levels) / _MOST_STRETCHES)
    spans_s, loads = (np.pad(each, (-len(levels) % size, 0)).reshape(-1, size) for each in (durations_s, levels))
    highest = np.arange(len(loads)), loads.argmax(axis=1)
    others_s = spans_s.sum(axis=1) - spans_s[highest]
    others = ((spans_s * loads).sum(axis=1) - spans_s[highest] * loads[highest]) / others_s.clip(1e-9)
    return np.column_stack([others_s, spans_s[highest]]).ravel(), np.column_stack([others, loads[highest]]).ravel()
