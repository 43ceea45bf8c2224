"""The filter: moving every cell's estimate on by one sample, and starting it afresh where it has lost its way."""

import math

from prognoser.battery.setup import Setup
from prognoser.compiling import copy_into, inlined, kernel
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, RESISTANCE, VOLTAGE_ERROR, overpotential_v, source, step
from prognoser.models.layout import C_MAX, CHARGE, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.memory import CellMemory, Tracked
from prognoser.tracking.reference import filter_step
from prognoser.tracking.screening import IDLE_RATE, LASTING, mean_reading_v
from prognoser.tracking.start import start_at_soc, start_from_voltage
from prognoser.tracking.ukf import SURPRISE_STDS, Estimate, Step, Workspace

# An imperfect model is wrong, anew with each sample, by this share of the voltage drop under load and of the
# voltage's change since the last sample.
_SAMPLE_ERROR = 0.2
# The load in a gap is known to this share of the loads on both sides of it.
_GAP_LOAD_ERROR = 0.3
# After a gap that leaves the state of charge this uncertain, the voltage is the better guide.
_LOST_SOC_STD = 0.15
# A stated state of charge gives way to a voltage that is this many standard deviations from it.
_CONTRADICTION_STDS = 2.5
# It is checked again once this share of the capacity is used, when the voltage under load has settled.
_RECHECK_USED = 0.01
# Cold that doubles the resistance costs about a tenth of the capacity: capacity goes as resistance to this power.
_CAPACITY_BY_RESISTANCE = -0.15
# Cells' voltage errors approach their mean at this rate, for each capacity of charge moved.
_SHARING_RATE = 30.0

_HEALTH = (CAPACITY, RESISTANCE)


@inlined
def estimate_of(tracked: Tracked, index: int) -> Estimate:
    return Estimate(tracked.means[index], tracked.covariances[index])


@kernel
def allow_for_temperature(setup: Setup, tracked: Tracked, temperature_c: float) -> None:
    """Expect the health that goes with the temperature at the start. From then on the filter follows the voltage."""
    start = tracked.run.start
    factor = math.exp(-setup.resistance_per_k * (temperature_c - start.health_temperature_c))
    start.temperature_c = start.health_temperature_c = temperature_c
    for index in range(len(tracked.cells)):
        mean, covariance = estimate_of(tracked, index)
        for state, ratio in ((RESISTANCE, factor), (CAPACITY, factor**_CAPACITY_BY_RESISTANCE)):
            mean[state] *= ratio
            for other in range(len(mean)):
                covariance[other, state] *= ratio
                covariance[state, other] *= ratio


@kernel
def take_first_voltages(setup: Setup, tracked: Tracked, state: Array) -> None:
    """Start each cell from its voltage, unless it was started from an `initial_soc` that the voltage bears out."""
    start, load, model = tracked.run.start, tracked.run.load, setup.model
    for index, cell in enumerate(tracked.cells):
        estimate = estimate_of(tracked, index)
        measured_v = mean_reading_v(tracked.cells) if math.isnan(cell.reading_v) else cell.reading_v
        stated_soc = state_of_charge(model, estimate.mean) if start.has_estimate else math.nan
        start_from_voltage(setup, estimate, measured_v, load.current_a, state)
        cell.last_miss_v, cell.surprise_streak = 0.0, 0
        soc_std = math.sqrt(estimate.covariance[CHARGE, CHARGE] / 2) / model[C_MAX]
        if abs(stated_soc - state_of_charge(model, estimate.mean)) > _CONTRADICTION_STDS * soc_std + 0.02:
            start.initial_soc_suspect = True
        elif start.has_estimate:
            start_at_soc(setup, estimate, stated_soc, load.current_a, state)
            start.initial_soc_unchecked = abs(load.current_a) > IDLE_RATE * model[C_MAX]
    mean, covariance = estimate_of(tracked, 0)
    start.has_estimate, start.soc = True, state_of_charge(model, mean)
    load.smoothed_a, load.used_c = load.current_a, 0.0
    for row, health in enumerate(_HEALTH):
        start.health[row] = mean[health]
        for column, other in enumerate(_HEALTH):
            start.health_covariance[row, column] = covariance[health, other]


@kernel
def _recheck_initial_soc(setup: Setup, tracked: Tracked) -> None:
    """A first voltage under load says little. Once it has settled, see what the filter blamed on health instead."""
    start, mean = tracked.run.start, tracked.means[0]
    resistance, resistance_variance = start.health[-1], start.health_covariance[-1, -1]
    model_drop_v = tracked.cells[0].drop_v / mean[RESISTANCE]
    blamed_v = mean[VOLTAGE_ERROR] - (mean[RESISTANCE] - resistance) * model_drop_v
    variance = setup.noise_variance + setup.model_error_v**2 + resistance_variance * model_drop_v**2
    start.initial_soc_unchecked = False
    if blamed_v**2 > _CONTRADICTION_STDS**2 * variance:
        start.initial_soc_suspect = True
        for index, cell in enumerate(tracked.cells):
            cell.surprise_streak = LASTING
            for row, health in enumerate(_HEALTH):
                tracked.means[index, health] = start.health[row]
                for column, other in enumerate(_HEALTH):
                    tracked.covariances[index, health, other] = start.health_covariance[row, column]


@kernel
def cross_gap(setup: Setup, tracked: Tracked, work: Workspace) -> None:
    """Move the cells over time with no samples, at a load that is only a guess."""
    model, gap_s = setup.model, tracked.run.clock.gap_s
    before_a, after_a = tracked.run.load.previous_a, tracked.run.load.current_a
    for state in range(len(work.process_variances)):
        work.process_variances[state] = 0.0
    doubt_a = max(_GAP_LOAD_ERROR * max(abs(before_a), abs(after_a)), abs(after_a - before_a) / 2)
    work.process_variances[CHARGE] = min(doubt_a * gap_s, model[C_MAX]) ** 2
    # No guess moves more charge than the battery holds.
    current_a = min(max((before_a + after_a) / 2, -model[C_MAX] / gap_s), model[C_MAX] / gap_s)
    for index, cell in enumerate(tracked.cells):
        estimate = estimate_of(tracked, index)
        filter_step(model, estimate, Step(current_a, gap_s, math.nan, 1.0), work)
        soc_std = math.sqrt(max(estimate.covariance[CHARGE, CHARGE], 0.0)) / model[C_MAX]
        if soc_std > _LOST_SOC_STD or not -0.05 < state_of_charge(model, estimate.mean) < 1.05:
            cell.surprise_streak = LASTING


@inlined
def expect(model: Array, tracked: Tracked, step_s: float, state: Array) -> None:
    """Note what each cell should read after this step, for screening to judge its reading by."""
    current_a = tracked.run.load.current_a
    for index, cell in enumerate(tracked.cells):
        copy_into(state, tracked.means[index])
        step(model, state, current_a, step_s)
        cell.emf_v, cell.resistance_ohm = source(model, state, current_a)
        cell.drop_v = overpotential_v(model, state, current_a)


@inlined
def _noise_variance(setup: Setup, cell: CellMemory, current_a: float, step_s: float) -> float:
    if setup.model_error_v == 0:
        return setup.noise_variance
    variance = setup.noise_variance + (_SAMPLE_ERROR * cell.drop_v) ** 2
    change_v = cell.emf_v - cell.resistance_ohm * current_a + cell.last_miss_v - cell.last_v
    if step_s > 0 and not math.isnan(change_v):
        variance += (_SAMPLE_ERROR * change_v) ** 2
    # An imperfect model learns no more from many samples a second than from one.
    return variance / step_s if 0 < step_s < 1 else variance


@kernel
def _filter_cell(setup: Setup, tracked: Tracked, index: int, step_s: float, work: Workspace) -> None:
    model, noise, load, cell = setup.model, setup.noise, tracked.run.load, tracked.cells[index]
    estimate, current_a = estimate_of(tracked, index), load.smoothed_a
    mean, moved = estimate.mean, abs(current_a) * step_s / model[C_MAX]
    if cell.surprise_streak >= LASTING and not math.isnan(cell.reading_v):
        start_from_voltage(setup, estimate, cell.reading_v, current_a, work.state)
        tracked.run.start.soc = max(tracked.run.start.soc, state_of_charge(model, mean))
        cell.last_miss_v, cell.surprise_streak, step_s = 0.0, 0, 0.0
    for state in range(len(mean)):
        renewed = 2 * step_s * noise.lag_rate[state]
        variance = noise.per_capacity[state] * moved + noise.per_second[state] * step_s
        variance += noise.per_ampere_squared[state] * current_a**2 * renewed / (1 + renewed)
        work.process_variances[state] = variance
    # Smoothing the current must lose no charge.
    mean[CHARGE] -= (load.current_a - current_a) * step_s / mean[CAPACITY]
    taken = Step(current_a, step_s, cell.reading_v, _noise_variance(setup, cell, current_a, step_s))
    surprise = filter_step(model, estimate, taken, work)
    for health in _HEALTH:
        mean[health] = max(mean[health], 2 * LEAST_RATIO)
    if not math.isnan(cell.reading_v):
        cell.last_v = cell.reading_v
        cell.surprise_streak = cell.surprise_streak + 1 if abs(surprise) > SURPRISE_STDS else 0


@inlined
def _share_voltage_error(tracked: Tracked, moved: float) -> None:
    """Cells of one pack miss the model alike, so a voltage error of one alone is moved into its charge and health.

    The covariances stay as they are, since the error that the cells have in common is no better known.
    """
    common_v, share = 0.0, 1 - math.exp(-_SHARING_RATE * moved)
    for mean in tracked.means:
        common_v += mean[VOLTAGE_ERROR] / len(tracked.cells)
    for index, mean in enumerate(tracked.means):
        with_error = tracked.covariances[index, VOLTAGE_ERROR]
        shift = share * (common_v - mean[VOLTAGE_ERROR]) / with_error[VOLTAGE_ERROR]
        for state in range(len(mean)):
            mean[state] += shift * with_error[state]


@inlined
def follow(setup: Setup, tracked: Tracked, step_s: float, work: Workspace) -> None:
    """Move each cell's estimate on over `step_s`, and take in its reading."""
    load, capacity_c = tracked.run.load, setup.model[C_MAX]
    for index in range(len(tracked.cells)):
        _filter_cell(setup, tracked, index, step_s, work)
    if len(tracked.cells) > 1 and setup.model_error_v > 0:
        _share_voltage_error(tracked, abs(load.current_a) * step_s / capacity_c)
    load.used_c += load.current_a * step_s
    if tracked.run.start.initial_soc_unchecked and load.used_c > _RECHECK_USED * capacity_c:
        _recheck_initial_soc(setup, tracked)
