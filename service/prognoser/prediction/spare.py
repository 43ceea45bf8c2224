"""The limit state of a way: the energy that the battery has to spare on it, with the doubts of both together.

    spare = min over the critical legs k of  (the time to the cut-off under plan k - the end of leg k) × leg k's power

Plan k is the mean power up to leg k, and that leg's own power from there on. A leg is critical if no other ends deeper
in the discharge at as high a power: one that does would reach the cut-off first. So the way can be done just if the
spare is positive, a last climb on a tired pack counts, and the spare has no jump to mislead a search.
"""

from typing import NamedTuple

import numpy as np

from prognoser.battery.config import PredictionSettings
from prognoser.motion.costs import Quote
from prognoser.motion.journey import Delay
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.solver import Solver
from prognoser.schema import Array
from prognoser.uncertainty.inputs import Scaled
from prognoser.uncertainty.problem import Problem

# Critical legs whose powers are within this factor count as one, at the higher power and the later end.
_ALIKE = 1.1
# A leg at under this share of the usual power is taken at that share, or it might never reach the cut-off.
_LEAST_POWER = 0.2
# Of many critical legs, this many of the tightest are kept.
_MOST_LEGS = 2
# The search for the longest delay stops once it has under this share of the first spare left to account for.
_CLOSE_ENOUGH, _MOST_TRIES = 0.25, 4
# No delay is looked at beyond this many seconds, whatever the horizon of the RUL.
LONGEST_S = 1e8
_ROUTE_FACTORS = Scaled(np.ones(2), "route")


class Outlook(NamedTuple):
    """What is known of the energy to spare."""

    least_j: float
    """Its lower bound."""
    chance: float
    """That there is any."""
    importance: dict[str, float]


NONE_TO_SPARE = Outlook(0.0, 0.0, {})


class Spare:
    """`scenario` has a plan of two steps, whose lengths and powers are set here for each draw."""

    def __init__(
        self, scenario: Scenario, settings: PredictionSettings, tail: float, cells: int, usual_w: float
    ) -> None:
        self.scenario, self._settings, self._tail = scenario, settings, tail
        self._cells, self._usual_w = cells, usual_w
        self.evaluations = 0
        self.fault: str | None = None
        """Why sampling has had to stand in, if it has."""

    def on(self, quote: Quote, reserve_j: float = 0.0) -> Outlook:
        """The reserve is drawn at the usual power, once the way is done."""
        legs, usual_w = self._critical_legs(quote, reserve_j), self._usual_w
        # A solver wants a time that is positive, so the spare is counted from the way's own, at the usual power.
        base_s = quote.time_s + reserve_j / usual_w
        problem = Problem(
            lambda values: base_s + self._spares_j(quote, legs, values).min(axis=0) / usual_w,
            [*self.scenario.inputs, _ROUTE_FACTORS],
        )
        if legs.shape[1] > _MOST_LEGS:
            spares_j = self._spares_j(quote, legs, problem.values(np.zeros((1, problem.dimension))))[:, 0]
            legs = legs[:, spares_j.argsort()[:_MOST_LEGS]]
        solver = Solver(self.scenario, self._settings, self._tail, problem)
        with solver.room():
            estimate, _, fault = solver.quantiles(np.array([self._tail]))
            chance = 1 - solver.chance_below(base_s)[0]
        self.fault = self.fault or fault
        return Outlook((float(estimate.quantiles[0]) - base_s) * usual_w, chance, estimate.importance)

    def longest_s(self, delay: Delay, now: Outlook, reserve_j: float = 0.0) -> tuple[float, Outlook]:
        """The longest delay after which the lower bound of the spare is not negative, by the secant method.

        This is inverse reliability (Der Kiureghian, Zhang and Li 1994). The bound is concave in the energy that the
        delay takes, since doubt grows with it, so a chord errs on the early side.
        """
        (safe_j, spare_j), outlook = (0.0, now.least_j), now
        tried_j = spare_j
        for _ in range(_MOST_TRIES if spare_j > 0 else 0):
            outlook = self.on(delay.quote(_first_time_s(delay, tried_j)), reserve_j)
            if outlook.least_j >= 0:
                safe_j, spare_j, tried_j = tried_j, outlook.least_j, tried_j + outlook.least_j
                if spare_j < _CLOSE_ENOUGH * now.least_j:
                    return _first_time_s(delay, safe_j), outlook
            else:
                tried_j = safe_j + (tried_j - safe_j) * spare_j / (spare_j - outlook.least_j)
                if -outlook.least_j < spare_j:
                    return _first_time_s(delay, tried_j), outlook
        return _first_time_s(delay, safe_j), outlook

    def _critical_legs(self, quote: Quote, reserve_j: float) -> Array:
        """A column for each: the time, energy and gross energy before it, the same of its own, and its power."""
        # The reserve is a last leg. Without one, that leg takes no time and stands for a way that has no legs.
        is_added = reserve_j > 0 or not len(quote.durations_s)
        durations_s = np.append(quote.durations_s, [max(reserve_j / self._usual_w, 1e-3)] * is_added)
        energies_j = np.append(quote.energies_j, self._usual_w * durations_s[len(quote.durations_s) :])
        gross_j = np.append(quote.gross_j, [0.0] * is_added)
        ends = np.array([durations_s, energies_j, gross_j]).cumsum(axis=1)
        powers_w = np.maximum(energies_j / durations_s, _LEAST_POWER * self._usual_w)
        deepest_first = np.argsort(-ends[1], kind="stable")
        highest_w = np.maximum.accumulate(powers_w[deepest_first])
        columns, first_w = list[list[float]](), 0.0
        for number in deepest_first[np.append(True, highest_w[1:] > highest_w[:-1])].tolist():
            if powers_w[number] < _ALIKE * first_w:
                columns[-1][-1] = powers_w[number]
            else:
                first_w, own = powers_w[number], np.array([durations_s[number], energies_j[number], gross_j[number]])
                columns.append([*(ends[:, number] - own), *own, first_w])
        return np.array(columns).T

    def _spares_j(self, quote: Quote, legs: Array, values: Array) -> Array:
        """A row for each critical leg, and a column for each row of values."""
        before_s, before_j, before_gross_j, _, own_j, own_gross_j, power_w = legs[:, :, None]
        time_factor = np.exp(quote.time_std * values[:, -2])
        gain = np.expm1(quote.standing_share * quote.time_std * values[:, -2] + quote.power_std * values[:, -1])
        before_s, before_j = before_s * time_factor, before_j + before_gross_j * gain
        mean_w, power_w = before_j / np.maximum(before_s, 1e-9), power_w * (1 + gain) / time_factor
        steps = np.array([before_s, mean_w / self._cells, power_w / self._cells]).reshape(3, -1).T
        ends_s = self.scenario.under_two_steps(np.tile(values[:, :-2], (legs.shape[1], 1)), steps)
        self.evaluations += len(ends_s)
        left_s = ends_s.reshape(before_s.shape) - before_s
        left_j = left_s * np.where(left_s < 0, np.maximum(mean_w, power_w), power_w)
        spares_j: Array = left_j - own_j - own_gross_j * gain
        return spares_j


def _first_time_s(delay: Delay, energy_j: float) -> float:
    """When the delay first takes this much more energy. A route may come nearer home again after that."""
    times_s, energies_j = delay.times_s, delay.energies_j
    after = min(max(int(np.searchsorted(np.maximum.accumulate(energies_j), energy_j)), 1), len(times_s) - 1)
    share = (energy_j - energies_j[after - 1]) / max(energies_j[after] - energies_j[after - 1], 1e-9)
    return min(float(times_s[after - 1] + share * (times_s[after] - times_s[after - 1])), LONGEST_S)
