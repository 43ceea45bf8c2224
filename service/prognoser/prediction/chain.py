"""The RUL's gradient over a plan's steps, at a cost that grows with their number and not with its square.

Each step's small Jacobian is found by differences, and they are chained backwards from the cut-off.
"""

import math

import numpy as np

from prognoser.compiling import compiled, kernel
from prognoser.models.layout import C_MAX, STATE_COUNT
from prognoser.prediction.rollout import Rules, copy_cells, overwrite, plan_step, run_plan, run_step, work_shape
from prognoser.schema import Array, Indices

_NUDGE = 1e-4


@kernel
def _outcome(
    model: Array, setting: Array, rules: Rules, work: Array, level: float, start_s: float, end_s: float, weights: Array
) -> float:
    """The RUL, up to a constant, after a step from work[0]. The step with the cut-off has no end."""
    if end_s == math.inf:
        return min(run_step(model, setting, rules, work, level, start_s, rules.horizon_s, True), rules.horizon_s)
    run_step(model, setting, rules, work, level, start_s, end_s, False)
    total = 0.0
    for cell in range(len(weights)):
        for state in range(int(model[STATE_COUNT])):
            total += weights[cell, state] * work[0, cell, state]
    return total


@kernel
def _chain_back(
    model: Array, setting: Array, rules: Rules, work: Array, trail: Array, weights: Array, slopes: Array
) -> None:
    """Add the RUL's derivatives to `slopes`. weights[0] is its derivative by the cells after the step in hand."""
    last, start_s = len(trail) - 1, 0.0
    for number in range(last):
        start_s += plan_step(setting, rules, number)[1]
    for number in range(last, -1, -1):
        place, duration_s = plan_step(setting, rules, number)
        if duration_s == 0:
            continue
        end_s = math.inf if number == last else start_s
        start_s = start_s if number == last else max(start_s - duration_s, 0.0)
        level, before = setting[rules.levels_at + place], trail[number]
        copy_cells(work[0], before)
        base = _outcome(model, setting, rules, work, level, start_s, end_s, weights[0])
        copy_cells(work[0], before)
        nudge = _NUDGE * (abs(level) + model[C_MAX] / 36_000)
        nudged = _outcome(model, setting, rules, work, level + nudge, start_s, end_s, weights[0])
        slopes[rules.levels_at + place] += (nudged - base) / nudge
        if number < last:
            copy_cells(work[0], before)
            nudged = _outcome(model, setting, rules, work, level, start_s, end_s + _NUDGE * duration_s, weights[0])
            slopes[rules.durations_at + place] += 1 + (nudged - base) / (_NUDGE * duration_s)
        for cell in range(len(before)):
            for state in range(int(model[STATE_COUNT])):
                copy_cells(work[0], before)
                nudge = _NUDGE * (0.1 * model[C_MAX] if state == 0 else 1 + abs(before[cell, state]))
                work[0, cell, state] += nudge
                nudged = _outcome(model, setting, rules, work, level, start_s, end_s, weights[0])
                weights[1, cell, state] = (nudged - base) / nudge
        copy_cells(weights[0], weights[1])


def plan_slopes(base: Array, rules: Rules, places: Indices, draws: Array) -> Array:
    """For each draw, the RUL's derivative by each of `places`; 0 for those outside the plan."""
    setting, work, slopes = base.copy(), np.empty(work_shape(rules)), np.zeros((len(draws), len(places)))
    model = setting[: rules.cells_at]
    for draw in range(len(draws)):
        overwrite(setting, places, draws[draw])
        last = run_plan(model, setting, rules, work, work[:0])[1]
        if last < 0:
            continue
        trail, by_place = np.empty((last + 1, work.shape[1], work.shape[2])), np.zeros(len(setting))
        run_plan(model, setting, rules, work, trail)
        _chain_back(model, setting, rules, work, trail, np.zeros(work.shape), by_place)
        for k in range(len(places)):
            slopes[draw, k] = by_place[places[k]]
    return slopes


plan_slopes_compiled = compiled(plan_slopes)
