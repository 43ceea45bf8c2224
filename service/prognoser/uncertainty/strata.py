"""Sequential stratified sampling: a sample that grows until it is as precise as `worth` plain draws would be.

It is stratified along the function's gradient. Where that explains most of the spread, a tenth of the draws will do.
A stratum has one draw, so the variance of the share of the n draws with y = 1 comes from successive differences
(Wolter 2007, Introduction to Variance Estimation). The sample grows until, for each wanted probability p,

    Σ (yₖ₊₁ - yₖ)² / (2 n²)  ≤  p (1 - p) / worth
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from prognoser.schema import Array
from prognoser.uncertainty.problem import Problem
from prognoser.uncertainty.sampling import stratified_points

# The first round has this many draws. A later one has at least half of that, and no more than all before it.
_FIRST_ROUND = 128


class Strata:
    """`u` and `results` hold the draws so far, which never come to more than `worth`."""

    def __init__(self, problem: Problem, gradient: Array, worth: int, seed: int, *, at_once: bool) -> None:
        self._problem, self._gradient, self._worth = problem, gradient, worth
        self._rng = np.random.default_rng(seed)
        self._starts = [0]
        self.u = stratified_points(self._rng, worth if at_once else min(worth, _FIRST_ROUND), gradient)
        self.results = problem(self.u)

    def grow(self, factor: float = 2.0) -> bool:
        """To about this many times its size. False if the sample is already as large as it may be."""
        wanted = max(math.ceil((min(factor, 2.0) - 1) * len(self.u)), _FIRST_ROUND // 2)
        if not (count := min(wanted, self._worth - len(self.u))):
            return False
        u = stratified_points(self._rng, count, self._gradient)
        self._starts.append(len(self.u))
        self.u, self.results = np.concatenate([self.u, u]), np.concatenate([self.results, self._problem(u)])
        return True

    def grow_for(self, probabilities: Array) -> None:
        """Grow until the quantiles at these probabilities are precise enough."""
        while (excess := self._excess_variance(probabilities.tolist())) > 1 and self.grow(excess):
            pass

    def error(self, happens: NDArray[np.bool_]) -> float:
        """The standard error of the share of the draws in which something happens.

        Neighbouring strata are nearly alike, so half the squared difference between their draws is the variance within
        one. Even an event that the direction decides falls somewhere within one stratum of each round.
        """
        differs, rounds = happens[1:] != happens[:-1], pairwise([*self._starts, len(happens)])
        changes = [int(np.count_nonzero(differs[start : end - 1])) for start, end in rounds]
        return math.sqrt(sum(max(count, 1) for count in changes) / 2) / len(happens)

    def _excess_variance(self, probabilities: list[float]) -> float:
        """The variance at the least precise of these quantiles, as a multiple of that of `worth` plain draws."""
        # By rank, since many draws may share the quantile's value. The order of those is the strata's.
        ranks = self.results.argsort(kind="stable").argsort()
        return max(self.error(ranks < round(p * len(ranks))) ** 2 * self._worth / (p * (1 - p)) for p in probabilities)
