"""Going through an ended run again, to set what would have been predicted beside what happened."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prognoser.battery import samples as columns
from prognoser.learning.calibrating import CHECKS, as_checks
from prognoser.learning.columns import Table, blank
from prognoser.learning.run import Run, Span
from prognoser.learning.series import held, under_load
from prognoser.loads.learned import HABITUAL_RESTS
from prognoser.loads.plan import Plan, Steps
from prognoser.prediction.calibration import Gauge, Signs
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.setting import drain_rate
from prognoser.prediction.situation import uncalibrated_situation
from prognoser.prognosis import Battery, Samples, Tracker, advance, start_run
from prognoser.schema import Array
from prognoser.uncertainty.marginals import Marginals

# A run is checked at rest before its load, at these shares of its time under load, and where it stopped.
_SHARES = np.array([0.02, 0.05, 0.1, 0.18, 0.27, 0.36, 0.46, 0.57, 0.68, 0.79, 0.9])
# The true load is replayed from every so many of those. Errors within one run are so alike that a few checks do.
_STATED_EVERY = 2
# A longer run's load is replayed in this many stretches, each with its highest sample and the mean of the others.
_MOST_STRETCHES = 1000


class Hindsight(NamedTuple):
    trackers: list[Tracker]
    """At each check. The last is at the run's end."""
    under_learned_load: Table
    under_stated_load: Table


def look_back(battery: Battery, run: Run, span: Span) -> Hindsight:
    """`battery` has the learned load, and the model that the run would have been given."""
    rows, trackers, tracker = _check_rows(run, span), [], start_run(battery)
    for first, last in zip([0, *rows[:-1] + 1], rows, strict=True):
        tracker, _ = advance(battery, tracker, Samples(run.rows[first : last + 1]))
        trackers.append(tracker)
    end, course = trackers[-1].history, _TrueLoad(run, battery, span, trackers[-1].history.is_power)
    learned, stated = [blank(CHECKS)], [blank(CHECKS)]
    for number, tracker in enumerate(trackers[: len(trackers) - span.reached_cutoff]):
        scenario, now_s = uncalibrated_situation(battery, tracker).scenario, max(tracker.run.clock.time_s, span.start_s)
        if scenario is None or not (gauge := Gauge(scenario, load_is_learned=True)).drains:
            continue
        # The learned load leaves a long rest out, unless such rests are a habit, and so must the truth.
        rests_s = end.rests_s - tracker.history.rests_s if end.rests < HABITUAL_RESTS else 0.0
        signs, share = gauge.signs(tracker), (now_s - span.start_s) / (span.end_s - span.start_s)
        learned.append(as_checks(signs, gauge.rate * (span.end_s - now_s - rests_s) - signs.left, share))
        if number % _STATED_EVERY == 0 or tracker is trackers[-1]:
            stated.append(as_checks(*course.check(scenario, tracker, now_s), share))
    checks = np.concatenate(learned), np.concatenate(stated)
    for each in checks:
        each["reached_cutoff"] = span.reached_cutoff
    return Hindsight(trackers, *(each[np.isfinite(each["miss"])] for each in checks))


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

    def check(self, learned: Scenario, tracker: Tracker, now_s: float) -> tuple[Signs, float]:
        """The signs, and how much more charge the run gave than the model would have under the same load."""
        first_s, length_s = self._times_s[0], self._times_s[-1] - self._times_s[0]
        plan, future = Plan(self._is_power, cycle=self._steps).after(now_s - first_s), learned.future
        pace = drain_rate(future.cell, plan) / drain_rate(future.cell, future.plan)
        future = replace(future, plan=plan, horizon_s=100 * length_s, noise_variances=pace * future.noise_variances)
        scenario = Scenario(future, learned.cells, learned.others_share)
        life_s = max(float(scenario(np.zeros((1, scenario.dimension)))[0]), 0.0)
        passes, into_s = divmod(now_s + life_s - first_s, length_s)
        drawn = passes * self._drawn[-1] + np.interp(first_s + into_s, self._times_s, self._drawn)
        miss = float(self._drawn[-1] - drawn) if life_s < future.horizon_s else math.nan
        return Gauge(scenario, load_is_learned=False).signs(tracker), miss


def _shortened(durations_s: Array, levels: Array) -> tuple[Array, Array]:
    if len(levels) <= 2 * _MOST_STRETCHES:
        return durations_s, levels
    size = math.ceil(len(levels) / _MOST_STRETCHES)
    spans_s, loads = (np.pad(each, (-len(levels) % size, 0)).reshape(-1, size) for each in (durations_s, levels))
    highest = np.arange(len(loads)), loads.argmax(axis=1)
    others_s = spans_s.sum(axis=1) - spans_s[highest]
    others = ((spans_s * loads).sum(axis=1) - spans_s[highest] * loads[highest]) / others_s.clip(1e-9)
    return np.column_stack([others_s, spans_s[highest]]).ravel(), np.column_stack([others, loads[highest]]).ravel()
