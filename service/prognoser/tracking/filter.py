"""Moving every cell's filter on by one sample, and starting it afresh where it has lost its way."""

import math
from typing import Any

from prognoser.battery.noise import (
    CHANGE_ERROR,
    DROP_ERROR,
    LAG_RATE,
    PER_AMPERE_SQUARED,
    PER_CAPACITY,
    PER_SECOND,
    RIPPLE,
    RIPPLE_S,
)
from prognoser.battery.tuning import Tuning
from prognoser.compiling import copy_into, inlined, kernel
from prognoser.models.dynamics import (
    CAPACITY,
    LEAST_RATIO,
    RESISTANCE,
    VOLTAGE_ERROR,
    current_for_power,
    overpotential_v,
    source,
    step,
)
from prognoser.models.layout import C_MAX, FULL_V, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.reference import filter_step
from prognoser.tracking.screening import IDLE_RATE, LASTING, SPIKE_V, known_mean, reject
from prognoser.tracking.start import place_estimate, soc_from_voltage
from prognoser.tracking.tracker import LAST_MISS_V, LAST_V, SURPRISE_STREAK
from prognoser.tracking.ukf import SURPRISE_STDS

_GAP_LOAD_ERROR = 0.3
# After a gap that leaves the charge this uncertain, the voltage is the better guide.
_LOST_SOC_STD = 0.15
# A stated soc is good to this share of the spread of capacity, unless the voltage is this many stds from it.
_STATED_SOC_STD, _CONTRADICTION_STDS = 0.1, 2.5
# Of the full voltage.
_OVERFULL_V = 1.05
# Of the capacity.
_EARLY = 0.02
# Cold that doubles the resistance costs about a tenth of the capacity.
_CAPACITY_BY_RESISTANCE = -0.15
# For each capacity of charge moved.
_SHARING_RATE = 30.0
# Rows of `work`, each with a column a cell.
MEASURED, _EMF, _OHM, _DROP, WORK_ROWS = range(5)


@kernel
def allow_for_temperature(head: Any, tuning: Tuning, cells: Array, temperature_c: float) -> None:
    """Expect the health that goes with the temperature at the start. From then on the filter follows it."""
    factor = math.exp(-tuning.resistance_per_k * (temperature_c - head["health_temperature_c"]))
    head["start_temperature_c"] = head["health_temperature_c"] = temperature_c
    for cell in cells:
        for state, ratio in ((RESISTANCE, factor), (CAPACITY, factor**_CAPACITY_BY_RESISTANCE)):
            for row in range(len(cell) - 1):
                cell[row, state] *= ratio
            for column in range(cell.shape[1]):
                cell[state - 1, column] *= ratio


@kernel
def start_cell(
    tuning: Tuning, model: Array, cell: Array, soc: float, measured_v: float, current_a: float, scratch: Array
) -> None:
    """Start a cell's estimate at `soc`, or where that is NaN, at what its voltage says."""
    mean, covariance, soc_std = cell[0], cell[1:-1], 1e-4 + _STATED_SOC_STD * tuning.capacity_std
    if math.isnan(soc):
        variance = tuning.noise_variance + tuning.model_error_v**2
        soc, soc_std = soc_from_voltage(model, mean, covariance, measured_v, current_a, variance, scratch)
        # The filter is about to use the same voltage.
        soc_std *= math.sqrt(2)
    place_estimate(model, mean, covariance, soc, soc_std, current_a, tuning.model_error_v, scratch)
    cell[-1, LAST_MISS_V] = cell[-1, SURPRISE_STREAK] = 0.0


@kernel
def take_first_voltages(head: Any, tuning: Tuning, model: Array, cells: Array, measured: Array, scratch: Array) -> None:
    """Start each cell from its voltage, unless it was started from an `initial_soc` that the voltage bears out."""
    for index in range(len(cells)):
        cell, current_a = cells[index], head["current_a"]
        measured_v = known_mean(measured) if math.isnan(measured[index]) else measured[index]
        stated = state_of_charge(model, cell[0]) if head["started"] else math.nan
        start_cell(tuning, model, cell, math.nan, measured_v, current_a, scratch)
        doubt = _CONTRADICTION_STDS * math.sqrt(cell[1, 0] / 2) / model[C_MAX] + 0.02
        if abs(stated - state_of_charge(model, cell[0])) > doubt:
            head["initial_soc_suspect"] = 1.0
        elif head["started"]:
            start_cell(tuning, model, cell, stated, measured_v, current_a, scratch)
            head["initial_soc_unchecked"] = 1.0 * (abs(current_a) > IDLE_RATE * model[C_MAX])
    head["started"], head["smoothed_a"] = 1.0, head["current_a"]
    head["start_soc"], head["used_c"] = state_of_charge(model, cells[0, 0]), 0.0
    for row in range(2):
        head["start_health"][0, row] = cells[0, 0, CAPACITY + row]
        for column in range(2):
            head["start_health"][1 + row, column] = cells[0, CAPACITY - 1 + row, CAPACITY + column]


@kernel
def _recheck_initial_soc(head: Any, tuning: Tuning, cells: Array, drops_v: Array) -> None:
    """A first voltage under load says little. Once it has settled, see what the filter blamed on health instead."""
    start, mean = head["start_health"], cells[0, 0]
    model_drop_v = drops_v[0] / mean[RESISTANCE]
    blamed_v = mean[VOLTAGE_ERROR] - (mean[RESISTANCE] - start[0, 1]) * model_drop_v
    variance = tuning.noise_variance + tuning.model_error_v**2 + start[2, 1] * model_drop_v**2
    head["initial_soc_unchecked"] = 0.0
    if blamed_v**2 > _CONTRADICTION_STDS**2 * variance:
        head["initial_soc_suspect"] = 1.0
        for cell in cells:
            cell[-1, SURPRISE_STREAK] = LASTING
            for row in range(2):
                cell[0, CAPACITY + row] = start[0, row]
                for column in range(2):
                    cell[CAPACITY - 1 + row, CAPACITY + column] = start[1 + row, column]


@kernel
def cross_gap(model: Array, cell: Array, gap_s: float, before_a: float, after_a: float, scratch: Array) -> None:
    """Move a cell over time with no samples, at a load that is only a guess."""
    variances = scratch[-1]
    for state in range(len(variances)):
        variances[state] = 0.0
    doubt_a = max(_GAP_LOAD_ERROR * max(abs(before_a), abs(after_a)), abs(after_a - before_a) / 2)
    variances[0] = min(doubt_a * gap_s, model[C_MAX]) ** 2
    # No guess moves more charge than the battery holds.
    current_a = min(max((before_a + after_a) / 2, -model[C_MAX] / gap_s), model[C_MAX] / gap_s)
    filter_step(model, cell[0], cell[1:-1], current_a, gap_s, variances, math.nan, 1.0, scratch)
    soc_std = math.sqrt(max(cell[1, 0], 0.0)) / model[C_MAX]
    if soc_std > _LOST_SOC_STD or not -0.05 < state_of_charge(model, cell[0]) < 1.05:
        cell[-1, SURPRISE_STREAK] = LASTING


@inlined
def _expect(model: Array, cells: Array, current_a: float, dt_s: float, work: Array, state: Array) -> None:
    for cell in range(len(cells)):
        copy_into(state, cells[cell, 0])
        step(model, state, current_a, dt_s)
        work[_EMF, cell], work[_OHM, cell] = source(model, state, current_a)
        work[_DROP, cell] = overpotential_v(model, state, current_a)


@inlined
def _screen(head: Any, model: Array, cells: Array, current_a: float, own: bool, work: Array) -> bool:
    """Take spikes out of the measured voltages. True if every cell still has one."""
    measured, complete = work[MEASURED], True
    average_v = known_mean(work[_EMF]) - known_mean(work[_OHM]) * current_a
    for cell in range(len(cells)):
        notes, expected_v = cells[cell, -1], work[_EMF, cell] - work[_OHM, cell] * current_a
        if not own and len(cells) > 1:  # only the pack was measured: its cells keep their differences
            measured[cell] += expected_v - average_v
        miss_v = measured[cell] - expected_v
        allowed_v = SPIKE_V * model[FULL_V] + abs(work[_DROP, cell]) + 3 * abs(notes[LAST_MISS_V])
        if not math.isnan(miss_v):
            head["misfit_v"] += (abs(miss_v) - head["misfit_v"]) / (20 * len(cells))
            if notes[SURPRISE_STREAK] < LASTING and abs(miss_v) > allowed_v:
                notes[SURPRISE_STREAK] += 1
                reject(head, measured, cell)
            else:
                notes[LAST_MISS_V] = miss_v
        complete = complete and not math.isnan(measured[cell])
    return complete


@inlined
def _without_ripple(head: Any, model: Array, dt_s: float) -> float:
    """The current with its small, quick changes smoothed away.

    They may be the sensor's noise, which the voltage does not follow, and the filter would read that as no resistance.
    """
    change_a = head["current_a"] - head["smoothed_a"]
    size = change_a / (RIPPLE * max(abs(head["smoothed_a"]), 15 * IDLE_RATE * model[C_MAX]))
    smoothed_a: float = head["smoothed_a"] + change_a * min(dt_s / RIPPLE_S + size**4, 1.0)
    return smoothed_a


@inlined
def _noise_variance(tuning: Tuning, notes: Array, expected_v: float, drop_v: float, dt_s: float) -> float:
    if tuning.model_error_v == 0:
        return tuning.noise_variance
    variance = tuning.noise_variance + (DROP_ERROR * drop_v) ** 2
    change_v = expected_v + notes[LAST_MISS_V] - notes[LAST_V]
    if dt_s > 0 and not math.isnan(change_v):
        variance += (CHANGE_ERROR * change_v) ** 2
    # An imperfect model learns no more from many samples a second than from one.
    return variance / dt_s if 0 < dt_s < 1 else variance


@kernel
def _filter_cells(
    head: Any, tuning: Tuning, model: Array, noise: Array, cells: Array, dt_s: float, work: Array, scratch: Array
) -> None:
    current_a, variances = head["smoothed_a"], scratch[-1]
    moved = abs(current_a) * dt_s / model[C_MAX]
    for index in range(len(cells)):
        cell, measured_v = cells[index], work[MEASURED, index]
        notes, step_s, drop_v = cell[-1], dt_s, work[_DROP, index]
        if notes[SURPRISE_STREAK] >= LASTING and not math.isnan(measured_v):
            start_cell(tuning, model, cell, math.nan, measured_v, current_a, variances)
            head["start_soc"] = max(head["start_soc"], state_of_charge(model, cell[0]))
            step_s = 0.0
        for state in range(len(variances)):
            renewed = 2 * step_s * noise[LAG_RATE, state]
            variances[state] = noise[PER_CAPACITY, state] * moved + noise[PER_SECOND, state] * step_s
            variances[state] += noise[PER_AMPERE_SQUARED, state] * current_a**2 * renewed / (1 + renewed)
        expected_v = work[_EMF, index] - work[_OHM, index] * current_a
        noise_variance = _noise_variance(tuning, notes, expected_v, drop_v, step_s)
        # Smoothing must lose no charge.
        cell[0, 0] -= (head["current_a"] - current_a) * step_s / cell[0, CAPACITY]
        surprise = filter_step(
            model, cell[0], cell[1:-1], current_a, step_s, variances, measured_v, noise_variance, scratch
        )
        cell[0, CAPACITY] = max(cell[0, CAPACITY], 2 * LEAST_RATIO)
        cell[0, RESISTANCE] = max(cell[0, RESISTANCE], 2 * LEAST_RATIO)
        if not math.isnan(measured_v):
            notes[LAST_V] = measured_v
            notes[SURPRISE_STREAK] = notes[SURPRISE_STREAK] + 1 if abs(surprise) > SURPRISE_STDS else 0.0


@inlined
def _share_voltage_error(cells: Array, moved: float) -> None:
    """Cells of one pack miss the model alike, so a voltage error of one alone is moved into its charge and health.

    The covariances stay as they are, since the error that the cells have in common is no better known.
    """
    common_v, share = 0.0, 1 - math.exp(-_SHARING_RATE * moved)
    for cell in cells:
        common_v += cell[0, VOLTAGE_ERROR] / len(cells)
    for cell in cells:
        mean, with_error = cell[0], cell[1:-1][VOLTAGE_ERROR]
        shift = share * (common_v - mean[VOLTAGE_ERROR]) / with_error[VOLTAGE_ERROR]
        for state in range(len(mean)):
            mean[state] += shift * with_error[state]


@kernel
def follow(
    head: Any,
    tuning: Tuning,
    model: Array,
    noise: Array,
    cells: Array,
    own: bool,
    dt_s: float,
    work: Array,
    scratch: Array,
) -> None:
    """Screen the voltages in `work`, and move each filter on over `dt_s`."""
    _expect(model, cells, head["current_a"], dt_s, work, scratch[-1])
    if not _screen(head, model, cells, head["current_a"], own, work) and head["load_is_power"]:
        head["current_a"] = current_for_power(
            known_mean(work[_EMF]), known_mean(work[_OHM]), head["load"], tuning.lowest_v
        )[0]
    head["smoothed_a"] = _without_ripple(head, model, dt_s) if tuning.model_error_v > 0 else head["current_a"]
    _filter_cells(head, tuning, model, noise, cells, dt_s, work, scratch)
    if len(cells) > 1 and tuning.model_error_v > 0:
        _share_voltage_error(cells, abs(head["current_a"]) * dt_s / model[C_MAX])
    head["used_c"] += head["current_a"] * dt_s
    if head["initial_soc_unchecked"] and head["used_c"] > _EARLY * model[C_MAX] / 2:
        _recheck_initial_soc(head, tuning, cells, work[_DROP])
    # Only early on does a pack of too many cells stand out. Later it passes for a fuller one.
    if (
        head["overfull_streak"] < LASTING
        and 0 < head["used_c"] < _EARLY * model[C_MAX] + LASTING * head["current_a"] * dt_s
    ):
        rested_v = known_mean(work[MEASURED]) + 0.7 * known_mean(work[_DROP]) / cells[0, 0, RESISTANCE]
        overfull = head["current_a"] > IDLE_RATE * model[C_MAX] and rested_v > _OVERFULL_V * model[FULL_V]
        head["overfull_streak"] = head["overfull_streak"] + 1 if overfull else 0.0
