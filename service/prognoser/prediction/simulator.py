"""Running the hot loops: one vector of all that may be uncertain, and the named views of it that they read."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from prognoser.loads.plan import Peaks, Plan, Rung
from prognoser.models import dynamics
from prognoser.models.cell import Cell
from prognoser.prediction.blocks import NO_BLOCKS
from prognoser.prediction.budget import Budget
from prognoser.prediction.rollout_inputs import Course, Draws
from prognoser.prediction.stepping import ERROR_COUNT, FINE, Rig
from prognoser.schema import Array, Indices
from prognoser.uncertainty.marginals import Marginals

Result = TypeVar("Result")
# A hot loop as plain Python, and compiled.
Loops = tuple[Callable[..., Result], Callable[..., Result]]

_NO_PEAKS = Peaks(Marginals.of([0.0, 0.0]), ())


@dataclass(frozen=True)
class Future:
    """All that a prediction needs but the cells' states."""

    cell: Cell
    plan: Plan
    cutoff_v: float
    horizon_s: float
    noise_variances: Array
    """Process noise a second, by state."""
    budget: Budget


def drain_rate(cell: Cell, plan: Plan) -> float:
    """About how many capacities a second the plan takes. A wait before a cycle does not count."""
    lasting = Plan(plan.is_power, cycle=plan.cycle) if plan.cycle and plan.lead else plan
    return max(lasting.mean_level, 0.0) / cell.capacity_as_load(plan.is_power)


class Simulator:
    """`vector` holds the model, the cells' first states, the process noise, the errors and the load, each a slice.

    With an `others_share`, there are two cells: a pack's weakest, and the average of the others.
    """

    def __init__(self, future: Future, others_share: float) -> None:
        cell, steps, peaks = future.cell, future.plan.first_pass, future.plan.peaks or _NO_PEAKS
        self._future = future
        self._shape = cell_count, state_count = 2 if others_share else 1, len(cell.state_names)
        self.load = Marginals.joined(peaks.factors, steps.durations_s, steps.levels)
        """The distributions of the last three slices."""
        sizes = [cell_count * state_count, state_count, ERROR_COUNT]
        self.model, self.cells, self.noise, self.errors, self.peak_factors, self.durations_s, self.levels = _slices(
            [len(cell.vector), *sizes, len(peaks.factors), len(steps), len(steps)]
        )
        self.vector = np.concatenate([cell.vector, np.zeros(sum(sizes)), self.load.location])
        self.rig, self.course = self._rig(future, others_share), self._course(future, peaks)

    def places_of_load(self, which: Indices) -> Indices:
        """The places in the vector of some of `load`."""
        return which + int(self.peak_factors.start)

    def run(self, loops: Loops[Result], places: Indices, values: Array, *more: object) -> Result:
        """Simulate, within the budget, with each row of values at these places in the vector."""
        budget, (plain, compiled) = self._future.budget, loops
        allowed = budget.share_out(len(values)), budget.most_moves_a_draw
        draws = Draws(np.ascontiguousarray(values), places, self.vector, *allowed)
        result = (plain if self._future.cell.is_python else compiled)(self.rig, self.course, draws, *more)
        budget.check()
        return result

    def _rig(self, future: Future, others_share: float) -> Rig:
        cell, model = future.cell, self.vector[self.model]
        has_noise = any(future.noise_variances.tolist())
        forgetting = np.zeros(len(cell.state_names))
        if has_noise:
            _, forgetting[:] = cell.lags
            forgetting[dynamics.VOLTAGE_ERROR] = dynamics.ERROR_FADING * drain_rate(cell, future.plan)
        return Rig(
            model=cell.vector.with_values(model) if isinstance(cell.vector, dynamics.PythonVector) else model,
            cells=np.empty(self._shape),
            noise=self.vector[self.noise],
            forgetting=forgetting,
            kicks=np.empty(len(forgetting)),
            errors=self.vector[self.errors],
            meter=future.budget.meter,
            precision=FINE,
            cutoff_v=float(future.cutoff_v),
            others_share=others_share,
            is_power=bool(future.plan.is_power),
            has_noise=has_noise,
        )

    def _course(self, future: Future, peaks: Peaks) -> Course:
        return Course(
            start=self.vector[self.cells].reshape(self._shape),
            durations_s=self.vector[self.durations_s],
            levels=self.vector[self.levels],
            peak_factors=self.vector[self.peak_factors],
            rungs=np.array(peaks.rungs, dtype=float).reshape(-1, len(Rung._fields)),
            blocks=NO_BLOCKS,
            bookmark=np.empty(self._shape),
            cycle_steps=len(future.plan.cycle),
            elapsed_s=float(future.plan.elapsed_s),
            horizon_s=float(future.horizon_s),
        )


def _slices(lengths: list[int]) -> list[slice]:
    """Slices of these lengths, end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
