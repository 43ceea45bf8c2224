"""The mean and deviation of a distribution of which only some quantiles are known, by a Hermite expansion.

The quantile at z = Φ⁻¹(p) is fitted by weighted least squares. The polynomials are orthogonal under the normal
distribution, as in a polynomial chaos (Ghanem and Spanos 1991, Stochastic Finite Elements), so

    q(z) = Σ cₖ Heₖ(z)        mean = c₀        variance = Σ k! cₖ², over k ≥ 1
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial, ndtri

from prognoser.schema import Array


def hermite_moments(probabilities: Array, quantiles: Array) -> tuple[float, float]:
    mean, *others = _hermite_fit(tuple(probabilities.tolist())).dot(quantiles).tolist()
    return (mean, math.hypot(*others)) if others else (math.nan, math.nan)


@lru_cache(maxsize=64)
def _hermite_fit(probabilities: tuple[float, ...]) -> Array:
    """The matrix that takes the quantiles to each cₖ √k!."""
    distinct = len(set(probabilities))
    degree = 4 if distinct >= 9 else min(2, distinct - 1)
    # Each point counts by the probability nearest to it, so that a far tail cannot bend the middle.
    order = np.argsort(probabilities)
    ordered = np.array(probabilities)[order]
    weights = np.empty(len(order))
    weights[order] = np.sqrt(
        np.minimum(np.diff([0, *(ordered[1:] + ordered[:-1]) / 2, 1]), 2 * np.minimum(ordered, 1 - ordered))
    )
    fit: Array = np.linalg.pinv(weights[:, None] * hermevander(ndtri(probabilities), degree)) * weights
    fit *= np.sqrt(factorial(np.arange(degree + 1)))[:, None]
    return fit
