"""The hot loop of `forecast`: each draw's voltage and charge at given times."""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import compiled, kernel
from prognoser.models.dynamics import voltage
from prognoser.models.layout import state_of_charge
from prognoser.prediction.rollout_inputs import Course, Draws, begin_draw, plan_step, start_cells
from prognoser.prediction.stepping import WEAKEST, Rig, is_exhausted, present_cells, run_step, solve
from prognoser.schema import Array

# Each step takes at least this long, so that a cycle whose steps were all drawn as nothing still moves the clock.
_SHORTEST_STEP_S = 1e-3


class Traces(NamedTuple):
    """A row for each draw, and a column for each time."""

    times_s: Array
    voltages_v: Array
    """The pack's voltage, divided by its cells in series."""
    socs: Array
    """The weakest cell's."""


@kernel
def _trace(rig: Rig, course: Course, traces: Traces, draw: int) -> None:
    model, cells, times_s = rig.model, rig.cells, traces.times_s
    start_cells(rig, course)
    time_s, number, ended = 0.0, 0, False
    place, end_s = plan_step(course, number)
    for point in range(len(times_s)):
        while time_s < times_s[point] and not (ended or is_exhausted(rig.meter)):
            while end_s <= time_s:
                number += 1
                place, duration_s = plan_step(course, number)
                end_s += max(duration_s, _SHORTEST_STEP_S)
            until_s = min(end_s, times_s[point])
            ended = run_step(rig, course.levels[place], time_s, until_s, True) != math.inf
            time_s = until_s
        current_a = solve(rig, present_cells(rig), course.levels[place])[0]
        # The last row is the others, or the weakest again where there is one cell.
        voltage_v = (1 - rig.others_share) * voltage(model, cells[WEAKEST], current_a)
        voltage_v += rig.others_share * voltage(model, cells[-1], current_a)
        traces.voltages_v[draw, point] = rig.cutoff_v if ended else max(voltage_v, rig.cutoff_v)
        traces.socs[draw, point] = min(max(state_of_charge(model, cells[WEAKEST]), 0.0), 1.0)


def fill_traces(rig: Rig, course: Course, draws: Draws, traces: Traces) -> None:
    for draw in range(len(draws.values)):
        if begin_draw(rig, draws, draw):
            _trace(rig, course, traces, draw)


fill_traces_compiled = compiled(fill_traces)
