"""The voltage that a fit explains, and the prior on its curves.

Run r has drawn the charge q, and its current is i₁ as measured, and i₂ and i₃ through the fast and the slow lag:

    soc = s_r - q / (Q exp(c_r))
    V   = OCV(soc) - exp(ρ_r) Σₖ Rₖ(soc) iₖ + V_full b_r

The start s, capacity c, resistance ρ and offset b are the run's own. All runs share Q and the curves, which are a
prior model's (marked ⁰) with piecewise-linear changes:

    Q = Q⁰ exp(θ₀)     OCV = OCV⁰ + V_full θ_OCV(soc)     Rₖ = Rₖ⁰ exp(θₖ(soc))

The changes θ have a Gaussian process prior with Matérn 3/2 kernels (Rasmussen and Williams 2006, Gaussian Processes for
Machine Learning), so the curves keep their shape wherever no run has been.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from prognoser.learning.columns import Table
from prognoser.learning.fitting.sketch import CAPACITY, OFFSET, RESISTANCE, START
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.specs import ModelFile
from prognoser.models.tables import COLLAPSE, OVERCHARGE
from prognoser.schema import Array

# The knots of the OCV's changes and of the resistances' lie close together at the ends, where the curves bend.
KNOTS = np.array([
    0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.095, 0.125, 0.16, 0.2, 0.26, 0.33,
    0.4, 0.48, 0.56, 0.64, 0.72, 0.8, 0.87, 0.93, 0.965, 0.985, 0.995, 1,
])  # fmt: skip
_RESISTANCE_KNOTS = np.array([0, 0.03, 0.07, 0.13, 0.25, 0.45, 0.7, 0.9, 1])
# The changes are one vector: θ₀, the OCV's, and then each resistance's. A group stores it.
_OCV, _RESISTANCES = slice(1, 1 + len(KNOTS)), slice(1 + len(KNOTS), None)
CHANGE_COUNT = 1 + len(KNOTS) + 3 * len(_RESISTANCE_KNOTS)
# The OCV rises by at least this share of the full voltage for each unit of soc, give or take the second share.
_LEAST_SLOPE, _SLOPE_SLACK = 0.01, 0.002
# A weak prior's curves may be this many times further off than a datasheet's. Its OCV was read off noisy logs, so each
# knot may also be off by itself, by this share of the full voltage.
_WEAK_WIDENING, _WEAK_ROUGHNESS = 3.0, 0.005

Readings = Table | dict[str, Array]
"""The columns `sketch.READINGS`, with a row for each run."""


class Terms(NamedTuple):
    """The model at each row of each sketch."""

    misses_v: Array
    socs: Array
    slopes_v: Array
    """The voltage's derivative by the soc."""
    jacobian: Array | None
    """By the changes, and then by the run's own values."""


def _matern(knots: Array, stds: Array, length: float) -> Array:
    """The covariance of a curve that wanders smoothly over this length of soc."""
    distances = np.sqrt(3) * np.abs(knots[:, None] - knots) / length
    covariance: Array = np.outer(stds, stds) * (1 + distances) * np.exp(-distances)
    return covariance


@cache
def _prior_precision(is_weak: bool) -> Array:
    """How far a real battery's curves may be from a datasheet's. Both ends are known worse than the plateau."""
    # Changing the capacity and moving the knee come to the same, so with no trusted knee the logs' capacity stands.
    capacity_std, widening, roughness = (0.002, _WEAK_WIDENING, _WEAK_ROUGHNESS) if is_weak else (0.2, 1.0, 1e-4)
    ends = 0.001 + 0.06 * np.exp(-KNOTS / 0.06) + 0.006 * np.exp((KNOTS - 1) / 0.03)
    ocv = 0.01**2 + _matern(KNOTS, np.full(len(KNOTS), 0.012), 0.4) + _matern(KNOTS, ends, 0.06)
    ocv = widening**2 * ocv + roughness**2 * np.eye(len(KNOTS))
    # The resistances' plateau is never widened, or under a steady load it would bend in place of the OCV.
    by_soc = _matern(_RESISTANCE_KNOTS, np.full(len(_RESISTANCE_KNOTS), 0.25), 0.4)
    by_soc += _matern(_RESISTANCE_KNOTS, widening * 1.2 * np.exp(-_RESISTANCE_KNOTS / 0.08), 0.1)
    each = np.kron(np.eye(3), (widening * 0.5) ** 2 + by_soc)
    resistances = (widening * 0.6) ** 2 + each + np.kron(np.ones((3, 3)), by_soc / 2)
    precision: Array = linalg.inv(linalg.block_diag(capacity_std**2, ocv, resistances))
    return precision


def _hats(points: Array, knots: Array) -> Array:
    """The matrix that takes a piecewise-linear curve's values at the knots to its values at the points."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


class Shape:
    """A prior model's curves, and what changes make of them. A weak prior is one that was guessed from the logs."""

    def __init__(self, prior: ModelFile, is_weak: bool = False) -> None:
        self.is_weak, self.precision = is_weak, _prior_precision(is_weak)
        # How runs differ in their own values, until they show otherwise. A model file for any battery has no offset of
        # the voltage, so under a weak prior a run's level must be explained by its resistance.
        self.own_stds = np.array([0.02, 0.06, 0.2, 1e-6 if is_weak else 0.002])
        self.full_v, self.prior_capacity_c = max(prior.open_circuit_v), prior.capacity_ah * COULOMBS_PER_AH
        own = np.array(prior.soc)
        added = KNOTS[(np.abs(KNOTS[:, None] - own).min(axis=1) > 2e-3) & (own[0] < KNOTS) & (own[-1] > KNOTS)]
        self.soc = np.union1d(own, added[: 1000 - len(own)])
        resistances = prior.ohmic_resistance_ohm, prior.fast_resistance_ohm, prior.slow_resistance_ohm
        self._prior_v = np.interp(self.soc, own, prior.open_circuit_v)
        self._prior_ohm = np.array([np.interp(self.soc, own, each) for each in resistances])
        self._ocv_hats, self._resistance_hats = _hats(self.soc, KNOTS), _hats(self.soc, _RESISTANCE_KNOTS)
        rising = linalg.block_diag(np.zeros((0, 1)), np.diff(self._ocv_hats, axis=0) / np.diff(self.soc)[:, None])
        # A free knee could take over from the resistances, and heavy loads would then seem to last. So under a weak
        # prior, the resistances must not fall as the last of the charge drains.
        growing = -np.diff(np.eye(len(_RESISTANCE_KNOTS)), axis=0)[(_RESISTANCE_KNOTS[1:] < 0.2) & is_weak]
        self.margin_jacobian = linalg.block_diag(rising, growing, growing, growing) / _SLOPE_SLACK
        slopes = np.diff(self._prior_v) / np.diff(self.soc) / self.full_v
        self._prior_margins = np.pad(slopes - _LEAST_SLOPE, (0, 3 * len(growing))) / _SLOPE_SLACK

    def margins(self, changes: Array) -> Array:
        """By how many slacks each constraint on the curves is met. A broken one is negative."""
        margins: Array = self._prior_margins + self.margin_jacobian @ changes
        return margins

    def capacity_c(self, changes: Array) -> float:
        return float(self.prior_capacity_c * np.exp(changes[0]))

    def open_circuit_v(self, changes: Array) -> Array:
        voltages_v: Array = self._prior_v + self.full_v * self._ocv_hats @ changes[_OCV]
        return voltages_v

    def open_circuit_std_v(self, precision: Array) -> float:
        """How well the OCV at a typical knot is known, given the precision of the changes."""
        return self.full_v * float(np.median(np.sqrt(np.linalg.inv(precision).diagonal()[_OCV])))

    def resistances_ohm(self, changes: Array) -> Array:
        """A row each: ohmic, fast and slow."""
        ohm: Array = self._prior_ohm * np.exp(changes[_RESISTANCES].reshape(3, -1) @ self._resistance_hats.T)
        return ohm

    def plateau_resistances(self, changes: Array) -> Array:
        """Changes that keep only the size of each resistance on the plateau."""
        kept = np.zeros(CHANGE_COUNT)
        plateau = changes[_RESISTANCES].reshape(3, -1)[:, _RESISTANCE_KNOTS > 0.5].mean(axis=1)
        kept[_RESISTANCES] = plateau.repeat(len(_RESISTANCE_KNOTS))
        return kept

    def centred(self, changes: Array, own: Array, weights: Array) -> tuple[Array, Array]:
        """The same fit, with the curves moved to the runs' weighted mean capacity and resistance."""
        changes, own = changes.copy(), own.copy()
        for shared, column in ((slice(1), CAPACITY), (_RESISTANCES, RESISTANCE)):
            mean = np.average(own[:, column], weights=weights[:, column])
            changes[shared] += mean
            own[:, column] -= mean
        return changes, own

    def terms(self, changes: Array, own: Array, readings: Readings, with_jacobian: bool = False) -> Terms:
        """The model, as `models.tables` has it, with the same slopes beyond the first and the last knot."""
        moved = readings["used_c"] / (self.capacity_c(changes) * np.exp(own[:, [CAPACITY]]))
        soc = own[:, [START]] - moved
        inside = soc.clip(self.soc[0], self.soc[-1])
        left = (np.searchsorted(self.soc, inside) - 1).clip(0, len(self.soc) - 2)
        widths = np.diff(self.soc)[left]
        share = ((inside - self.soc[left]) / widths)[..., None]

        def between(table: Array) -> Array:
            values: Array = table[left] * (1 - share) + table[left + 1] * share
            return values

        curves = np.column_stack([self.open_circuit_v(changes), self.resistances_ohm(changes).T])
        currents_a = readings["currents_a"] * np.exp(own[:, RESISTANCE])[:, None, None]
        values, rises = between(curves), np.diff(curves, axis=0)[left] / widths[..., None]
        drops_v = values[..., 1:] * currents_a
        beyond_v = np.maximum(rises[..., 0], self.full_v * np.where(soc < inside, COLLAPSE, OVERCHARGE))
        slopes_v = np.where(soc == inside, rises[..., 0] - (rises[..., 1:] * currents_a).sum(axis=2), beyond_v)
        drop_v = drops_v.sum(axis=2)
        voltage_v = values[..., 0] + beyond_v * (soc - inside) - drop_v + self.full_v * own[:, [OFFSET]]
        if not with_jacobian:
            return Terms(readings["voltage_v"] - voltage_v, soc, slopes_v, None)
        by_capacity = (slopes_v * moved)[..., None]
        by_resistances = -(drops_v[..., None] * between(self._resistance_hats)[:, :, None]).reshape(*soc.shape, -1)
        by_own = np.stack([slopes_v, slopes_v * moved, -drop_v, np.full_like(soc, self.full_v)], axis=2)
        jacobian = np.concatenate([by_capacity, self.full_v * between(self._ocv_hats), by_resistances, by_own], axis=2)
        return Terms(readings["voltage_v"] - voltage_v, soc, slopes_v, jacobian)

    def tables(self, changes: Array) -> dict[str, object]:
        """The fields of a model file that the changes set."""
        ohmic, fast, slow = map(rounded, self.resistances_ohm(changes))
        return {
            "capacity_ah": rounded([self.capacity_c(changes) / COULOMBS_PER_AH])[0],
            "soc": self.soc.tolist(),
            "open_circuit_v": rounded(np.maximum.accumulate(self.open_circuit_v(changes).clip(1e-2))),
            "ohmic_resistance_ohm": ohmic,
            "fast_resistance_ohm": fast,
            "slow_resistance_ohm": slow,
        }


def rounded(values: Array | list[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
