"""The one fitter: a Gauss-Newton step towards the most probable curves.

With the shared changes θ and each run's own values z of `curves.py`, and that run's misses m, the cost is

    ½ θᵀ Λ θ + ½ Σ_runs (mᵀ W m + Σ_j pull_j (z_j - usual_j)²) + ½ Σ min(margin, 0)²

The last sum is a penalty on broken constraints. `fit.py` and `refining.py` each choose a prior, W and the pulls.
Runs are coupled through θ alone, so a step eliminates the z by their Schur complement, as Ceres Solver does for bundle
adjustment. It is then halved until it gains.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from prognoser.learning.fitting.curves import OWN_COUNT, Point, Readings, Shape, Terms
from prognoser.schema import Array


class Step(NamedTuple):
    terms: Terms
    gain: float
    """In log-probability."""
    own_covariances: Array
    """Of each run's own values, were the curves known."""


class LeastSquares(NamedTuple):
    shape: Shape
    readings: Readings
    weighted: Callable[[Array], Array]
    """Multiplies each run's rows by its W. Those are the last two axes."""
    precision: Array
    usual: Array
    pulls: Array

    def cost(self, terms: Terms) -> float:
        (changes, own), misses_v = terms.point, terms.misses_v
        sags = self.shape.margins(changes).clip(max=0)
        of_runs = np.vdot(misses_v, self.weighted(misses_v)) + np.vdot(self.pulls, (own - self.usual) ** 2)
        return float(of_runs + changes @ self.precision @ changes + sags @ sags) / 2

    def step(self, terms: Terms) -> Step:
        (changes, own), jacobian = terms.point, self.shape.jacobian(terms, self.readings)
        weighted = self.weighted(jacobian).swapaxes(0, 1)
        matrices, forces = weighted @ jacobian.transpose(1, 2, 0), weighted @ terms.misses_v[..., None]
        shared, mine = slice(len(changes)), slice(len(changes), None)
        covariances = np.linalg.inv(matrices[:, mine, mine] + self.pulls[:, None] * np.eye(OWN_COUNT)).astype(float)
        alone = covariances @ (forces[:, mine] - (self.pulls * (own - self.usual))[..., None])
        coupling = covariances @ matrices[:, mine, shared]
        eliminated = np.tensordot(matrices[:, mine, shared], coupling, ((0, 1), (0, 1)))
        matrix = matrices.sum(axis=0)[shared, shared] - eliminated
        force = (forces[:, shared] - matrices[:, shared, mine] @ alone).sum(axis=0)[:, 0]
        change_step = self._constrained_step(changes, matrix + self.precision, force - self.precision @ changes)
        own_step = alone[..., 0] - coupling @ change_step

        before = self.cost(terms)
        for length in 0.5 ** np.arange(6) / max(np.abs(change_step).max(), np.abs(own_step).max(), 1.0):
            trial = self.shape.terms(Point(changes + length * change_step, own + length * own_step), self.readings)
            if (gain := before - self.cost(trial)) > 0:
                return Step(trial, gain, covariances)
        return Step(terms, 0.0, covariances)

    def _constrained_step(self, changes: Array, matrix: Array, force: Array) -> Array:
        """The step of the changes, with the penalty on each constraint that it would break (an active set)."""
        margins, by_changes = self.shape.margins(changes), self.shape.margin_jacobian
        held = margins < 0
        for _ in range(5):
            springs = by_changes[held]
            step = np.asarray(np.linalg.solve(matrix + springs.T @ springs, force - margins[held] @ springs), float)
            if not (sagging := (margins + by_changes @ step < 0) & ~held).any():
                break
            held |= sagging
        return step
