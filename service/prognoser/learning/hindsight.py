"""Hindcasts: going through an ended run again, to set what would have been predicted beside what happened.

A run that stopped short is predicted as if its cut-off were the lowest voltage that it went on to reach. Each check
turns times T into states of charge by the rate r at which the load drains the battery, for `calibration.py` to fit:

    miss = r (T_true - T_median),     each input's deviation = r |T(+k deviations) - T(-k)| / 2k
"""

import math
from typing import NamedTuple

import numpy as np

from prognoser.battery.config import PredictionSettings
from prognoser.battery.results import Notice
from prognoser.learning.calibration import CHECKS, squared_scale
from prognoser.learning.columns import Table
from prognoser.learning.run import Run, Span
from prognoser.learning.scores import SLACK_S
from prognoser.learning.series import held, under_load
from prognoser.learning.true_load import TrueLoad
from prognoser.loads.learned import HABITUAL_RESTS
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO
from prognoser.models.learned import Calibration
from prognoser.prediction.calibration import cautious, discrepancy, farness, is_suspect, margin_v, unseen_std
from prognoser.prediction.discrepancy import Discrepancy, Error
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.signs import Signs, signs_of
from prognoser.prediction.simulator import drain_rate
from prognoser.prediction.solver import Solver
from prognoser.prediction.tracked import modelled_scenario
from prognoser.prognosis import Battery, Prediction, Tracker, predict
from prognoser.schema import Array, Indices

# A run is looked at when at rest before its load, and at these shares of its time under load. Errors within one run
# are so alike that it is checked at every other point only, and the next run at those between.
_SHARES = np.array([0.02, 0.06, 0.15, 0.27, 0.4, 0.53, 0.66, 0.8, 0.93, 0.985])
# k is large, since the RUL may have a jump or a kink nearby.
_REACH_STDS = 1.5
# For the slope, a deviation of the cut-off is taken to be this share of the full voltage.
_CUTOFF_STD = 0.0025
# The bounds whose misses a calibration follows.
_BOUNDS = np.array([0.05, 0.95])
# Replaying a run needs no predictions on a schedule, nor any of the user's own settings for them.
UNSCHEDULED = PredictionSettings(every_s=1e12)


class Hindsight(NamedTuple):
    trackers: list[Tracker]
    """At each check, and then at the run's end."""
    under_learned_load: Table
    under_stated_load: Table


def look_back(
    battery: Battery, run: Run, span: Span, number: int, learned: Calibration, stated: Calibration
) -> Hindsight:
    """For a group's run of this number. `battery` has the learned load, and the model that the run was due."""
    trackers = run.trackers_after(battery, rows := _check_rows(run, span))
    end = trackers[-1].history
    true_load = TrueLoad(run, battery, span, end.is_power)
    margins_v, point = _lowest_margins_v(run, battery, span), None
    checked = list(zip(rows, trackers, strict=True))[number % 2 : -1 : 2]
    checks = np.zeros((2, len(checked)), CHECKS)
    checks["number"], checks["miss"] = number, math.nan
    for (row, tracker), (under_learned, under_stated) in zip(checked, checks.T, strict=True):
        (scenario, notices), now_s = modelled_scenario(battery, tracker), max(tracker.run.clock.time_s, span.start_s)
        if scenario is None or not math.isfinite(raised_v := margins_v[row + 1]):
            continue
        # The learned load leaves a long rest out, unless such rests are a habit, and so must the truth.
        rests_s = end.rests_s - tracker.history.rests_s if end.rests < HABITUAL_RESTS else 0.0
        point = _Checkpoint(scenario, notices, tracker, raised_v, learned)
        point.check_learned_load(under_learned, span.end_s - now_s - rests_s)
        point.check_stated_load(under_stated, stated, true_load, now_s)
        under_learned["share"] = under_stated["share"] = (now_s - span.start_s) / (span.end_s - span.start_s)
    checks["gap"] = point.gap() if point else 0.0
    return Hindsight(trackers, *(each[np.isfinite(each["miss"])] for each in checks))


def rehearse(run: Run, span: Span) -> list[Prediction]:
    """What the run's own config would have predicted at each check, with the run's lowest voltage for a cut-off."""
    battery, predictions = run.replayer(prediction=UNSCHEDULED), []
    # The default method keeps the work small, whatever the run's own is.
    settings = PredictionSettings(**run.config.prediction.model_dump(include={"confidence", "horizon_s"}))
    margins_v, rows = _lowest_margins_v(run, battery, span), _check_rows(run, span)[:-1]
    for row, tracker in zip(rows, run.trackers_after(battery, rows), strict=True):
        # A voltage above the model's full one makes no cut-off.
        if (cutoff_v := battery.cutoff_v + float(margins_v[row + 1])) < battery.cell.full_v:
            predictions.append(predict(run.replayer(cutoff_v=cutoff_v, prediction=settings), tracker))
    return predictions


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

    def __init__(
        self, scenario: Scenario, notices: list[Notice], tracker: Tracker, raised_v: float, given: Calibration
    ) -> None:
        self._is_suspect = is_suspect(notices)
        self._scenario, self._tracker, self._raised_v, self._given = scenario, tracker, raised_v, given
        future, self._signs = scenario.future, signs_of(tracker, scenario, load_is_learned=True)
        self._capacity = max(tracker.means[scenario.weakest_cell or 0, CAPACITY], LEAST_RATIO)
        self._soc_rate = drain_rate(future.cell, future.plan) / self._capacity
        # The fit is linear, so it is taken about the margin that the calibration already gives.
        given_v, cutoff_std_v = margin_v(given, self._signs), _CUTOFF_STD * future.cell.full_v
        self._ahead = scenario.stretch_ahead(raised_v + given_v)
        scenario.coarsen()
        probed = scenario.with_discrepancy(Discrepancy(Error(raised_v + given_v, unknown_std=cutoff_std_v)))
        axes = _REACH_STDS * np.eye(probed.dimension)
        times_s = probed(np.vstack([axes, -axes, np.zeros(probed.dimension)])).clip(0)
        stds = (self._soc_rate * np.abs(times_s[: len(axes)] - times_s[len(axes) : -1]) / (2 * _REACH_STDS)).tolist()
        # The state's inputs come first, then the errors in voltage and in charge, and then the load's.
        of_cutoff = probed.dimension - probed.load_dimension - 2
        self._state_std, self._load_std = math.hypot(*stds[:of_cutoff]), math.hypot(*stds[of_cutoff + 2 :])
        self._slope = stds[of_cutoff] / cutoff_std_v
        self._median_s = float(times_s[-1]) if times_s.max() < future.horizon_s and self._soc_rate else math.nan

    def gap(self) -> float:
        """The state of charge between the raised cut-off and the real one."""
        if not self._raised_v:
            return 0.0
        real = self._scenario.stretch_ahead(margin_v(self._given, self._signs))
        return max(self._ahead.last_soc - real.last_soc, 0.0)

    def check_learned_load(self, check: np.void, true_s: float) -> None:
        self._fill(check, self._given, self._signs, self._soc_rate * (true_s - self._median_s), self._load_std)

    def check_stated_load(self, check: np.void, given: Calibration, true_load: TrueLoad, now_s: float) -> None:
        signs = signs_of(self._tracker, self._scenario, load_is_learned=False)
        miss = true_load.miss(self._scenario, self._raised_v + margin_v(given, signs), now_s)
        self._fill(check, given, signs, miss / self._capacity, load_std=0.0)

    def _fill(self, check: np.void, given: Calibration, signs: Signs, miss: float, load_std: float) -> None:
        """`miss` is against the model with the given margin."""
        if not math.isfinite(miss + self._median_s):
            return
        left, found = self._ahead.length, discrepancy(given, signs, self._ahead)
        error, far = miss + found.soc.median, farness(left)
        check["miss"] = error - self._slope * found.voltage_v.median + given.shift.of_charge * far
        check["terms_v"], check["shortfall"], check["slope"] = signs.terms_v, signs.shortfall, self._slope
        check["left"], check["far"], check["unknown_std"] = left, far, found.soc.unknown_std
        check["state_std"], check["load_std"] = self._state_std, load_std
        check["unseen_std"], check["is_suspect"] = unseen_std(given, self._ahead), self._is_suspect
        # The bounds are most of the work, and an error within the regression's own scale is well inside them.
        factor = given.lower_scale if error < 0 else given.upper_scale
        if self._is_suspect or error**2 > factor**2 * squared_scale(given, check):
            check["passed"] = self._passed(cautious(found) if self._is_suspect else found, miss, load_std > 0)

    def _passed(self, found: Discrepancy, miss: float, doubts_load: bool) -> int:
        """Which bound the run passed. The checkpoint's own load, taken as certain, stands in for a stated one."""
        raised = found.voltage_v._replace(median=found.voltage_v.median + self._raised_v)
        found = found._replace(voltage_v=raised, load_scale=found.load_scale * doubts_load)
        solver = Solver(self._scenario.with_discrepancy(found), UNSCHEDULED, _BOUNDS[0])
        lower_s, upper_s = solver.quantiles(_BOUNDS)[0].quantiles
        true_s = max(self._median_s + miss / self._soc_rate, 0.0)
        return int(true_s > upper_s + SLACK_S) - int(true_s < lower_s - SLACK_S)


def _check_rows(run: Run, span: Span) -> Indices:
    """The row of each check, and then that of the run's end."""
    time_s = run.log.time_s
    first, last = np.searchsorted(time_s, [span.start_s, span.end_s])
    loaded_steps_s = np.diff(time_s, prepend=time_s[0]) * under_load(held(run.log.current_a))
    working_s = loaded_steps_s[first + 1 : last + 1].cumsum()
    rows = first + 1 + np.searchsorted(working_s, _SHARES * working_s[-1])
    return np.unique([max(first - 1, 0), *rows, last])
