"""The voltage that a fit explains.

A run has drawn the charge q. Its current is i₁ as measured, and i₂ and i₃ through the fast and the slow lag:

    soc = s - q / (Q exp(c))
    V   = OCV(soc) - exp(ρ) Σₖ Rₖ(soc) iₖ + V_full b

The start s, capacity c, resistance ρ and offset b are the run's own. All runs share Q and the curves, which are a
prior model's (marked ⁰) with piecewise-linear changes θ. `priors.py` says what the function f is, and how likely θ is.

    Q = Q⁰ exp(θ₀)     OCV = OCV⁰ + V_full θ_OCV(soc)     Rₖ = Rₖ⁰ f(θₖ(soc))
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from prognoser.learning.columns import Table, rounded
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.specs import ModelFile
from prognoser.models.tables import COLLAPSE, OVERCHARGE
from prognoser.schema import Array

# The knots lie close together at the ends, where the curves bend.
KNOTS = np.array([
    0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.095, 0.125, 0.16, 0.2, 0.26, 0.33,
    0.4, 0.48, 0.56, 0.64, 0.72, 0.8, 0.87, 0.93, 0.965, 0.985, 0.995, 1,
])  # fmt: skip
# θ is one vector, which a group stores: θ₀, the OCV's changes, and then each resistance's.
OCV, RESISTANCES = slice(1, 1 + len(KNOTS)), slice(1 + len(KNOTS), None)
START, CAPACITY, RESISTANCE, OFFSET, OWN_COUNT = range(5)
# The OCV rises by at least this share of the full voltage for each unit of soc.
_LEAST_SLOPE = 0.01
# To break a constraint by this much costs as much as to be one deviation off the prior.
SLACK = 0.002

READINGS = "used_c", "voltage_v", "currents_a"
Readings = Table | Mapping[str, Array]
"""Those columns of some runs, which all have the same number of rows."""


class Point(NamedTuple):
    """The unknowns of a fit."""

    changes: Array
    own: Array
    """s, c, ρ and b, in a row for each run."""


class Terms(NamedTuple):
    """The model at each row of each run."""

    point: Point
    misses_v: Array
    socs: Array
    drops_v: Array
    slopes_v: Array
    """The voltage's derivative by the soc."""


def _hats(points: Array, knots: Array) -> Array:
    """The matrix that takes a piecewise-linear curve's values at the knots to its values at the points."""
    hats, rows, left = np.zeros((len(points), len(knots))), np.arange(len(points)), knots[1:-1].searchsorted(points)
    shares = ((points - knots[left]) / np.diff(knots)[left]).clip(0, 1)
    hats[rows, left], hats[rows, left + 1] = 1 - shares, shares
    return hats


class Shape(ABC):
    """A prior model's curves, and what changes make of them."""

    resistance_knots: Array
    precision: Array
    """Of the changes, before any run."""

    def __init__(self, prior: ModelFile) -> None:
        self.prior, self.change_count = prior, len(self.precision)
        self.full_v, self.prior_capacity_c = max(prior.open_circuit_v), prior.capacity_ah * COULOMBS_PER_AH
        own = np.array(prior.soc)
        added = KNOTS[(np.abs(KNOTS[:, None] - own).min(axis=1) > 2e-3) & (own[0] < KNOTS) & (own[-1] > KNOTS)]
        self.soc = np.union1d(own, added[: 1000 - len(own)])
        resistances = prior.ohmic_resistance_ohm, prior.fast_resistance_ohm, prior.slow_resistance_ohm
        self._prior_v = np.interp(self.soc, own, prior.open_circuit_v)
        self._prior_ohm = np.array([np.interp(self.soc, own, each) for each in resistances])
        self._ocv_hats, self._resistance_hats = _hats(self.soc, KNOTS), _hats(self.soc, self.resistance_knots)
        self.margin_jacobian = np.zeros((len(self.soc) - 1, self.change_count))
        self.margin_jacobian[:, OCV] = np.diff(self._ocv_hats, axis=0) / np.diff(self.soc)[:, None] / SLACK
        self.prior_margins = (np.diff(self._prior_v) / np.diff(self.soc) / self.full_v - _LEAST_SLOPE) / SLACK

    @abstractmethod
    def factors(self, changes: Array) -> tuple[Array, Array]:
        """f, and its derivative."""

    def margins(self, changes: Array) -> Array:
        """By how many slacks each constraint on the curves is met. A broken one is negative."""
        margins: Array = self.prior_margins + self.margin_jacobian @ changes
        return margins

    def capacity_c(self, changes: Array) -> float:
        return float(self.prior_capacity_c * np.exp(changes[0]))

    def open_circuit_v(self, changes: Array) -> Array:
        voltages_v: Array = self._prior_v + self.full_v * self._ocv_hats @ changes[OCV]
        return voltages_v

    def resistances_ohm(self, changes: Array) -> Array:
        """A row each: ohmic, fast and slow."""
        ohm: Array = self._prior_ohm * self.factors(self._resistance_changes(changes))[0]
        return ohm

    def _resistance_changes(self, changes: Array) -> Array:
        return changes[RESISTANCES].reshape(3, -1) @ self._resistance_hats.T

    def terms(self, point: Point, readings: Readings) -> Terms:
        """As `models.tables` has it, with the same slopes beyond the first and the last knot."""
        changes, own = point
        soc = own[:, [START]] - readings["used_c"] / (self.capacity_c(changes) * np.exp(own[:, [CAPACITY]]))
        inside = soc.clip(self.soc[0], self.soc[-1])
        left = np.searchsorted(self.soc[1:-1], inside)
        curves = np.vstack([self.open_circuit_v(changes), self.resistances_ohm(changes)])
        slopes = (np.diff(curves) / np.diff(self.soc)).take(left, axis=1)
        values = curves.take(left, axis=1) + slopes * (inside - self.soc[left])
        currents_a = np.moveaxis(readings["currents_a"], 2, 0) * np.exp(own[:, [RESISTANCE]])
        drops_v = (values[1:] * currents_a).sum(axis=0)
        beyond_v = np.maximum(slopes[0], self.full_v * np.where(soc < inside, COLLAPSE, OVERCHARGE))
        slopes_v = np.where(soc == inside, slopes[0] - (slopes[1:] * currents_a).sum(axis=0), beyond_v)
        voltage_v = values[0] + beyond_v * (soc - inside) - drops_v + self.full_v * own[:, [OFFSET]]
        return Terms(point, readings["voltage_v"] - voltage_v, soc, drops_v, slopes_v)

    def jacobian(self, terms: Terms, readings: Readings) -> Array:
        """The voltage's derivatives by the changes, and then by the run's own values: a table of runs × rows each."""
        (changes, own), slopes_v = terms.point, terms.slopes_v
        # Each curve's derivative at the model's knots, which is then interpolated as the curve itself is.
        gains = self._prior_ohm * self.factors(self._resistance_changes(changes))[1]
        at_knots = np.zeros((self.change_count + OWN_COUNT, len(self.soc)))
        at_knots[OCV] = self.full_v * self._ocv_hats.T
        by_resistances = slice(RESISTANCES.start, self.change_count)
        at_knots[by_resistances] = -(gains[:, None] * self._resistance_hats.T).reshape(-1, len(self.soc))
        jacobian: Array = (at_knots @ _hats(terms.socs.ravel(), self.soc).T).reshape(-1, *slopes_v.shape)
        currents_a = np.moveaxis(readings["currents_a"], 2, 0) * np.exp(own[:, [RESISTANCE]])
        jacobian[by_resistances].reshape(3, -1, *slopes_v.shape)[:] *= currents_a[:, None]
        jacobian[0] = slopes_v * (own[:, [START]] - terms.socs)
        jacobian[self.change_count :] = slopes_v, jacobian[0], -terms.drops_v, np.full_like(slopes_v, self.full_v)
        return jacobian

    def tables(self, changes: Array) -> dict[str, Any]:
        """The fields of a model file that the changes set."""
        ohmic, fast, slow = rounded(self.resistances_ohm(changes))
        return {
            "capacity_ah": rounded(self.capacity_c(changes) / COULOMBS_PER_AH),
            "soc": self.soc.tolist(),
            "open_circuit_v": rounded(np.maximum.accumulate(self.open_circuit_v(changes).clip(1e-2))),
            "ohmic_resistance_ohm": ohmic,
            "fast_resistance_ohm": fast,
            "slow_resistance_ohm": slow,
        }
