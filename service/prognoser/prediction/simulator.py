"""Running the hot loops: one vector of all that may be uncertain, and the named views of it that they read."""

from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from prognoser.loads.plan import Plan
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

_NO_PEAKS = Marginals.of([0.0, 0.0])


class Future(NamedTuple):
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
    """`vector` holds the model, the cells' first states, the process noise, the errors and the load, each in a range.

    With an `others_share`, there are two cells: a pack's weakest, and the average of the others.
    """

    def __init__(self, future: Future, others_share: float) -> None:
        cell, plan, self._future = future.cell, future.plan, future
        steps, peak_factors = plan.first_pass, plan.peaks.factors if plan.peaks else _NO_PEAKS
        shape = cell_count, state_count = 2 if others_share else 1, len(cell.state_names)
        self.load = Marginals.joined(peak_factors, steps.durations_s, steps.levels)
        """The distributions of the last three ranges."""
        sizes = cell_count * state_count, state_count, ERROR_COUNT
        ranges = _ranges(len(cell.vector), *sizes, len(_NO_PEAKS), len(steps), len(steps))
        _, self.cells, self.noise, self.errors, _, self.durations_s, self.levels = ranges
        self.load_start = self.errors.stop
        self.vector = np.concatenate([cell.vector, np.zeros(sum(sizes)), self.load.location])
        model, start, noise, errors, factors, durations_s, levels = (view(self.vector, each) for each in ranges)
        has_noise, forgetting = any(future.noise_variances.tolist()), np.zeros(state_count)
        if has_noise:
            _, forgetting[:] = cell.lags
            forgetting[dynamics.VOLTAGE_ERROR] = dynamics.ERROR_FADING * drain_rate(cell, plan)
        self.rig = Rig(
            model=cell.vector.with_values(model) if isinstance(cell.vector, dynamics.PythonVector) else model,
            cells=np.empty(shape),
            noise=noise,
            forgetting=forgetting,
            kicks=np.empty(state_count),
            errors=errors,
            meter=future.budget.meter,
            precision=FINE,
            cutoff_v=float(future.cutoff_v),
            others_share=others_share,
            is_power=bool(plan.is_power),
            has_noise=has_noise,
        )
        self.course = Course(
            start=start.reshape(shape),
            durations_s=durations_s,
            levels=levels,
            peak_factors=factors,
            rungs=plan.rungs,
            blocks=NO_BLOCKS,
            bookmark=np.empty(shape),
            cycle_steps=len(plan.cycle),
            elapsed_s=float(plan.elapsed_s),
            horizon_s=float(future.horizon_s),
        )

    def run(self, loops: Loops[Result], places: Indices, values: Array, *more: object) -> Result:
        """Simulate, within the budget, with each row of values at these places in the vector."""
        budget, (plain, compiled) = self._future.budget, loops
        allowed = budget.share_out(len(values)), budget.most_moves_a_draw
        draws = Draws(np.ascontiguousarray(values), places, self.vector, *allowed)
        result = (plain if self._future.cell.is_python else compiled)(self.rig, self.course, draws, *more)
        budget.check()
        return result


def view(vector: Array, places: range) -> Array:
    return vector[places.start : places.stop]


@lru_cache(maxsize=256)
def _ranges(*lengths: int) -> list[range]:
    """Ranges of these lengths, end to end."""
    return [range(*ends) for ends in pairwise(accumulate(lengths, initial=0))]
