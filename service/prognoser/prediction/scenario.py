"""The RUL as a function of uncertain inputs: state, parameters, process noise and future load."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from prognoser.loads.plan import Peaks, Plan
from prognoser.models import dynamics
from prognoser.models.cell import Cell
from prognoser.prediction import chain, rollout
from prognoser.schema import Array, Indices
from prognoser.uncertainty.inputs import Independent, Input, Marginals, Scaled
from prognoser.uncertainty.problem import DIFFERENCE_STEP, Problem

# With more plan variables than this, chaining steps backwards is cheaper than a simulation for each.
_CHAIN_FROM = 8
_NO_PEAKS = Peaks(0.0, 0.0, ())


@dataclass(frozen=True)
class Future:
    """All that a prediction needs but the cells' states."""

    cell: Cell
    plan: Plan
    cutoff_v: float
    horizon_s: float
    noise_variances: Array
    """Process noise a second, by state."""


def drain_rate(cell: Cell, plan: Plan) -> float:
    """About how many capacities a second the plan takes."""
    return max(plan.mean_level, 0.0) / cell.capacity_as_load(plan.is_power)


class Scenario(Problem):
    """`cells` gives the state of one cell, or of a pack's weakest and its average other cell side by side."""

    def __init__(self, future: Future, cells: Input, others_share: float = 0.0) -> None:
        cell, plan, size = future.cell, future.plan, len(future.cell.state_names)
        self.future, self.others_share = future, others_share
        peaks, noisy = plan.peaks or _NO_PEAKS, future.noise_variances.nonzero()[0]
        ladder = Marginals.of([peaks.size, peaks.wait, 0.0, 0.0, *(value for rung in peaks.rungs for value in rung)])
        cells_at = len(cell.vector)
        noise_at = cells_at + size * (2 if others_share else 1)
        peak_at = noise_at + 2 * size
        self.rules = rollout.Rules(
            float(future.cutoff_v),
            float(future.horizon_s),
            plan.is_power,
            plan.cycle,
            float(plan.elapsed_s),
            others_share,
            len(noisy) > 0,
            size,
            cells_at,
            noise_at,
            peak_at,
            peak_at + len(ladder),
            peak_at + len(ladder) + len(plan.levels),
        )
        load = ladder + plan.durations_s + plan.levels
        self.setting = np.concatenate([cell.vector, np.zeros(peak_at - cells_at), load.location])
        if isinstance(cell.vector, dynamics.PythonVector):
            self.setting = cell.vector.with_values(self.setting)

        inputs, places = [cells], [np.arange(cells_at, noise_at)]
        if cell.uncertain:
            inputs.append(Independent(cell.uncertain.values(), "parameters"))
            places.append(np.array(list(cell.uncertain)))
        if len(noisy):
            inputs.append(Scaled(np.sqrt(future.noise_variances[noisy]), "process_noise"))
            places.append(noise_at + noisy)
            self.setting[noise_at + size : peak_at] = cell.lags[1]
            self.setting[peak_at + dynamics.VOLTAGE_ERROR] = dynamics.ERROR_FADING * drain_rate(cell, plan)
        uncertain = load.scale.nonzero()[0]
        self._load = Independent(load[uncertain], "load")
        self.places: Indices = np.concatenate([*places, peak_at + uncertain])
        super().__init__(self._times_s, [*inputs, self._load], floor=0.0, ceiling=future.horizon_s)

    def run(self, plain: Callable[..., Array], compiled: Callable[..., Array], draws: Array, *more: Array) -> Array:
        """Call a hot loop on these draws: compiled, unless the model is written in Python."""
        loop = plain if self.future.cell.is_python else compiled
        return loop(self.setting, self.rules, self.places, np.ascontiguousarray(draws), *more)

    def _times_s(self, draws: Array) -> Array:
        return self.run(rollout.times_to_cutoff, rollout.times_to_cutoff_compiled, draws)

    def at_medians(self) -> Callable[[Array], Array]:
        """The RUL for rows of the cells' states, with everything else at its median."""
        rest = self.values(np.zeros((1, self.dimension)))[:, self.rules.noise_at - self.rules.cells_at :]
        return lambda states: self.call(np.hstack([states, np.repeat(rest, len(states), axis=0)]))

    def gradient(self, u: Array) -> tuple[Array, Array]:
        count = self._load.dimension
        if count <= _CHAIN_FROM:
            return super().gradient(u)
        times_s, others = self.differences(u, self.dimension - count)
        slopes = self.run(chain.plan_slopes, chain.plan_slopes_compiled, self.values(u))[:, -count:]
        # The chain runs the plan twice forwards, then once for the base, level, duration and each own state.
        self.evaluations += len(u) * (2 + self.rules.state_count)
        return times_s, np.hstack([others, slopes * self._load_stretch(u)])

    def _load_stretch(self, u: Array) -> Array:
        """The derivative of each load variable by its own standard normal."""
        own = u[:, self.dimension - self._load.dimension :]
        return (self._load.shape(own + DIFFERENCE_STEP) - self._load.shape(own)) / DIFFERENCE_STEP

    @cached_property
    def _is_duration(self) -> NDArray[np.bool_]:
        return (self.places >= self.rules.durations_at) & (self.places < self.rules.levels_at)

    def plan_length_s(self, draws: Array) -> Array:
        """The time left to the plan's end, for each row of values."""
        rules, drawn = self.rules, self._is_duration
        fixed_s = self.setting[rules.durations_at : rules.levels_at].sum() - self.setting[self.places[drawn]].sum()
        length_s: Array = float(fixed_s) - rules.elapsed_s + draws[:, drawn].clip(0).sum(axis=1)
        return length_s

    def plan_length_slopes(self, u: Array) -> Array:
        slopes, count = np.zeros_like(u), self._load.dimension
        slopes[:, self.dimension - count :] = self._load_stretch(u) * self._is_duration[len(self.places) - count :]
        return slopes
