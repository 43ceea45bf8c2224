"""The one fitter: a Gauss-Newton step towards the most probable curves.

With the shared changes θ and each run's own values z of `curves.py`, and that run's misses m, the cost is

    ½ θᵀ Λ θ + ½ Σ_runs (mᵀ W m + Σ_j pull_j (z_j - usual_j)²) + ½ Σ min(margin, 0)²

The last sum is a penalty on broken constraints. `fit.py` and `refining.py` each choose a prior, W and the pulls.
Runs are coupled through θ alone, so a step eliminates the z by their Schur complement, as Ceres Solver does for bundle
adjustment. It is then halved until it gains.
"""

from typing import NamedTuple

import numpy as np

from prognoser.learning.fitting.curves import OWN_COUNT, Point, Readings, Shape
from prognoser.schema import Array


class Step(NamedTuple):
    point: Point
    gain: float
    """In log-probability."""
    own_covariances: Array
    """Of each run's own values, were the curves known."""


class LeastSquares(NamedTuple):
    shape: Shape
    readings: Readings
    weights: Array
    """Each run's W, or only its diagonal where the misses are independent."""
    precision: Array
    usual: Array
    pulls: Array

    def cost(self, point: Point) -> float:
        misses_v = self.shape.terms(point, self.readings).misses_v[..., None]
        sags = self.shape.margins(point.changes).clip(max=0)
        of_runs = (misses_v * self._weighted(misses_v)).sum() + (self.pulls * (point.own - self.usual) ** 2).sum()
        return float(of_runs + point.changes @ self.precision @ point.changes + sags @ sags) / 2

    def step(self, point: Point) -> Step:
        changes, own = point
        terms = self.shape.terms(point, self.readings, with_jacobian=True)
        assert terms.jacobian is not None
        weighted = self._weighted(terms.jacobian)
        matrices, forces = terms.jacobian.mT @ weighted, (terms.misses_v[:, None] @ weighted)[:, 0]
        shared, mine = slice(len(changes)), slice(len(changes), None)
        covariances = np.linalg.inv(matrices[:, mine, mine] + self.pulls[:, None] * np.eye(OWN_COUNT)).astype(float)
        alone = (covariances @ (forces[:, mine] - self.pulls * (own - self.usual))[..., None])[..., 0]
        coupling = covariances @ matrices[:, mine, shared]
        matrix = (matrices[:, shared, shared] - matrices[:, shared, mine] @ coupling).sum(axis=0)
        force = (forces[:, shared] - (matrices[:, shared, mine] @ alone[..., None])[..., 0]).sum(axis=0)
        change_step = self._constrained_step(changes, matrix + self.precision, force - self.precision @ changes)
        own_step = alone - coupling @ change_step

        before = self.cost(point)
        for length in 0.5 ** np.arange(6) / max(np.abs(change_step).max(), np.abs(own_step).max(), 1.0):
            trial = Point(changes + length * change_step, own + length * own_step)
            if (gain := before - self.cost(trial)) > 0:
                return Step(trial, gain, covariances)
        return Step(point, 0.0, covariances)

    def _weighted(self, columns: Array) -> Array:
        return self.weights @ columns if self.weights.ndim == columns.ndim else self.weights[..., None] * columns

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
