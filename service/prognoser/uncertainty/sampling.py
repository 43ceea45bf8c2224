"""Monte Carlo, and three ways to cut its variance. A seed fixes each one's answer.

All estimate P(G < g) = Σ wₖ [G(uₖ) < g] from n draws in standard normal space, whose weights add up to 1.

    Monte Carlo            uₖ ~ N(0, I)                                                   wₖ = 1 / n
    Latin hypercube        each input has one draw in each of n equally likely strata     wₖ = 1 / n
    stratified sampling    so has the component along the gradient                        wₖ = 1 / n
    importance sampling    uₖ ~ h, a mixture of unit normals about the design points      wₖ ∝ φ(uₖ) / h(uₖ)

The methods are those of Owen (2013), Monte Carlo Theory, Methods and Examples.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtri

from prognoser.schema import Array
from prognoser.uncertainty.problem import Estimate, Problem, as_probabilities, by_parts, row_parts
from prognoser.uncertainty.reliability import design_points

DEFAULT_SAMPLES = 2000
# A sampled quantile with fewer draws beyond it than this has not converged.
MIN_TAIL_DRAWS = 5
# A draw keeps this share of a stratum away from its edges, since the outermost edges are at infinity.
_EDGE = 1e-9


def _one_from_each_stratum(rng: np.random.Generator, samples: int, columns: int) -> Array:
    # The draws may take 160 MB, so here and below they are changed in place.
    u = rng.uniform(_EDGE, 1 - _EDGE, (columns, samples))
    u += np.arange(samples)
    u /= samples
    ndtri(u, out=u)
    return u


def latin_hypercube_points(samples: int, dimension: int, seed: int) -> Array:
    # scipy.stats.qmc could do this, but importing scipy.stats costs the service half a second and 40 MB.
    rng = np.random.default_rng(seed)
    u = _one_from_each_stratum(rng, samples, dimension)
    return rng.permuted(u, axis=1, out=u).T


def gradient_at_origin(problem: Problem) -> Array:
    gradient: Array = problem.gradient(np.zeros((1, problem.dimension)))[1][0]
    return gradient


def stratified_points(rng: np.random.Generator, samples: int, gradient: Array) -> Array:
    """One draw from each equally likely slice across the gradient, in order. With no gradient they are plain draws."""
    u, slope = rng.standard_normal((samples, len(gradient))), math.sqrt(gradient @ gradient)
    if 0 < slope < math.inf:
        direction = gradient / slope
        shifts = _one_from_each_stratum(rng, samples, 1)[0] - u @ direction
        for part in row_parts(u):
            u[part] += np.outer(shifts[part], direction)
    return u


def summarise(problem: Problem, probabilities: ArrayLike, u: Array, results: Array, evaluations: int) -> Estimate:
    """What equally likely draws say."""
    wanted, count = as_probabilities(probabilities), len(results)
    enough = np.isfinite(results).all() & (np.minimum(wanted, 1 - wanted) * count >= MIN_TAIL_DRAWS)
    return Estimate(
        wanted,
        np.quantile(results, wanted, method="hazen"),
        (enough | (not problem.dimension)).tolist(),
        *_weighted_moments(problem, u, results, np.full(count, 1 / count)),
        evaluations,
    )


def _weighted_moments(
    problem: Problem, u: Array, results: Array, weights: Array
) -> tuple[float, float, dict[str, float]]:
    bounded = results.clip(problem.floor, problem.ceiling)
    mean = float(weights @ bounded)
    variance = float(weights @ (bounded - mean) ** 2)
    # Each column's part is its squared covariance, less what chance alone gives it: there may be hundreds of columns.
    parts = ((weights * (bounded - mean)) @ u) ** 2 - variance * float(weights @ weights)
    return mean, math.sqrt(variance), problem.shares(parts)


def _sample(problem: Problem, probabilities: ArrayLike, draw: Callable[[], Array]) -> Estimate:
    before = problem.evaluations
    u = draw()
    results = problem(u)
    return summarise(problem, probabilities, u, results, problem.evaluations - before)


def monte_carlo(problem: Problem, probabilities: ArrayLike, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Estimate:
    """Independent draws."""
    rng = np.random.default_rng(seed)
    return _sample(problem, probabilities, lambda: rng.standard_normal((samples, problem.dimension)))


def latin_hypercube(
    problem: Problem, probabilities: ArrayLike, samples: int = DEFAULT_SAMPLES, seed: int = 0
) -> Estimate:
    """Each input has one draw in each of `samples` equally likely strata."""
    return _sample(problem, probabilities, lambda: latin_hypercube_points(samples, problem.dimension, seed))


def stratified(problem: Problem, probabilities: ArrayLike, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Estimate:
    """One draw in each of `samples` equally likely slices across the direction in which the function rises fastest."""

    def draw() -> Array:
        return stratified_points(np.random.default_rng(seed), samples, gradient_at_origin(problem))

    return _sample(problem, probabilities, draw)


def importance_sampling(
    problem: Problem, probabilities: ArrayLike, samples: int = DEFAULT_SAMPLES, seed: int = 0
) -> Estimate:
    """Draws about the origin and about inverse FORM's design points, weighted back. It suits the tails."""
    wanted, before = as_probabilities(probabilities), problem.evaluations
    # Unit normals a standard deviation apart overlap well, so one centre serves the probabilities near it.
    points = {round(point.beta): point.u for point in design_points(problem, wanted)[0]}
    centres = np.array(list({**points, 0: np.zeros(problem.dimension)}.values()))[:samples]
    u = latin_hypercube_points(samples, problem.dimension, seed)
    for number, centre in enumerate(centres):
        u[number :: len(centres)] += centre
    offsets = np.log(np.bincount(np.arange(samples) % len(centres))) - (centres**2).sum(axis=1) / 2
    weights = by_parts(lambda part: np.exp(-logsumexp(part @ centres.T + offsets, axis=1)), u)
    weights /= weights.sum()
    results = problem(u)
    order = np.argsort(results)
    quantiles = np.interp(wanted, np.cumsum(weights[order]) - weights[order] / 2, results[order])
    beyond = np.array([min((results <= quantile).sum(), (results >= quantile).sum()) for quantile in quantiles])
    return Estimate(
        wanted,
        quantiles,
        (beyond >= MIN_TAIL_DRAWS).tolist(),
        *_weighted_moments(problem, u, results, weights),
        problem.evaluations - before,
    )
