"""Running the chosen method, and letting seeded sampling stand in where it cannot be trusted."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prognoser import uncertainty
from prognoser.battery import sizes
from prognoser.battery.config import Method, PredictionSettings
from prognoser.prediction.budget import room_for
from prognoser.prediction.scenario import Scenario
from prognoser.schema import Array
from prognoser.uncertainty import Estimate, Problem
from prognoser.uncertainty.methods import ANALYTICAL, MOMENTS, SAMPLING
from prognoser.uncertainty.problem import by_parts
from prognoser.uncertainty.sampling import summarise

FALLBACK: Method = "monte_carlo"
# A bound agrees with sampling if it is within this many standard errors, or this share of the median.
_AGREEING_ERRORS, _AGREEING_SHARE = 3.0, 0.005


class _Sample(NamedTuple):
    u: Array
    times_s: Array


class _Shortfall(Problem):
    """The RUL less the time to the plan's end."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(lambda draws: scenario.call(draws) - scenario.plan_length_s(draws), scenario.inputs)
        self._scenario = scenario

    def gradient(self, u: Array) -> tuple[Array, Array]:
        times_s, slopes = self._scenario.gradient(u)
        return times_s - self._scenario.plan_length_s(self.values(u)), slopes - self._scenario.plan_length_slopes(u)


class Solver:
    """Answers questions about one scenario. All checks and fallbacks share one set of draws."""

    def __init__(self, scenario: Scenario, settings: PredictionSettings, steps: float, tail: float) -> None:
        self._scenario, self._settings = scenario, settings
        most = sizes.MAX_RANDOM_VALUES // max(scenario.dimension, 1)
        self._samples = min(sizes.sample_count(settings, steps, tail), most) if scenario.dimension else 1
        self._verify = len(scenario.future.plan.first_pass) > 1 if settings.verify is None else settings.verify
        self._drawn: _Sample | None = None

    def room(self) -> AbstractContextManager[object]:
        """Ask questions inside this, which waits until there is memory for them."""
        dimension = self._scenario.dimension
        return room_for(dimension * max(self._samples, 2 * dimension if self._settings.method in MOMENTS else 0))

    @property
    def _draws(self) -> _Sample:
        # In Python 3.11, `cached_property` has one lock for all instances, so every solver would wait for this one.
        if self._drawn is None:
            u = np.random.default_rng(self._settings.seed).standard_normal((self._samples, self._scenario.dimension))
            self._drawn = _Sample(u, self._scenario(u))
        return self._drawn

    def quantiles(self, probabilities: Array) -> tuple[Estimate, Method, str | None]:
        """The estimate, the method that gave it, and why that is not the chosen one, if it is not."""
        method, scenario = self._settings.method, self._scenario
        if method in SAMPLING:
            return SAMPLING[method](scenario, probabilities, self._samples, self._settings.seed), method, None
        # The samples are most of the work, so they come first: if they cannot fit, no search is wasted.
        sampled_s = self._draws.times_s if self._verify and scenario.dimension else None
        estimate = ANALYTICAL[method](scenario, probabilities)
        fault = self._fault(estimate, sampled_s)
        if fault is None:
            return estimate, method, None
        return summarise(scenario, probabilities, *self._draws, self._samples), FALLBACK, f"{method} {fault}"

    def _fault(self, estimate: Estimate, sampled_s: Array | None) -> str | None:
        bounds_s = estimate.quantiles.clip(0, self._scenario.ceiling)
        if not all(estimate.converged):
            return "did not converge"
        if not (bounds_s[1:] >= bounds_s[:-1]).all():
            return "gave bounds out of order"
        if sampled_s is not None:
            times_s = sampled_s.clip(0, self._scenario.ceiling)
            slack_s = _AGREEING_SHARE * float(np.median(times_s))
            for probability, bound_s in zip(estimate.probabilities, bounds_s, strict=True):
                least, most = np.mean(times_s < bound_s - slack_s), np.mean(times_s <= bound_s + slack_s)
                error = self._sampling_error(probability)
                if not least - error <= probability <= most + error:
                    return "disagrees with sampling"
        return None

    def _sampling_error(self, probability: float) -> float:
        return _AGREEING_ERRORS * math.sqrt(probability * (1 - probability) / self._samples) + 1 / self._samples

    def chance_below(self, rul_s: float) -> tuple[float, Method]:
        return self._chance(self._scenario, rul_s, lambda: self._draws.times_s < rul_s)

    def chance_of_finishing(self) -> float | None:
        """None where the plan ends past the horizon, and the battery might too."""
        scenario = self._scenario
        length_s = scenario.plan_length_s(scenario.values(np.zeros((1, scenario.dimension))))[0]
        if length_s <= 0:
            return 1.0
        if length_s > scenario.ceiling:
            return 0.0 if (self._draws.times_s < scenario.ceiling).all() else None

        def falls_short() -> NDArray[np.bool_]:
            u, times_s = self._draws
            return times_s < by_parts(lambda part: scenario.plan_length_s(scenario.values(part)), u)

        return 1 - self._chance(_Shortfall(scenario), 0.0, falls_short)[0]

    def _chance(
        self, problem: Problem, threshold: float, sampled: Callable[[], NDArray[np.bool_]]
    ) -> tuple[float, Method]:
        """FORM's, unless it fails or sampling says otherwise."""
        found = uncertainty.form(problem, threshold)
        if found.converged and not self._verify:
            return found.probability, "form"
        share = float(np.mean(sampled()))
        agrees = found.converged and abs(found.probability - share) <= self._sampling_error(found.probability)
        return (found.probability, "form") if agrees else (share, FALLBACK)
