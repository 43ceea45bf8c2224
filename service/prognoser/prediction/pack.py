"""A pack ends with its first cell. This turns all cells' estimates into one variable: how weak the weakest is.

Each cell gets a curve of its life against its own standard normal z, along the direction of its state that matters.
The least of those lives has a distribution, and one reference cell is moved along its curve to match it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from prognoser.loads.plan import Peaks, Plan, Rung
from prognoser.prediction.scenario import Future, Scenario
from prognoser.schema import Array
from prognoser.uncertainty.inputs import Input, Scaled
from prognoser.uncertainty.problem import DIFFERENCE_STEP

_Z = np.array([-7.0, -4.0, -2.0, 0.0, 2.0, 7.0])
_GRID_POINTS = 48
_TELLING_EXCESS, _LONGEST_HOLD_S = 0.5, 60.0
_COMMON_Z = np.linspace(-6, 6, 61)


class WeakestCell(Input):
    """The states of the weakest cell and of the average other one, from one standard normal."""

    source = "state"
    dimension = 1

    def __init__(self, future: Future, means: Array, covariances: Array, correlation: float) -> None:
        count, size = means.shape
        self.others_share = 1 - 1 / count
        others = (means.sum(axis=0) - means) / (count - 1)

        def lives_under(plan: Plan) -> Callable[[Array], Array]:
            """A function that gives, for each cell, its life at each of its offsets from its mean."""
            plain = replace(
                future,
                plan=plan,
                noise_variances=np.zeros(size),
                horizon_s=future.horizon_s if plan is future.plan else 1e9,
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
        if len(future.plan.levels) > 1:
            first_end_s = float(lives_under(future.plan)(np.zeros((count, 1, size))).min())
        lives_s = lives_under(_ranking_plan(future, first_end_s))
        nudges = DIFFERENCE_STEP * np.sqrt(covariances.diagonal(axis1=1, axis2=2).clip(1e-30))
        nudged = lives_s(nudges[:, None] * np.eye(size + 1, size, -1))
        slopes = (nudged[:, 1:] - nudged[:, :1]) / nudges
        pulls = np.einsum("cij,cj->ci", covariances, slopes)
        directions = pulls / np.sqrt((pulls * slopes).sum(axis=1, keepdims=True).clip(1e-30))
        # The small tilt keeps the curve of a cell that is known exactly rising.
        curves_s = np.maximum.accumulate(lives_s(_Z[:, None] * directions[:, None]), axis=1) + 1e-6 * _Z

        self.index = int(curves_s[:, _Z == -2].argmin())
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
    # Cells are ranked even where the plan would never drain them.
    level = max(plan.mean_level, 1e-6 * future.cell.capacity_as_load(plan.is_power))
    if first_end_s < future.horizon_s:
        ending = plan.after(max(first_end_s, 0.0) + plan.elapsed_s + 1e-6)
        excess, hold_s = float(ending.levels.medians[0]) - level, min(max(ending.elapsed_s, 1.0), _LONGEST_HOLD_S)
        peaks = Peaks(1.0, 0.0, (Rung(excess, hold_s, 1.0),)) if excess > _TELLING_EXCESS * level else None
    return Plan.steady(level, plan.is_power, peaks)
