"""The process noise Q and the measurement noise R, and one step of one estimate under them.

A model's error follows the charge moved and the load, and not the rate of sampling. For a state with time constant τ,
a step Δt at the current I, a capacity C and the coefficients of `battery/noise.py`,

    Q = a |I| Δt / C + b Δt + c (ρ I)² (2 Δt / τ) / (1 + 2 Δt / τ)
    R = (σ² + (k drop)² + (k ΔV)²) / min(Δt / 1 s, 1)

where ρ is the resistance ratio, and drop and ΔV are the expected drop under load and change of voltage. On a charger,
capacity and resistance are left out of the update.
"""

import math

from prognoser.battery.setup import (
    FAR_OFF_PER_CAPACITY,
    LAG_RATE,
    PER_AMPERE_SQUARED,
    PER_CAPACITY,
    PER_SECOND,
    Options,
    Setup,
)
from prognoser.compiled.compiling import copy_into, inlined, outlined
from prognoser.compiled.stack import scratch
from prognoser.loads.history import DURATION
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, RESISTANCE, source
from prognoser.models.layout import C_MAX, CHARGE, state_of_charge
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.filter.hypotheses import FAR_OFF, copy_health, estimate_of, forget_state
from prognoser.tracking.filter.on_filterpy import filter_step
from prognoser.tracking.filter.ukf import Estimate, Innovation, Step
from prognoser.tracking.memory import CellMemory, RunMemory, Tracked
from prognoser.tracking.scales import BRAKING_S, IDLE_RATE

_DOUBTS_CHARGER = switch("charger", "A charger's current stores an uncertain charge, and shows nothing of health")

# An imperfect model is wrong, anew with each sample, by this share of the voltage drop under load and of the
# voltage's change since the last sample.
SAMPLE_ERROR = 0.2
# What a charger's current stores is known to this share, over a whole charge.
_CHARGER_ERROR = 0.3


@inlined
def _change_variance(cell: CellMemory, current_a: float) -> float:
    """The model's error in how the voltage has changed since the last sample."""
    change_v = cell.emf_v - cell.resistance_ohm * current_a + cell.last_miss_v - cell.last_v
    return 0.0 if math.isnan(change_v) else (SAMPLE_ERROR * change_v) ** 2


@inlined
def reading_variance(options: Options, cell: CellMemory, current_a: float, step_s: float) -> float:
    if options.doubts.model_error_v == 0:
        return options.sensors.noise_variance
    variance = options.sensors.noise_variance + (SAMPLE_ERROR * cell.drop_v) ** 2
    variance += _change_variance(cell, current_a) if step_s > 0 else 0.0
    # An imperfect model learns no more from many samples a second than from one.
    return variance / step_s if 0 < step_s < 1 else variance


@inlined
def _is_on_charger(model: Array, run: RunMemory) -> bool:
    is_braking = run.history.count > 0 and run.history.pause[DURATION] <= BRAKING_S
    return run.load.current_a < -IDLE_RATE * model[C_MAX] and not is_braking


@outlined
def _step_keeping_health(model: Array, estimate: Estimate, taken: Step, variances: Array) -> Innovation:
    """A charger sets the voltage, and its current goes partly into heat and balancing, so neither shows health."""
    (mean, covariance), before = estimate, Estimate(scratch((2,)), scratch((2, 2)))
    copy_health(estimate, before)
    innovation = filter_step(model, estimate, taken, variances)
    forget_state(covariance, CAPACITY)
    forget_state(covariance, RESISTANCE)
    for row, state in enumerate((CAPACITY, RESISTANCE)):
        mean[state] = before.mean[row]
        copy_into(covariance[state, CAPACITY : RESISTANCE + 1], before.covariance[row])
    return innovation


@inlined
def step_estimate(setup: Setup, tracked: Tracked, index: int, which: int, taken: Step) -> Innovation:
    """One step of one cell's estimate, under one hypothesis."""
    model, noise, estimate = setup.model, setup.noise, estimate_of(tracked, index, which)
    mean, (current_a, step_s, measured_v, noise_variance) = estimate.mean, taken
    if tracked.run.load.current_a < 0 and state_of_charge(model, mean) >= 1:
        # A full battery stores no more, and a voltage above its own is the charger's.
        current_a = 0.0
        measured_v = math.nan if measured_v > source(model, mean, 0.0)[0] else measured_v
    else:
        # Smoothing the current must lose no charge.
        mean[CHARGE] -= (tracked.run.load.current_a - current_a) * step_s / mean[CAPACITY]
    per_capacity = noise[FAR_OFF_PER_CAPACITY if which == FAR_OFF else PER_CAPACITY]
    moved, variances = abs(current_a) * step_s / model[C_MAX], scratch(mean.shape)
    for state in range(len(mean)):
        renewed = 2 * step_s * noise[LAG_RATE, state]
        variance = per_capacity[state] * moved + noise[PER_SECOND, state] * step_s
        variance += noise[PER_AMPERE_SQUARED, state] * (mean[RESISTANCE] * current_a) ** 2 * renewed / (1 + renewed)
        variances[state] = variance
    taken = Step(current_a, step_s, measured_v, noise_variance)
    if _DOUBTS_CHARGER and _is_on_charger(model, tracked.run):
        variances[CHARGE] += (_CHARGER_ERROR * model[C_MAX]) ** 2 * moved
        return _step_keeping_health(model, estimate, taken, variances)
    innovation = filter_step(model, estimate, taken, variances)
    for health in (CAPACITY, RESISTANCE):
        mean[health] = max(mean[health], 2 * LEAST_RATIO)
    return innovation
