"""Screening: deciding which of a sample's readings to believe, before the filter takes them in.

A reading must lie in the range that such a battery can have, and a voltage must also pass a validation gate:

    |V - V_expected| ≤ k V_full + |expected drop under load| + 3 |the last miss|
"""

import math
from collections.abc import Sequence

import numpy as np

from prognoser.battery import samples
from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import copy_into, inlined, kernel
from prognoser.loads.history import add_to_history
from prognoser.models.dynamics import current_for_power, step, voltage
from prognoser.models.layout import C_MAX, FULL_V
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.diagnosis.faults import settle, vote
from prognoser.tracking.filter.hypotheses import leader
from prognoser.tracking.memory import CellMemory, RunMemory, Tracked
from prognoser.tracking.runs.clock import READING_SPAN_S

_REMOVES_SPIKES = switch("spikes", "A voltage far from the expected one is kept from the filter")
_SMOOTHS_RIPPLE = switch("ripple", "The filter is given the current without its small, quick changes")

# No cell jumps further than this share of its full voltage beyond what its load explains.
_SPIKE_SHARE = 0.06
# No cell reads higher than this many times its full voltage.
_HIGHEST_SHARE = 1.35
# In capacities a second: 500 C is a fault or a wrong unit, and under C/50 is no discharge to speak of.
_HIGHEST_RATE, IDLE_RATE = 500 / 3600, 0.02 / 3600
# A load is real if the voltage sags by at least this share of what the model expects of it.
_LEAST_SAG = 0.25
# A load that goes on for more than this many samples is real, and only the voltage is late.
_HELD_SAMPLES = 3
# A running mean of the filter's misses spans about this many samples.
MISS_SAMPLES = 20
# A battery's voltage settles after a change of load in about this many seconds.
_SETTLING_S = 60.0
# Changes of the current under this share of it are smoothed over about this time.
_RIPPLE, _RIPPLE_S = 0.4, 10.0


@inlined
def mean_reading_v(cells: Sequence[CellMemory]) -> float:
    """The mean over the cells that have a reading; NaN if none has."""
    total_v, count = 0.0, 0
    for cell in cells:
        if not math.isnan(cell.reading_v):
            total_v, count = total_v + cell.reading_v, count + 1
    return total_v / count if count else math.nan


@inlined
def _mean_source(cells: Sequence[CellMemory]) -> tuple[float, float]:
    """The emf and the resistance that the filter expects of the average cell."""
    emf_v, resistance_ohm = 0.0, 0.0
    for cell in cells:
        emf_v, resistance_ohm = emf_v + cell.emf_v, resistance_ohm + cell.resistance_ohm
    return emf_v / len(cells), resistance_ohm / len(cells)


@inlined
def _reject(run: RunMemory, cell: CellMemory) -> None:
    cell.reading_v = math.nan
    run.voltage.rejected_count += 1
    run.voltage.rejected_time_s = run.clock.time_s


@inlined
def read_voltages(setup: Setup, tracked: Tracked, row: Array) -> None:
    """Give each cell its reading, unless no such cell could have that voltage."""
    readings, cell_voltages_v = tracked.run.voltage, row[samples.FIRST_CELL :]
    readings.is_per_cell = False
    for voltage_v in cell_voltages_v:
        readings.is_per_cell = readings.is_per_cell or not math.isnan(voltage_v)
    rejected_before = readings.rejected_count
    for index, cell in enumerate(tracked.cells):
        cell.reading_v = (
            cell_voltages_v[index] if readings.is_per_cell else row[samples.VOLTAGE] / setup.options.sensors.series
        )
        cell.spike_v = math.nan
        if cell.reading_v < setup.options.sensors.lowest_v or cell.reading_v > _HIGHEST_SHARE * setup.model[FULL_V]:
            _reject(tracked.run, cell)
    faults, is_impossible = tracked.run.faults, readings.rejected_count > rejected_before
    if is_impossible or not math.isnan(mean_reading_v(tracked.cells)):
        vote(faults, faults.impossible_voltage, is_impossible)
    # A logger with a supply of its own reads nothing while the pack is out.
    readings.is_interrupted |= is_impossible and faults.impossible_voltage.is_present


@kernel
def _leaves_voltage_unmoved(model: Array, tracked: Tracked, current_a: float, state: Array) -> bool:
    """Whether the voltage fails to sag as it must under this current."""
    run, mean = tracked.run, tracked.means[0, leader(tracked.cells[0])]
    copy_into(state, mean)
    step(model, state, current_a, min(run.clock.step_s, READING_SPAN_S))
    sag_v = voltage(model, mean, run.load.current_a) - voltage(model, state, current_a)
    seen_v = run.voltage.mean_v - mean_reading_v(tracked.cells)
    return bool(abs(sag_v) > _SPIKE_SHARE * model[FULL_V] and seen_v / sag_v < _LEAST_SAG)


@kernel
def _stated_level(setup: Setup, run: RunMemory) -> float:
    """The level that the config states for the step before the newest sample."""
    stated, progress, ends_s, levels = setup.options.stated, run.progress, setup.stated_steps[0], setup.stated_steps[1]
    last = len(levels) - 1
    if stated.follows_legs and progress.leg >= 0:
        return float(levels[int(min(progress.leg, last))])
    set_s = run.clock.first_time_s if math.isnan(progress.start_s) else progress.start_s
    elapsed_s = run.clock.time_s - run.clock.step_s / 2 - (set_s if math.isnan(stated.start_s) else stated.start_s)
    if elapsed_s < 0:
        return 0.0
    elapsed_s = elapsed_s % ends_s[last] if stated.repeats else elapsed_s
    return float(levels[min(int(np.searchsorted(ends_s, elapsed_s)), last)])


@inlined
def read_load(setup: Setup, tracked: Tracked, row: Array, state: Array) -> None:
    """Keep the sample's load, and the current that it means. With none, or an unbelievable one, the last is held."""
    run, load, is_power = tracked.run, tracked.run.load, math.isnan(row[samples.CURRENT])
    level = setup.options.sensors.discharge_sign * (
        row[samples.POWER] / setup.options.sensors.series if is_power else row[samples.CURRENT]
    )
    level /= setup.options.sensors.parallel
    voltage_v = mean_reading_v(tracked.cells)
    voltage_v = _last_voltage_v(setup, run) if math.isnan(voltage_v) else voltage_v
    current_a, odd_load = level / voltage_v if is_power else level, run.faults.odd_load
    unheard_of, is_unmeasured = abs(current_a) > 2 * load.highest_a, math.isnan(load.level) or load.is_stated
    if abs(current_a) > _HIGHEST_RATE * setup.model[C_MAX] or (
        unheard_of
        and odd_load.evidence < _HELD_SAMPLES
        and _leaves_voltage_unmoved(setup.model, tracked, current_a, state)
    ):
        vote(run.faults, odd_load, True)
    elif not math.isnan(level):
        if odd_load.evidence > 0 and not unheard_of:
            load.rejected_time_s = run.clock.time_s
        settle(run.faults, odd_load, False)
        if is_unmeasured:
            run.history.is_power = not math.isnan(row[samples.POWER])
        load.level, load.is_power, load.is_stated = level, is_power, False
        load.highest_a = max(load.highest_a, abs(current_a))
    elif is_unmeasured and setup.stated_steps.size:
        load.level, load.is_power, load.is_stated = _stated_level(setup, run), setup.options.stated.is_power, True
    load.previous_a = load.current_a
    if not math.isnan(load.level):
        load.current_a = load.level / voltage_v if load.is_power else load.level


@inlined
def _last_voltage_v(setup: Setup, run: RunMemory) -> float:
    full_v: float = setup.model[FULL_V]
    return full_v if math.isnan(run.voltage.mean_v) else run.voltage.mean_v


@inlined
def miss_v(run: RunMemory, cell: CellMemory) -> float:
    """How far the cell's reading is above what the filter expected; NaN with no reading."""
    return cell.reading_v - (cell.emf_v - cell.resistance_ohm * run.load.current_a)


@inlined
def share_pack_reading(tracked: Tracked) -> None:
    """Where cells have filters of their own but only the pack was measured, let them keep their differences."""
    if len(tracked.cells) > 1 and not tracked.run.voltage.is_per_cell:
        emf_v, resistance_ohm = _mean_source(tracked.cells)
        current_a = tracked.run.load.current_a
        for cell in tracked.cells:
            cell.reading_v += cell.emf_v - cell.resistance_ohm * current_a - (emf_v - resistance_ohm * current_a)


@inlined
def remove_spikes(setup: Setup, tracked: Tracked) -> None:
    """Reject the voltages that are far from what the filter expects."""
    run, load, complete = tracked.run, tracked.run.load, True
    for cell in tracked.cells:
        allowed_v = _SPIKE_SHARE * setup.model[FULL_V] + abs(cell.drop_v) + 3 * abs(cell.last_miss_v)
        cell.usual_miss_change_v += (abs(cell.miss_change_v) - cell.usual_miss_change_v) / MISS_SAMPLES
        change_v = miss_v(run, cell) - cell.last_miss_v
        cell.miss_change_v = 0.0 if math.isnan(change_v + cell.last_v) else change_v
        if _REMOVES_SPIKES and abs(miss_v(run, cell)) > allowed_v:
            cell.spike_v = cell.reading_v
            _reject(run, cell)
        if math.isnan(cell.reading_v):
            complete = False
        else:
            cell.last_miss_v = miss_v(run, cell)
    if load.is_power and not complete:
        emf_v, resistance_ohm = _mean_source(tracked.cells)
        load.current_a = current_for_power(emf_v, resistance_ohm, load.level, setup.options.sensors.lowest_v)[0]


@inlined
def smooth_current(setup: Setup, run: RunMemory, step_s: float) -> None:
    """Smooth the current's small, quick changes away, unless the model is exact.

    They may be the sensor's noise, which the voltage does not follow, and the filter would read that as no resistance.
    """
    load = run.load
    load.settled_a += (load.current_a - load.settled_a) * min(step_s / _SETTLING_S, 1.0)
    change_a = load.current_a - load.smoothed_a
    size = change_a / (_RIPPLE * max(abs(load.smoothed_a), 15 * IDLE_RATE * setup.model[C_MAX]))
    smoothed_a = load.smoothed_a + change_a * min(step_s / _RIPPLE_S + size**4, 1.0)
    load.smoothed_a = smoothed_a if _SMOOTHS_RIPPLE and setup.options.doubts.model_error_v > 0 else load.current_a


@inlined
def keep_readings(setup: Setup, tracked: Tracked, row: Array) -> None:
    """Remember what was believed of a sample: its voltages, its load and the place on the route."""
    run = tracked.run
    run.voltage.newest_lowest_v = math.nan
    for cell in tracked.cells:
        if cell.reading_v < run.voltage.newest_lowest_v or math.isnan(run.voltage.newest_lowest_v):
            run.voltage.newest_lowest_v = cell.reading_v
    if not math.isnan(run.voltage.newest_lowest_v):
        run.voltage.mean_v = mean_reading_v(tracked.cells)
    if not (math.isnan(run.load.level) or run.load.is_stated):
        _keep_load(setup, run)
    progress, leg, distance_m = run.progress, row[samples.LEG], row[samples.LEG_DISTANCE]
    # With no distance, the way along a leg is reckoned from when it was first reported.
    if leg >= 0 and (distance_m >= 0 or leg != progress.leg):
        progress.leg, progress.leg_time_s = leg, run.clock.time_s
        progress.leg_distance_m = distance_m if distance_m >= 0 else 0.0


@inlined
def _keep_load(setup: Setup, run: RunMemory) -> None:
    """A gap after a rest was rest. Of any other gap nothing is known, so it is left out of the history."""
    load, history, idle_a = run.load, run.history, IDLE_RATE * setup.model[C_MAX]
    per_ampere = _last_voltage_v(setup, run) if history.is_power else 1.0
    if run.clock.gap_s > 0 and load.previous_a <= idle_a:
        add_to_history(history, max(load.previous_a, 0.0) * per_ampere, run.clock.gap_s, False)
    level = load.level if load.is_power and history.is_power else load.current_a * per_ampere
    # The first sample ends no interval, yet it is all that is known of the load.
    add_to_history(history, level, max(run.clock.step_s, 1e-3), load.current_a > idle_a)
