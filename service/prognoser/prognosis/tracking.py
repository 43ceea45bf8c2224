"""The hot loop of `advance`: judge each sample's readings, then move every cell's filter on."""

import math
from typing import Any, NamedTuple

import numpy as np

from prognoser.compiling import compiled, copy_into, inlined, kernel
from prognoser.estimation.noise import LAG_RATE, PER_AMPERE_SQUARED, PER_CAPACITY, PER_SECOND
from prognoser.estimation.reference import filter_step
from prognoser.estimation.start import place_estimate, soc_from_voltage
from prognoser.estimation.ukf import SURPRISE_STDS, scratch_rows
from prognoser.loads.history import record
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
from prognoser.prognosis import samples
from prognoser.prognosis.tracker import LAST_MISS_V, LAST_V, SURPRISE_STREAK
from prognoser.schema import Array

# This many surprising voltages in a row are a real change, and the estimate starts afresh from them.
LASTING = 5
# Of the full voltage: no cell reads higher, and none jumps further than its load explains.
_HIGHEST_V, _SPIKE_V = 1.35, 0.06
# Capacities a second: 500 C is a fault or a wrong unit, and under C/50 is no discharge to speak of.
_HIGHEST_RATE, _IDLE_RATE = 500 / 3600, 0.02 / 3600
# A reading speaks for this much of the time before it. The rest of a longer step is a gap.
_READING_SPAN_S = 30.0
_GAP_LOAD_ERROR = 0.3
# After a gap that leaves the charge this uncertain, the voltage is the better guide.
_LOST_SOC_STD = 0.15
_STATED_SOC_STD = 0.1  # of the spread of capacity
# For each capacity of charge moved.
_SHARING_RATE = 30.0
# Rows of `work`, each with a column a cell.
_MEASURED, _EMF, _OHM, _DROP, _WORK_ROWS = range(5)


class Tuning(NamedTuple):
    discharge_sign: float
    series: float
    parallel: float
    every_s: float
    initial_soc: float
    capacity_std: float
    noise_variance: float
    model_error_v: float
    drop_error: float
    change_error: float
    lowest_v: float
    resistance_per_k: float


@inlined
def _prediction_number(head: Any, tuning: Tuning, time_s: float) -> float:
    # The microsecond forgives the rounding of Unix times.
    return float(np.floor((time_s - head["first_time_s"] + 1e-6) / tuning.every_s))


@inlined
def _read_load(head: Any, tuning: Tuning, model: Array, row: Array) -> None:
    """Keep the sample's load; with none, or an impossible one, the last is held."""
    is_power = math.isnan(row[samples.CURRENT])
    load = tuning.discharge_sign * (row[samples.POWER] / tuning.series if is_power else row[samples.CURRENT])
    load /= tuning.parallel
    if abs(load) > _HIGHEST_RATE * model[C_MAX] * (model[FULL_V] if is_power else 1.0):
        head["impossible_load_streak"] += 1
    elif not math.isnan(load):
        head["load"], head["load_is_power"], head["impossible_load_streak"] = load, 1.0 * is_power, 0.0
        if math.isnan(head["history_is_power"]):
            head["history_is_power"] = 0.0 if math.isnan(row[samples.POWER]) else 1.0


@inlined
def _reject(head: Any, measured: Array, cell: int) -> None:
    measured[cell] = math.nan
    head["rejected_count"] += 1
    head["rejected_time_s"] = head["time_s"]


@inlined
def _read_voltages(head: Any, tuning: Tuning, model: Array, row: Array, measured: Array) -> bool:
    """Fill `measured` with the possible voltages. True if each is its own cell's, not the pack's average."""
    own = False
    for column in range(samples.FIRST_CELL, len(row)):
        own = own or not math.isnan(row[column])
    impossible = 0
    for cell in range(len(measured)):
        measured[cell] = row[samples.FIRST_CELL + cell] if own else row[samples.VOLTAGE] / tuning.series
        if measured[cell] < tuning.lowest_v or measured[cell] > _HIGHEST_V * model[FULL_V]:
            _reject(head, measured, cell)
            impossible += 1
    if impossible:
        head["impossible_voltage_streak"] += 1
    elif not math.isnan(_known_mean(measured)):
        head["impossible_voltage_streak"] = 0.0
    return own


@inlined
def _known_mean(values: Array) -> float:
    total, count = 0.0, 0
    for value in values:
        if not math.isnan(value):
            total, count = total + value, count + 1
    return total / count if count else math.nan


@inlined
def _current_a(head: Any, voltage_v: float) -> float:
    if math.isnan(head["load"]):
        return 0.0
    return float(head["load"] / voltage_v if head["load_is_power"] else head["load"])


@kernel
def _allow_for_temperature(head: Any, tuning: Tuning, cells: Array, temperature_c: float) -> None:
    """Expect the resistance that goes with the temperature at the start. From then on the filter follows it."""
    factor = math.exp(-tuning.resistance_per_k * (temperature_c - head["health_temperature_c"]))
    head["start_temperature_c"] = head["health_temperature_c"] = temperature_c
    for cell in cells:
        for row in range(len(cell) - 1):
            cell[row, RESISTANCE] *= factor
        for column in range(cell.shape[1]):
            cell[RESISTANCE - 1, column] *= factor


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
def _cross_gap(model: Array, cell: Array, gap_s: float, before_a: float, after_a: float, scratch: Array) -> None:
    """Move a cell over time with no samples, at a load that is only a guess."""
    variances = scratch[-1]
    for state in range(len(variances)):
        variances[state] = 0.0
    doubt_a = max(_GAP_LOAD_ERROR * max(abs(before_a), abs(after_a)), abs(after_a - before_a) / 2)
    variances[0] = min(doubt_a * gap_s, model[C_MAX]) ** 2
    # No guess moves more charge than the battery holds.
    current_a = min(max((before_a + after_a) / 2, -model[C_MAX] / gap_s), model[C_MAX] / gap_s)
    filter_step(model, cell[0], cell[1:-1], current_a, gap_s, variances, math.nan, 1.0, scratch)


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
    measured, complete = work[_MEASURED], True
    average_v = _known_mean(work[_EMF]) - _known_mean(work[_OHM]) * current_a
    for cell in range(len(cells)):
        notes, expected_v = cells[cell, -1], work[_EMF, cell] - work[_OHM, cell] * current_a
        if not own and len(cells) > 1:  # only the pack was measured: its cells keep their differences
            measured[cell] += expected_v - average_v
        miss_v = measured[cell] - expected_v
        allowed_v = _SPIKE_V * model[FULL_V] + abs(work[_DROP, cell]) + 3 * abs(notes[LAST_MISS_V])
        if not math.isnan(miss_v):
            head["misfit_v"] += (abs(miss_v) - head["misfit_v"]) / (20 * len(cells))
            if notes[SURPRISE_STREAK] < LASTING and abs(miss_v) > allowed_v:
                notes[SURPRISE_STREAK] += 1
                _reject(head, measured, cell)
            else:
                notes[LAST_MISS_V] = miss_v
        complete = complete and not math.isnan(measured[cell])
    return complete


@inlined
def _is_lost(model: Array, cell: Array) -> bool:
    soc_std = math.sqrt(max(cell[1, 0], 0.0)) / model[C_MAX]
    return soc_std > _LOST_SOC_STD or not -0.05 < state_of_charge(model, cell[0]) < 1.05


@kernel
def _filter_cells(
    head: Any, tuning: Tuning, model: Array, noise: Array, cells: Array, dt_s: float, work: Array, scratch: Array
) -> None:
    current_a, variances = head["current_a"], scratch[-1]
    moved = abs(current_a) * dt_s / model[C_MAX]
    for index in range(len(cells)):
        cell, measured_v = cells[index], work[_MEASURED, index]
        notes, step_s, drop_v = cell[-1], dt_s, work[_DROP, index]
        if notes[SURPRISE_STREAK] >= LASTING and not math.isnan(measured_v):
            start_cell(tuning, model, cell, math.nan, measured_v, current_a, variances)
            step_s = 0.0
        for state in range(len(variances)):
            renewed = 2 * step_s * noise[LAG_RATE, state]
            variances[state] = noise[PER_CAPACITY, state] * moved + noise[PER_SECOND, state] * step_s
            variances[state] += noise[PER_AMPERE_SQUARED, state] * current_a**2 * renewed / (1 + renewed)
        noise_variance = tuning.noise_variance + (tuning.drop_error * drop_v) ** 2
        change_v = work[_EMF, index] - work[_OHM, index] * current_a - notes[LAST_V]
        if step_s > 0 and not math.isnan(change_v):
            noise_variance += (tuning.change_error * (change_v + notes[LAST_MISS_V])) ** 2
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
def _estimate(
    head: Any,
    tuning: Tuning,
    model: Array,
    noise: Array,
    cells: Array,
    row: Array,
    dt_s: float,
    work: Array,
    scratch: Array,
) -> None:
    measured = work[_MEASURED]
    own = _read_voltages(head, tuning, model, row, measured)
    average_v, before_a = _known_mean(measured), head["current_a"]
    guess_v = head["voltage_v"] if math.isnan(average_v) else average_v
    current_a = _current_a(head, model[FULL_V] if math.isnan(guess_v) else guess_v)
    head["current_a"] = current_a
    if (
        math.isnan(head["start_temperature_c"])
        and math.isnan(head["voltage_v"])
        and -60 < row[samples.TEMPERATURE] < 100
    ):
        _allow_for_temperature(head, tuning, cells, row[samples.TEMPERATURE])
    if not head["started"] and math.isnan(average_v):
        return
    if not head["started"] or head["time_s"] == head["first_time_s"]:
        for cell in range(len(cells)):
            first_v = average_v if math.isnan(measured[cell]) else measured[cell]
            start_cell(tuning, model, cells[cell], tuning.initial_soc, first_v, current_a, scratch[-1])
        head["started"], dt_s = 1.0, 0.0
    if dt_s > _READING_SPAN_S:
        for cell in range(len(cells)):
            _cross_gap(model, cells[cell], dt_s - _READING_SPAN_S, before_a, current_a, scratch)
            if _is_lost(model, cells[cell]):
                cells[cell, -1, SURPRISE_STREAK] = LASTING
        dt_s = _READING_SPAN_S
    _expect(model, cells, current_a, dt_s, work, scratch[-1])
    if not _screen(head, model, cells, current_a, own, work) and head["load_is_power"]:
        emf_v, ohm = _known_mean(work[_EMF]), _known_mean(work[_OHM])
        head["current_a"] = current_for_power(emf_v, ohm, head["load"], tuning.lowest_v)[0]
    _filter_cells(head, tuning, model, noise, cells, dt_s, work, scratch)
    if len(cells) > 1 and tuning.model_error_v > 0:
        _share_voltage_error(cells, abs(head["current_a"]) * dt_s / model[C_MAX])


@inlined
def _note_voltages(head: Any, model: Array, measured: Array, dt_s: float) -> None:
    head["newest_lowest_v"] = math.nan
    for measured_v in measured:
        if measured_v < head["newest_lowest_v"] or math.isnan(head["newest_lowest_v"]):
            head["newest_lowest_v"] = measured_v
    voltage_v, current_a = _known_mean(measured), head["current_a"]
    if math.isnan(voltage_v):
        return
    first = math.isnan(head["voltage_v"])
    head["voltage_v"] = voltage_v
    # With more charge in it and as much current going in, a battery's voltage is never lower.
    head["charged_c"] = max(head["charged_c"] - current_a * min(dt_s, _READING_SPAN_S), 0.0)
    if first or head["charged_c"] == 0:
        head["before_charge_v"], head["before_charge_a"] = voltage_v, current_a
    elif (
        head["charged_c"] > 0.005 * model[C_MAX]
        and current_a < min(0.9 * head["before_charge_a"], -_IDLE_RATE * model[C_MAX])
        and voltage_v < head["before_charge_v"] - 0.01 * model[FULL_V]
    ):
        head["sign_suspect_time_s"] = head["time_s"]


@inlined
def _note_load(head: Any, model: Array, row: Array, dt_s: float) -> None:
    leg, distance_m = row[samples.LEG], row[samples.LEG_DISTANCE]
    # With no distance, the way along a leg is reckoned from when it was first reported.
    if leg >= 0 and (distance_m >= 0 or leg != head["leg"]):
        head["leg"], head["leg_time_s"] = leg, head["time_s"]
        head["leg_distance_m"] = distance_m if distance_m >= 0 else 0.0
    if math.isnan(head["load"]):
        return
    current_a = load = head["current_a"]
    if head["history_is_power"]:
        voltage_v = model[FULL_V] if math.isnan(head["voltage_v"]) else head["voltage_v"]
        load = head["load"] if head["load_is_power"] else current_a * voltage_v
    # The first sample ends no interval, yet it is all that is known of the load.
    record(head["history"], load, max(dt_s, 1e-3), current_a > _IDLE_RATE * model[C_MAX])


def track(heads: Any, tuning: Tuning, model: Array, noise: Array, cells: Array, rows: Array) -> tuple[int, bool]:
    """Take in rows, in place, until a prediction falls due. Returns how many were taken, and whether one did."""
    head = heads[0]
    work = np.zeros((_WORK_ROWS, len(cells)))
    scratch = np.zeros((scratch_rows(cells.shape[2]) + 1, cells.shape[2]))
    for index in range(len(rows)):
        if _take_row(head, tuning, model, noise, cells, rows[index], work, scratch):
            return index + 1, True
    return len(rows), False


@kernel
def _take_row(
    head: Any, tuning: Tuning, model: Array, noise: Array, cells: Array, row: Array, work: Array, scratch: Array
) -> bool:
    time_s = row[samples.TIME]
    if math.isnan(head["time_s"]):
        head["first_time_s"] = head["time_s"] = time_s
    elif time_s <= head["time_s"]:
        head["late_streak"] += 1
        return False
    before_s = head["time_s"]
    head["time_s"], head["late_streak"] = time_s, 0.0
    _read_load(head, tuning, model, row)
    _estimate(head, tuning, model, noise, cells, row, time_s - before_s, work, scratch)
    _note_voltages(head, model, work[_MEASURED], time_s - before_s)
    _note_load(head, model, row, time_s - before_s)
    return _prediction_number(head, tuning, time_s) > _prediction_number(head, tuning, before_s)


track_compiled = compiled(track)
