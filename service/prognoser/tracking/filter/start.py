"""Starting a cell's estimate: at a stated charge, or at the charge that one voltage suggests.

The second is Bayes' rule on a grid of states of charge s, a point-mass estimate (Bucy and Senne 1971):

    p(s | V) ∝ p(s) exp(-max(|V - V_model(s, I)| - d, 0)² / 2σ²)

where d is the doubt about how far the lagging part of the drop has settled. The filter starts from its two moments.
"""

import math
from typing import NamedTuple

from prognoser.battery.setup import Options, Setup
from prognoser.compiled.compiling import copy_into, inlined, kernel
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR, overpotential_v, step, voltage
from prognoser.models.layout import C_MAX, CHARGE, STATE_COUNT, charge_at, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis.screening import mean_reading_v
from prognoser.tracking.filter.far_off import start_far_off
from prognoser.tracking.filter.hypotheses import AS_MODELLED, JUMPED, copy_estimate, estimate_of, leader
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.memory import Tracked

# The states of charge that a first voltage is weighed at.
_GRID_POINTS, _LOWEST_SOC, _HIGHEST_SOC = 400, -0.02, 1.02
# The load may have just come on, or have been on for this long.
_SETTLING_S = 600.0
# Under load a first voltage fits a full battery and an emptier one that has just begun. Most runs start full, which is
# above this state of charge, so such charges count this many times more.
_FULL_SOC, _FULL_BONUS = 0.98, 8.0
# A stated state of charge is good to this share of the spread of capacity.
_STATED_SOC_STD = 0.1
# It is as often wrong as right, so these are the log odds that the voltage's charge starts with against it.
_STATED_ODDS = 0.0
# A temperature outside these, in °C, is a sensor's mark for "unknown", such as -40, 85 or -127.
COLDEST_C, HOTTEST_C = -39.5, 75.0
# What a temperature does to health is known to this share.
_TEMPERATURE_DOUBT = 0.4


class Jump(NamedTuple):
    log_odds: float
    keeps_lags: bool
    """Whether it would be the same battery, whose lagging states are known."""


class VoltageClue(NamedTuple):
    measured_v: float
    current_a: float
    lag_doubt_v: float
    """How far the lagging part of the voltage drop may be from the estimate's, either way."""
    full_bonus: float
    """How many times more likely a full battery is beforehand than any other charge."""


@inlined
def soc_std(model: Array, estimate: Estimate) -> float:
    std: float = math.sqrt(max(estimate.covariance[CHARGE, CHARGE], 0.0)) / model[C_MAX]
    return std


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
def _place(setup: Setup, estimate: Estimate, soc: float, std: float, current_a: float, state: Array) -> None:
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
    covariance[CHARGE, CHARGE] = (std * model[C_MAX]) ** 2
    covariance[VOLTAGE_ERROR, VOLTAGE_ERROR] = setup.options.doubts.model_error_v**2
    mean[CAPACITY] = max(mean[CAPACITY], 0.1)


@kernel
def start_at_soc(setup: Setup, estimate: Estimate, soc: float, current_a: float, state: Array) -> None:
    _place(setup, estimate, soc, 1e-4 + _STATED_SOC_STD * setup.options.doubts.capacity_std, current_a, state)


@kernel
def _soc_by_voltage(options: Options, model: Array, estimate: Estimate, reading: VoltageClue) -> tuple[float, float]:
    """The mean and deviation of the state of charge. This moves the estimate's charge about.

    A grid of charges is weighed, since on a flat curve, or near full, the answer is far from a normal distribution.
    """
    mean, (measured_v, current_a, lag_doubt_v, full_bonus) = estimate.mean, reading
    # Of the drop under load, the part that lags may not have begun.
    drop_per_resistance_v = (overpotential_v(model, mean, current_a) - lag_doubt_v) / mean[RESISTANCE]
    variance = options.sensors.noise_variance + options.doubts.model_error_v**2
    variance += estimate.covariance[RESISTANCE, RESISTANCE] * drop_per_resistance_v**2
    more_variance = estimate.covariance[RESISTANCE, RESISTANCE] * (2 * lag_doubt_v / mean[RESISTANCE]) ** 2
    spacing = (_HIGHEST_SOC - _LOWEST_SOC) / (_GRID_POINTS - 1)
    total, first, second, nearest_soc, nearest_v = 0.0, 0.0, 0.0, 1.0, math.inf
    for point in range(_GRID_POINTS):
        soc = _LOWEST_SOC + point * spacing
        mean[CHARGE] = charge_at(model, soc)
        miss_v = measured_v - voltage(model, mean, current_a)
        # Any miss within the doubt about the lags is as likely as none.
        beyond_v, is_more_settled = max(abs(miss_v) - abs(lag_doubt_v), 0.0), miss_v * lag_doubt_v < 0
        weight = math.exp(-0.5 * beyond_v**2 / (variance + more_variance * is_more_settled))
        weight *= 1 + full_bonus * (soc > _FULL_SOC)
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
        if abs(miss_v) < nearest_v:
            nearest_soc, nearest_v = soc, abs(miss_v)
    if total < 1e-6:
        return nearest_soc, 4 * spacing * math.sqrt(2)
    # The variance is doubled, since the filter is about to use the same voltage.
    soc = first / total
    return soc, math.sqrt(2 * max(second / total - soc * soc, spacing**2))


@kernel
def start_from_voltage(setup: Setup, estimate: Estimate, measured_v: float, current_a: float, state: Array) -> None:
    """Start with nothing known of the load before this reading."""
    _half_settle(setup.model, estimate.mean, 0.5, current_a, state)
    lag_doubt_v = overpotential_v(setup.model, estimate.mean, 0.0)
    is_ambiguous = lag_doubt_v**2 > setup.options.sensors.noise_variance + setup.options.doubts.model_error_v**2
    reading = VoltageClue(measured_v, current_a, lag_doubt_v, _FULL_BONUS * is_ambiguous)
    soc, std = _soc_by_voltage(setup.options, setup.model, estimate, reading)
    _place(setup, estimate, soc, std, current_a, state)


@kernel
def _move_to_voltage(setup: Setup, estimate: Estimate, measured_v: float, current_a: float) -> None:
    """Like `start_from_voltage`, where the load has been followed all along and so the lags are known."""
    mean, covariance = estimate
    # The lags will have soaked up part of the jump before it was noticed.
    mean[VOLTAGE_ERROR], lag_doubt_v = 0.0, overpotential_v(setup.model, mean, 0.0) / 3
    soc, std = _soc_by_voltage(
        setup.options, setup.model, estimate, VoltageClue(measured_v, current_a, lag_doubt_v, 0.0)
    )
    for other in range(len(mean)):
        for forgotten in (CHARGE, VOLTAGE_ERROR):
            covariance[forgotten, other] = covariance[other, forgotten] = 0.0
    mean[CHARGE], covariance[CHARGE, CHARGE] = charge_at(setup.model, soc), (std * setup.model[C_MAX]) ** 2
    covariance[VOLTAGE_ERROR, VOLTAGE_ERROR] = setup.options.doubts.model_error_v**2


@kernel
def suspect_jump(setup: Setup, tracked: Tracked, index: int, jump: Jump, state: Array) -> None:
    """Start the hypothesis that a cell has jumped to the charge that its voltage suggests."""
    run, cell, jumped = tracked.run, tracked.cells[index], estimate_of(tracked, index, JUMPED)
    measured_v = cell.reading_v if math.isnan(cell.spike_v) else cell.spike_v
    copy_estimate(tracked, index, leader(cell), JUMPED)
    if jump.keeps_lags:
        _move_to_voltage(setup, jumped, measured_v, run.load.current_a)
    else:
        start_from_voltage(setup, jumped, measured_v, run.load.current_a, state)
    # A jump could have led to any charge, and only this share of them fit the voltage.
    cell.jumped_odds = jump.log_odds + math.log(min(math.sqrt(2 * math.pi) * soc_std(setup.model, jumped), 1.0))
    cell.jump_bonus, cell.jump_is_swap = 0.0, not jump.keeps_lags


@kernel
def allow_for_temperature(setup: Setup, tracked: Tracked, temperature_c: float) -> None:
    """Expect the health that goes with the temperature at the start. From then on the filter follows the voltage.

    That sensor can fail too. So the shift is itself in doubt, and a resistance that belies it takes the capacity back.
    """
    start, doubts = tracked.run.start, setup.options.doubts
    warmer_k = temperature_c - start.health_temperature_c
    factors = math.exp(-doubts.resistance_per_k * warmer_k), math.exp(doubts.capacity_per_k * warmer_k)
    start.temperature_c = start.health_temperature_c = temperature_c
    for index in range(len(tracked.cells)):
        mean, covariance = estimate_of(tracked, index, AS_MODELLED)
        shifts = (factors[0] - 1) * mean[RESISTANCE], (factors[1] - 1) * mean[CAPACITY]
        for state, ratio in ((RESISTANCE, factors[0]), (CAPACITY, factors[1])):
            mean[state] *= ratio
            for other in range(len(mean)):
                covariance[other, state] *= ratio
                covariance[state, other] *= ratio
        for row, state in enumerate((RESISTANCE, CAPACITY)):
            for column, other in enumerate((RESISTANCE, CAPACITY)):
                covariance[state, other] += _TEMPERATURE_DOUBT**2 * shifts[row] * shifts[column]


@kernel
def take_first_voltages(setup: Setup, tracked: Tracked, state: Array) -> None:
    """Start each cell from its voltage. A stated `initial_soc` stands, with the voltage's charge as its rival."""
    start, load = tracked.run.start, tracked.run.load
    others_v, start.initial_soc_unchecked = mean_reading_v(tracked.cells), start.has_estimate
    for index, cell in enumerate(tracked.cells):
        estimate = estimate_of(tracked, index, AS_MODELLED)
        cell.reading_v = others_v if math.isnan(cell.reading_v) else cell.reading_v
        if start.has_estimate:
            start_at_soc(setup, estimate, state_of_charge(setup.model, estimate.mean), load.current_a, state)
        else:
            start_from_voltage(setup, estimate, cell.reading_v, load.current_a, state)
        start_far_off(tracked, index)
        if start.has_estimate:
            suspect_jump(setup, tracked, index, Jump(_STATED_ODDS, keeps_lags=False), state)
        for row, health in enumerate((CAPACITY, RESISTANCE)):
            cell.first_health[row] = estimate.mean[health]
            for column, other in enumerate((CAPACITY, RESISTANCE)):
                cell.first_health_covariance[row, column] = estimate.covariance[health, other]
    start.has_estimate, load.smoothed_a, tracked.run.voltage.is_interrupted = True, load.current_a, False
