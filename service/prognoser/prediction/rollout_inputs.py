"""What a simulation is given: the plan as arrays, and the draws of its uncertain values.

Every array that can hold an uncertain value is a view of one vector, `Draws.vector`, so that a draw is just some of
its places overwritten.
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import inlined
from prognoser.models.layout import C_MAX, CHARGE
from prognoser.prediction.stepping import ERROR_SOC, LIMIT, SPENT, Rig, copy_cells, is_exhausted
from prognoser.schema import Array, Indices


class Course(NamedTuple):
    """Where the cells start, and the plan that they follow."""

    start: Array
    durations_s: Array
    """The lead's steps and then the cycle's, here and in `levels`."""
    levels: Array
    peak_factors: Array
    rungs: Array
    blocks: Array
    """See `blocks.py`. With none, every step is taken by itself."""
    bookmark: Array
    """Where the cells are kept during a look ahead."""
    cycle_steps: int
    elapsed_s: float
    horizon_s: float


class Draws(NamedTuple):
    """The values to simulate, and the work that they may take."""

    values: Array
    """A row for each draw, with a column for each of `places`."""
    places: Indices
    vector: Array
    moves_each: float
    """What each draw adds to the meter's limit."""
    most_moves: float
    """What one draw may take, however much the earlier ones left over."""


@inlined
def begin_draw(rig: Rig, draws: Draws, number: int) -> bool:
    """Put a draw's values in place and allow it its work. False if an earlier draw took more than it was allowed."""
    if is_exhausted(rig.meter):
        return False
    rig.meter[LIMIT] = min(rig.meter[LIMIT] + draws.moves_each, rig.meter[SPENT] + draws.most_moves)
    for column in range(len(draws.places)):
        draws.vector[draws.places[column]] = draws.values[number, column]
    return True


@inlined
def start_cells(rig: Rig, course: Course) -> None:
    copy_cells(rig.cells, course.start)
    for cell in range(len(rig.cells)):
        rig.cells[cell, CHARGE] -= rig.errors[ERROR_SOC] * rig.model[C_MAX]


@inlined
def plan_step(course: Course, number: int) -> tuple[int, float]:
    """The place in the course's arrays of the step with this number, and its duration."""
    count = len(course.levels)
    if number < count:
        return number, max(course.durations_s[number] - (course.elapsed_s if number == 0 else 0.0), 0.0)
    if course.cycle_steps == 0:
        return count - 1, math.inf
    place = count - course.cycle_steps + (number - count) % course.cycle_steps
    return place, max(course.durations_s[place], 0.0)
