"""One modelled cell, ready to run."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prognoser.models import dynamics, tables
from prognoser.models.layout import C_MAX, CHARGE, FULL_V, HEADER_SIZE, KIND, Q_MAX, STATE_COUNT, TABLES, charge_at
from prognoser.models.learned import Learned
from prognoser.models.specs import ModelFile, Spread, Temperature
from prognoser.schema import Array
from prognoser.uncertainty.distributions import Distribution

COULOMBS_PER_AH = 3600.0
# The mean voltage over a discharge is about this share of the full voltage.
_MEAN_V = 0.88
# Lags are found from two steps of this length, which is short against any time constant that matters.
_PROBE_S = 0.05


@dataclass(frozen=True)
class Cell:
    vector: Array
    state_names: tuple[str, ...]
    """The model's own, then those of its health."""
    cutoff_v: float
    spread: Spread
    temperature: Temperature | None = None
    uncertain: dict[int, Distribution] = field(default_factory=dict)
    """Uncertain parameters by their place in the vector, which holds their medians."""
    learned: Learned = field(default_factory=Learned)

    @property
    def capacity_c(self) -> float:
        return float(self.vector[C_MAX])

    @property
    def full_v(self) -> float:
        return float(self.vector[FULL_V])

    def capacity_as_load(self, is_power: bool) -> float:
        """The capacity in coulombs or, roughly, in joules."""
        return self.capacity_c * (_MEAN_V * self.full_v if is_power else 1.0)

    @cached_property
    def lags(self) -> tuple[Array, Array]:
        """For each state that lags the current: its steady value an ampere, and 1 / its time constant. Others get 0."""
        gains, rates = np.zeros((2, len(self.state_names)))
        current_a, dt_s = self.capacity_c / COULOMBS_PER_AH, _PROBE_S
        rested, once = rested_state(self.vector, 0.5), rested_state(self.vector, 0.5)
        dynamics.step(self.vector, once, current_a, dt_s)
        twice = once.copy()
        dynamics.step(self.vector, twice, current_a, dt_s)
        for state in range(CHARGE + 1, int(self.vector[STATE_COUNT])):
            first, second = once[state] - rested[state], twice[state] - once[state]
            if first and 0 < second / first < 1 - 1e-9:
                gains[state], rates[state] = first / (1 - second / first) / current_a, -np.log(second / first) / dt_s
        return gains, rates

    @property
    def is_python(self) -> bool:
        return isinstance(self.vector, dynamics.PythonVector)


def rested_state(vector: Array, soc: float) -> Array:
    """The state at rest of a cell that is just like its model."""
    state = np.array([0.0] * int(vector[STATE_COUNT]) + list(dynamics.SHARED_STATES.values()))
    state[CHARGE] = charge_at(vector, soc)
    return state


def fitted_cell(file: ModelFile) -> Cell:
    header = np.zeros(HEADER_SIZE)
    header[[KIND, STATE_COUNT]] = TABLES, len(tables.STATE_NAMES)
    header[[Q_MAX, C_MAX]] = file.capacity_ah * COULOMBS_PER_AH
    header[FULL_V] = max(file.open_circuit_v)
    knots = np.column_stack(
        [file.soc, file.open_circuit_v, file.ohmic_resistance_ohm, file.fast_resistance_ohm, file.slow_resistance_ohm]
    )
    vector = np.concatenate([header, [file.fast_time_constant_s, file.slow_time_constant_s, len(knots)], knots.ravel()])
    return Cell(
        vector, tables.STATE_NAMES + tuple(dynamics.SHARED_STATES), file.cutoff_v, file.spread, file.temperature
    )
