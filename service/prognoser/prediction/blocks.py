"""Taking a long, known plan in blocks of many steps, wherever none of those steps could reach the cut-off.

A block runs at its mean level, plus what its swings lose in the cell's resistance. Before taking one, a simulation
tries the worst that it could do: all of its load at once, at its highest level. Where that would reach the cut-off,
smaller blocks are tried, and at last single steps.
"""

import math

import numpy as np

from prognoser.compiled.compiling import compiled, inlined, kernel
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, RESISTANCE
from prognoser.models.layout import C_MAX, CHARGE, Q_MAX
from prognoser.prediction.rollout_inputs import Course, Draws, begin_draw, plan_step, start_cells
from prognoser.prediction.stepping import (
    ERROR_V,
    WEAKEST,
    Rig,
    copy_cells,
    is_exhausted,
    margin_after,
    present_cells,
    run_step,
    solve,
)
from prognoser.schema import Array

# A block of the first tier has this many steps, and each further tier this many times more.
BRANCHING, _TIERS = 4, 6
# The columns of a block. The loss is for each unit of the resistance ratio. The last two describe the worst case.
_DURATION_S, _MEAN, _LOSS, _PEAK, _HOLD_S, _BLOCK_SIZE = range(6)
# The columns of a surveyed step: its duration and level, and the charge that the median draw used in it.
_STEP_S, _LEVEL, _USED_C, _STEP_SIZE = range(4)
NO_BLOCKS = np.empty((0, 0, _BLOCK_SIZE))

# No block moves more than this share of the capacity, over which the loss is much the same.
_LARGEST_BLOCK = 0.05
# Stronger draws go further than the surveyed one. So at its cut-off it regains this share of its capacity, this often.
_REFILL, _REFILLS = 0.1, 3


@inlined
def longest_safe_block(rig: Rig, course: Course, number: int) -> tuple[int, float, float]:
    """The steps, the duration and the level of the longest block that starts at this step. It may have no steps."""
    tier, steps = -1, 1
    while tier + 1 < len(course.blocks) and number % (steps * BRANCHING) == 0:
        tier, steps = tier + 1, steps * BRANCHING
    while tier >= 0 and number < BRANCHING * course.blocks.shape[1]:
        block = course.blocks[tier, number // steps]
        if block[_DURATION_S] > 0 and margin_after(rig, block[_PEAK], block[_HOLD_S]) > 0:
            loss = block[_LOSS] * max(rig.cells[WEAKEST, RESISTANCE], LEAST_RATIO)
            return steps, block[_DURATION_S], block[_MEAN] + loss
        tier, steps = tier - 1, steps // BRANCHING
    return 0, 0.0, 0.0


@kernel
def _follow(rig: Rig, course: Course, steps: Array, trail: Array) -> int:
    """Take the cells through each step, as far as there is room to note it. Returns how many were taken."""
    cells, time_s, refills = rig.cells, 0.0, 0
    start_cells(rig, course)
    for number in range(len(steps)):
        place, duration_s = plan_step(course, number)
        if refills > _REFILLS or time_s + duration_s > course.horizon_s or is_exhausted(rig.meter):
            return number
        if number % BRANCHING == 0:
            copy_cells(trail[number // BRANCHING], cells)
        level, before_c = course.levels[place], cells[WEAKEST, CHARGE]
        ends = run_step(rig, level, time_s, time_s + duration_s, True) != math.inf
        steps[number, _STEP_S], steps[number, _LEVEL] = duration_s, level
        # The step that ends the discharge counts as so large that no block will hold it.
        steps[number, _USED_C], time_s = math.inf if ends else before_c - cells[WEAKEST, CHARGE], time_s + duration_s
        if ends:
            refills += 1
            for cell in range(len(cells)):
                cells[cell, CHARGE] = min(cells[cell, CHARGE] + _REFILL * rig.model[C_MAX], rig.model[Q_MAX])
    return len(steps)


@kernel
def _describe(rig: Rig, steps: Array, count: int, start_s: float, block: Array) -> float:
    """Fill in the block of the first `count` steps, at whose start the cells are. Returns its duration."""
    duration_s, total, used_c, moved_c, peak, drawn = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    # The worst case reaches a block ahead. Blocks then shrink before a peak, so that the cells meet it as they would.
    for number in range(min(2 * count, len(steps))):
        step_s, level = steps[number, _STEP_S], steps[number, _LEVEL]
        peak, drawn = max(peak, level), drawn + max(level, 0.0) * step_s
        if number < count:
            duration_s, total = duration_s + step_s, total + level * step_s
            used_c, moved_c = used_c + steps[number, _USED_C], moved_c + abs(steps[number, _USED_C])
    if moved_c < _LARGEST_BLOCK * rig.model[C_MAX] and duration_s > 0:
        weakest, mean = rig.cells[WEAKEST], total / duration_s
        left_c = weakest[CHARGE] - used_c
        if run_step(rig, mean, start_s, start_s + duration_s, True) == math.inf:
            lost_a = (weakest[CHARGE] - left_c) * max(weakest[CAPACITY], LEAST_RATIO) / duration_s
            loss = (
                lost_a * (rig.cutoff_v + rig.errors[ERROR_V] + solve(rig, present_cells(rig), mean)[1])
                if rig.is_power
                else 0.0
            )
            block[_DURATION_S], block[_MEAN] = duration_s, mean
            block[_LOSS] = loss / max(weakest[RESISTANCE], LEAST_RATIO)
            block[_PEAK], block[_HOLD_S] = peak, drawn / peak if peak > 0 else 0.0
    return duration_s


def survey(rig: Rig, course: Course, draws: Draws, most_steps: int) -> Array:
    """The blocks, by tier and then in order, as the one draw in `draws` finds them. Those of no duration are unfit."""
    begin_draw(rig, draws, 0)
    steps = np.zeros((most_steps, _STEP_SIZE))
    trail = np.zeros((most_steps // BRANCHING + 1, len(rig.cells), len(rig.noise)))
    taken = _follow(rig, course, steps, trail)
    blocks = np.zeros((_TIERS, taken // BRANCHING, _BLOCK_SIZE))
    count = 1
    for tier in range(_TIERS):
        count, start_s = count * BRANCHING, 0.0
        for index in range(taken // count):
            copy_cells(rig.cells, trail[index * count // BRANCHING])
            start_s += _describe(rig, steps[index * count : taken], count, start_s, blocks[tier, index])
    return blocks


survey_compiled = compiled(survey)
