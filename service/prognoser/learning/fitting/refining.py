"""Bending a prior model's curves to the sketches of a few dozen runs, whole or partial.

It is one Bayesian least-squares problem. The curves' changes have smooth Gaussian priors, so the curves keep their
shape wherever no run has been. Each run has its own start, capacity, resistance and voltage offset. Its misses are
noise plus an error that persists, as the filter takes them, so a long plateau does not pass for many measurements.
Every scale is estimated along the way, and has heavy tails, so that one odd run bends little.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import KNOTS
from prognoser.learning.fitting.sketch import CAPACITY, OFFSET, OWN_COUNT, RESISTANCE, ROWS, START
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.dynamics import ERROR_FADING
from prognoser.models.specs import ModelFile
from prognoser.models.tables import COLLAPSE, OVERCHARGE
from prognoser.schema import Array

# The changes to the prior: the logarithm of a factor on its capacity, shares of the full voltage added to its OCV at
# `KNOTS`, and the logarithms of factors on each of its three resistances at these knots.
_RESISTANCE_KNOTS = np.array([0, 0.03, 0.07, 0.13, 0.25, 0.45, 0.7, 0.9, 1])
_OCV, _RESISTANCES = slice(1, 1 + len(KNOTS)), slice(1 + len(KNOTS), None)
CHANGE_COUNT = 1 + len(KNOTS) + 3 * len(_RESISTANCE_KNOTS)

# How runs differ in their own four values, until they show otherwise; this counts for as much as two runs.
_USUAL_OWN_STDS, _USUAL_RUNS = np.array([0.02, 0.06, 0.2, 0.002]), 2.0
# Where most runs start above this soc, their start is what full means.
_FULL_FROM_SOC = 0.9
# The degrees of freedom of the Student distributions that give every scale its heavy tails.
_TAILS = 4.0
# No run follows the curves to better than this much soc, which matters where they are steep.
_SOC_ERROR = 0.004
# The noise and the lasting error that a first run is expected to have, and the least, as shares of the full voltage.
_FIRST_MISS, _LEAST_MISS = 0.005, 0.0007
# What the curves cannot express is missed alike in every run, so many runs weigh no more than this many would.
_INDEPENDENT_RUNS = 4
# The OCV rises by at least this share of the full voltage for each unit of soc, give or take the second share.
_LEAST_SLOPE, _SLOPE_SLACK = 0.01, 0.002
# The fit starts from the last, so a few steps do. It stops once a step gains less log-probability than this.
_MOST_STEPS, _FEWEST_STEPS, _SMALL_GAIN = 12, 2, 1.0
# A fresh start is tried too, for each of this many first runs to the cut-off, and once in this many runs. It takes the
# cut-off to come at this soc.
_FIRST_DEEP_RUNS, _AFRESH_EVERY, _KNEE_SOC = 4, 32, 0.03


@dataclass(frozen=True)
class Refined:
    changes: Array
    own_stds: Array
    """How much the runs differ in each of their own values."""
    sketches: Table
    """With each run's own values and misses filled in."""
    measured: Array
    measured_stds: Array
    """What each run alone says of its own values, without the pull towards the others'."""
    rms_errors_v: Array


class _Terms(NamedTuple):
    """The model at each row of each sketch."""

    misses_v: Array
    slopes_v: Array
    """The voltage's derivative by the soc."""
    jacobian: Array | None
    """By the changes, and then by the run's own values."""


def _smooth(knots: Array, stds: Array, length: float) -> Array:
    """The covariance of a curve that wanders smoothly over this length of soc (Matérn 3/2)."""
    distances = np.sqrt(3) * np.abs(knots[:, None] - knots) / length
    covariance: Array = np.outer(stds, stds) * (1 + distances) * np.exp(-distances)
    return covariance


@cache
def _change_precision() -> Array:
    """How far a real battery's curves may be from a datasheet's. Both ends are known worse than the plateau."""
    ends = 0.001 + 0.06 * np.exp(-KNOTS / 0.06) + 0.006 * np.exp((KNOTS - 1) / 0.03)
    ocv = (
        0.01**2
        + _smooth(KNOTS, np.full(len(KNOTS), 0.012), 0.4)
        + _smooth(KNOTS, ends, 0.06)
        + 1e-8 * np.eye(len(KNOTS))
    )
    by_soc = _smooth(_RESISTANCE_KNOTS, np.full(len(_RESISTANCE_KNOTS), 0.25), 0.4)
    by_soc += _smooth(_RESISTANCE_KNOTS, 1.2 * np.exp(-_RESISTANCE_KNOTS / 0.08), 0.1)
    resistances = 0.6**2 + np.kron(np.eye(3), 0.5**2 + by_soc) + np.kron(np.ones((3, 3)), by_soc / 2)
    precision: Array = linalg.inv(linalg.block_diag(0.2**2, ocv, resistances))
    return precision


def _hats(points: Array, knots: Array) -> Array:
    """The matrix that takes a piecewise-linear curve's values at the knots to its values at the points."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


class Shape:
    """A prior model's curves, and what changes make of them."""

    def __init__(self, prior: ModelFile) -> None:
        self.full_v, self.prior_capacity_c = max(prior.open_circuit_v), prior.capacity_ah * COULOMBS_PER_AH
        own = np.array(prior.soc)
        added = KNOTS[(np.abs(KNOTS[:, None] - own).min(axis=1) > 2e-3) & (own[0] < KNOTS) & (own[-1] > KNOTS)]
        self.soc = np.union1d(own, added[: 1000 - len(own)])
        resistances = prior.ohmic_resistance_ohm, prior.fast_resistance_ohm, prior.slow_resistance_ohm
        self._prior_v = np.interp(self.soc, own, prior.open_circuit_v)
        self._prior_ohm = np.array([np.interp(self.soc, own, each) for each in resistances])
        self._ocv_hats, self._resistance_hats = _hats(self.soc, KNOTS), _hats(self.soc, _RESISTANCE_KNOTS)
        self.slope_jacobian = np.zeros((len(self.soc) - 1, CHANGE_COUNT))
        self.slope_jacobian[:, _OCV] = np.diff(self._ocv_hats, axis=0) / np.diff(self.soc)[:, None] / _SLOPE_SLACK

    def slopes_over_least(self, changes: Array) -> Array:
        """How much steeper than it must be the OCV is between each two knots, in slacks."""
        slopes: Array = np.diff(self.open_circuit_v(changes)) / np.diff(self.soc) / self.full_v
        return (slopes - _LEAST_SLOPE) / _SLOPE_SLACK

    def capacity_c(self, changes: Array) -> float:
        return float(self.prior_capacity_c * np.exp(changes[0]))

    def open_circuit_v(self, changes: Array) -> Array:
        voltages_v: Array = self._prior_v + self.full_v * self._ocv_hats @ changes[_OCV]
        return voltages_v

    def resistances_ohm(self, changes: Array) -> Array:
        """A row each: ohmic, fast and slow."""
        ohm: Array = self._prior_ohm * np.exp(changes[_RESISTANCES].reshape(3, -1) @ self._resistance_hats.T)
        return ohm

    def terms(self, changes: Array, own: Array, sketches: Table, with_jacobian: bool = False) -> _Terms:
        """As `models.tables` has it, with the same slopes beyond the first and the last knot."""
        moved = sketches["used_c"] / (self.capacity_c(changes) * np.exp(own[:, [CAPACITY]]))
        soc = own[:, [START]] - moved
        inside = soc.clip(self.soc[0], self.soc[-1])
        left = (np.searchsorted(self.soc, inside) - 1).clip(0, len(self.soc) - 2)
        widths = np.diff(self.soc)[left]
        share = ((inside - self.soc[left]) / widths)[..., None]

        def between(table: Array) -> Array:
            values: Array = table[left] * (1 - share) + table[left + 1] * share
            return values

        curves = np.column_stack([self.open_circuit_v(changes), self.resistances_ohm(changes).T])
        currents_a = sketches["currents_a"] * np.exp(own[:, RESISTANCE])[:, None, None]
        values, rises = between(curves), np.diff(curves, axis=0)[left] / widths[..., None]
        drops_v = values[..., 1:] * currents_a
        beyond_v = np.maximum(rises[..., 0], self.full_v * np.where(soc < inside, COLLAPSE, OVERCHARGE))
        slopes_v = np.where(soc == inside, rises[..., 0] - (rises[..., 1:] * currents_a).sum(axis=2), beyond_v)
        drop_v = drops_v.sum(axis=2)
        voltage_v = values[..., 0] + beyond_v * (soc - inside) - drop_v + self.full_v * own[:, [OFFSET]]
        if not with_jacobian:
            return _Terms(sketches["voltage_v"] - voltage_v, slopes_v, None)
        by_capacity = (slopes_v * moved)[..., None]
        by_resistances = -(drops_v[..., None] * between(self._resistance_hats)[:, :, None]).reshape(*soc.shape, -1)
        by_own = np.stack([slopes_v, slopes_v * moved, -drop_v, np.full_like(soc, self.full_v)], axis=2)
        jacobian = np.concatenate([by_capacity, self.full_v * between(self._ocv_hats), by_resistances, by_own], axis=2)
        return _Terms(sketches["voltage_v"] - voltage_v, slopes_v, jacobian)


def refine(shape: Shape, changes: Array, own_stds: Array | None, sketches: Table) -> Refined:
    """Fit all the sketches, starting from the last fit. The last sketch is the new one."""
    sketches = sketches.copy()
    own_stds = _USUAL_OWN_STDS if own_stds is None else own_stds
    _place_newest(shape, changes, sketches)
    fits = [_Fit(shape, changes, own_stds, sketches.copy())]
    deep = sketches["reached_cutoff"]
    if deep.any() and ((deep[-1] and deep.sum() <= _FIRST_DEEP_RUNS) or sketches["number"][-1] % _AFRESH_EVERY == 0):
        fits.append(_afresh(shape, changes, own_stds, sketches))
    for fit in fits:
        for step in range(1, _MOST_STEPS + 1):
            if fit.step() < _SMALL_GAIN and step >= _FEWEST_STEPS:
                break
    return (min(fits, key=_Fit.improbability) if len(fits) > 1 else fits[0]).result()


def _afresh(shape: Shape, changes: Array, own_stds: Array, sketches: Table) -> "_Fit":
    """A start from the prior's curves, stretched so that the runs reach the cut-off at its knee.

    Steps alone would bend a second knee into the plateau, and never find that the capacity is the thing to change.
    """
    sketches, own = sketches.copy(), sketches["own"]
    capacities_c = sketches["used_c"][:, -1] / (own[:, START] - _KNEE_SOC).clip(0.1) / np.exp(own[:, CAPACITY])
    fresh = np.zeros(CHANGE_COUNT)
    fresh[0] = np.log(np.median(capacities_c[sketches["reached_cutoff"]]) / shape.prior_capacity_c)
    # The resistances keep their size on the plateau, and lose their shape.
    plateau = changes[_RESISTANCES].reshape(3, -1)[:, _RESISTANCE_KNOTS > 0.5].mean(axis=1)
    fresh[_RESISTANCES] = plateau.repeat(len(_RESISTANCE_KNOTS))
    sketches["noise_v"] = sketches["error_v"] = _FIRST_MISS * shape.full_v
    return _Fit(shape, fresh, own_stds, sketches)


def _place_newest(shape: Shape, changes: Array, sketches: Table) -> None:
    """A first guess of the new run's own values. Near the knee the problem has other minima, so this is a search."""
    newest, others = sketches[-1:], sketches[:-1]
    for name in ("noise_v", "error_v"):
        newest[name] = np.median(others[name]) if len(others) else _FIRST_MISS * shape.full_v
    rested_v = newest["voltage_v"][0, 0] + shape.resistances_ohm(changes)[0, -1] * newest["currents_a"][0, 0, 0]
    by_voltage = np.interp(rested_v, np.maximum.accumulate(shape.open_circuit_v(changes)), shape.soc)
    starts = [by_voltage, np.median(others["own"][:, START]) if len(others) else 1.0]
    own = np.array([[start, capacity, 0, 0] for start in starts for capacity in np.linspace(-1, 0.7, 69)])
    copies, rows = np.repeat(newest, len(own)), slice(newest["row_count"][0])
    misses = shape.terms(changes, own, copies).misses_v[:, rows] / shape.full_v
    # The voltage is linear in the resistance, so each candidate's best one needs no search.
    drops = shape.terms(changes, own + np.log(2) * np.eye(OWN_COUNT)[RESISTANCE], copies).misses_v[:, rows]
    drops = drops / shape.full_v - misses
    more = (-(misses * drops).sum(axis=1) / ((drops**2).sum(axis=1) + 1e-4)).clip(-0.8, 5)
    own[:, RESISTANCE] = np.log1p(more)
    errors = np.sqrt(((misses + more[:, None] * drops) ** 2).mean(axis=1))
    costs = errors / _FIRST_MISS + (own[:, CAPACITY] / 0.5) ** 2
    newest["own"] = own[costs.argmin()]
    newest["error_v"] = max(errors[costs.argmin()] * shape.full_v, newest["error_v"][0])


class _Fit:
    """Gauss-Newton steps, between which the scales are estimated anew (MacKay 1992)."""

    def __init__(self, shape: Shape, changes: Array, own_stds: Array, sketches: Table) -> None:
        self.shape, self.changes, self.own_stds, self.sketches = shape, changes, own_stds, sketches
        self.precision = _change_precision() * (1 + (len(sketches) - 1) / _INDEPENDENT_RUNS)
        self.real = np.arange(ROWS) < sketches["row_count"][:, None]
        moved = sketches["used_c"].astype(float) / shape.capacity_c(changes)
        self.persistence = np.exp(-ERROR_FADING * np.abs(moved[:, :, None] - moved[:, None]))

    def step(self) -> float:
        """Returns the gain in log-probability."""
        own = self.sketches["own"]
        misses_v, slopes_v, jacobian = self.shape.terms(self.changes, own, self.sketches, with_jacobian=True)
        assert jacobian is not None
        weights = self._weights(slopes_v)
        start = np.median(own[:, START])
        self.usual = np.array([1.0 if start > _FULL_FROM_SOC else start, 0, 0, 0])
        self.pulls = (_TAILS + 1) / (_TAILS * self.own_stds**2 + (own - self.usual) ** 2)

        # Each run's own values are eliminated, which leaves one small system for the changes.
        weighted = weights @ jacobian
        matrices, forces = jacobian.mT @ weighted, (misses_v[:, None] @ weighted)[:, 0]
        shared, mine = slice(CHANGE_COUNT), slice(CHANGE_COUNT, None)
        self.own_covariances = np.linalg.inv(matrices[:, mine, mine] + self.pulls[:, None] * np.eye(OWN_COUNT))
        alone = (self.own_covariances @ (forces[:, mine] - self.pulls * (own - self.usual))[..., None])[..., 0]
        coupling = self.own_covariances @ matrices[:, mine, shared]
        matrix = (matrices[:, shared, shared] - matrices[:, shared, mine] @ coupling).sum(axis=0)
        force = (forces[:, shared] - (matrices[:, shared, mine] @ alone[..., None])[..., 0]).sum(axis=0)
        change_step = self._rising_step(matrix + self.precision, force - self.precision @ self.changes)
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

    def _rising_step(self, matrix: Array, force: Array) -> Array:
        """The step of the changes, with a stiff spring under each stretch of the OCV that would come out too flat."""
        slopes, by_changes = self.shape.slopes_over_least(self.changes), self.shape.slope_jacobian
        held = slopes < 0
        for _ in range(5):
            springs = by_changes[held]
            step = np.asarray(np.linalg.solve(matrix + springs.T @ springs, force - slopes[held] @ springs), float)
            if not (sagging := (slopes + by_changes @ step < 0) & ~held).any():
                break
            held |= sagging
        return step

    def _weights(self, slopes_v: Array) -> Array:
        """The inverse of the covariance of each run's misses."""
        noises, errors = self.sketches["noise_v"][:, None] ** 2, self.sketches["error_v"][:, None] ** 2
        variances = np.where(self.real, noises + (_SOC_ERROR * slopes_v) ** 2, 1e6 * self.shape.full_v**2)
        return np.linalg.inv(errors[..., None] * self.persistence + variances[..., None] * np.eye(ROWS))

    def _cost(self, changes: Array, own: Array, weights: Array) -> tuple[float, Array]:
        misses_v = self.shape.terms(changes, own, self.sketches).misses_v
        cost = (misses_v[:, None] @ weights @ misses_v[..., None]).sum() + (self.pulls * (own - self.usual) ** 2).sum()
        sags = self.shape.slopes_over_least(changes).clip(max=0)
        return float(cost + changes @ self.precision @ changes + sags @ sags) / 2, misses_v

    def _estimate_scales(self, weights: Array) -> None:
        """Each variance becomes the squares that it explains over the number of values that it determines."""
        forces = (weights @ self.misses_v[..., None])[..., 0]
        squares = (forces**2).sum(axis=1), (forces[:, None] @ self.persistence @ forces[..., None])[:, 0, 0]
        counts = np.trace(weights, axis1=1, axis2=2), (weights * self.persistence).sum(axis=(1, 2))
        for name, square, count in zip(("noise_v", "error_v"), squares, counts, strict=True):
            variances = self.sketches[name] ** 2
            usual = np.median(np.append(variances, (_FIRST_MISS * self.shape.full_v) ** 2))
            variances = (variances**2 * square + _TAILS * usual) / (variances * count + _TAILS)
            self.sketches[name] = np.sqrt(variances).clip(_LEAST_MISS * self.shape.full_v)
        squares_own = (self.pulls * self.own_stds**2 * (self.sketches["own"] - self.usual) ** 2).sum(axis=0)
        self.own_stds = np.sqrt(
            (squares_own + _USUAL_RUNS * _USUAL_OWN_STDS**2) / (self._determined().sum(axis=0) + _USUAL_RUNS)
        )

    def _determined(self) -> Array:
        """How far each run's own values come from its readings and not from the other runs, 0 to 1."""
        shares: Array = (1 - self.pulls * self.own_covariances.diagonal(axis1=1, axis2=2)).clip(1e-3, 1)
        return shares

    def result(self) -> Refined:
        determined = self._determined()
        return Refined(
            self.changes,
            self.own_stds,
            self.sketches,
            self.usual + (self.sketches["own"] - self.usual) / determined,
            np.sqrt(self.own_covariances.diagonal(axis1=1, axis2=2) / determined),
            np.sqrt((self.real * self.misses_v**2).sum(axis=1) / self.sketches["row_count"]),
        )
