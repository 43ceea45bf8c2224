"""The first-order second-moment method (FOSM) and the unscented transform.

Each finds a mean μ and a deviation σ of G, and takes the quantile of p to be μ + σ Φ⁻¹(p).

    FOSM         μ = G(E x)          σ² = Σ (∂G/∂xᵢ)² Var xᵢ
    unscented    μ = Σ wₖ G(uₖ)      σ² = Σ wₖ (G(uₖ) - μ)²

The 2n points uₖ = ±√3 along each axis weigh 1/6 each, and the origin has the rest. FOSM is as in Sankararaman, Daigle,
Saxena and Goebel (2013), and the transform as in Daigle and Sankararaman (2013); docs/methods.md has the titles.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike
from scipy.special import ndtri

from prognoser.schema import Array
from prognoser.uncertainty.problem import DIFFERENCE_STEP, Estimate, Problem, as_probabilities, nudges

# Each input's mean and deviation come from Gauss-Hermite quadrature with this many nodes, enough for a truncated one.
_QUADRATURE_NODES = 41


def _normal(
    problem: Problem, probabilities: ArrayLike, results: Array, mean: float, variance: float, parts: Array
) -> Estimate:
    wanted, std = as_probabilities(probabilities), math.sqrt(variance)
    # Moments mean nothing if only some of the points lie past the ceiling.
    beyond = results >= problem.ceiling
    sound = bool(np.isfinite(results).all() and (beyond.all() or not beyond.any()))
    quantiles = np.full(len(wanted), results.min()) if beyond.all() else mean + std * ndtri(wanted)
    return Estimate(wanted, quantiles, [sound] * len(wanted), mean, std, problem.shares(parts), len(results))


def fosm(problem: Problem, probabilities: ArrayLike) -> Estimate:
    """First-order second moment: the function made linear at the inputs' means."""
    nodes, weights = hermegauss(_QUADRATURE_NODES)
    weights /= weights.sum()
    shaped = problem.shape(np.repeat(nodes[:, None], problem.dimension, axis=1))
    means = weights @ shaped
    stds = np.sqrt(weights @ (shaped - means) ** 2)
    steps = stds * nudges(DIFFERENCE_STEP, problem.dimension, problem.dimension)
    results = problem.call(problem.place(means + steps))
    parts = ((results[1:] - results[0]) / DIFFERENCE_STEP) ** 2
    return _normal(problem, probabilities, results, float(results[0]), float(parts.sum()), parts)


def unscented(problem: Problem, probabilities: ArrayLike) -> Estimate:
    """The symmetric unscented transform with κ = 3 - n (Julier and Uhlmann 1997): 2n + 1 points, at ±√3."""
    axes = math.sqrt(3) * np.eye(problem.dimension)
    results = problem(np.vstack([np.zeros(problem.dimension), axes, -axes]))
    offsets = (results[1:] - results[0]).reshape(2, -1)
    shift, parts = float(offsets.sum()) / 6, (offsets**2).sum(axis=0) / 6
    # With n > 3 the centre's weight is negative; the linear part is the least that the variance can be.
    linear = float(((offsets[0] - offsets[1]) ** 2).sum()) / 12
    variance = max(float(parts.sum()) - shift**2, linear)
    return _normal(problem, probabilities, results, float(results[0]) + shift, variance, parts)
