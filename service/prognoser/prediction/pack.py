"""A pack ends with its first cell. This turns all cells' estimates into one variable: how weak the weakest is.

Each cell gets a curve of its life against its own standard normal z, along the direction of its state that matters.
The least of those lives has a distribution, and one reference cell is moved along its curve to match it.

It is a series system of equally correlated parts (Dunnett and Sobel 1955). If cell i has ended by t with the chance
Φ(z_i), and ρ is the share of their doubt that the cells have in common,

    P(the pack has ended by t) = 1 - ∫ φ(c) Π_i Φ((√ρ c - z_i) / √(1 - ρ)) dc
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from prognoser.loads.plan import Peaks, Plan
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.simulator import Future
from prognoser.schema import Array
from prognoser.uncertainty.inputs import Correlated, Input, Scaled
from prognoser.uncertainty.marginals import Marginals
from prognoser.uncertainty.problem import DIFFERENCE_STEP, nudges

# Each cell's life is simulated at these standard deviations. They crowd on the early side, which ends the pack.
_Z = np.array([-7.0, -4.0, -2.0, 0.0, 2.0, 7.0])
# The cell that is reported as the weakest has the shortest life at this one of them.
_WEAKEST_Z = -2.0
# The distribution of the pack's life is found at this many times.
_GRID_POINTS = 48
# What the cells have in common is integrated out over these standard deviations.
_COMMON_Z = np.linspace(-6, 6, 61)

# Cells are ranked under at least this load, in capacities a second, and for up to this long, so that they are ranked
# even where the plan would never drain them.
_LEAST_DRAIN_RATE, _RANKING_HORIZON_S = 1e-6, 1e9
# The step that ends the discharge counts as a peak if it is this share above the mean load. It is held for as long as
# it had lasted, within these limits.
_TELLING_EXCESS, _SHORTEST_HOLD_S, _LONGEST_HOLD_S = 0.5, 1.0, 60.0
_NO_WAIT = Marginals.of([1.0, 0.0])


class WeakestCell(Input):
    """The states of the weakest cell and of the average other one, from one standard normal."""

    source = "state"
    dimension = 1

    def __init__(self, future: Future, cells: list[Correlated], correlation: float) -> None:
        means, covariances = np.array([each.mean for each in cells]), np.array([each.covariance for each in cells])
        count, size = means.shape
        self.others_share = 1 - 1 / count
        others = (means.sum(axis=0) - means) / (count - 1)

        def lives_under(plan: Plan) -> Callable[[Array], Array]:
            """A function that gives, for each cell, its life at each of its offsets from its mean."""
            plain = future._replace(
                plan=plan,
                noise_variances=np.zeros(size),
                horizon_s=future.horizon_s if plan is future.plan else _RANKING_HORIZON_S,
            )
            scenario = Scenario(plain, Scaled(np.zeros(2 * size), "state"), self.others_share).at_medians()

            def lives_s(offsets: Array) -> Array:
                self.evaluations += count * offsets.shape[1]
                pairs = np.concatenate(
                    [means[:, None] + offsets, np.broadcast_to(others[:, None], offsets.shape)], axis=2
                )
                return scenario(pairs.reshape(-1, 2 * size)).reshape(count, -1)

            return lives_s

        self.evaluations, first_end_s = 0, math.inf
        if len(future.plan.first_pass) > 1:
            first_end_s = float(lives_under(future.plan)(np.zeros((count, 1, size))).min())
        lives_s = lives_under(_ranking_plan(future, first_end_s))
        steps = DIFFERENCE_STEP * np.sqrt(covariances.diagonal(axis1=1, axis2=2).clip(1e-30))
        nudged = lives_s(steps[:, None] * nudges(1.0, size, size))
        slopes = (nudged[:, 1:] - nudged[:, :1]) / steps
        pulls = np.einsum("cij,cj->ci", covariances, slopes)
        directions = pulls / np.sqrt((pulls * slopes).sum(axis=1, keepdims=True).clip(1e-30))
        # The small tilt keeps the curve of a cell that is known exactly rising.
        curves_s = np.maximum.accumulate(lives_s(_Z[:, None] * directions[:, None]), axis=1) + 1e-6 * _Z

        self.index = int(curves_s[:, _Z == _WEAKEST_Z].argmin())
        # The cell with the earliest far tail spans all the lives that the pack can have.
        reference = int(curves_s[:, 0].argmin())
        times_s = np.linspace(curves_s[reference, 0], curves_s[:, -1].min(), _GRID_POINTS)
        self._reference_z = np.interp(times_s, curves_s[reference], _Z)
        z = np.array([np.interp(times_s, curve, _Z) for curve in curves_s])
        self._u = np.maximum.accumulate(_pack_z(z, correlation))
        self._mean = np.concatenate([means[reference], others[reference]])
        self._direction = np.concatenate([directions[reference], correlation * directions.mean(axis=0)])

    def shape(self, u: Array) -> Array:
        return np.asarray(np.interp(u, self._u, self._reference_z))

    def place(self, shaped: Array) -> Array:
        states: Array = self._mean + shaped * self._direction
        return states


def _pack_z(z: Array, correlation: float) -> Array:
    """Φ⁻¹ of the chance that any cell has ended, given Φ⁻¹ of each one's chance, a row a cell."""
    common = _COMMON_Z if correlation else np.zeros(1)
    weights = np.exp(-(common**2) / 2)
    # Given the part that they have in common, the cells are independent.
    lasting = ndtr((math.sqrt(correlation) * common - z[:, :, None]) / math.sqrt(1 - correlation)).prod(axis=0)
    ended = (1 - lasting) @ weights / weights.sum()
    pack_z: Array = ndtri(ended.clip(1e-15, 1 - 1e-15))
    return pack_z


def _ranking_plan(future: Future, first_end_s: float) -> Plan:
    """A steady load like the plan's, under which life is smooth in the state.

    Its peak is the step in which the first cell ends, since a high step finds resistance and a low one finds charge.
    """
    plan, peaks = future.plan, future.plan.peaks
    level = max(plan.mean_level, _LEAST_DRAIN_RATE * future.cell.capacity_as_load(plan.is_power))
    if first_end_s < future.horizon_s:
        ending = plan.after(max(first_end_s, 0.0) + plan.elapsed_s + 1e-6)
        excess = float(ending.lead.levels.medians[0]) - level
        hold_s = min(max(ending.elapsed_s, _SHORTEST_HOLD_S), _LONGEST_HOLD_S)
        peaks = Peaks(_NO_WAIT, np.array([[excess, hold_s, 1.0]])) if excess > _TELLING_EXCESS * level else None
    return Plan.steady(level, plan.is_power, peaks)
