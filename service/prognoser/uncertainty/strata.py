"""A sample that grows until it is as precise as a given number of plain draws would be.

It is stratified along the function's gradient. Where that explains most of the spread, a tenth of the draws will do.
"""

import math

import numpy as np
from numpy.typing import NDArray

from prognoser.schema import Array
from prognoser.uncertainty.problem import Problem
from prognoser.uncertainty.sampling import stratified_points

# The first round has this many draws, and each later one as many as all before it.
_FIRST_ROUND = 128


class Strata:
    """`u` and `results` hold the draws so far, which never come to more than `worth`."""

    def __init__(self, problem: Problem, gradient: Array, worth: int, seed: int, *, at_once: bool) -> None:
        self._problem, self._gradient, self._worth = problem, gradient, worth
        self._rng = np.random.default_rng(seed)
        self._starts = [0]
        self.u = stratified_points(self._rng, worth if at_once else min(worth, _FIRST_ROUND), gradient)
        self.results = problem(self.u)

    def grow(self) -> bool:
        """False if the sample is already as large as it may be."""
        if not (count := min(len(self.u), self._worth - len(self.u))):
            return False
        u = stratified_points(self._rng, count, self._gradient)
        self._starts.append(len(self.u))
        self.u, self.results = np.concatenate([self.u, u]), np.concatenate([self.results, self._problem(u)])
        return True

    def grow_for(self, probabilities: Array) -> None:
        """Grow until the quantiles at these probabilities are precise enough."""
        while not all(map(self._is_precise_at, probabilities.tolist())) and self.grow():
            pass

    def error(self, happens: NDArray[np.bool_]) -> float:
        """The standard error of the share of the draws in which something happens.

        Neighbouring strata are nearly alike, so half the squared difference between their draws is the variance within
        one. Even an event that the direction decides falls somewhere within one stratum of each round.
        """
        changes = [int(np.count_nonzero(each[1:] != each[:-1])) for each in np.split(happens, self._starts[1:])]
        return math.sqrt(sum(max(count, 1) for count in changes) / 2) / len(happens)

    def _is_precise_at(self, probability: float) -> bool:
        is_below = np.zeros(len(self.results), dtype=bool)
        # By rank, since many draws may share the quantile's value. The order of those is the strata's.
        is_below[self.results.argsort(kind="stable")[: round(probability * len(is_below))]] = True
        return self.error(is_below) <= math.sqrt(probability * (1 - probability) / self._worth)
