"""The first estimate of a cell's state, from one voltage."""

import math

from prognoser.compiling import copy_into, kernel
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR, overpotential_v, step, voltage
from prognoser.models.layout import C_MAX, STATE_COUNT, charge_at
from prognoser.schema import Array

_GRID_POINTS = 400
_LOWEST_SOC, _HIGHEST_SOC = -0.02, 1.02
# The load may have just come on, or been on for long; this is "long".
_SETTLING_S = 600.0


@kernel
def _half_settle(model: Array, state: Array, soc: float, current_a: float, scratch: Array) -> None:
    """Put the lagging states halfway between rest and a steady load, and the charge at `soc`."""
    for j in range(1, int(model[STATE_COUNT])):
        state[j] = 0.0
    state[0] = charge_at(model, 0.5)
    state[VOLTAGE_ERROR] = 0.0
    copy_into(scratch, state)
    step(model, scratch, current_a, min(_SETTLING_S, 0.1 * model[C_MAX] / max(abs(current_a), 1e-9)))
    for j in range(1, int(model[STATE_COUNT])):
        state[j] = scratch[j] / 2
    state[0] = charge_at(model, soc)


@kernel
def place_estimate(
    model: Array,
    mean: Array,
    covariance: Array,
    soc: float,
    soc_std: float,
    current_a: float,
    model_error_v: float,
    scratch: Array,
) -> None:
    """Start the estimate afresh at `soc`, keeping what is known of capacity and resistance."""
    size, own = len(mean), int(model[STATE_COUNT])
    _half_settle(model, mean, soc, current_a, scratch)
    for i in range(size):
        for j in range(size):
            if not (own <= i < size - 1 and own <= j < size - 1):
                covariance[i, j] = mean[i] * mean[j] if 0 < i < own and 0 < j < own else 0.0
        if 0 < i < own:
            covariance[i, i] += 1e-2 * mean[i] ** 2 + 1e-8
    covariance[0, 0] = (soc_std * model[C_MAX]) ** 2
    covariance[VOLTAGE_ERROR, VOLTAGE_ERROR] = model_error_v**2
    mean[CAPACITY] = max(mean[CAPACITY], 0.1)


@kernel
def soc_from_voltage(
    model: Array,
    mean: Array,
    covariance: Array,
    measured_v: float,
    current_a: float,
    error_variance: float,
    scratch: Array,
) -> tuple[float, float]:
    """Mean and deviation of the state of charge, by weighing a grid: on a flat curve the answer is far from normal."""
    _half_settle(model, mean, 0.5, current_a, scratch)
    lagging_v = overpotential_v(model, mean, 0.0)
    variance = error_variance + lagging_v**2
    variance += covariance[RESISTANCE, RESISTANCE] * (overpotential_v(model, mean, current_a) / mean[RESISTANCE]) ** 2
    spacing = (_HIGHEST_SOC - _LOWEST_SOC) / (_GRID_POINTS - 1)
    total, first, second, nearest_soc, nearest_v = 0.0, 0.0, 0.0, 1.0, math.inf
    for k in range(_GRID_POINTS):
        soc = _LOWEST_SOC + k * spacing
        mean[0] = charge_at(model, soc)
        miss_v = abs(measured_v - voltage(model, mean, current_a))
        weight = math.exp(-0.5 * miss_v**2 / variance)
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
        if miss_v < nearest_v:
            nearest_soc, nearest_v = soc, miss_v
    if total < 1e-6:
        return nearest_soc, 4 * spacing
    soc = first / total
    return soc, math.sqrt(max(second / total - soc * soc, spacing**2))
