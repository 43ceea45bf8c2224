"""The innermost loop of `predict`: moving cells through one level of load, and finding the cut-off within it.

A pack is two cells here: the one that ends the discharge, and an average one for the others, which matter because
under a power load their voltage sets the current.

    i = level, or the root of i (emf - R i) = level under a power;     margin = emf - R i - cutoff - e_v

The states move by the midpoint rule, with their lags integrated exactly. Regula falsi finds the margin's zero.
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import copy_into, inlined, kernel
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, current_for_power, source, step
from prognoser.models.layout import C_MAX, CHARGE, LEAK_A, Q_MAX, decayed, state_of_charge
from prognoser.schema import Array

# The rows of an array of cells. A single cell has only the first.
WEAKEST, OTHERS = range(2)
# The places in `Rig.errors`.
ERROR_V, ERROR_SOC, ERROR_COUNT = range(3)
# The places in a meter: the moves made so far, and the count at which the simulation must stop.
SPENT, LIMIT, METER_SIZE = range(3)

# No move is shorter than this, in soc, unless its step ends first.
_SHORTEST_MOVE = 0.002
# From this soc up, a battery on charge stays as it is, so one move takes it to the end of the step.
_FULL_SOC = 0.999
# A move longer than this gives the RC pairs time to change the current that a power load draws.
_BRIEF_S = 2.0

# The current for a power is sought near this multiple of the cut-off voltage, and never under this share of it.
_USUAL_VOLTAGE, _LEAST_VOLTAGE = 1.2, 0.1

# The search for the cut-off within a move usually takes two to five tries.
_CROSSING_ITERATIONS = 30
# A battery that starts past the cut-off gets a negative time, to leave a gradient: this many seconds at 0 V.
_SECONDS_PAST_CUTOFF = 100.0
# Peaks come in over about this time, so that the RUL keeps its gradient where the next one would end the discharge.
_PEAK_RAMP_S = 30.0


class Precision(NamedTuple):
    """How closely a discharge is followed."""

    longest_move: float
    """In soc. A move is also no longer than the next two shares of what is left."""
    share_of_soc: float
    share_of_margin: float
    crossing_tolerance: float
    """The cut-off is found to about this share of the time until it."""
    midpoint_tries: int
    """How often a long move improves its guess at the current that a power load draws."""


# About 35 moves make a discharge, and the result is smooth enough for the small differences that gradients take.
FINE = Precision(0.1, 0.17, 0.8, 1e-7, 2)
# For many draws of which only the distribution matters. It takes a quarter of the work, and is about 0.3% off.
ROUGH = Precision(0.25, 0.4, 8.0, 3e-3, 1)


class Rig(NamedTuple):
    """The simulated cells, and all that moving them needs."""

    model: Array
    cells: Array
    """The state of each cell, a row each."""
    moved: Array
    """Where a move puts the cells until it is accepted."""
    peaked: Array
    """Where the cells are tried under a peak."""
    noise: Array
    """For each state, a standard normal draw times the deviation that its process noise gains in a √s."""
    forgetting: Array
    """For each state, the share a second at which it forgets its process noise."""
    errors: Array
    """What `discrepancy.py` adds to the cut-off, and takes from the state of charge."""
    meter: Array
    precision: Precision
    cutoff_v: float
    others_share: float
    """The share of the pack's cells that the second cell stands for; 0 with one cell."""
    is_power: bool
    has_noise: bool


class Demand(NamedTuple):
    """A level of load, and the peak that the cells must be able to give on top of it at any time."""

    level: float
    excess: float
    hold_s: float


class _Probed(NamedTuple):
    time_s: float
    current_a: float
    margin_v: float


@inlined
def is_exhausted(meter: Array) -> bool:
    """Whether the simulation has used up its allowance of work. What it returns from then on means nothing."""
    exhausted: bool = meter[SPENT] > meter[LIMIT]
    return exhausted


@inlined
def solve(rig: Rig, cells: Array, level: float) -> tuple[float, float]:
    """The current under a load, and the margin by which the weakest cell's voltage is above the cut-off."""
    current_a = level / (_USUAL_VOLTAGE * rig.cutoff_v) if rig.is_power else level
    emf_v, ohm = source(rig.model, cells[WEAKEST], current_a)
    # A whole capacity under empty, the discharge ends even where a model's voltage never falls.
    headroom = state_of_charge(rig.model, cells[WEAKEST]) + 1
    if rig.is_power:
        pack_emf_v, pack_ohm = emf_v, ohm
        if len(cells) > OTHERS:
            other_emf_v, other_ohm = source(rig.model, cells[OTHERS], current_a)
            pack_emf_v += rig.others_share * (other_emf_v - emf_v)
            pack_ohm += rig.others_share * (other_ohm - ohm)
        current_a, power_headroom = current_for_power(pack_emf_v, pack_ohm, level, _LEAST_VOLTAGE * rig.cutoff_v)
        headroom = min(headroom, power_headroom)
    return current_a, min(emf_v - ohm * current_a - rig.cutoff_v - rig.errors[ERROR_V], headroom * rig.cutoff_v)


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
def _add_noise(rig: Rig, time_s: float, dt_s: float) -> None:
    """Process noise as one draw a state, scaled to the deviation that noise at every instant has by each time."""
    walked = math.sqrt(time_s + dt_s) - math.sqrt(time_s)
    for state in range(len(rig.noise)):
        draw, rate = rig.noise[state], rig.forgetting[state]
        growth = walked
        if rate > 0 and draw != 0:
            kept, before = decayed(rate * dt_s), decayed(2 * rate * time_s)
            growth = (math.sqrt(1 - before * kept * kept) - kept * math.sqrt(1 - before)) / math.sqrt(2 * rate)
        for cell in range(len(rig.moved)):
            rig.moved[cell, state] += draw * growth


@kernel
def margin_after(rig: Rig, level: float, hold_s: float) -> float:
    """The least margin that a load held for this long could leave. The cells stay as they are."""
    _step_cells(rig.model, rig.peaked, rig.cells, level / rig.cutoff_v if rig.is_power else level, hold_s)
    return solve(rig, rig.peaked, level)[1]


@kernel
def _probe(rig: Rig, cells: Array, demand: Demand, time_s: float) -> tuple[float, float]:
    """The current at the level, and the margin at the highest peak that has come by this time."""
    current_a, margin_v = solve(rig, cells, demand.level)
    if demand.excess > 0 and time_s > 0:
        peak = demand.level + demand.excess * (1 - decayed(time_s / _PEAK_RAMP_S))
        _step_cells(rig.model, rig.peaked, cells, solve(rig, cells, peak)[0], demand.hold_s)
        # The level already counts the charge that peaks take.
        for cell in range(len(cells)):
            rig.peaked[cell, CHARGE] = cells[cell, CHARGE]
        margin_v = min(margin_v, solve(rig, rig.peaked, peak)[1])
    return current_a, margin_v


@kernel
def _move(rig: Rig, demand: Demand, current_a: float, time_s: float, dt_s: float) -> tuple[float, float]:
    """Put in `rig.moved` the cells after `dt_s` by the midpoint rule, and probe them. This is the unit of work."""
    model, cells, moved = rig.model, rig.cells, rig.moved
    rig.meter[SPENT] += 1
    if rig.is_power:
        # The current at the midpoint depends on itself through the RC pairs.
        for _ in range(rig.precision.midpoint_tries if dt_s > _BRIEF_S else 1):
            _step_cells(model, moved, cells, current_a, dt_s / 2)
            current_a = solve(rig, moved, demand.level)[0]
    _step_cells(model, moved, cells, current_a, dt_s)
    if current_a < 0:
        # A full battery takes no more charge.
        for cell in range(len(cells)):
            moved[cell, CHARGE] = min(moved[cell, CHARGE], max(cells[cell, CHARGE], model[Q_MAX]))
    if rig.has_noise:
        _add_noise(rig, time_s, dt_s)
    return _probe(rig, moved, demand, time_s + dt_s)


@inlined
def _find_crossing(rig: Rig, demand: Demand, start: _Probed, end: _Probed) -> float:
    """Move the cells to the cut-off, which lies between these two, and return its time.

    This is regula falsi in its Illinois variant. A RUL in whole moves would have no gradient.
    """
    low_s, low_v, high_s, high_v, side = start.time_s, start.margin_v, end.time_s, end.margin_v, 0
    tried_s = high_s
    for _ in range(_CROSSING_ITERATIONS):
        next_s = low_s + (high_s - low_s) * low_v / (low_v - high_v)
        if side != 0 and not abs(next_s - tried_s) > rig.precision.crossing_tolerance * next_s:
            break
        tried_s = next_s
        margin_v = _move(rig, demand, start.current_a, start.time_s, tried_s - start.time_s)[1]
        if margin_v > 0:
            low_s, low_v, high_v, side = tried_s, margin_v, high_v / 2 if side > 0 else high_v, 1
        else:
            high_s, high_v, low_v, side = tried_s, margin_v, low_v / 2 if side < 0 else low_v, -1
    copy_cells(rig.cells, rig.moved)
    return next_s


@kernel
def run_step(rig: Rig, demand: Demand, time_s: float, end_s: float, stops: bool) -> float:
    """Move the cells until `end_s` or, if it `stops`, the cut-off. Returns the cut-off's time, or else infinity."""
    model, cells, precision = rig.model, rig.cells, rig.precision
    current_a, margin_v = _probe(rig, cells, demand, time_s)
    if stops and not margin_v > 0:
        return time_s if time_s > 0 else _SECONDS_PAST_CUTOFF * margin_v / rig.cutoff_v
    if end_s <= time_s:
        # A step too short to move the clock counts as work too, or a cycle of them would never end.
        rig.meter[SPENT] += 1
    while time_s < end_s and not is_exhausted(rig.meter):
        soc = state_of_charge(model, cells[WEAKEST])
        size = min(precision.share_of_soc * soc, precision.share_of_margin * margin_v / rig.cutoff_v)
        size = max(min(size, precision.longest_move), _SHORTEST_MOVE)
        drain_a = abs(current_a) + model[LEAK_A] + 1e-30
        dt_s = size * model[C_MAX] * max(cells[WEAKEST, CAPACITY], LEAST_RATIO) / drain_a
        last = dt_s >= end_s - time_s or (current_a < -model[LEAK_A] and soc > _FULL_SOC) or (not stops and soc < -1)
        dt_s = end_s - time_s if last else dt_s
        next_a, next_margin_v = _move(rig, demand, current_a, time_s, dt_s)
        if stops and not next_margin_v > 0:
            start, end = _Probed(time_s, current_a, margin_v), _Probed(time_s + dt_s, next_a, next_margin_v)
            return _find_crossing(rig, demand, start, end)
        copy_cells(cells, rig.moved)
        time_s, current_a, margin_v = end_s if last else time_s + dt_s, next_a, next_margin_v
    return math.inf
