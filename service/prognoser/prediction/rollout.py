"""The hot loop of `predict`: for each draw of the uncertain values, run the cells through the plan to the cut-off."""

import math
from typing import NamedTuple

import numpy as np

from prognoser.compiled.compiling import compiled, inlined, kernel
from prognoser.loads.plan import EXCESS, HOLD_S, PERIOD_S
from prognoser.models.layout import C_MAX, CHARGE
from prognoser.prediction.blocks import longest_safe_block
from prognoser.prediction.rollout_inputs import Course, Draws, begin_draw, plan_step, start_cells
from prognoser.prediction.stepping import (
    SPENT,
    WEAKEST,
    Demand,
    Rig,
    copy_cells,
    follow,
    is_exhausted,
    keep,
    present_cells,
    probe,
    run_step,
    solve,
)
from prognoser.schema import Array

# The places in `Course.peak_factors`, as in `Peaks.factors`.
_PEAK_SIZE, _PEAK_WAIT = range(2)
# In place of the number of the step in which the cut-off falls, where there is none.
NO_STEP = -1
# A cycle that would take under this share of the capacity by the horizon is tried there, instead of being followed.
_IDLE_DRAIN = 0.05


class _Wait(NamedTuple):
    """How far down the ladder of peaks a discharge has come. It goes on from one step of the plan to the next."""

    rung: int
    deadline_s: float
    period_s: float


@inlined
def _run_through_peaks(
    rig: Rig, course: Course, level: float, time_s: float, end_s: float, wait: _Wait
) -> tuple[float, _Wait]:
    """Like `run_step`, down the ladder of peaks. Once a rung's peaks would reach the cut-off, the wait for one begins.

    Each lower rung that joins in is more frequent, so the rest of the wait runs out faster. The discharge ends when
    it has, or when the level alone reaches the cut-off.
    """
    rungs, (rung, deadline_s, period_s) = course.rungs, wait
    cells = present_cells(rig)
    while True:
        demand = Demand(level, 0.0, 0.0)
        if rung < len(rungs):
            demand = Demand(level, course.peak_factors[_PEAK_SIZE] * rungs[rung, EXCESS], rungs[rung, HOLD_S])
        last, crossing_s = follow(rig, demand, probe(rig, cells, demand, time_s), min(end_s, deadline_s), True)
        if rung == len(rungs) or not 0 < crossing_s < deadline_s:
            keep(rig, last.cells)
            return min(crossing_s, deadline_s if deadline_s <= end_s else math.inf), _Wait(rung, deadline_s, period_s)
        periods_left = (deadline_s - crossing_s) / period_s if period_s > 0 else course.peak_factors[_PEAK_WAIT]
        cells, time_s, period_s = last.cells, last.time_s, rungs[rung, PERIOD_S]
        rung, deadline_s = rung + 1, crossing_s + periods_left * period_s


@inlined
def _survives_a_cycle(rig: Rig, course: Course, time_s: float, drained_c: float) -> bool:
    """Whether the cells would get through the cycle with this much less charge. They are left as they were."""
    copy_cells(course.bookmark, rig.cells)
    for cell in range(len(rig.cells)):
        rig.cells[cell, CHARGE] -= drained_c
    survives = True
    for place in range(len(course.levels) - course.cycle_steps, len(course.levels)):
        end_s = time_s + course.durations_s[place]
        if survives and end_s > time_s:
            survives = run_step(rig, course.levels[place], time_s, end_s, True) == math.inf
            time_s = end_s
    copy_cells(rig.cells, course.bookmark)
    return survives


@kernel
def run_plan(rig: Rig, course: Course, trail: Array) -> tuple[float, int]:
    """The time to the cut-off and the number of the step that it falls in. `trail` gets the cells before each step."""
    cells, count, capacity_c, horizon_s = rig.cells, len(course.levels), rig.model[C_MAX], course.horizon_s
    start_cells(rig, course)
    number, time_s, level, wait = 0, 0.0, 0.0, _Wait(0, math.inf, 0.0)
    cycle_start_s, cycle_start_c, may_skip = 0.0, math.inf, True
    while time_s < horizon_s and not is_exhausted(rig.meter):
        if number < len(trail):
            copy_cells(trail[number], cells)
        place, duration_s = plan_step(course, number)
        if may_skip and number >= count and place == count - course.cycle_steps:
            used_c, cycle_s = cycle_start_c - cells[WEAKEST, CHARGE], time_s - cycle_start_s
            if used_c * horizon_s <= _IDLE_DRAIN * capacity_c * cycle_s:
                drained_c = used_c * (horizon_s - time_s) / cycle_s if used_c > 0 else 0.0
                if _survives_a_cycle(rig, course, time_s, drained_c):
                    break
                may_skip = False
            cycle_start_s, cycle_start_c = time_s, cells[WEAKEST, CHARGE]
        steps, block_s, block_level = longest_safe_block(rig, course, number)
        if steps > 0 or duration_s > 0:
            level = block_level if steps > 0 else course.levels[place]
            end_s = min(time_s + (block_s if steps > 0 else duration_s), horizon_s)
            crossing_s, wait = _run_through_peaks(rig, course, level, time_s, end_s, wait)
            if crossing_s != math.inf:
                return crossing_s, number
            time_s = end_s
        else:
            rig.meter[SPENT] += 1
        number += max(steps, 1)
    # Past the horizon, the result grows with the margin that is left and with the rate of charge, to keep a gradient.
    current_a, margin_v = solve(rig, present_cells(rig), level)
    charging = max(-current_a, 0.0) * horizon_s / capacity_c
    return horizon_s * (1 + max(margin_v, 0.0) / rig.cutoff_v + math.log1p(charging)), NO_STEP


def times_to_cutoff(rig: Rig, course: Course, draws: Draws) -> Array:
    """The RUL of each draw."""
    times_s, trail = np.empty(len(draws.values)), np.empty((0, 0, 0))
    for draw in range(len(times_s)):
        if begin_draw(rig, draws, draw):
            times_s[draw] = run_plan(rig, course, trail)[0]
    return times_s


times_to_cutoff_compiled = compiled(times_to_cutoff)
