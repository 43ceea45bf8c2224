"""The innermost loop of `predict`: moving cells through one level of load, and finding the cut-off within it.

A pack is two cells here: the one that ends the discharge, and an average one for the others, which matter because
under a power load their voltage sets the current.

    i = level, or the root of i (emf - R i) = level under a power;     margin = emf - R i - cutoff - e_v

The states move by the midpoint rule, with their lags integrated exactly. Regula falsi finds the margin's zero.
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import copy_into, inlined, kernel
from prognoser.models import dynamics
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, current_for_power, source, stepped, with_charge
from prognoser.models.layout import C_MAX, CHARGE, LEAK_A, Q_MAX, State, decayed, state_of_charge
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

# The search for the cut-off within a move usually takes two to five tries. That for the current takes as many only near
# the most power that the battery can give.
_MOST_ITERATIONS = 30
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
    current_tolerance: float
    """A long move guesses a power load's current that often, and then until the guess changes by under this share."""


# About 25 moves make a discharge, and the result is smooth enough for the small differences that gradients take.
FINE = Precision(0.1, 0.17, 4.0, 1e-7, 2, 0.003)
# For many draws of which only the distribution matters. It takes a third of the work, and a draw is off by about
# 2% of their deviation.
ROUGH = Precision(0.25, 0.4, 30.0, 0.008, 1, 0.05)


class Rig(NamedTuple):
    """The simulated cells, and all that moving them needs."""

    model: Array
    cells: Array
    """The state of each cell, a row each."""
    noise: Array
    """For each state, a standard normal draw times the deviation that its process noise gains in a √s."""
    forgetting: Array
    """For each state, the share a second at which it forgets its process noise."""
    kicks: Array
    """Room for what that noise adds in one move."""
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


class Cells(NamedTuple):
    """Both states, as tuples. With one cell, the second is never read."""

    weakest: State
    others: State


class Point(NamedTuple):
    """The cells at one time of a discharge."""

    cells: Cells
    time_s: float
    current_a: float
    """At the level."""
    margin_v: float
    """At the highest peak that has come by this time."""


@inlined
def is_exhausted(meter: Array) -> bool:
    """Whether the simulation has used up its allowance of work. What it returns from then on means nothing."""
    exhausted: bool = meter[SPENT] > meter[LIMIT]
    return exhausted


@inlined
def present_cells(rig: Rig) -> Cells:
    return Cells(dynamics.as_tuple(rig.cells[WEAKEST]), dynamics.as_tuple(rig.cells[-1]))


@inlined
def keep(rig: Rig, cells: Cells) -> None:
    dynamics.store(rig.cells[-1], cells.others)
    dynamics.store(rig.cells[WEAKEST], cells.weakest)


@inlined
def copy_cells(target: Array, cells: Array) -> None:
    for cell in range(len(cells)):
        copy_into(target[cell], cells[cell])


@inlined
def solve(rig: Rig, cells: Cells, level: float) -> tuple[float, float]:
    """The current under a load, and the margin by which the weakest cell's voltage is above the cut-off."""
    current_a = level / (_USUAL_VOLTAGE * rig.cutoff_v) if rig.is_power else level
    emf_v, ohm = source(rig.model, cells.weakest, current_a)
    # A whole capacity under empty, the discharge ends even where a model's voltage never falls.
    headroom = state_of_charge(rig.model, cells.weakest) + 1
    if rig.is_power:
        pack_emf_v, pack_ohm = emf_v, ohm
        if rig.others_share:
            other_emf_v, other_ohm = source(rig.model, cells.others, current_a)
            pack_emf_v += rig.others_share * (other_emf_v - emf_v)
            pack_ohm += rig.others_share * (other_ohm - ohm)
        current_a, power_headroom = current_for_power(pack_emf_v, pack_ohm, level, _LEAST_VOLTAGE * rig.cutoff_v)
        headroom = min(headroom, power_headroom)
    return current_a, min(emf_v - ohm * current_a - rig.cutoff_v - rig.errors[ERROR_V], headroom * rig.cutoff_v)


@inlined
def _stepped(rig: Rig, cells: Cells, current_a: float, dt_s: float) -> Cells:
    others = stepped(rig.model, cells.others, current_a, dt_s) if rig.others_share else cells.others
    return Cells(stepped(rig.model, cells.weakest, current_a, dt_s), others)


@inlined
def _with_charges(cells: Cells, weakest_c: float, others_c: float) -> Cells:
    return Cells(with_charge(cells.weakest, weakest_c), with_charge(cells.others, others_c))


@inlined
def _with_noise(rig: Rig, cells: Cells, time_s: float, dt_s: float) -> Cells:
    """Process noise as one draw a state, scaled to the deviation that noise at every instant has by each time."""
    walked = math.sqrt(time_s + dt_s) - math.sqrt(time_s)
    for state in range(len(rig.noise)):
        draw, rate = rig.noise[state], rig.forgetting[state]
        growth = walked
        if rate > 0 and draw != 0:
            kept, before = decayed(rate * dt_s), decayed(2 * rate * time_s)
            growth = (math.sqrt(1 - before * kept * kept) - kept * math.sqrt(1 - before)) / math.sqrt(2 * rate)
        rig.kicks[state] = draw * growth
    return Cells(dynamics.added(cells.weakest, rig.kicks), dynamics.added(cells.others, rig.kicks))


@kernel
def margin_after(rig: Rig, level: float, hold_s: float) -> float:
    """The least margin that a load held for this long could leave. The cells stay as they are."""
    most_a = level / rig.cutoff_v if rig.is_power else level
    return solve(rig, _stepped(rig, present_cells(rig), most_a, hold_s), level)[1]


@inlined
def probe(rig: Rig, cells: Cells, demand: Demand, time_s: float) -> Point:
    current_a, margin_v = solve(rig, cells, demand.level)
    if demand.excess > 0 and time_s > 0:
        peak = demand.level + demand.excess * (1 - decayed(time_s / _PEAK_RAMP_S))
        peaked = _stepped(rig, cells, solve(rig, cells, peak)[0], demand.hold_s)
        # The level already counts the charge that peaks take.
        peaked = _with_charges(peaked, cells.weakest[CHARGE], cells.others[CHARGE])
        margin_v = min(margin_v, solve(rig, peaked, peak)[1])
    return Point(cells, time_s, current_a, margin_v)


@inlined
def _move(rig: Rig, demand: Demand, start: Point, end_s: float) -> Point:
    """From one point to the next, by the midpoint rule. This is the unit of work."""
    precision, cells, current_a, dt_s = rig.precision, start.cells, start.current_a, end_s - start.time_s
    rig.meter[SPENT] += 1
    if rig.is_power:
        # The current at the midpoint depends on itself through the RC pairs.
        least_tries = precision.midpoint_tries if dt_s > _BRIEF_S else 1
        for tries in range(1, _MOST_ITERATIONS):
            guess_a, current_a = current_a, solve(rig, _stepped(rig, cells, current_a, dt_s / 2), demand.level)[0]
            if tries >= least_tries and not abs(current_a - guess_a) > precision.current_tolerance * abs(guess_a):
                break
    moved = _stepped(rig, cells, current_a, dt_s)
    if current_a < 0:
        # A full battery takes no more charge.
        weakest_c = min(moved.weakest[CHARGE], max(cells.weakest[CHARGE], rig.model[Q_MAX]))
        moved = _with_charges(moved, weakest_c, min(moved.others[CHARGE], max(cells.others[CHARGE], rig.model[Q_MAX])))
    if rig.has_noise:
        moved = _with_noise(rig, moved, start.time_s, dt_s)
    return probe(rig, moved, demand, end_s)


@inlined
def _longest_move_s(rig: Rig, now: Point, stops: bool) -> float:
    model, precision, soc = rig.model, rig.precision, state_of_charge(rig.model, now.cells.weakest)
    if (now.current_a < -model[LEAK_A] and soc > _FULL_SOC) or (not stops and soc < -1):
        return math.inf
    size = min(precision.share_of_soc * soc, precision.share_of_margin / rig.cutoff_v * now.margin_v)
    size = max(min(size, precision.longest_move), _SHORTEST_MOVE)
    drain_a = abs(now.current_a) + model[LEAK_A] + 1e-30
    return float(size * (model[C_MAX] * max(now.cells.weakest[CAPACITY], LEAST_RATIO) / drain_a))


@inlined
def _find_crossing(rig: Rig, demand: Demand, start: Point, end: Point) -> tuple[Point, float]:
    """A point near the cut-off, which lies between these two, and the cut-off's time.

    This is regula falsi in its Illinois variant. A RUL in whole moves would have no gradient.
    """
    low_s, low_v, high_s, high_v, side = start.time_s, start.margin_v, end.time_s, end.margin_v, 0
    tried = end
    for _ in range(_MOST_ITERATIONS):
        next_s = low_s + (high_s - low_s) * low_v / (low_v - high_v)
        if not abs(next_s - tried.time_s) > rig.precision.crossing_tolerance * next_s:
            break
        tried = _move(rig, demand, start, next_s)
        if tried.margin_v > 0:
            low_s, low_v, high_v, side = next_s, tried.margin_v, high_v / 2 if side > 0 else high_v, 1
        else:
            high_s, high_v, low_v, side = next_s, tried.margin_v, low_v / 2 if side < 0 else low_v, -1
    return tried, next_s


@inlined
def follow(rig: Rig, demand: Demand, now: Point, end_s: float, stops: bool) -> tuple[Point, float]:
    """Move until `end_s` or, if it `stops`, the cut-off. Returns the last point, and the cut-off's time if any."""
    if stops and not now.margin_v > 0:
        return now, now.time_s if now.time_s > 0 else _SECONDS_PAST_CUTOFF * now.margin_v / rig.cutoff_v
    if end_s <= now.time_s:
        # A step too short to move the clock counts as work too, or a cycle of them would never end.
        rig.meter[SPENT] += 1
    while now.time_s < end_s and not is_exhausted(rig.meter):
        later = _move(rig, demand, now, min(now.time_s + _longest_move_s(rig, now, stops), end_s))
        if stops and not later.margin_v > 0:
            return _find_crossing(rig, demand, now, later)
        now = later
    return now, math.inf


@kernel
def run_step(rig: Rig, level: float, time_s: float, end_s: float, stops: bool) -> float:
    """`follow` the rig's own cells under a level with no peaks."""
    demand = Demand(level, 0.0, 0.0)
    last, crossing_s = follow(rig, demand, probe(rig, present_cells(rig), demand, time_s), end_s, stops)
    keep(rig, last.cells)
    return crossing_s
