"""Running the chosen method, and letting seeded sampling stand in where it cannot be trusted."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from prognoser import uncertainty
from prognoser.battery import sizes
from prognoser.battery.config import Method, PredictionSettings
from prognoser.prediction.budget import room_for
from prognoser.prediction.scenario import Scenario
from prognoser.schema import Array
from prognoser.uncertainty import Estimate, ProbabilityEstimate, Problem
from prognoser.uncertainty.line_sampling import Lines
from prognoser.uncertainty.methods import ANALYTICAL, MOMENTS, SAMPLING
from prognoser.uncertainty.problem import by_parts
from prognoser.uncertainty.sampling import gradient_at_origin, summarise
from prognoser.uncertainty.strata import Strata

FALLBACK: Method = "monte_carlo"
# A bound agrees with sampling if it is within this many standard errors, or this share of the median.
_AGREEING_ERRORS, _AGREEING_SHARE = 3.0, 0.005
# A known plan is taken in blocks if the battery can reach this many of its steps, up to a number that takes 20 MB.
_FEWEST_BLOCKED_STEPS, _MOST_BLOCKED_STEPS = 200, 200_000


class _Shortfall(Problem):
    """The RUL less the time to the plan's end."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(lambda draws: scenario.call(draws) - scenario.plan_length_s(draws), scenario.inputs)
        self.widths = scenario.widths
        self._scenario = scenario

    def gradient(self, u: Array) -> tuple[Array, Array]:
        times_s, slopes = self._scenario.gradient(u)
        return times_s - self._scenario.plan_length_s(self.values(u)), slopes - self._scenario.plan_length_slopes(u)


class Solver:
    """Answers questions about one scenario. All checks and fallbacks share one set of draws.

    The questions are about its RUL, or about `way`: another function of its simulations, which has kinks.
    """

    def __init__(
        self, scenario: Scenario, settings: PredictionSettings, tail: float, way: Problem | None = None
    ) -> None:
        self._scenario, self._settings, plan, steps = scenario, settings, scenario.future.plan, scenario.steps
        self._problem, is_route = way or scenario, bool(way or plan.shared_std)
        dimension = self._problem.dimension
        self._samples = (
            min(sizes.sample_count(settings, steps, tail), sizes.MAX_RANDOM_VALUES // dimension) if dimension else 1
        )
        self._verify = len(plan.first_pass) > 1 and not is_route if settings.verify is None else settings.verify
        is_long = steps > _FEWEST_BLOCKED_STEPS and not (plan.first_pass.variables or scenario.future.cell.is_python)
        # The cut-off then comes at one of many peaks, which gives the RUL kinks and jumps.
        self._is_rugged = settings.method == "inverse_form" and bool(dimension and (plan.peaks or is_long or is_route))
        self._blocked_steps = min(int(steps), _MOST_BLOCKED_STEPS) if is_long else 0
        # In Python 3.11, `cached_property` has one lock for all instances, so every solver would wait for this one.
        self._found_lines: Lines | None = None
        self._drawn: Strata | None = None

    def corrections(self, method: Method) -> tuple[str, ...]:
        """What went into an answer beside the method that gave it."""
        applied = {"line_sampling": self._is_rugged and method != FALLBACK, "calibration": self._scenario.is_calibrated}
        return tuple(name for name, is_applied in applied.items() if is_applied)

    def room(self) -> AbstractContextManager[object]:
        """Ask questions inside this, which waits until there is memory for them."""
        dimension = self._problem.dimension
        return room_for(dimension * max(self._samples, 2 * dimension if self._settings.method in MOMENTS else 0))

    @property
    def _lines(self) -> Lines:
        if self._found_lines is None:
            self._scenario.coarsen(self._blocked_steps)
            self._found_lines = Lines(self._problem)
        return self._found_lines

    @property
    def _draws(self) -> Strata:
        if self._drawn is None:
            problem, settings = self._problem, self._settings
            gradient = self._lines.direction if self._is_rugged else gradient_at_origin(problem)
            self._drawn = Strata(problem, gradient, self._samples, settings.seed, at_once=bool(settings.samples))
        return self._drawn

    def quantiles(self, probabilities: Array) -> tuple[Estimate, Method, str | None]:
        """The estimate, the method that gave it, and why that is not the chosen one, if it is not."""
        method, problem = self._settings.method, self._problem
        if method in SAMPLING:
            return SAMPLING[method](problem, probabilities, self._samples, self._settings.seed), method, None
        is_verified = self._verify and problem.dimension > 0
        # The samples are most of the work, so they come first: if they cannot fit, no search is wasted.
        if is_verified:
            self._draws.grow_for(probabilities)
        estimate = (
            self._lines.quantiles(probabilities) if self._is_rugged else ANALYTICAL[method](problem, probabilities)
        )
        fault = self._fault(estimate, is_verified)
        if fault is None:
            return estimate, method, None
        draws = self._draws
        draws.grow_for(probabilities)
        return summarise(problem, probabilities, draws.u, draws.results, len(draws.u)), FALLBACK, f"{method} {fault}"

    def _fault(self, estimate: Estimate, is_verified: bool) -> str | None:
        bounds_s = [min(max(bound_s, 0.0), self._problem.ceiling) for bound_s in estimate.quantiles.tolist()]
        if not all(estimate.converged):
            return "did not converge"
        if not all(earlier_s <= later_s for earlier_s, later_s in pairwise(bounds_s)):
            return "gave bounds out of order"
        if is_verified:
            times_s = self._draws.results.clip(0, self._problem.ceiling)
            slack_s = _AGREEING_SHARE * float(np.median(times_s))
            for probability, bound_s in zip(estimate.probabilities.tolist(), bounds_s, strict=True):
                least = self._plausible_shares(times_s < bound_s - slack_s)[0]
                if not least <= probability <= self._plausible_shares(times_s <= bound_s + slack_s)[1]:
                    return "disagrees with sampling"
        return None

    def _plausible_shares(self, happens: NDArray[np.bool_]) -> tuple[float, float]:
        """The least and the most that the chance can be of something that happens in these of the draws."""
        share, error = float(happens.mean()), _AGREEING_ERRORS * self._draws.error(happens)
        return share - error, share + error

    def chance_below(self, rul_s: float) -> tuple[float, Method]:
        found = self._lines.chance_below(rul_s) if self._is_rugged else uncertainty.form(self._problem, rul_s)
        return self._checked(found, lambda: self._draws.results < rul_s)

    def chance_of_finishing(self) -> float | None:
        """None where the plan ends past the horizon, and the battery might too."""
        scenario = self._scenario
        length_s = scenario.plan_length_s(scenario.values(np.zeros((1, scenario.dimension))))[0]
        if length_s <= 0:
            return 1.0
        if length_s > scenario.ceiling:
            return 0.0 if (self._draws.results < scenario.ceiling).all() else None
        if self._is_rugged:
            return 1 - self.chance_below(length_s)[0]

        def falls_short() -> NDArray[np.bool_]:
            draws = self._draws
            return draws.results < by_parts(lambda part: scenario.plan_length_s(scenario.values(part)), draws.u)

        return 1 - self._checked(uncertainty.form(_Shortfall(scenario), 0.0), falls_short)[0]

    def _checked(self, found: ProbabilityEstimate, sampled: Callable[[], NDArray[np.bool_]]) -> tuple[float, Method]:
        """FORM's chance, unless it fails or sampling says otherwise."""
        if found.converged:
            least, most = self._plausible_shares(sampled()) if self._verify else (0.0, 1.0)
            if least <= found.probability <= most:
                return found.probability, "form"
        # A small chance shows only in many draws.
        while self._draws.grow():
            pass
        return float(sampled().mean()), FALLBACK
