"""The one fitter: the most probable curves, given a prior and the sketches of some runs, by Gauss-Newton steps.

With the shared changes θ and each run's own values z of `curves`, and a run's misses m = measured - modelled voltage,
it minimises

    ½ θᵀ Λ θ + ½ Σ_r m_rᵀ C_r⁻¹ m_r + ½ (ν + 1) Σ_r Σ_j log(1 + (z_rj - z̄_j)² / (ν τ_j²))

    C_r[a, b] = (noise_r² + (δ ∂V/∂soc)²) [a = b] + error_r² exp(-f |soc_a - soc_b|)

Λ is the prior's precision. The misses are noise plus an error that persists, as the filter takes them, so a long
plateau does not pass for many measurements. The own values have Student distributions, which enter as iteratively
reweighted least squares, so one odd run bends the curves little. A quadratic penalty holds the curves to
their constraints, by an active set.

Runs are coupled only through θ, so each step eliminates the z by their Schur complement, as in bundle adjustment
(Triggs and others 2000, Bundle Adjustment: A Modern Synthesis), and is halved until it gains. Between steps the scales
noise, error and τ are estimated anew by maximising the evidence (MacKay 1992, Bayesian Interpolation).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import CHANGE_COUNT, Shape
from prognoser.learning.fitting.discharge import FitError
from prognoser.learning.fitting.sketch import OWN_COUNT, START
from prognoser.models.dynamics import ERROR_FADING
from prognoser.schema import Array

# The prior's word on how runs differ counts for as much as this many runs.
_USUAL_RUNS = 2.0
# A usual start above this soc is what full means.
_FULL_FROM_SOC = 0.9
# ν: the degrees of freedom of the Student distributions that give every scale its heavy tails.
TAILS = 4.0
# δ: no run follows the curves to better than this much soc, which matters where they are steep. Under a weak prior it
# is zero, since the steep rows are then all that is known of the knee and of the first step of load.
_SOC_ERROR = 0.004
# The noise and the lasting error that a first run is expected to have, and the least, as shares of the full voltage.
FIRST_MISS, _LEAST_MISS = 0.005, 0.0007
# What the curves cannot express is missed alike in every run, so many runs weigh no more than this many would.
_INDEPENDENT_RUNS = 4
# The fit stops once a step gains less log-probability than this, which it seldom takes so many steps to do.
_SMALL_GAIN, _MOST_STEPS = 1.0, 12


@dataclass(frozen=True)
class Solution:
    changes: Array
    own_stds: Array
    """How much the runs differ in each of their own values."""
    sketches: Table
    """With each run's own values and misses filled in."""
    measured: Array
    measured_stds: Array
    """What each run alone says of its own values, without the pull towards the others'."""
    rms_errors_v: Array


class GaussNewton:
    """A fit under way, from a first guess of the changes and of each sketch's own values and scales."""

    def __init__(self, shape: Shape, changes: Array, own_stds: Array, sketches: Table) -> None:
        self.shape, self.changes, self.own_stds, self.sketches = shape, changes, own_stds, sketches
        self.precision = shape.precision * (1 + (len(sketches) - 1) / _INDEPENDENT_RUNS)
        size = sketches["used_c"].shape[1]
        self.real = np.arange(size) < sketches["row_count"][:, None]
        moved = sketches["used_c"].astype(float) / shape.capacity_c(changes)
        # Where runs have no offset, a lasting error would become one. So there it lasts for about one row.
        fading = size if shape.is_weak else ERROR_FADING
        self.persistence = np.exp(-fading * np.abs(moved[:, :, None] - moved[:, None]))

    def converge(self) -> Self:
        """The scales change after each step, so even a first step that gains nothing is followed by a second."""
        try:
            self._step()
            for _ in range(_MOST_STEPS - 1):
                if self._step() < _SMALL_GAIN:
                    break
        except np.linalg.LinAlgError:
            raise FitError("no model of this kind explains its readings") from None
        return self

    def _step(self) -> float:
        """Returns the gain in log-probability."""
        own = self.sketches["own"]
        misses_v, _, slopes_v, jacobian = self.shape.terms(self.changes, own, self.sketches, with_jacobian=True)
        assert jacobian is not None
        weights = self._weights(slopes_v)
        # A group's runs usually start alike. Logs that someone has picked for a fit need not.
        starts = own[:, START] if self.shape.is_weak else np.median(own[:, START])
        self.usual = np.zeros_like(own)
        self.usual[:, START] = np.where(starts > _FULL_FROM_SOC, 1.0, starts)
        self.pulls = (TAILS + 1) / (TAILS * self.own_stds**2 + (own - self.usual) ** 2)

        # The Schur complement of the runs' own values is one small system for the changes.
        weighted = weights @ jacobian
        matrices, forces = jacobian.mT @ weighted, (misses_v[:, None] @ weighted)[:, 0]
        shared, mine = slice(CHANGE_COUNT), slice(CHANGE_COUNT, None)
        self.own_covariances = np.linalg.inv(matrices[:, mine, mine] + self.pulls[:, None] * np.eye(OWN_COUNT))
        alone = (self.own_covariances @ (forces[:, mine] - self.pulls * (own - self.usual))[..., None])[..., 0]
        coupling = self.own_covariances @ matrices[:, mine, shared]
        matrix = (matrices[:, shared, shared] - matrices[:, shared, mine] @ coupling).sum(axis=0)
        force = (forces[:, shared] - (matrices[:, shared, mine] @ alone[..., None])[..., 0]).sum(axis=0)
        self.posterior_precision = matrix + self.precision
        change_step = self._constrained_step(self.posterior_precision, force - self.precision @ self.changes)
        own_step = alone - coupling @ change_step

        before, gain = self._cost(self.changes, own, weights)[0], 0.0
        for length in 0.5 ** np.arange(6) / max(np.abs(change_step).max(), np.abs(own_step).max(), 1.0):
            trial = self.changes + length * change_step, own + length * own_step
            cost, trial_misses_v = self._cost(*trial, weights)
            if cost < before:
                (self.changes, self.sketches["own"]), misses_v, gain = trial, trial_misses_v, before - cost
                break
        self.misses_v = misses_v
        self._estimate_scales(weights)
        return gain

    def improbability(self) -> float:
        """The negative log-probability, up to a constant that is the same for any fit to these sketches."""
        weights = self._weights(self.shape.terms(self.changes, self.sketches["own"], self.sketches).slopes_v)
        cost = self._cost(self.changes, self.sketches["own"], weights)[0]
        return cost - float(np.linalg.slogdet(weights)[1].sum() + np.log(self.pulls).sum()) / 2

    def _constrained_step(self, matrix: Array, force: Array) -> Array:
        """The step of the changes, with a stiff spring under each constraint that it would break."""
        margins, by_changes = self.shape.margins(self.changes), self.shape.margin_jacobian
        active = margins < 0
        for _ in range(5):
            springs = by_changes[active]
            step = np.asarray(np.linalg.solve(matrix + springs.T @ springs, force - margins[active] @ springs), float)
            if not (broken := (margins + by_changes @ step < 0) & ~active).any():
                break
            active |= broken
        return step

    def _weights(self, slopes_v: Array) -> Array:
        """The inverse of the covariance of each run's misses."""
        noises, errors = self.sketches["noise_v"][:, None] ** 2, self.sketches["error_v"][:, None] ** 2
        soc_error = 0.0 if self.shape.is_weak else _SOC_ERROR
        variances = np.where(self.real, noises + (soc_error * slopes_v) ** 2, 1e6 * self.shape.full_v**2)
        return np.linalg.inv(errors[..., None] * self.persistence + variances[..., None] * np.eye(variances.shape[1]))

    def _cost(self, changes: Array, own: Array, weights: Array) -> tuple[float, Array]:
        misses_v = self.shape.terms(changes, own, self.sketches).misses_v
        cost = (misses_v[:, None] @ weights @ misses_v[..., None]).sum() + (self.pulls * (own - self.usual) ** 2).sum()
        sags = self.shape.margins(changes).clip(max=0)
        return float(cost + changes @ self.precision @ changes + sags @ sags) / 2, misses_v

    def _estimate_scales(self, weights: Array) -> None:
        """Each variance becomes the squares that it explains over the number of values that it determines."""
        forces = (weights @ self.misses_v[..., None])[..., 0]
        squares = (forces**2).sum(axis=1), (forces[:, None] @ self.persistence @ forces[..., None])[:, 0, 0]
        counts = np.trace(weights, axis1=1, axis2=2), (weights * self.persistence).sum(axis=(1, 2))
        for name, square, count in zip(("noise_v", "error_v"), squares, counts, strict=True):
            variances = self.sketches[name] ** 2
            usual = np.median(np.append(variances, (FIRST_MISS * self.shape.full_v) ** 2))
            variances = (variances**2 * square + TAILS * usual) / (variances * count + TAILS)
            self.sketches[name] = np.sqrt(variances).clip(_LEAST_MISS * self.shape.full_v)
        squares_own = (self.pulls * self.own_stds**2 * (self.sketches["own"] - self.usual) ** 2).sum(axis=0)
        self.own_stds = np.sqrt(
            (squares_own + _USUAL_RUNS * self.shape.own_stds**2) / (self._determined().sum(axis=0) + _USUAL_RUNS)
        )

    def _determined(self) -> Array:
        """How far each run's own values come from its readings and not from the other runs, 0 to 1."""
        shares: Array = (1 - self.pulls * self.own_covariances.diagonal(axis1=1, axis2=2)).clip(1e-3, 1)
        return shares

    def solution(self) -> Solution:
        determined = self._determined()
        return Solution(
            self.changes,
            self.own_stds,
            self.sketches,
            self.usual + (self.sketches["own"] - self.usual) / determined,
            np.sqrt(self.own_covariances.diagonal(axis1=1, axis2=2) / determined),
            np.sqrt((self.real * self.misses_v**2).sum(axis=1) / self.sketches["row_count"]),
        )
