"""The hot loop of `predict`: run cells through a plan to the cut-off.

Everything that may be uncertain sits in one vector, the `setting`, so that a draw is just some of its places
overwritten. A pack is two cells here: the one that ends the discharge, and an average one for the others, which
matter because under a power load their voltage sets the current.
"""

import math
from typing import NamedTuple

import numpy as np

from prognoser.compiling import compiled, copy_into, inlined, kernel
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, current_for_power, source, step
from prognoser.models.layout import C_MAX, LEAK_A, Q_MAX, state_of_charge
from prognoser.schema import Array, Indices

# Steps are sized in soc: short where little charge or voltage is left, so that about 35 make a discharge.
_LONGEST_STEP, _SHORTEST_STEP, _OF_SOC, _OF_MARGIN = 0.1, 0.002, 0.17, 0.8
_BRIEF_S = 2.0
_CROSSING_V = 1e-7
# Past the cut-off the result goes on below zero, and past the horizon above it, to leave a gradient.
_SECONDS_PAST_CUTOFF = 100.0
# Peaks come in gradually, so that the RUL keeps its gradient where the next one would end the discharge.
_PEAK_RAMP_S = 30.0
# From `peak_at` in the setting: the draws of the peaks' size and of the wait for them, the excess and the hold of
# the peaks being probed, then the ladder's rungs.
_PEAK_SIZE, _PEAK_WAIT, _EXCESS, _HOLD, _FIRST_RUNG = range(5)
_RUNG_SIZE = 3
_MOST_PLAN_STEPS = 5_000_000


class Rules(NamedTuple):
    """What is the same for all draws, and where each part of the setting starts. The model comes first."""

    cutoff_v: float
    horizon_s: float
    is_power: bool
    cycle: int
    elapsed_s: float
    others_share: float
    """Of the pack's cells, the share that the second cell stands for; 0 with one cell."""
    has_noise: bool
    state_count: int
    cells_at: int
    noise_at: int
    """For each state, a draw times its process noise's deviation a √s; then the rate at which it forgets that."""
    peak_at: int
    durations_at: int
    levels_at: int


@inlined
def solve(model: Array, rules: Rules, cells: Array, level: float) -> tuple[float, float]:
    """The current under a load, and the margin by which the first cell's voltage is above the cut-off."""
    current_a = level / (1.2 * rules.cutoff_v) if rules.is_power else level
    emf_v, ohm = source(model, cells[0], current_a)
    # The last term ends a discharge even where a model's voltage never falls.
    headroom = state_of_charge(model, cells[0]) + 1
    if rules.is_power:
        pack_emf_v, pack_ohm = emf_v, ohm
        if len(cells) > 1:
            other_emf_v, other_ohm = source(model, cells[1], current_a)
            pack_emf_v += rules.others_share * (other_emf_v - emf_v)
            pack_ohm += rules.others_share * (other_ohm - ohm)
        current_a, power_headroom = current_for_power(pack_emf_v, pack_ohm, level, 0.1 * rules.cutoff_v)
        headroom = min(headroom, power_headroom)
    return current_a, min(emf_v - ohm * current_a - rules.cutoff_v, headroom * rules.cutoff_v)


@inlined
def copy_cells(target: Array, cells: Array) -> None:
    for cell in range(len(cells)):
        copy_into(target[cell], cells[cell])


@inlined
def _step_cells(model: Array, target: Array, cells: Array, current_a: float, dt_s: float) -> None:
    for cell in range(len(cells)):
        copy_into(target[cell], cells[cell])
        step(model, target[cell], current_a, dt_s)


@inlined
def _add_noise(setting: Array, rules: Rules, cells: Array, time_s: float, dt_s: float) -> None:
    """Process noise as one draw a state, scaled to the deviation that noise at every instant has by each time."""
    walked = math.sqrt(time_s + dt_s) - math.sqrt(time_s)
    for state in range(rules.state_count):
        draw, rate = setting[rules.noise_at + state], setting[rules.noise_at + rules.state_count + state]
        growth = walked
        if rate > 0 and draw != 0:
            kept, before = math.exp(-rate * dt_s), math.exp(-2 * rate * time_s)
            growth = (math.sqrt(1 - before * kept * kept) - kept * math.sqrt(1 - before)) / math.sqrt(2 * rate)
        for cell in range(len(cells)):
            cells[cell, state] += draw * growth


@kernel
def _probe(
    model: Array, setting: Array, rules: Rules, cells: Array, level: float, time_s: float, spare: Array
) -> tuple[float, float]:
    """The current at the level, and the margin at the highest peak that has come by this time."""
    current_a, margin_v = solve(model, rules, cells, level)
    if setting[rules.peak_at + _EXCESS] > 0 and time_s > 0:
        peak = level + setting[rules.peak_at + _EXCESS] * (1 - math.exp(-time_s / _PEAK_RAMP_S))
        _step_cells(model, spare, cells, solve(model, rules, cells, peak)[0], setting[rules.peak_at + _HOLD])
        for cell in range(len(cells)):
            spare[cell, 0] = cells[cell, 0]
        margin_v = min(margin_v, solve(model, rules, spare, peak)[1])
    return current_a, margin_v


@kernel
def _move(
    model: Array, setting: Array, rules: Rules, work: Array, level: float, current_a: float, time_s: float, dt_s: float
) -> tuple[float, float]:
    """Put in work[1] the cells of work[0] after a step by the midpoint rule, and probe them."""
    cells, moved = work[0], work[1]
    if rules.is_power:
        # The current at the midpoint depends on itself through the RC pairs, which a long step gives time to act.
        for _ in range(2 if dt_s > _BRIEF_S else 1):
            _step_cells(model, moved, cells, current_a, dt_s / 2)
            current_a = solve(model, rules, moved, level)[0]
    _step_cells(model, moved, cells, current_a, dt_s)
    if current_a < 0:  # a full battery takes no more
        for cell in range(len(cells)):
            moved[cell, 0] = min(moved[cell, 0], max(cells[cell, 0], model[Q_MAX]))
    if rules.has_noise:
        _add_noise(setting, rules, moved, time_s, dt_s)
    return _probe(model, setting, rules, moved, level, time_s + dt_s, work[2])


@kernel
def run_step(
    model: Array, setting: Array, rules: Rules, work: Array, level: float, time_s: float, end_s: float, stops: bool
) -> float:
    """Move work[0] through one level until `end_s`. Returns the time of the cut-off, or infinity for none."""
    cells = work[0]
    current_a, margin_v = _probe(model, setting, rules, cells, level, time_s, work[2])
    if stops and not margin_v > 0:
        return time_s if time_s > 0 else _SECONDS_PAST_CUTOFF * margin_v / rules.cutoff_v
    while time_s < end_s:
        soc = state_of_charge(model, cells[0])
        size = max(min(_LONGEST_STEP, _OF_SOC * soc, _OF_MARGIN * margin_v / rules.cutoff_v), _SHORTEST_STEP)
        drain_a = abs(current_a) + model[LEAK_A] + 1e-30
        dt_s = size * model[C_MAX] * max(cells[0, CAPACITY], LEAST_RATIO) / drain_a
        last = dt_s >= end_s - time_s or (current_a < -model[LEAK_A] and soc > 0.999) or (not stops and soc < -1)
        dt_s = end_s - time_s if last else dt_s
        next_a, next_margin_v = _move(model, setting, rules, work, level, current_a, time_s, dt_s)
        if stops and not next_margin_v > 0:
            # Regula falsi, Illinois variant: a crossing in whole steps would have no gradient.
            low_s, low_v, high_s, high_v, side = 0.0, margin_v, dt_s, next_margin_v, 0
            for _ in range(30):
                dt_s = low_s + (high_s - low_s) * low_v / (low_v - high_v)
                margin_v = _move(model, setting, rules, work, level, current_a, time_s, dt_s)[1]
                if not abs(margin_v) > _CROSSING_V * rules.cutoff_v:
                    break
                if margin_v > 0:
                    low_s, low_v, high_v, side = dt_s, margin_v, high_v / 2 if side > 0 else high_v, 1
                else:
                    high_s, high_v, low_v, side = dt_s, margin_v, low_v / 2 if side < 0 else low_v, -1
            copy_cells(cells, work[1])
            return float(time_s + dt_s)
        copy_cells(cells, work[1])
        time_s, current_a, margin_v = end_s if last else time_s + dt_s, next_a, next_margin_v
    return math.inf


@inlined
def plan_step(setting: Array, rules: Rules, number: int) -> tuple[int, float]:
    """The place in the plan of the step with this number, and its duration."""
    count = rules.levels_at - rules.durations_at
    if number < count:
        duration_s = setting[rules.durations_at + number] - (rules.elapsed_s if number == 0 else 0.0)
        return number, max(duration_s, 0.0)
    if rules.cycle == 0:
        return count - 1, math.inf
    place = count - rules.cycle + (number - count) % rules.cycle
    return place, max(setting[rules.durations_at + place], 0.0)


@inlined
def load_cells(setting: Array, rules: Rules, cells: Array) -> None:
    for cell in range(len(cells)):
        for state in range(rules.state_count):
            cells[cell, state] = setting[rules.cells_at + cell * rules.state_count + state]


@inlined
def work_shape(rules: Rules) -> tuple[int, int, int]:
    return 3, (rules.noise_at - rules.cells_at) // rules.state_count, rules.state_count


@inlined
def run_through_peaks(
    model: Array, setting: Array, rules: Rules, work: Array, level: float, time_s: float, end_s: float
) -> float:
    """Like `run_step`, down the ladder of peaks. Once a rung's peaks would reach the cut-off, the wait for one begins.

    Each lower rung that joins in is more frequent, so the rest of the wait runs out faster. The discharge ends when
    it has, or when the level alone reaches the cut-off.
    """
    at, deadline_s, period_s = rules.peak_at, math.inf, 0.0
    for rung in range(at + _FIRST_RUNG, rules.durations_at + 1, _RUNG_SIZE):
        bottom = rung == rules.durations_at
        setting[at + _EXCESS] = 0.0 if bottom else setting[at + _PEAK_SIZE] * setting[rung]
        setting[at + _HOLD] = 0.0 if bottom else setting[rung + 1]
        time_s = run_step(model, setting, rules, work, level, time_s, min(end_s, deadline_s), True)
        if bottom or not 0 < time_s < math.inf:
            break
        periods_left = (deadline_s - time_s) / period_s if period_s > 0 else setting[at + _PEAK_WAIT]
        period_s = setting[rung + 2]
        deadline_s = time_s + periods_left * period_s
    setting[at + _EXCESS] = 0.0
    return min(time_s, deadline_s)


@kernel
def run_plan(model: Array, setting: Array, rules: Rules, work: Array, trail: Array) -> tuple[float, int]:
    """The time to the cut-off and the number of the step that it falls in. `trail` gets the cells before each step."""
    cells, count = work[0], rules.levels_at - rules.durations_at
    load_cells(setting, rules, cells)
    time_s, level, cycle_start_s, cycle_start_c = 0.0, 0.0, 0.0, math.inf
    for number in range(_MOST_PLAN_STEPS):
        if number < len(trail):
            copy_cells(trail[number], cells)
        place, duration_s = plan_step(setting, rules, number)
        if number >= count and place == count - rules.cycle:
            # A cycle that hardly drains the battery need not be followed to the horizon.
            if (cycle_start_c - cells[0, 0]) * rules.horizon_s <= 0.05 * model[C_MAX] * (time_s - cycle_start_s):
                break
            cycle_start_s, cycle_start_c = time_s, cells[0, 0]
        if duration_s > 0:
            level, end_s = setting[rules.levels_at + place], min(time_s + duration_s, rules.horizon_s)
            crossing_s = run_through_peaks(model, setting, rules, work, level, time_s, end_s)
            if crossing_s != math.inf:
                return crossing_s, number
            time_s = end_s
        if time_s >= rules.horizon_s:
            break
    else:
        return math.nan, -1
    current_a, margin_v = solve(model, rules, cells, level)
    charging = max(-current_a, 0.0) * rules.horizon_s / model[C_MAX]
    return rules.horizon_s * (1 + max(margin_v, 0.0) / rules.cutoff_v + math.log1p(charging)), -1


@inlined
def overwrite(setting: Array, places: Indices, values: Array) -> None:
    for k in range(len(places)):
        setting[places[k]] = values[k]


def times_to_cutoff(base: Array, rules: Rules, places: Indices, draws: Array) -> Array:
    """The RUL of each draw."""
    setting, work, times_s = base.copy(), np.empty(work_shape(rules)), np.empty(len(draws))
    model, no_trail = setting[: rules.cells_at], work[:0]
    for draw in range(len(draws)):
        overwrite(setting, places, draws[draw])
        times_s[draw] = run_plan(model, setting, rules, work, no_trail)[0]
    return times_s


times_to_cutoff_compiled = compiled(times_to_cutoff)
