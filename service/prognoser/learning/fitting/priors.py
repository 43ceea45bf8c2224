"""The two priors on the changes θ of `curves.py`.

About a known model, such as a datasheet, f = exp and θ is a Gaussian process with Matérn 3/2 kernels (as defined in
scikit-learn's documentation of `Matern`). So the curves keep their shape wherever no run has been.

With no model, f = 1 + θ, the OCV is a smoothing spline, and each resistance a random walk about its usual size:

    -2 log p(θ) = ∫ (θ_OCV'' / bending)² + Σₖ (mean(θₖ²) + ∫ (θₖ' min(soc / knee, 1))²)

f is linear here because steady loads show only the resistances' sum. Logarithms would give all its rise near empty to
the largest, the ohmic one, and so misjudge every later peak of load.
"""

import numpy as np
from scipy import linalg

from prognoser.learning.fitting.curves import CAPACITY, KNOTS, RESISTANCE, RESISTANCES, SLACK, Point, Shape
from prognoser.models.specs import ModelFile
from prognoser.schema import Array

_BENDING, _KNEE_SOC = 10.0, 0.3
# Under this soc a resistance must not fall as the charge drains, or a free knee would make heavy loads seem to last.
_RISES_UNDER_SOC = 0.25
# Steady loads cannot tell a slow resistance from the OCV, and a model with none misreads every pause.
_LEAST_FACTOR = 1 / 3


def _matern(knots: Array, stds: Array | float, length: float) -> Array:
    """The covariance of a curve that wanders smoothly over this length of soc."""
    distances, stds = np.sqrt(3) * np.abs(knots[:, None] - knots) / length, np.broadcast_to(stds, len(knots))
    covariance: Array = np.outer(stds, stds) * (1 + distances) * np.exp(-distances)
    return covariance


def _datasheet_precision(knots: Array) -> Array:
    """How far a real battery's curves may be from a datasheet's. Both ends are known worse than the plateau."""
    ends = 0.001 + 0.06 * np.exp(-KNOTS / 0.06) + 0.006 * np.exp((KNOTS - 1) / 0.03)
    ocv = 0.01**2 + _matern(KNOTS, 0.012, 0.4) + _matern(KNOTS, ends, 0.06) + 1e-8 * np.eye(len(KNOTS))
    by_soc = _matern(knots, 0.25, 0.4) + _matern(knots, 1.2 * np.exp(-knots / 0.08), 0.1)
    resistances = 0.6**2 + np.kron(np.eye(3), 0.5**2 + by_soc) + np.kron(np.ones((3, 3)), by_soc / 2)
    precision: Array = linalg.inv(linalg.block_diag(0.2**2, ocv, resistances))
    return precision


def _smoothing_precision() -> Array:
    widths, units = np.diff(KNOTS)[:, None], np.eye(len(KNOTS))
    slopes = np.diff(units, axis=0) / widths
    bends = np.diff(slopes, axis=0) / np.sqrt(widths[1:] + widths[:-1]) / _BENDING
    walks = slopes * np.sqrt(widths) * np.minimum(KNOTS[1:, None] / _KNEE_SOC, 1)
    # To change the capacity and to move the knee come to the same, so θ₀ is held at 0.
    precision: Array = linalg.block_diag(1e8, bends.T @ bends, *[walks.T @ walks + units / len(KNOTS)] * 3)
    return precision


class KnownShape(Shape):
    """The curves of a model that is trusted."""

    resistance_knots = np.array([0, 0.03, 0.07, 0.13, 0.25, 0.45, 0.7, 0.9, 1])
    precision = _datasheet_precision(resistance_knots)

    def factors(self, changes: Array) -> tuple[Array, Array]:
        return (factors := np.exp(changes)), factors


class FreeShape(Shape):
    """Curves of any smooth shape. The prior model gives only their sizes."""

    resistance_knots, precision = KNOTS, _smoothing_precision()

    def __init__(self, prior: ModelFile) -> None:
        super().__init__(prior)
        falls = -np.diff(units := np.eye(len(KNOTS)), axis=0)[KNOTS[1:] < _RISES_UNDER_SOC]
        rows = np.kron(np.eye(3), np.vstack([falls, units]))
        margins = np.tile(np.repeat([0.0, 1 - _LEAST_FACTOR], [len(falls), len(units)]), 3)
        self.margin_jacobian = np.vstack([self.margin_jacobian, np.pad(rows, ((0, 0), (RESISTANCES.start, 0))) / SLACK])
        self.prior_margins = np.append(self.prior_margins, margins / SLACK)

    def factors(self, changes: Array) -> tuple[Array, Array]:
        return 1 + changes, np.ones_like(changes)

    def centred(self, point: Point) -> Point:
        """The same fit, with the curves moved to the runs' mean capacity and resistance."""
        changes, own = point.changes.copy(), point.own.copy()
        capacity, resistance = np.exp(own[:, [CAPACITY, RESISTANCE]]).mean(axis=0)
        changes[0] += np.log(capacity)
        changes[RESISTANCES] = (1 + changes[RESISTANCES]) * resistance - 1
        own[:, [CAPACITY, RESISTANCE]] -= np.log([capacity, resistance])
        return Point(changes, own)
