"""The limit state that every method works on: the RUL as a function of independent standard normals u.

    RUL = G(state, parameters, process noise, discrepancy, load)

The surrogate variables for noise and load are those of Daigle and Sankararaman 2013, Advanced Methods for Determining
Prediction Uncertainty in Model-Based Prognostics with Application to Planetary Rovers.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from prognoser.loads.plan import Plan
from prognoser.models.layout import state_of_charge
from prognoser.prediction import blocks, chain, rollout, traces
from prognoser.prediction.discrepancy import Discrepancy, Errors
from prognoser.prediction.simulator import Future, Simulator, view
from prognoser.prediction.stepping import ROUGH, WEAKEST
from prognoser.schema import Array, Indices
from prognoser.uncertainty.inputs import Independent, Input, Scaled
from prognoser.uncertainty.problem import DIFFERENCE_STEP, Problem

# With more plan variables than this, chaining steps backwards is cheaper than a simulation for each.
_CHAIN_FROM = 8
_ROLLOUT = rollout.times_to_cutoff, rollout.times_to_cutoff_compiled
_TRACING = traces.fill_traces, traces.fill_traces_compiled


class Stretch(NamedTuple):
    """The weakest cell's state of charge now, and at the end of the discharge."""

    first_soc: float
    last_soc: float

    @property
    def length(self) -> float:
        return max(self.first_soc - self.last_soc, 0.0)


class _SharedFactor(Input):
    """All of a plan's levels from one standard normal. Regeneration gets less as the rest gets more."""

    source = "route"
    dimension = 1

    def __init__(self, plan: Plan) -> None:
        self._levels, self._std = plan.first_pass.levels.medians, plan.shared_std

    def shape(self, u: Array) -> Array:
        return np.expm1(self._std * u)

    def place(self, shaped: Array) -> Array:
        levels: Array = self._levels + shaped * np.abs(self._levels)
        return levels


class Scenario(Problem):
    """`cells` gives the state of one cell, or of a pack's weakest and its average other cell side by side.

    Whatever simulates raises `OverBudget` once the future's budget is used up.
    """

    steps = 0.0
    """About how many steps one simulation takes, which sets the default number of samples."""
    weakest_cell: int | None = None

    def __init__(self, future: Future, cells: Input, others_share: float = 0.0) -> None:
        self.future, self.cells, self.others_share, cell = future, cells, others_share, future.cell
        self._simulator = simulator = Simulator(future, others_share)
        inputs, places = [cells], list(simulator.cells)
        if cell.uncertain:
            inputs.append(Independent(cell.uncertain.values(), "parameters"))
            places += cell.uncertain
        if simulator.rig.has_noise:
            noisy = future.noise_variances.nonzero()[0]
            inputs.append(Scaled(np.sqrt(future.noise_variances[noisy]), "process_noise"))
            places += [simulator.noise[state] for state in noisy.tolist()]
        self._battery_dimension = sum(each.dimension for each in inputs)
        if future.plan.shared_std:
            inputs.append(_SharedFactor(future.plan))
            places += simulator.levels
        uncertain = simulator.load.scale.nonzero()[0]
        self._load, self._load_places = Independent(simulator.load[uncertain], "load"), uncertain + simulator.load_start
        self.load_dimension = len(uncertain)
        """How many of the last columns of u are the load's."""
        self._own_inputs, self._own_places = inputs, places
        self._take_inputs(inputs, places)
        self._modelled_places = self._places

    def _take_inputs(self, inputs: list[Input], places: list[int]) -> None:
        """These, and then the load's."""
        self._places: Indices = np.array(places + self._load_places.tolist())
        self._at_origin: tuple[Array, Array] | None = None
        times_s = partial(self._simulator.run, _ROLLOUT, self._places)
        inputs = [*inputs, self._load] if self.load_dimension else inputs
        super().__init__(times_s, inputs, floor=0.0, ceiling=self.future.horizon_s)

    def with_discrepancy(self, discrepancy: Discrepancy) -> Self:
        """A copy with two more inputs, which come just before the load's. It shares this one's simulator."""
        scenario = object.__new__(type(self))
        vars(scenario).update(vars(self))
        scenario._take_inputs([*self._own_inputs, Errors(discrepancy)], [*self._own_places, *self._simulator.errors])
        others = scenario.dimension - self._battery_dimension - self.load_dimension
        widths = [discrepancy.state_scale] * self._battery_dimension + [1.0] * others
        scenario.widths = np.array(widths + [discrepancy.load_scale] * self.load_dimension)
        scenario.evaluations = self.evaluations
        return scenario

    @property
    def is_calibrated(self) -> bool:
        return self.widths is not None

    def _modelled_medians(self) -> Array:
        """One row of values for `_modelled_places`, which leave out a calibration's errors."""
        return np.concatenate([each.medians for each in (*self._own_inputs, self._load)])[None]

    def stretch_ahead(self, error_v: float = 0.0) -> Stretch:
        """With all inputs at their medians, and this much added to the cut-off. A plan that never ends goes to 0."""
        simulator, model = self._simulator, self.future.cell.vector
        simulator.rig.errors[:] = error_v, 0.0
        time_s = simulator.run(_ROLLOUT, self._modelled_places, self._modelled_medians())[0]
        simulator.rig.errors[:] = 0.0
        self.evaluations += 1
        first_soc, last_soc = (
            float(state_of_charge(model, each[WEAKEST])) for each in (simulator.course.start, simulator.rig.cells)
        )
        return Stretch(first_soc, last_soc if time_s < self.ceiling else 0.0)

    def __call__(self, u: Array) -> Array:
        self.future.budget.expect(len(u))
        return super().__call__(u)

    def coarsen(self, blocked_steps: int = 0) -> None:
        """Simulate roughly from now on, and take up to this many of a known plan's steps in blocks.

        Small differences then mean nothing, so this is for methods that take none.
        """
        simulator = self._simulator
        simulator.rig = simulator.rig._replace(precision=ROUGH)
        if blocked_steps:
            median = self.values(np.zeros((1, self.dimension)))
            found = simulator.run((blocks.survey, blocks.survey_compiled), self._places, median, blocked_steps)
            simulator.course = simulator.course._replace(blocks=found)
            self.evaluations += 1

    def traces(self, values: Array, times_s: Array) -> traces.Traces:
        """The voltage and the charge at these times, for each row of values."""
        shape = len(values), len(times_s)
        found = traces.Traces(times_s, np.empty(shape), np.empty(shape))
        self._simulator.run(_TRACING, self._places, values, found)
        return found

    def under_two_steps(self) -> Callable[[Array], Array]:
        """For a plan of two steps: the RUL for rows of values that end in the first step's duration and both levels."""
        return partial(self._simulator.run, _ROLLOUT, self._with_two_steps(self._places))

    def socs_after(self, levels: list[float], times_s: list[float]) -> Array:
        """For a plan of two steps: the model's own median state of charge after each of these times at its level."""
        medians = self._modelled_medians()[0].tolist()
        values = np.array([[*medians, time_s, level, 0.0] for level, time_s in zip(levels, times_s, strict=True)])
        found = traces.Traces(np.array([max(times_s)]), *np.empty((2, len(levels), 1)))
        self._simulator.rig.errors[:] = 0.0
        self._simulator.run(_TRACING, self._with_two_steps(self._modelled_places), values, found)
        return found.socs[:, 0]

    def _with_two_steps(self, places: Indices) -> Indices:
        return np.array([*places.tolist(), self._simulator.durations_s[0], *self._simulator.levels])

    def at_medians(self) -> Callable[[Array], Array]:
        """The RUL for rows of the cells' states, with everything else at its median."""
        rest = self.values(np.zeros((1, self.dimension)))[:, self._simulator.course.start.size :]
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
        simulator = self._simulator
        by_place, shape = np.zeros(len(simulator.vector)), simulator.course.start.shape
        by_duration, by_level = view(by_place, simulator.durations_s), view(by_place, simulator.levels)
        slopes = chain.Slopes(by_duration, by_level, np.zeros(shape), np.zeros(shape))
        simulator.run((chain.add_plan_slopes, chain.add_plan_slopes_compiled), self._places, values[None], slopes)
        return by_place[self._load_places]

    def _of_load(self, rows: Array) -> Array:
        """A view of the load's columns, which come last both in u and in the values."""
        return rows[:, rows.shape[1] - self.load_dimension :]

    def _load_stretch(self, u: Array) -> Array:
        """The derivative of each load variable by its own standard normal."""
        own, width = self._of_load(u), 1.0 if self.widths is None else self.widths[-1]
        return (self._load.shape(width * (own + DIFFERENCE_STEP)) - self._load.shape(width * own)) / DIFFERENCE_STEP

    @cached_property
    def _is_duration(self) -> NDArray[np.bool_]:
        """Which of the load variables are durations."""
        durations = self._simulator.durations_s
        return (self._load_places >= durations.start) & (self._load_places < durations.stop)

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
