"""A group's fit: bending a prior model's curves to the sketches of a few dozen runs, whole or partial.

A run's misses are noise plus an error that persists, as the filter takes them, so a long plateau does not pass for many
measurements. Its own values z have Student distributions, so one odd run bends little. In `gauss_newton.py`'s terms,

    W⁻¹[a, b] = (noise² + (δ ∂V/∂soc)²) [a = b] + error² exp(-fading |soc_a - soc_b|)
    pull      = (ν + 1) / (ν τ² + (z - usual)²)

Between steps, each run's noise and error and the runs' spread τ are estimated anew, by the evidence framework of
MacKay 1992, Bayesian Interpolation: a variance is the squares that it explains over the values that it determines.
"""

from typing import Self

import numpy as np

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import CAPACITY, RESISTANCE, RESISTANCES, START, Point, Shape
from prognoser.learning.fitting.gauss_newton import LeastSquares
from prognoser.learning.fitting.sketch import ROWS
from prognoser.models.dynamics import ERROR_FADING
from prognoser.schema import Array

# τ until the runs show otherwise, which counts for as much as two runs.
USUAL_OWN_STDS, _USUAL_RUNS = np.array([0.02, 0.06, 0.2, 0.002]), 2.0
# Where most runs start above this soc, their start is what full means.
_FULL_FROM_SOC = 0.9
# ν, which gives each run's noise and error heavy tails too.
_TAILS = 4.0
# δ: no run follows the curves to better than this much soc, which matters where they are steep.
_SOC_ERROR = 0.004
# The noise and the lasting error that a first run is expected to have, and the least, as shares of the full voltage.
_FIRST_MISS, _LEAST_MISS = 0.005, 0.0007
# What the curves cannot express is missed alike in every run, so many runs weigh no more than this many would.
_INDEPENDENT_RUNS = 4
# The fit starts from the last, so a few steps do.
_MOST_STEPS = 12
# A fresh start is tried too, for each of this many first runs to the cut-off, and once in this many runs. It takes the
# cut-off to come at this soc.
_FIRST_DEEP_RUNS, _AFRESH_EVERY, _KNEE_SOC = 4, 32, 0.03


class Refinement:
    """A fit from a first guess of the changes, of τ, and of each sketch's own values, noise and error."""

    def __init__(self, shape: Shape, changes: Array, own_stds: Array, sketches: Table) -> None:
        self.shape, self.changes, self.own_stds, self.sketches = shape, changes, own_stds, sketches.copy()
        self._precision = shape.precision * (1 + (len(sketches) - 1) / _INDEPENDENT_RUNS)
        self._is_real = np.arange(ROWS) < sketches["row_count"][:, None]
        moved = sketches["used_c"].astype(float) / shape.capacity_c(changes)
        self._persistence = np.exp(-ERROR_FADING * np.abs(moved[:, :, None] - moved[:, None]))

    @property
    def point(self) -> Point:
        return Point(self.changes, self.sketches["own"])

    def converged(self) -> Self:
        """The scales change after each step, so even a first step that gains nothing is followed by a second."""
        self._step()
        for _ in range(_MOST_STEPS - 1):
            if self._step() < 1:
                break
        return self

    def improbability(self) -> float:
        """The negative log-probability, up to a constant that is the same for any fit to these sketches."""
        problem = self._problem._replace(weights=self._weights())
        log_determinant = np.linalg.slogdet(problem.weights)[1].sum() + np.log(problem.pulls).sum()
        return problem.cost(self.point) - float(log_determinant) / 2

    def measured(self) -> tuple[Array, Array]:
        """What each run alone says of its own values, without the pull towards the others', and their deviations."""
        usual = self._problem.usual
        return usual + (self.sketches["own"] - usual) / self._determined, np.sqrt(self._variances / self._determined)

    def rms_errors_v(self) -> Array:
        misses_v = self.shape.terms(self.point, self.sketches).misses_v
        errors_v: Array = np.sqrt(np.mean(misses_v**2, axis=1, where=self._is_real))
        return errors_v

    def _weights(self) -> Array:
        slopes_v = self.shape.terms(self.point, self.sketches).slopes_v
        noises, errors = self.sketches["noise_v"][:, None] ** 2, self.sketches["error_v"][:, None] ** 2
        variances = np.where(self._is_real, noises + (_SOC_ERROR * slopes_v) ** 2, 1e6 * self.shape.full_v**2)
        return np.linalg.inv(errors[..., None] * self._persistence + variances[..., None] * np.eye(ROWS))

    def _step(self) -> float:
        start = np.median((own := self.sketches["own"])[:, START])
        usual = np.array([1.0 if start > _FULL_FROM_SOC else start, 0, 0, 0])
        pulls = (_TAILS + 1) / (_TAILS * self.own_stds**2 + (own - usual) ** 2)
        self._problem = LeastSquares(self.shape, self.sketches, self._weights(), self._precision, usual, pulls)
        (self.changes, own[:]), gain, covariances = self._problem.step(self.point)
        self._variances = covariances.diagonal(axis1=1, axis2=2)
        # How far each run's own values come from its readings and not from the other runs, 0 to 1.
        self._determined = (1 - pulls * self._variances).clip(1e-3, 1)
        squares = (pulls * self.own_stds**2 * (own - usual) ** 2).sum(axis=0) + _USUAL_RUNS * USUAL_OWN_STDS**2
        self.own_stds = np.sqrt(squares / (self._determined.sum(axis=0) + _USUAL_RUNS))
        self._estimate_misses(self._problem.weights)
        return gain

    def _estimate_misses(self, weights: Array) -> None:
        forces = weights @ self.shape.terms(self.point, self.sketches).misses_v[..., None]
        for name, part in (("noise_v", np.eye(ROWS)), ("error_v", self._persistence)):
            squares, counts = (forces.mT @ part @ forces)[:, 0, 0], (weights * part).sum(axis=(1, 2))
            variances = self.sketches[name] ** 2
            usual = np.median(np.append(variances, (_FIRST_MISS * self.shape.full_v) ** 2))
            variances = (variances**2 * squares + _TAILS * usual) / (variances * counts + _TAILS)
            self.sketches[name] = np.sqrt(variances).clip(_LEAST_MISS * self.shape.full_v)


def refine(shape: Shape, changes: Array, own_stds: Array, earlier: Table, new: Table) -> Refinement:
    """Fit the earlier sketches and a new one, starting from the last fit."""
    sketches = np.concatenate([earlier, _placed(shape, changes, earlier, new)])
    found, deep = Refinement(shape, changes, own_stds, sketches).converged(), sketches["reached_cutoff"]
    if deep.any() and ((deep[-1] and deep.sum() <= _FIRST_DEEP_RUNS) or new["number"][0] % _AFRESH_EVERY == 0):
        return min(found, _afresh(shape, changes, own_stds, sketches).converged(), key=Refinement.improbability)
    return found


def _afresh(shape: Shape, changes: Array, own_stds: Array, sketches: Table) -> Refinement:
    """A start from the prior's curves, stretched so that the runs reach the cut-off at its knee.

    Steps alone would bend a second knee into the plateau, and never find that the capacity is the thing to change.
    """
    sketches, own = sketches.copy(), sketches["own"]
    capacities_c = sketches["used_c"][:, -1] / (own[:, START] - _KNEE_SOC).clip(0.1) / np.exp(own[:, CAPACITY])
    fresh = np.zeros_like(changes)
    fresh[0] = np.log(np.median(capacities_c[sketches["reached_cutoff"]]) / shape.prior_capacity_c)
    # The resistances keep their size on the plateau, and lose their shape.
    plateau = changes[RESISTANCES].reshape(3, -1)[:, shape.resistance_knots > 0.5].mean(axis=1)
    fresh[RESISTANCES] = plateau.repeat(len(shape.resistance_knots))
    sketches["noise_v"] = sketches["error_v"] = _FIRST_MISS * shape.full_v
    return Refinement(shape, fresh, own_stds, sketches)


def _placed(shape: Shape, changes: Array, earlier: Table, new: Table) -> Table:
    """With a first guess of its own values. Near the knee the problem has other minima, so this is a search."""
    new = new.copy()
    for name in ("noise_v", "error_v"):
        new[name] = np.median(earlier[name]) if len(earlier) else _FIRST_MISS * shape.full_v
    rested_v = new["voltage_v"][0, 0] + shape.resistances_ohm(changes)[0, -1] * new["currents_a"][0, 0, 0]
    by_voltage = np.interp(rested_v, np.maximum.accumulate(shape.open_circuit_v(changes)), shape.soc)
    starts = [by_voltage, np.median(earlier["own"][:, START]) if len(earlier) else 1.0]
    own = np.array([[start, capacity, 0, 0] for start in starts for capacity in np.linspace(-1, 0.7, 69)])
    terms = shape.terms(Point(changes, own), np.repeat(new, len(own)))
    misses, drops = (each[:, : new["row_count"][0]] / shape.full_v for each in (terms.misses_v, terms.drops_v))
    # The voltage is linear in the resistance, so each candidate's best one needs no search.
    more = (-(misses * drops).sum(axis=1) / ((drops**2).sum(axis=1) + 1e-4)).clip(-0.8, 5)
    own[:, RESISTANCE] = np.log1p(more)
    errors = np.sqrt(((misses + more[:, None] * drops) ** 2).mean(axis=1))
    best = (errors / _FIRST_MISS + (own[:, CAPACITY] / 0.5) ** 2).argmin()
    new["own"], new["error_v"] = own[best], max(errors[best] * shape.full_v, new["error_v"][0])
    return new
