"""The limit state of a way: the energy that the battery has to spare on it, with the doubts of both together.

    spare = min over the critical legs k of  (the time to the cut-off under plan k - the end of leg k) × leg k's power

Plan k is the mean power up to leg k, and that leg's own power from there on. A leg is critical if no other ends deeper
in the discharge at as high a power: one that does would reach the cut-off first. So the way can be done just if the
spare is positive, a last climb on a tired pack counts, and the spare has no jump to mislead a search.
"""

import math

import numpy as np

from prognoser.compiled.compiling import brief, copy_into, inlined
from prognoser.motion.costs import Quote
from prognoser.prediction.scenario import Scenario
from prognoser.schema import Array, Indices
from prognoser.uncertainty.inputs import Scaled
from prognoser.uncertainty.problem import Problem

# The columns of a critical leg: the time, the energy and the gross energy before it, the last two for itself, and its
# power.
_BEFORE_S, _BEFORE_J, _BEFORE_GROSS_J, _OWN_J, _OWN_GROSS_J, _POWER_W, _LEG_SIZE = range(7)
# Critical legs whose powers are within this factor count as one, at the higher power and the later end.
_ALIKE = 1.1
# A leg at under this share of the usual power is taken at that share, or it might never reach the cut-off.
_LEAST_POWER = 0.2
# Of many critical legs, this many of the tightest are kept.
_MOST_LEGS = 2
# The standard normals of the way's time and of its power, which come last.
_ROUTE_FACTORS = Scaled(np.ones(2), "route")


class WayLimit(Problem):
    """A solver wants a time that is positive, so this is `base_s` plus the spare, as a time at the usual power.

    `scenario` has a plan of two steps, whose lengths and powers are set here for each draw. The reserve is a last leg
    at the usual power. Without one, that leg takes no time and stands for a way that has no legs.
    """

    def __init__(self, scenario: Scenario, quote: Quote, reserve_j: float, usual_w: float, cells: int) -> None:
        super().__init__(self._times_s, [*scenario.inputs, _ROUTE_FACTORS])
        self.widths = None if scenario.widths is None else np.concatenate([scenario.widths, _ROUTE_FACTORS.stds])
        self.base_s, self.simulations = quote.time_s + reserve_j / usual_w, 0
        self._ends_s, self._usual_w, self._cells = scenario.under_two_steps(), usual_w, cells
        self._doubts = quote.time_std, quote.standing_share * quote.time_std, quote.power_std
        way = np.array([quote.durations_s, quote.energies_j, quote.gross_j])
        if reserve_j > 0 or not way.size:
            reserve_s = max(reserve_j / usual_w, 1e-3)
            way = np.concatenate([way, [[reserve_s], [usual_w * reserve_s], [0.0]]], axis=1)
        ends = way.cumsum(axis=1)
        self._legs = _critical_legs(way, ends, (-ends[1]).argsort(kind="stable"), _LEAST_POWER * usual_w)
        if len(self._legs) > _MOST_LEGS:
            spares_j = self._spares_j(self.values(np.zeros((1, self.dimension))))[:, 0]
            self._legs = self._legs[spares_j.argsort()[:_MOST_LEGS]]

    def _times_s(self, values: Array) -> Array:
        times_s: Array = self.base_s + self._spares_j(values).min(axis=0) / self._usual_w
        return times_s

    def _spares_j(self, values: Array) -> Array:
        """A row for each critical leg, and a column for each row of values."""
        values = np.ascontiguousarray(values)
        ends_s = self._ends_s(_with_steps(values, self._legs, self._doubts, self._cells))
        self.simulations += len(ends_s)
        return _spares_j(values, self._legs, self._doubts, ends_s)


@brief
def _critical_legs(way: Array, ends: Array, deepest_first: Indices, least_w: float) -> Array:
    """`way` has the time, the energy and the gross energy of each leg, a row each, and `ends` their running sums."""
    legs, count, first_w, highest_w = np.empty((len(deepest_first), _LEG_SIZE)), 0, 0.0, 0.0
    for number in deepest_first:
        power_w = max(way[1, number] / way[0, number], least_w)
        if count == 0 or power_w >= _ALIKE * first_w:
            for row in range(len(way)):
                legs[count, _BEFORE_S + row] = ends[row, number] - way[row, number]
            legs[count, _OWN_J], legs[count, _OWN_GROSS_J] = way[1, number], way[2, number]
            count, first_w = count + 1, power_w
        legs[count - 1, _POWER_W] = highest_w = max(highest_w, power_w)
    return legs[:count]


@inlined
def _as_drawn(leg: Array, doubts: tuple[float, float, float], values: Array) -> tuple[float, float, float, float]:
    """In one draw: the time and the mean power before the leg, and its own power and energy."""
    time_std, of_time, power_std = doubts
    time_factor, gain = math.exp(time_std * values[-2]), math.expm1(of_time * values[-2] + power_std * values[-1])
    before_s = leg[_BEFORE_S] * time_factor
    mean_w = (leg[_BEFORE_J] + leg[_BEFORE_GROSS_J] * gain) / max(before_s, 1e-9)
    return before_s, mean_w, leg[_POWER_W] * (1 + gain) / time_factor, leg[_OWN_J] + leg[_OWN_GROSS_J] * gain


@brief
def _with_steps(values: Array, legs: Array, doubts: tuple[float, float, float], cells: int) -> Array:
    """For each leg in turn, the battery's values of each draw and then one cell's two steps."""
    rows = np.empty((len(legs) * len(values), values.shape[1] + 1))
    for number in range(len(rows)):
        row, drawn = rows[number], values[number % len(values)]
        before_s, mean_w, power_w, _ = _as_drawn(legs[number // len(values)], doubts, drawn)
        copy_into(row, drawn)
        row[-3], row[-2], row[-1] = before_s, mean_w / cells, power_w / cells
    return rows


@brief
def _spares_j(values: Array, legs: Array, doubts: tuple[float, float, float], ends_s: Array) -> Array:
    spares_j = np.empty((len(legs), len(values)))
    for leg in range(len(legs)):
        for draw in range(len(values)):
            before_s, mean_w, power_w, own_j = _as_drawn(legs[leg], doubts, values[draw])
            left_s = ends_s[leg * len(values) + draw] - before_s
            spares_j[leg, draw] = left_s * (max(mean_w, power_w) if left_s < 0 else power_w) - own_j
    return spares_j
