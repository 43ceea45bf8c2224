"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004, Reliability of Structures in High Dimensions).

It stands in for inverse FORM where G is rugged: where it has kinks, jumps, or a strong bend across its gradient. With
a unit direction α in standard normal space, and n lines along it through typical draws vⱼ of the plane across it,

    P(G < g) = Σ Φ(cⱼ) / n,  where G(vⱼ + cⱼ α) = g

Plain inverse FORM has only the line through the origin. A function that is the least of several others, as the time
until the first of many peaks is, lies lower on both sides of that line, so every quantile comes out too late. The
lines' mean slope is also a gradient that no kink can mislead, and α is turned to it until the two agree.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from prognoser.compiled.compiling import brief, inlined
from prognoser.schema import Array
from prognoser.uncertainty.hermite import hermite_moments
from prognoser.uncertainty.normal import normal_cdf, normal_quantile
from prognoser.uncertainty.problem import Estimate, ProbabilityEstimate, Problem, as_probabilities, nudges

# All lengths here are in standard deviations. The line through the origin is evaluated at these places along it.
_ALONG = np.array([-5.0, -3.0, -2.0, -1.3, -0.6, 0.0, 0.6, 1.3, 2.0, 3.0, 5.0])
# The other lines are evaluated at their 5%, 50% and 95% points. They are read against the first, whose shape they
# share, so that three points are enough.
_SIDE = 1.645
# They need not share a stretch where it is flat, so it is first taken this share of the way to their mean slope.
_STRAIGHTENING = 0.25
# There are this many more lines than inputs, so that each input's values on them can be uncorrelated with the others'.
_SPARE_LINES, _FEWEST_LINES = 2, 16
# The first direction comes from differences over this step, which is wide enough to pass over a kink.
_FIRST_STEP = 0.6
# The search has converged once the slope across the lines is under this share of that along them. The lines make up
# for so small a tilt by themselves.
_ALIGNED, _MOST_TURNS = 0.6, 4
# A turn goes this share of the way, since whole ones zigzag.
_DAMPING = 0.6
# The distribution is found at values that are at least this far apart along the first line, and interpolated between.
_LEAST_SPACING = 0.25


class _Layout(NamedTuple):
    """Points before they are turned to a direction: the first line's, and then the others' at each of their levels."""

    offsets: Array
    along: Array
    levels: Array
    """Like `along`, but zero on the first line, which has no part in the mean gradient."""
    near: Array
    """The points for the first direction, which are not turned."""


class Lines:
    """A function's distribution. The work is done at once, and questions are then cheap."""

    def __init__(self, problem: Problem) -> None:
        self._problem, layout, before = problem, _layout(problem.dimension), problem.evaluations
        near = problem(layout.near)
        self.converged, self.direction, points = False, near[1:] - near[0], np.empty_like(layout.offsets)
        for _ in range(_MOST_TURNS):
            _lay_along(self.direction, layout.offsets, layout.along, points)
            values = problem(points)
            self.converged = _turn(self.direction, layout.offsets, layout.levels, values)
            if self.converged:
                break
        self._evaluations = problem.evaluations - before
        self._values, self._betas = _distribution(values, np.sort(values))

    def quantiles(self, probabilities: ArrayLike) -> Estimate:
        wanted = as_probabilities(probabilities)
        quantiles = np.interp(ndtri(wanted), self._betas, self._values)
        converged, importance = [self.converged] * len(wanted), self._problem.shares(self.direction**2)
        return Estimate(
            wanted, quantiles, converged, *hermite_moments(wanted, quantiles), importance, self._evaluations
        )

    def chance_below(self, threshold: float) -> ProbabilityEstimate:
        beta = np.interp(threshold, self._values, self._betas, left=-math.inf, right=math.inf)
        return ProbabilityEstimate(float(ndtr(beta)), self.converged, self._evaluations)


@inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@inlined
def _normalise(direction: Array) -> None:
    """Where there is no slope, as on the tread of a stair, any direction will do to begin with."""
    length = math.sqrt(_dot(direction, direction))
    for k in range(len(direction)):
        direction[k] = direction[k] / length if 0 < length < math.inf else 1 / math.sqrt(len(direction))


@brief
def _lay_along(direction: Array, offsets: Array, along: Array, points: Array) -> None:
    """Make the direction a unit vector, and fill in the layout's points for it."""
    _normalise(direction)
    for point in range(len(points)):
        shift = along[point] - _dot(offsets[point], direction)
        for k in range(len(direction)):
            points[point, k] = offsets[point, k] + shift * direction[k]


@brief
def _turn(direction: Array, offsets: Array, levels: Array, values: Array) -> bool:
    """Turn the direction towards the lines' mean gradient. Returns whether the two were aligned already."""
    gradient, slope = np.zeros(len(direction)), _dot(values, levels) / _dot(levels, levels)
    for point in range(len(values)):
        for k in range(len(direction)):
            gradient[k] += values[point] * offsets[point, k] / (len(values) - len(_ALONG))
    # The offsets were flattened onto the plane across the lines, so only that part of this gradient means anything.
    along, across_squared = _dot(gradient, direction), 0.0
    for k in range(len(direction)):
        across = gradient[k] - along * direction[k]
        direction[k], across_squared = slope * direction[k] + _DAMPING * across, across_squared + across**2
    _normalise(direction)
    return math.sqrt(across_squared) < _ALIGNED * slope


@lru_cache(maxsize=64)
def _layout(dimension: int) -> _Layout:
    count = max(dimension + _SPARE_LINES, _FEWEST_LINES)
    lines = _even_draws(count, dimension)
    offsets = np.vstack([np.zeros((len(_ALONG), dimension)), lines, lines, lines])
    levels = np.concatenate([np.zeros(len(_ALONG)), np.repeat([-_SIDE, 0.0, _SIDE], count)])
    along = np.concatenate([_ALONG, levels[len(_ALONG) :]])
    return _Layout(offsets, along, levels, nudges(_FIRST_STEP, dimension, dimension))


def _even_draws(count: int, dimension: int) -> Array:
    """A Latin hypercube whose mean and covariance are exactly the standard normal's. It is the same every time."""
    draws, strata = (
        np.random.default_rng(0).standard_normal((count, dimension)),
        ndtri((np.arange(count) + 0.5) / count),
    )
    # Each of the two properties spoils the other a little less each time.
    for _ in range(20):
        left, _, right = np.linalg.svd(strata[draws.argsort(axis=0).argsort(axis=0)], full_matrices=False)
        draws = math.sqrt(count) * left @ right
    return draws


@inlined
def _place_of(value: float, curve: Array) -> float:
    """Where along the first line the function has this value. Past its ends, the line is taken to go straight on."""
    point = 1
    while point < len(curve) - 1 and curve[point] < value:
        point += 1
    share = (value - curve[point - 1]) / (curve[point] - curve[point - 1])
    return float(_ALONG[point - 1] + share * (_ALONG[point] - _ALONG[point - 1]))


@inlined
def _straighten(values: Array, count: int, least_rise: float) -> None:
    """Make the first line's values the curve that the others are read against. It rises, so a value has one place."""
    first, lower, upper = len(_ALONG), 0.0, 0.0
    for middle in range(first + count, first + 2 * count):
        lower += (values[middle] - values[middle - count]) / (count * _SIDE)
        upper += (values[middle + count] - values[middle]) / (count * _SIDE)
    before, at_origin = values[0], values[first // 2]
    for point in range(1, first):
        own, before = max(values[point] - before, 0.0), max(values[point], before)
        straight = (lower if _ALONG[point] <= 0 else upper) * (_ALONG[point] - _ALONG[point - 1])
        values[point] = values[point - 1] + max(own + _STRAIGHTENING * (straight - own), least_rise)
    shift = at_origin - values[first // 2]
    for point in range(first):
        values[point] += shift


@brief
def _distribution(values: Array, ordered: Array) -> tuple[Array, Array]:
    """Some thresholds, and Φ⁻¹ of the chance of lying under each. `values` are the layout's, and are overwritten."""
    first, count, kept = len(_ALONG), (len(values) - len(_ALONG)) // 3, 0
    _straighten(values, count, 1e-9 * (abs(ordered[0]) + abs(ordered[-1])) + 1e-300)
    curve = values[:first]
    for point in range(first, len(values)):
        place = _place_of(values[point], curve)
        values[point] = place if point < first + count else max(place, values[point - count] + 1e-9)
    betas, last_place = np.empty(len(ordered)), -math.inf
    for number, threshold in enumerate(ordered):
        place, total = _place_of(threshold, curve), 0.0
        if place < last_place + _LEAST_SPACING and number < len(ordered) - 1:
            continue
        for middle in range(first + count, first + 2 * count):
            side = middle - count if place < values[middle] else middle + count
            total += normal_cdf(_SIDE * (place - values[middle]) / abs(values[side] - values[middle]))
        ordered[kept], betas[kept] = threshold, normal_quantile(min(max(total / count, 1e-12), 1 - 1e-12))
        kept, last_place = kept + 1, place
    return ordered[:kept], betas[:kept]
