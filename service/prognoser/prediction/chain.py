"""The RUL's gradient over a plan's steps, at a cost that grows with their number and not with its square.

This is the adjoint method, or reverse-mode differentiation. With x' = f(x, level, duration) for each step,

    dRUL/dx = dRUL/dx' × ∂f/∂x,     dRUL/dlevel = dRUL/dx' × ∂f/∂level,     dRUL/dduration = 1 + dRUL/dx' × ∂f/∂duration

from the step of the cut-off backwards. Each step's small Jacobian is found by differences.
"""

import math
from typing import NamedTuple

import numpy as np

from prognoser.compiled.compiling import compiled, kernel
from prognoser.models.layout import C_MAX, CHARGE, STATE_COUNT
from prognoser.prediction.rollout import NO_STEP, run_plan
from prognoser.prediction.rollout_inputs import Course, Draws, begin_draw, plan_step
from prognoser.prediction.stepping import LIMIT, SPENT, Rig, copy_cells, run_step
from prognoser.schema import Array

# Each difference moves a value by this share of its size: far above rounding, and far below the curvature.
_NUDGE = 1e-4
# So that a value of zero is moved too, a level's size includes the current that drains the cell in this time, and
# the size of the charge is this share of the capacity.
_SLOW_DISCHARGE_S, _CHARGE_SIZE = 36_000, 0.1
# Each step is run again at least this often: for the trail, the base, its level, its duration and the charge.
_RUNS_A_STEP = 5


class Slopes(NamedTuple):
    """The RUL's derivatives by each step's duration and level, and room for those by the cells' states."""

    by_duration: Array
    by_level: Array
    by_cells_after: Array
    """By the states at the end of the step in hand."""
    by_cells_before: Array


class _Step(NamedTuple):
    level: float
    start_s: float
    end_s: float
    """Infinity for the step in which the cut-off falls."""


@kernel
def _outcome(rig: Rig, step: _Step, horizon_s: float, by_cells_after: Array) -> float:
    """The RUL, up to a constant, after taking the rig's cells through one step."""
    if step.end_s == math.inf:
        return min(run_step(rig, step.level, step.start_s, horizon_s, True), horizon_s)
    run_step(rig, step.level, step.start_s, step.end_s, False)
    total = 0.0
    for cell in range(len(rig.cells)):
        for state in range(int(rig.model[STATE_COUNT])):
            total += by_cells_after[cell, state] * rig.cells[cell, state]
    return total


@kernel
def _chain_back(rig: Rig, course: Course, trail: Array, slopes: Slopes) -> None:
    """Add each step's derivatives to `slopes`. `trail` holds the cells before each step, up to that of the cut-off."""
    capacity_c, horizon_s, after = rig.model[C_MAX], course.horizon_s, slopes.by_cells_after
    last, start_s = len(trail) - 1, 0.0
    for number in range(last):
        start_s += plan_step(course, number)[1]
    for number in range(last, -1, -1):
        place, duration_s = plan_step(course, number)
        if duration_s == 0:
            continue
        end_s = math.inf if number == last else start_s
        start_s = start_s if number == last else max(start_s - duration_s, 0.0)
        level, before = course.levels[place], trail[number]
        copy_cells(rig.cells, before)
        base = _outcome(rig, _Step(level, start_s, end_s), horizon_s, after)
        copy_cells(rig.cells, before)
        nudge = _NUDGE * (abs(level) + capacity_c / _SLOW_DISCHARGE_S)
        slopes.by_level[place] += (_outcome(rig, _Step(level + nudge, start_s, end_s), horizon_s, after) - base) / nudge
        if number < last:
            copy_cells(rig.cells, before)
            nudge = _NUDGE * duration_s
            nudged = _outcome(rig, _Step(level, start_s, end_s + nudge), horizon_s, after)
            slopes.by_duration[place] += 1 + (nudged - base) / nudge
        for cell in range(len(before)):
            for state in range(int(rig.model[STATE_COUNT])):
                copy_cells(rig.cells, before)
                nudge = _NUDGE * (_CHARGE_SIZE * capacity_c if state == CHARGE else 1 + abs(before[cell, state]))
                rig.cells[cell, state] += nudge
                nudged = _outcome(rig, _Step(level, start_s, end_s), horizon_s, after)
                slopes.by_cells_before[cell, state] = (nudged - base) / nudge
        copy_cells(after, slopes.by_cells_before)


def add_plan_slopes(rig: Rig, course: Course, draws: Draws, slopes: Slopes) -> None:
    """For the one draw in `draws`. The slopes stay as they are if the cut-off is past the horizon."""
    begin_draw(rig, draws, 0)
    last = run_plan(rig, course, np.empty((0, 0, 0)))[1]
    if rig.meter[SPENT] + _RUNS_A_STEP * last > rig.meter[LIMIT]:
        # The work cannot fit, so no memory is taken for its trail.
        rig.meter[SPENT] = math.inf
    elif last != NO_STEP:
        trail = np.empty((last + 1, len(rig.cells), len(rig.noise)))
        run_plan(rig, course, trail)
        _chain_back(rig, course, trail, slopes)


add_plan_slopes_compiled = compiled(add_plan_slopes)
