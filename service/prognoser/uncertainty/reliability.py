"""The first-order reliability method (FORM), and inverse FORM.

Both make G linear at a design point u in standard normal space, where the gradient lies along u. FORM finds the chance
of a value g, by the iteration of Hasofer, Lind, Rackwitz and Fiessler. Inverse FORM finds the value of a chance p:

    FORM            P(G < g) = Φ(β),  β = ±min |u| where G(u) = g
    inverse FORM    u ← Φ⁻¹(p) ∇G(u) / |∇G(u)|,  and the quantile is G(u)

The source is Sankararaman, Daigle, Saxena and Goebel (2013), Analytical Algorithms to Quantify the Uncertainty in
Remaining Useful Life Prediction. The damping, and the way along a kink, are additions.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from prognoser.schema import Array
from prognoser.uncertainty.hermite import hermite_moments
from prognoser.uncertainty.problem import Estimate, ProbabilityEstimate, Problem, as_probabilities

# A search usually takes two to five iterations, so one that has not converged after this many will not.
MAX_ITERATIONS = 25

# Inverse FORM has converged once 1 - cos of the angle between a point and its gradient is under this. That is about
# the quantile's error, as a share of the spread.
_ALIGNED = 5e-4
# At a kink the two never line up; a search that stalls this close has still found the extreme.
_NEARLY_ALIGNED = 1e-2
# A step that leaves more than this share of the misalignment zigzags, and halves the damping down to this floor.
_ZIGZAG, _ZIGZAG_DAMPING = 0.7, 0.25
# Each step that makes things worse halves the damping too, and under this the search has stalled.
_SMALLEST_DAMPING = 0.05
# The shares in which two tangent planes are blended, to find where they meet.
_BLENDS = np.linspace(0, 1, 201)

# FORM has converged once its distance from the limit, and its squared step, are under this in standard deviations.
_NEAREST = 2e-3
# A squared step that halving has brought under this gets nowhere.
_SMALLEST_SQUARED_STEP = 1e-6
# A quantile by FORM is found once its reliability index is this close to its probability's.
_BETA_TOLERANCE = 0.01
# Past this many standard deviations a probability is 0 or 1 for every purpose.
_CERTAIN_BETA = 7.0


@dataclass
class DesignPoint:
    """The search, on the sphere |u| = |beta|, for the point where the gradient lies along u."""

    beta: float
    u: Array
    value: float
    gradient: Array
    trial: Array
    """The point to evaluate next."""
    target: Array
    """Where the plain iteration would go from `u`."""
    misalignment: float = math.inf
    damping: float = 1.0
    converged: bool = False
    searching: bool = True

    def learn(self, value: float, gradient: Array, problem: Problem) -> None:
        """Take in the value and gradient at `trial`, and choose the next."""
        slope = math.sqrt(gradient.dot(gradient))
        beyond = value >= problem.ceiling if self.beta > 0 else value <= problem.floor
        on_ridge = False
        if beyond or self.misalignment == math.inf or (value - self.value) * self.beta > 0:
            self.u, self.value, self.gradient = self.trial, value, gradient
            if beyond or not 0 < slope < math.inf:
                self.converged, self.searching = beyond, False
                return
            self.target = gradient * (self.beta / slope)
            misalignment = 1 - float(self.target.dot(self.u)) / self.beta**2
            if misalignment > _ZIGZAG * self.misalignment:
                self.damping = max(self.damping / 2, _ZIGZAG_DAMPING)
            self.misalignment = misalignment
        else:
            self.damping /= 2
            on_ridge = 0 < slope < math.inf and self._aim_at_ridge(value, gradient)
        stalled = self.damping < _SMALLEST_DAMPING
        self.converged = bool(self.misalignment < (_NEARLY_ALIGNED if stalled else _ALIGNED))
        self.searching = not (self.converged or stalled)
        if self.searching:
            trial = self.target if on_ridge else self.u + self.damping * (self.target - self.u)
            self.trial = trial * (abs(self.beta) / max(math.sqrt(trial @ trial), 1e-300))

    def _aim_at_ridge(self, value: float, gradient: Array) -> bool:
        """The trial overshot a crest or a kink. Aim where its tangent plane meets that of `u`, if it does ahead."""
        sign = math.copysign(1, self.beta)
        clearance = sign * (value + gradient @ (self.u - self.trial) - self.value)
        if not clearance >= 0:
            return False
        # Each blend of the two planes bounds what is still to gain on the sphere, and the tightest points the way.
        blends = self.gradient + _BLENDS[:, None] * (gradient - self.gradient)
        reaches = abs(self.beta) * np.linalg.norm(blends, axis=1).clip(1e-300)
        gains = _BLENDS * clearance + reaches - sign * blends @ self.u
        best = gains.argmin()
        self.target = blends[best] * (sign * self.beta**2 / reaches[best])
        self.misalignment = gains[best] / reaches[best]
        return bool(best > 0)


def design_points(problem: Problem, probabilities: Array) -> tuple[list[DesignPoint], Array]:
    """The design point of each probability, and the gradient at the origin. All searches share each call."""
    origin = np.zeros(problem.dimension)
    values, gradients = problem.gradient(origin[None])
    median, gradient = values.item(), gradients[0]
    slope, points = math.sqrt(gradient.dot(gradient)), []
    for beta in ndtri(probabilities).tolist():
        start = gradient * (beta / slope) if beta and 0 < slope < math.inf else origin
        point = DesignPoint(beta, origin, median, gradient, start, start)
        beyond = median >= problem.ceiling if beta > 0 else median <= problem.floor
        point.converged = math.isfinite(median) and bool(abs(beta) < 1e-9 or beyond or not problem.dimension)
        point.searching = not point.converged and 0 < slope < math.inf
        points.append(point)
    for _ in range(MAX_ITERATIONS):
        active = [point for point in points if point.searching]
        if not active:
            break
        values, gradients = problem.gradient(np.array([point.trial for point in active]))
        for number, value in enumerate(values.tolist()):
            active[number].learn(value, gradients[number], problem)
    return points, gradient


def inverse_form(problem: Problem, probabilities: ArrayLike) -> Estimate:
    """Quantiles by inverse FORM: u <- Φ⁻¹(p) ∇G / |∇G|, damped wherever that makes things worse."""
    wanted, before = as_probabilities(probabilities), problem.evaluations
    points, gradient = design_points(problem, wanted)
    quantiles = np.array([point.value for point in points])
    # Importance comes from the squared direction cosines at the design points, or at the origin if there are none.
    directions = np.array([point.u / point.beta for point in points if point.misalignment < math.inf] or [gradient])
    return Estimate(
        wanted,
        quantiles,
        [point.converged for point in points],
        *hermite_moments(wanted, quantiles),
        problem.shares(np.add.reduce(directions * directions)),
        problem.evaluations - before,
    )


def _nearest_point(problem: Problem, threshold: float, u: Array) -> tuple[float, Array, Array, bool]:
    """Rackwitz and Fiessler's search for the point of G = threshold nearest the origin, with step halving.

    Returns its signed distance, the point, the gradient there, and whether it converged.
    """
    beta, gradient, step, start, weight, best = math.nan, u, u, u, 0.0, math.inf
    for _ in range(2 * MAX_ITERATIONS):
        (value,), (trial_gradient,) = problem.gradient(u[None])
        excess, slope = value - threshold, math.sqrt(trial_gradient @ trial_gradient)
        if not (0 < slope < math.inf and u @ u / 2 + weight * abs(excess) < best):
            step = step / 2
            if best == math.inf or step @ step < _SMALLEST_SQUARED_STEP:
                break
            u = start + step
            continue
        gradient = trial_gradient
        beta = (gradient @ u - excess) / slope
        if abs(beta) > _CERTAIN_BETA and u @ u > 0.99 * _CERTAIN_BETA**2 and excess * beta < 0:
            return beta, u, gradient, True
        start, step = u, min(max(beta, -_CERTAIN_BETA), _CERTAIN_BETA) * gradient / slope - u
        if abs(excess) < _NEAREST * slope and step @ step < _NEAREST * max(1.0, beta**2):
            return beta, u, gradient, True
        weight = 2 * (1 + min(abs(beta), _CERTAIN_BETA) + math.sqrt(u @ u)) / slope
        best, u = u @ u / 2 + weight * abs(excess), u + step
    return beta, u, gradient, False


def form(problem: Problem, threshold: float) -> ProbabilityEstimate:
    """The chance that the function is below `threshold`, by FORM."""
    before, origin = problem.evaluations, np.zeros(problem.dimension)
    if not problem.dimension:
        return ProbabilityEstimate(float(problem(origin[None])[0] < threshold), True, 1)
    beta, _, _, converged = _nearest_point(problem, threshold, origin)
    return ProbabilityEstimate(float(ndtr(beta)), converged, problem.evaluations - before)


def form_quantiles(problem: Problem, probabilities: ArrayLike) -> Estimate:
    """Quantiles by FORM: Newton's method on the threshold, until FORM gives each probability."""
    wanted, before = as_probabilities(probabilities), problem.evaluations
    origin = np.zeros(problem.dimension)
    (median,), (origin_gradient,) = problem.gradient(origin[None])
    origin_slope = math.sqrt(origin_gradient @ origin_gradient)
    quantiles, converged = [], []
    for goal in ndtri(wanted).tolist():
        u = origin_gradient * (goal / origin_slope) if origin_slope > 0 else origin
        threshold, done = problem(u[None])[0] if u.any() else median, goal == 0 or not problem.dimension
        for _ in range(MAX_ITERATIONS):
            done = done or (threshold >= problem.ceiling if goal > 0 else threshold <= problem.floor)
            if done:
                break
            beta, u, gradient, found = _nearest_point(problem, threshold, u)
            if not found:
                break
            threshold += (goal - beta) * math.sqrt(gradient @ gradient)
            done = abs(goal - beta) < _BETA_TOLERANCE
        quantiles.append(threshold)
        converged.append(bool(done))
    values, importance = np.array(quantiles), problem.shares(origin_gradient**2)
    return Estimate(
        wanted, values, converged, *hermite_moments(wanted, values), importance, problem.evaluations - before
    )
