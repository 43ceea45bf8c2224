"""The RUL as a function of uncertain inputs: state, parameters, process noise and future load."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from prognoser.prediction import blocks, chain, rollout, traces
from prognoser.prediction.adjustment import Adjustment, Rescaled, ShiftedCells
from prognoser.prediction.setting import Future, Setting
from prognoser.prediction.stepping import ROUGH
from prognoser.schema import Array, Indices
from prognoser.uncertainty.inputs import Independent, Input, Scaled
from prognoser.uncertainty.problem import DIFFERENCE_STEP, Problem

# With more plan variables than this, chaining steps backwards is cheaper than a simulation for each.
_CHAIN_FROM = 8


class Scenario(Problem):
    """`cells` gives the state of one cell, or of a pack's weakest and its average other cell side by side.

    Whatever simulates raises `OverBudget` once the future's budget is used up.
    """

    def __init__(
        self, future: Future, cells: Input, others_share: float = 0.0, adjustment: Adjustment | None = None
    ) -> None:
        self.future, self.cells, self.others_share, cell = future, cells, others_share, future.cell
        self._setting = setting = Setting(future, others_share)
        inputs, places = [cells], [np.arange(setting.cells.start, setting.cells.stop)]
        if cell.uncertain:
            inputs.append(Independent(cell.uncertain.values(), "parameters"))
            places.append(setting.model.start + np.array(list(cell.uncertain)))
        if len(noisy := future.noise_variances.nonzero()[0]):
            inputs.append(Scaled(np.sqrt(future.noise_variances[noisy]), "process_noise"))
            places.append(setting.noise.start + noisy)
        uncertain = setting.load.scale.nonzero()[0]
        self._load, self._load_places = Independent(setting.load[uncertain], "load"), setting.places_of_load(uncertain)
        self._places: Indices = np.concatenate([*places, self._load_places])
        load: Input = self._load
        if adjustment:
            inputs, load = (
                [Rescaled(each, adjustment.state_scale) for each in inputs],
                Rescaled(load, adjustment.load_scale),
            )
            inputs[0] = ShiftedCells(inputs[0], len(cell.state_names), adjustment)
        self._at_origin: tuple[Array, Array] | None = None
        self.load_dimension = load.dimension
        """How many of the last columns of u are the load's."""
        times_s = partial(setting.run, (rollout.times_to_cutoff, rollout.times_to_cutoff_compiled), self._places)
        super().__init__(times_s, [*inputs, load] if load.dimension else inputs, floor=0.0, ceiling=future.horizon_s)

    def __call__(self, u: Array) -> Array:
        self.future.budget.expect(len(u))
        return super().__call__(u)

    def coarsen(self, blocked_steps: int = 0) -> None:
        """Simulate roughly from now on, and take up to this many of a known plan's steps in blocks.

        Small differences then mean nothing, so this is for methods that take none.
        """
        setting = self._setting
        setting.rig = setting.rig._replace(precision=ROUGH)
        if blocked_steps:
            median = self.values(np.zeros((1, self.dimension)))
            found = setting.run((blocks.survey, blocks.survey_compiled), self._places, median, blocked_steps)
            setting.course = setting.course._replace(blocks=found)
            self.evaluations += 1

    def traces(self, values: Array, times_s: Array) -> traces.Traces:
        """The voltage and the charge at these times, for each row of values."""
        shape = len(values), len(times_s)
        found = traces.Traces(times_s, np.empty(shape), np.empty(shape))
        self._setting.run((traces.fill_traces, traces.fill_traces_compiled), self._places, values, found)
        return found

    def at_medians(self) -> Callable[[Array], Array]:
        """The RUL for rows of the cells' states, with everything else at its median."""
        rest = self.values(np.zeros((1, self.dimension)))[:, self._setting.course.start.size :]
        return lambda states: self.call(np.hstack([states, np.repeat(rest, len(states), axis=0)]))

    def gradient(self, u: Array) -> tuple[Array, Array]:
        if self.load_dimension <= _CHAIN_FROM:
            return super().gradient(u)
        if len(u) > 1 or u.any():
            return self._chained_gradient(u)
        # Every search starts at the origin, and so does the sample that checks them.
        if self._at_origin is None:
            self._at_origin = self._chained_gradient(u)
        return self._at_origin

    def _chained_gradient(self, u: Array) -> tuple[Array, Array]:
        times_s, others = self.differences(u, self.dimension - self.load_dimension)
        slopes = np.array([self._load_slopes(row) for row in self.values(u)])
        # The chain runs the plan twice forwards, then once for the base, level, duration and each own state.
        self.evaluations += len(u) * (2 + len(self.future.cell.state_names))
        return times_s, np.hstack([others, slopes * self._load_stretch(u)])

    def _load_slopes(self, values: Array) -> Array:
        """The RUL's derivative by each load variable, at one row of values."""
        setting = self._setting
        by_place, shape = np.zeros(len(setting.vector)), setting.course.start.shape
        slopes = chain.Slopes(by_place[setting.durations_s], by_place[setting.levels], np.zeros(shape), np.zeros(shape))
        setting.run((chain.add_plan_slopes, chain.add_plan_slopes_compiled), self._places, values[None], slopes)
        return by_place[self._load_places]

    def _of_load(self, rows: Array) -> Array:
        """A view of the load's columns, which come last both in u and in the values."""
        return rows[:, rows.shape[1] - self.load_dimension :]

    def _load_stretch(self, u: Array) -> Array:
        """The derivative of each load variable by its own standard normal."""
        own = self._of_load(u)
        return (self._load.shape(own + DIFFERENCE_STEP) - self._load.shape(own)) / DIFFERENCE_STEP

    @cached_property
    def _is_duration(self) -> NDArray[np.bool_]:
        """Which of the load variables are durations."""
        durations = self._setting.durations_s
        return (self._load_places >= int(durations.start)) & (self._load_places < int(durations.stop))

    def plan_length_s(self, values: Array) -> Array:
        """The time left to the plan's end, for each row of values."""
        plan = self.future.plan
        durations_s = plan.lead.durations_s
        certain_s = float(durations_s.location[durations_s.scale == 0].sum())
        length_s: Array = certain_s - plan.elapsed_s + self._of_load(values)[:, self._is_duration].clip(0).sum(axis=1)
        return length_s

    def plan_length_slopes(self, u: Array) -> Array:
        slopes = np.zeros_like(u)
        self._of_load(slopes)[:] = self._load_stretch(u) * self._is_duration
        return slopes
