"""Starting a cell's estimate: at a stated charge, or at the charge that one voltage suggests."""

import math

from prognoser.battery.setup import Setup
from prognoser.compiling import copy_into, kernel
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR, overpotential_v, step, voltage
from prognoser.models.layout import C_MAX, CHARGE, STATE_COUNT, charge_at
from prognoser.schema import Array
from prognoser.tracking.ukf import Estimate

# The states of charge that a first voltage is weighed at.
_GRID_POINTS, _LOWEST_SOC, _HIGHEST_SOC = 400, -0.02, 1.02
# The load may have just come on, or have been on for this long.
_SETTLING_S = 600.0
# A stated state of charge is good to this share of the spread of capacity.
_STATED_SOC_STD = 0.1


@kernel
def _half_settle(model: Array, state: Array, soc: float, current_a: float, settled: Array) -> None:
    """Put the lagging states halfway between rest and a steady load, and the charge at `soc`."""
    lagging = range(CHARGE + 1, int(model[STATE_COUNT]))
    for lag in lagging:
        state[lag] = 0.0
    state[CHARGE], state[VOLTAGE_ERROR] = charge_at(model, 0.5), 0.0
    copy_into(settled, state)
    step(model, settled, current_a, min(_SETTLING_S, 0.1 * model[C_MAX] / max(abs(current_a), 1e-9)))
    for lag in lagging:
        state[lag] = settled[lag] / 2
    state[CHARGE] = charge_at(model, soc)


@kernel
def _place(setup: Setup, estimate: Estimate, soc: float, soc_std: float, current_a: float, state: Array) -> None:
    """Start the estimate afresh at `soc`, keeping what is known of the battery's health."""
    mean, covariance, model = estimate.mean, estimate.covariance, setup.model
    _half_settle(model, mean, soc, current_a, state)
    lagging = range(CHARGE + 1, int(model[STATE_COUNT]))
    for other in range(len(mean)):
        for forgotten in range(int(model[STATE_COUNT])):
            covariance[forgotten, other] = covariance[other, forgotten] = 0.0
        covariance[VOLTAGE_ERROR, other] = covariance[other, VOLTAGE_ERROR] = 0.0
    # The lags are all at rest or all settled, so their doubts go together.
    for lag in lagging:
        for other in lagging:
            covariance[lag, other] = mean[lag] * mean[other]
        covariance[lag, lag] += 1e-2 * mean[lag] ** 2 + 1e-8
    covariance[CHARGE, CHARGE] = (soc_std * model[C_MAX]) ** 2
    covariance[VOLTAGE_ERROR, VOLTAGE_ERROR] = setup.model_error_v**2
    mean[CAPACITY] = max(mean[CAPACITY], 0.1)


@kernel
def start_at_soc(setup: Setup, estimate: Estimate, soc: float, current_a: float, state: Array) -> None:
    _place(setup, estimate, soc, 1e-4 + _STATED_SOC_STD * setup.capacity_std, current_a, state)


@kernel
def start_from_voltage(setup: Setup, estimate: Estimate, measured_v: float, current_a: float, state: Array) -> None:
    """A grid of charges is weighed, since on a flat curve the answer is far from a normal distribution."""
    mean, model = estimate.mean, setup.model
    _half_settle(model, mean, 0.5, current_a, state)
    variance = setup.noise_variance + setup.model_error_v**2 + overpotential_v(model, mean, 0.0) ** 2
    drop_per_resistance_v = overpotential_v(model, mean, current_a) / mean[RESISTANCE]
    variance += estimate.covariance[RESISTANCE, RESISTANCE] * drop_per_resistance_v**2
    spacing = (_HIGHEST_SOC - _LOWEST_SOC) / (_GRID_POINTS - 1)
    total, first, second, nearest_soc, nearest_v = 0.0, 0.0, 0.0, 1.0, math.inf
    for point in range(_GRID_POINTS):
        soc = _LOWEST_SOC + point * spacing
        mean[CHARGE] = charge_at(model, soc)
        miss_v = abs(measured_v - voltage(model, mean, current_a))
        weight = math.exp(-0.5 * miss_v**2 / variance)
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
        if miss_v < nearest_v:
            nearest_soc, nearest_v = soc, miss_v
    soc, soc_std = nearest_soc, 4 * spacing
    if total >= 1e-6:
        soc = first / total
        soc_std = math.sqrt(max(second / total - soc * soc, spacing**2))
    # The variance is doubled, since the filter is about to use the same voltage.
    _place(setup, estimate, soc, soc_std * math.sqrt(2), current_a, state)
