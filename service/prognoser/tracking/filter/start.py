"""Starting a cell's estimate: at a stated charge, or at the charge that one voltage suggests.

The second is Bayes' rule on a grid of states of charge s, a point-mass estimate (Bucy and Senne 1971):

    p(s | V) ∝ p(s) exp(-max(|V - V_model(s, I)| - d, 0)² / 2σ²)

where d is the doubt about how far the lagging part of the drop has settled. The filter starts from its two moments.
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import outlined
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR, overpotential_v, scale_lags, step, voltage
from prognoser.models.layout import C_MAX, CHARGE, STATE_COUNT, charge_at, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis.screening import mean_reading_v, possible_v
from prognoser.tracking.filter.far_off import start_far_off
from prognoser.tracking.filter.hypotheses import (
    AS_MODELLED,
    JUMPED,
    copy_estimate,
    copy_health,
    estimate_of,
    forget_state,
    leader,
    soc_std,
)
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
# A temperature outside these, in °C, is a sensor's mark for "unknown", such as -40, 85 or -127.
COLDEST_C, HOTTEST_C = -39.5, 75.0
# What a temperature does to health is known to this share.
_TEMPERATURE_DOUBT = 0.4


@outlined
def _forget_lags(model: Array, estimate: Estimate, current_a: float) -> None:
    """With nothing known of the load so far, put the lagging states halfway between rest and a steady load."""
    (mean, covariance), lagging = estimate, range(CHARGE + 1, int(model[STATE_COUNT]))
    mean[CHARGE] = charge_at(model, 0.5)
    scale_lags(model, mean, 0.0)
    step(model, mean, current_a, min(_SETTLING_S, 0.1 * model[C_MAX] / max(abs(current_a), 1e-9)))
    scale_lags(model, mean, 0.5)
    for lag in lagging:
        forget_state(covariance, lag)
    # The lags are all at rest or all settled, so their doubts go together.
    for lag in lagging:
        for other in lagging:
            covariance[lag, other] = mean[lag] * mean[other]
        covariance[lag, lag] += 1e-2 * mean[lag] ** 2 + 1e-8


@outlined
def _set_charge(setup: Setup, estimate: Estimate, soc: float, std: float) -> None:
    """This keeps what is known of the battery's health."""
    mean, covariance = estimate
    forget_state(covariance, CHARGE)
    forget_state(covariance, VOLTAGE_ERROR)
    mean[CHARGE], covariance[CHARGE, CHARGE] = charge_at(setup.model, soc), (std * setup.model[C_MAX]) ** 2
    mean[VOLTAGE_ERROR], covariance[VOLTAGE_ERROR, VOLTAGE_ERROR] = 0.0, setup.options.doubts.model_error_v**2


@outlined
def start_at_soc(setup: Setup, estimate: Estimate, soc: float, current_a: float) -> None:
    _forget_lags(setup.model, estimate, current_a)
    _set_charge(setup, estimate, soc, 1e-4 + _STATED_SOC_STD * setup.options.doubts.capacity_std)


@outlined
def start_from_voltage(setup: Setup, estimate: Estimate, measured_v: float, current_a: float, keeps_lags: bool) -> None:
    """`keeps_lags` is for the same battery, whose load has been followed all along.

    A grid of charges is weighed, since on a flat curve, or near full, the answer is far from a normal distribution.
    """
    model, (mean, covariance), options = setup.model, estimate, setup.options
    if not keeps_lags:
        _forget_lags(model, estimate, current_a)
        mean[CHARGE] = charge_at(model, 0.5)
    # Even lags that are known will have soaked up part of a jump before it was noticed.
    mean[VOLTAGE_ERROR], lag_doubt_v = 0.0, overpotential_v(model, mean, 0.0) / (3 if keeps_lags else 1)
    variance = options.sensors.noise_variance + options.doubts.model_error_v**2
    full_bonus = _FULL_BONUS if lag_doubt_v**2 > variance and not keeps_lags else 0.0
    # Of the drop under load, the part that lags may not have begun.
    resistance_variance = covariance[RESISTANCE, RESISTANCE] / mean[RESISTANCE] ** 2
    variance += resistance_variance * (overpotential_v(model, mean, current_a) - lag_doubt_v) ** 2
    more_variance = resistance_variance * (2 * lag_doubt_v) ** 2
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
    soc, std = nearest_soc, 4 * spacing
    if total > 1e-6:
        soc, std = first / total, math.sqrt(max(second / total - (first / total) ** 2, spacing**2))
    # The variance is doubled, since the filter is about to use the same voltage.
    _set_charge(setup, estimate, soc, math.sqrt(2) * std)


@outlined
def suspect_jump(setup: Setup, tracked: Tracked, index: int, log_odds: float, is_swap: bool) -> None:
    """Start the hypothesis that a cell has jumped to the charge that its voltage suggests."""
    cell, jumped = tracked.cells[index], estimate_of(tracked, index, JUMPED)
    copy_estimate(tracked, index, leader(cell), JUMPED)
    start_from_voltage(setup, jumped, possible_v(cell), tracked.run.load.current_a, not is_swap)
    # A jump could have led to any charge, and only this share of them fit the voltage.
    cell.jumped_odds = log_odds + math.log(min(math.sqrt(2 * math.pi) * soc_std(setup.model, jumped), 1.0))
    cell.jump_is_swap = is_swap


@outlined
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


@outlined
def take_first_voltages(setup: Setup, tracked: Tracked) -> None:
    """Start each cell from its voltage. A stated `initial_soc` is as often wrong as right, so it gets even odds."""
    start, load = tracked.run.start, tracked.run.load
    others_v, start.initial_soc_unchecked = mean_reading_v(tracked.cells), start.has_estimate
    for index, cell in enumerate(tracked.cells):
        estimate = estimate_of(tracked, index, AS_MODELLED)
        cell.reading_v = others_v if math.isnan(cell.reading_v) else cell.reading_v
        if start.has_estimate:
            start_at_soc(setup, estimate, state_of_charge(setup.model, estimate.mean), load.current_a)
        else:
            start_from_voltage(setup, estimate, cell.reading_v, load.current_a, False)
        start_far_off(tracked, index)
        if start.has_estimate:
            suspect_jump(setup, tracked, index, 0.0, True)
        copy_health(estimate, Estimate(cell.first_health, cell.first_health_covariance))
    start.has_estimate, load.smoothed_a, tracked.run.voltage.is_interrupted = True, load.current_a, False
