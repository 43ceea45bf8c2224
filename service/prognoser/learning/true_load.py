"""The load that a run really drew, as a plan, so that a hindcast can leave out the error of guessing it."""

import math

import numpy as np

from prognoser.battery import samples as columns
from prognoser.learning.run import Run, Span
from prognoser.learning.series import held
from prognoser.loads.plan import Plan, Steps
from prognoser.prediction.scenario import Scenario
from prognoser.prognosis import Battery
from prognoser.schema import Array
from prognoser.uncertainty.marginals import Marginals

# A longer run's load is replayed in this many stretches, each with its highest sample and the mean of the others.
_MOST_STRETCHES = 1000
# Where the model outlasts the run, this last share of the load repeats. A run that began gently and ended under a heavy
# load would otherwise seem, for a miss of a few millivolts, to lack all that the gentle load could still have drawn.
_REPEATED_SHARE = 0.2


class TrueLoad:
    """One cell's load over a run, as a plan."""

    def __init__(self, run: Run, battery: Battery, span: Span, is_power: bool) -> None:
        log = run.log
        rows = slice(*np.searchsorted(log.time_s, [span.start_s, span.end_s], side="right"))
        levels = held(log.current_a) / battery.config.parallel
        if is_power:
            sent_w = battery.setup.options.sensors.discharge_sign * run.rows[:, columns.POWER] / battery.cell_count
            levels = np.where(np.isnan(sent_w), levels * held(log.voltage_v) / battery.config.series, sent_w)
        durations_s, levels = _shortened(np.diff(log.time_s[rows], prepend=span.start_s), levels[rows])
        self._times_s = span.start_s + np.append(0, durations_s.cumsum())
        self._drawn = np.append(0, (durations_s * levels).cumsum()) / battery.cell.capacity_as_load(is_power)
        steps = Steps(Marginals.certain(durations_s), Marginals.certain(levels))
        self._repeated = int(np.searchsorted(durations_s.cumsum(), (1 - _REPEATED_SHARE) * durations_s.sum()))
        self._plan = Plan(is_power, steps[: self._repeated], cycle=steps[self._repeated :])

    def miss(self, learned: Scenario, added_v: float, now_s: float) -> float:
        """How many more capacities the run gave than the model would have under the same load."""
        first_s, repeated_s, last_s = self._times_s[[0, self._repeated, -1]]
        plan, future = self._plan.after(now_s - first_s), learned.future
        future = future._replace(plan=plan, cutoff_v=future.cutoff_v + added_v, horizon_s=100 * (last_s - first_s))
        scenario = Scenario(future, learned.cells, learned.others_share)
        life_s = max(float(scenario(np.zeros((1, scenario.dimension)))[0]), 0.0)
        passes = max((now_s + life_s - repeated_s) // (last_s - repeated_s), 0.0)
        drawn = np.interp(now_s + life_s - passes * (last_s - repeated_s), self._times_s, self._drawn)
        drawn += passes * (self._drawn[-1] - self._drawn[self._repeated])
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
