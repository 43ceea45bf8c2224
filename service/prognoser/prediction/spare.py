"""How much energy a way leaves to spare, the chance that it leaves any, and how long it can be put off."""

from typing import NamedTuple

import numpy as np

from prognoser.battery.config import PredictionSettings
from prognoser.motion.costs import Quote
from prognoser.motion.journey import Delay
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.solver import Solver
from prognoser.prediction.way_limit import WayLimit

# The search for the longest delay stops once it has under this share of the first spare left to account for.
_CLOSE_ENOUGH, _MOST_TRIES = 0.25, 4
# No delay is looked at beyond this many seconds, whatever the horizon of the RUL.
LONGEST_S = 1e8


class Outlook(NamedTuple):
    """What is known of the energy to spare."""

    least_j: float
    """Its lower bound."""
    chance: float
    """That there is any."""
    importance: dict[str, float]


NONE_TO_SPARE = Outlook(0.0, 0.0, {})


class Spare:
    """`scenario` has a plan of two steps, for `WayLimit` to fill in."""

    def __init__(self, scenario: Scenario, settings: PredictionSettings, cells: int, usual_w: float) -> None:
        self.scenario, self._settings, self._tail = scenario, settings, settings.tail
        self._cells, self._usual_w = cells, usual_w
        self.evaluations = 0
        self.fault: str | None = None
        """Why sampling has had to stand in, if it has."""

    def on(self, quote: Quote, reserve_j: float = 0.0) -> Outlook:
        """The reserve is drawn at the usual power, once the way is done."""
        way = WayLimit(self.scenario, quote, reserve_j, self._usual_w, self._cells)
        solver = Solver(self.scenario, self._settings, self._tail, way)
        with solver.room():
            estimate, _, fault = solver.quantiles(np.array([self._tail]))
            chance = 1 - solver.chance_below(way.base_s)[0]
        self.fault, self.evaluations = self.fault or fault, self.evaluations + way.simulations
        return Outlook((float(estimate.quantiles[0]) - way.base_s) * self._usual_w, chance, estimate.importance)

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


def _first_time_s(delay: Delay, energy_j: float) -> float:
    """When the delay first takes this much more energy. A route may come nearer home again after that."""
    times_s, energies_j = delay.times_s, delay.energies_j
    after = min(max(int(np.searchsorted(np.maximum.accumulate(energies_j), energy_j)), 1), len(times_s) - 1)
    share = (energy_j - energies_j[after - 1]) / max(energies_j[after] - energies_j[after - 1], 1e-9)
    return min(float(times_s[after - 1] + share * (times_s[after] - times_s[after - 1])), LONGEST_S)
