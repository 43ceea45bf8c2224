"""Any model's dynamics, with three more states for how this battery differs from it.

They are `capacity` and `resistance`, as ratios to the model's, and `voltage_error_v`, which persists.
"""

import math
from collections.abc import Callable

import numpy as np

from prognoser.compiled.compiling import inlined, kernel, when_compiled
from prognoser.models import circuit, tables
from prognoser.models.layout import C_MAX, CHARGE, CIRCUIT, HEADER_SIZE, KIND, STATE_COUNT, State
from prognoser.models.protocol import BatteryModel
from prognoser.schema import Array

# The states that every model gets after its own, each with its value for a battery that is just like the model.
SHARED_STATES = {"capacity": 1.0, "resistance": 1.0, "voltage_error_v": 0.0}
# Their places are counted from the end of the state, so a new one goes in front of these.
CAPACITY, RESISTANCE, VOLTAGE_ERROR = -3, -2, -1
# The tails of a wide estimate must not make either ratio negative.
LEAST_RATIO = 0.05
# The voltage error belongs to one stretch of the curve: it fades at this rate for each capacity of charge moved.
ERROR_FADING = 2.0


class PythonVector(np.ndarray[tuple[int, ...], np.dtype[np.float64]]):
    """A model vector whose dynamics are a Python object's, built from the parameters after the header."""

    build: Callable[[tuple[float, ...]], BatteryModel]

    def __array_finalize__(self, original: object) -> None:
        if hasattr(original, "build"):
            self.build = original.build

    def with_values(self, values: Array) -> "PythonVector":
        vector = values.view(PythonVector)
        vector.build = self.build
        return vector

    def python_model(self) -> BatteryModel:
        return self.build(tuple(self[HEADER_SIZE:].tolist()))


def _built_in_source(model: Array, state: State, near_a: float) -> tuple[float, float, float]:
    if model[KIND] == CIRCUIT:
        return circuit.source(model, state)
    return tables.source(model, state)


def _built_in_stepped(model: Array, state: State, lag_size: float, current_a: float, dt_s: float) -> State:
    own = state[CHARGE], state[1] * (1 / lag_size), state[2] * (1 / lag_size)
    if model[KIND] == CIRCUIT:
        charge_c, first_lag, second_lag = circuit.stepped(model, own, current_a, dt_s)
    else:
        charge_c, first_lag, second_lag = tables.stepped(model, own, current_a, dt_s)
    return charge_c, first_lag * lag_size, second_lag * lag_size


@when_compiled(_built_in_source)
def _model_source(model: Array, state: State, near_a: float) -> tuple[float, float, float]:
    if not isinstance(model, PythonVector):
        return _built_in_source(model, state, near_a)
    cell, own = model.python_model(), np.array(state[: int(model[STATE_COUNT])])
    rested = np.zeros_like(own)
    rested[CHARGE] = own[CHARGE]
    near_v, change_a = cell.output(own, near_a), 1e-3 * (1 + abs(near_a))
    resistance_ohm = (near_v - cell.output(own, near_a + change_a)) / change_a
    return cell.output(rested, 0.0), near_v + resistance_ohm * near_a, resistance_ohm


@when_compiled(_built_in_stepped)
def _model_stepped(model: Array, state: State, lag_size: float, current_a: float, dt_s: float) -> State:
    """The model's own states, whose lags are kept at `lag_size` times the model's."""
    count = int(model[STATE_COUNT])
    if not isinstance(model, PythonVector):
        return _built_in_stepped(model, state, lag_size, current_a, dt_s)[:count]
    sizes = np.array([1.0] + [lag_size] * (count - 1))
    return tuple(sizes * model.python_model().step(state[:count] / sizes, current_a, dt_s))


# Compiled code needs tuples of one length, so it gives every model three states of its own. With a model that has two,
# the third is never read, and `store` overwrites it.


@when_compiled(lambda state: (state[0], state[1], state[2], state[-3], state[-2], state[-1]))
def as_tuple(state: Array) -> State:
    return tuple(state)


def _store_six(target: Array, state: State) -> None:
    target[0], target[1], target[2], target[-3], target[-2], target[-1] = state


@when_compiled(_store_six)
def store(target: Array, state: State) -> None:
    target[:] = state


@when_compiled(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[-3] + b[-3], a[-2] + b[-2], a[-1] + b[-1]))
def added(a: State, b: State) -> State:
    return tuple(np.add(a, b))


@inlined
def with_charge(state: State, charge_c: float) -> State:
    return (charge_c,) + state[1:]  # noqa: RUF005 (numba cannot unpack a tuple into another)


@inlined
def scale_lags(model: Array, state: Array, factor: float) -> None:
    for lag in range(CHARGE + 1, int(model[STATE_COUNT])):
        state[lag] *= factor


@inlined
def stepped(model: Array, state: State, current_a: float, dt_s: float) -> State:
    """The state `dt_s` later. A cell with less capacity runs through its model as if at more current.

    The lagging states are kept at the size that this cell's resistance gives them, so that the voltage is linear in
    them. Were it their product with the resistance, the filter would mistake the sensor's noise for a falling one.
    """
    capacity = max(state[CAPACITY], LEAST_RATIO)
    own = _model_stepped(model, state, capacity * max(state[RESISTANCE], LEAST_RATIO), current_a / capacity, dt_s)
    shared = state[CAPACITY], state[RESISTANCE], _faded_v(model, state, current_a, dt_s)
    return own + shared


@inlined
def step(model: Array, state: Array, current_a: float, dt_s: float) -> None:
    """`stepped`, in place."""
    store(state, stepped(model, state, current_a, dt_s))


@inlined
def _faded_v(model: Array, state: State, current_a: float, dt_s: float) -> float:
    fading = ERROR_FADING * abs(current_a) * dt_s / model[C_MAX]
    return float(state[VOLTAGE_ERROR] / (1 + fading * (1 + fading / 2)))


@inlined
def fade(model: Array, state: Array, current_a: float, dt_s: float) -> None:
    state[VOLTAGE_ERROR] = _faded_v(model, state, current_a, dt_s)


@inlined
def source(model: Array, state: State, near_a: float) -> tuple[float, float]:
    """The cell as a source, V = emf - resistance × current, for currents near `near_a`."""
    capacity, resistance = max(state[CAPACITY], LEAST_RATIO), max(state[RESISTANCE], LEAST_RATIO)
    _, emf_v, resistance_ohm = _model_source(model, state, near_a / capacity)
    return emf_v + state[VOLTAGE_ERROR], resistance * resistance_ohm


@kernel
def voltage(model: Array, state: State, current_a: float) -> float:
    emf_v, resistance_ohm = source(model, state, current_a)
    return emf_v - resistance_ohm * current_a


@kernel
def open_circuit_v(model: Array, state: Array) -> float:
    """The model's own, which leaves out the voltage error."""
    return _model_source(model, state, 0.0)[0]


@kernel
def overpotential_v(model: Array, state: Array, current_a: float) -> float:
    """How far the load, past and present, pulls the voltage under the open-circuit voltage."""
    rested_v: float = open_circuit_v(model, state) + state[VOLTAGE_ERROR]
    return rested_v - voltage(model, state, current_a)


@inlined
def current_for_power(emf_v: float, resistance_ohm: float, power_w: float, least_v: float) -> tuple[float, float]:
    """The current that delivers a power, and a headroom in volts that is negative where none can."""
    discriminant = emf_v * emf_v - 4 * resistance_ohm * power_w
    voltage_v = (emf_v + math.sqrt(max(discriminant, 0.0))) / 2
    return power_w / max(voltage_v, least_v), discriminant / max(emf_v, least_v)
