"""A group's fit: bending a prior model's curves to the sketches of a few dozen runs, whole or partial.

In `gauss_newton.py`'s terms, W is that of `misses.py`. A run's own values z have Student distributions of scale τ, so
that one odd run bends little:

    pull = (ν + 1) / (ν τ² + (z - usual)²)

Between steps, each run's noise and error and the runs' spread τ are estimated anew, by the evidence framework of
MacKay 1992, Bayesian Interpolation: a variance is the squares that it explains over the values that it determines.
"""

from statistics import median

import numpy as np

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import CAPACITY, RESISTANCE, RESISTANCES, START, Point, Shape
from prognoser.learning.fitting.gauss_newton import LeastSquares
from prognoser.learning.fitting.misses import Misses
from prognoser.schema import Array

# τ until the runs show otherwise, which counts for as much as two runs.
USUAL_OWN_STDS, _USUAL_RUNS = np.array([0.02, 0.06, 0.2, 0.002]), 2.0
# Where most runs start above this soc, their start is what full means.
_FULL_FROM_SOC = 0.9
# ν, which gives each run's noise and error heavy tails too.
_TAILS = 4.0
# The noise and the lasting error that a first run is expected to have, and the least, as shares of the full voltage.
_FIRST_MISS, _LEAST_MISS = 0.005, 0.0007
# What the curves cannot express is missed alike in every run, so many runs weigh no more than this many would.
_INDEPENDENT_RUNS = 4
# Each fit goes on from the last, so it stops once a step gains under this much log-probability a run.
_MOST_STEPS, _SMALL_GAIN = 12, 0.25
# A fresh start is tried too, for each of this many first runs to the cut-off. It takes that to come at this soc.
_FIRST_DEEP_RUNS, _KNEE_SOC = 4, 0.03


class Refinement:
    """The fit from a first guess of the changes, of τ, and of each sketch's own values, noise and error."""

    def __init__(self, shape: Shape, changes: Array, own_stds: Array, sketches: Table) -> None:
        self.shape, self.own_stds, self.sketches = shape, own_stds, sketches.copy()
        self._terms = shape.terms(Point(changes, sketches["own"]), sketches)
        for _ in range(_MOST_STEPS):
            if self._step() < _SMALL_GAIN * len(sketches):
                break
        self.changes, self.sketches["own"] = self._terms.point

    def improbability(self) -> float:
        """The negative log-probability, up to a constant that is the same for any fit to these sketches."""
        misses = Misses(self.sketches, self._terms)
        log_determinant = misses.log_determinant() + float(np.log(self._problem.pulls).sum())
        return self._problem._replace(weighted=misses.weighted).cost(self._terms) - log_determinant / 2

    def measured(self) -> tuple[Array, Array]:
        """What each run alone says of its own values, without the pull towards the others', and their deviations."""
        usual = self._problem.usual
        return usual + (self.sketches["own"] - usual) / self._determined, np.sqrt(self._variances / self._determined)

    def rms_errors_v(self) -> Array:
        is_real = np.arange(self._terms.socs.shape[1]) < self.sketches["row_count"][:, None]
        errors_v: Array = np.sqrt(np.mean(self._terms.misses_v**2, axis=1, where=is_real))
        return errors_v

    def _step(self) -> float:
        shape, sketches, own = self.shape, self.sketches, self._terms.point.own
        start, misses = median(own[:, START].tolist()), Misses(sketches, self._terms)
        usual = np.array([1.0 if start > _FULL_FROM_SOC else start, 0, 0, 0])
        pulls = (_TAILS + 1) / (_TAILS * self.own_stds**2 + (own - usual) ** 2)
        precision = shape.precision * (1 + (len(sketches) - 1) / _INDEPENDENT_RUNS)
        self._problem = LeastSquares(shape, sketches, misses.weighted, precision, usual, pulls)
        self._terms, gain, covariances = self._problem.step(self._terms)
        self._variances, own = covariances.diagonal(axis1=1, axis2=2), self._terms.point.own
        # How far each run's own values come from its readings and not from the other runs, 0 to 1.
        self._determined = (1 - pulls * self._variances).clip(1e-3, 1)
        squares = (pulls * self.own_stds**2 * (own - usual) ** 2).sum(axis=0) + _USUAL_RUNS * USUAL_OWN_STDS**2
        self.own_stds = np.sqrt(squares / (self._determined.sum(axis=0) + _USUAL_RUNS))
        for name, (squares, counts) in misses.evidence(self._terms.misses_v).items():
            typical = median([*(sketches[name] ** 2).tolist(), (_FIRST_MISS * shape.full_v) ** 2])
            sketches[name] = np.sqrt((squares + _TAILS * typical) / (counts + _TAILS)).clip(_LEAST_MISS * shape.full_v)
        return gain


def refine(shape: Shape, changes: Array, own_stds: Array, earlier: Table, new: Table) -> Refinement:
    """Fit the earlier sketches and a new one, starting from the last fit."""
    sketches = np.concatenate([earlier, _placed(shape, changes, earlier, new)])
    found, deep = Refinement(shape, changes, own_stds, sketches), sketches["reached_cutoff"]
    if deep[-1] and deep.sum() <= _FIRST_DEEP_RUNS:
        return min(found, _afresh(shape, changes, own_stds, sketches), key=Refinement.improbability)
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
    terms = shape.terms(Point(changes, own), new)
    misses, drops = (each[:, : new["row_count"][0]] / shape.full_v for each in (terms.misses_v, terms.drops_v))
    # The voltage is linear in the resistance, so each candidate's best one needs no search.
    more = (-(misses * drops).sum(axis=1) / ((drops**2).sum(axis=1) + 1e-4)).clip(-0.8, 5)
    own[:, RESISTANCE] = np.log1p(more)
    errors = np.sqrt(((misses + more[:, None] * drops) ** 2).mean(axis=1))
    best = (errors / _FIRST_MISS + (own[:, CAPACITY] / 0.5) ** 2).argmin()
    new["own"], new["error_v"] = own[best], max(errors[best] * shape.full_v, new["error_v"][0])
    return new
