"""Screening: deciding which of a sample's readings to believe, before the filter takes them in.

A reading must lie in the range that such a battery can have, and a voltage must also pass a validation gate:

    |V - V_expected| ≤ k V_full + |expected drop under load| + 3 |the last miss|
"""

import math
from collections.abc import Sequence

import numpy as np

from prognoser.battery import samples
from prognoser.battery.setup import Sensors, Setup
from prognoser.compiled.compiling import copy_into, inlined, outlined
from prognoser.compiled.stack import scratch
from prognoser.models.dynamics import current_for_power, step, voltage
from prognoser.models.layout import C_MAX, FULL_V
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.diagnosis.faults import settle, vote
from prognoser.tracking.filter.hypotheses import leading
from prognoser.tracking.memory import CellMemory, RunMemory, Tracked
from prognoser.tracking.runs.clock import READING_SPAN_S
from prognoser.tracking.scales import IDLE_RATE, MISFIT_SHARE, WILD_SHARE

_REMOVES_SPIKES = switch("spikes", "A voltage far from the expected one is kept from the filter")
_MENDS_TAPS = switch("cell_taps", "Neighbouring cells that miss in opposite ways are taken at their mean")
_SMOOTHS_RIPPLE = switch("ripple", "The filter is given the current without its small, quick changes")

# No cell reads higher than this many times its full voltage.
_HIGHEST_SHARE = 1.35
# A charger that keeps a battery full holds it between these many times its full voltage.
_LOWEST_FLOAT, _HIGHEST_FLOAT = 1.04, 1.15
# The misses of two neighbours that share a bad tap cancel to within this share of their size.
_TAP_MISMATCH = 0.3
# A load of this many capacities a second, 500 C, is a fault or a wrong unit.
_HIGHEST_RATE = 500 / 3600
# A load is real if the voltage sags by at least this share of what the model expects of it.
_LEAST_SAG = 0.25
# A load that goes on for more than this many samples is real, and only the voltage is late.
_HELD_SAMPLES = 3
# Changes of the current under this share of it are smoothed over about this time.
_RIPPLE, _RIPPLE_S = 0.4, 10.0
# A battery's voltage settles after a change of load in about this many seconds.
_SETTLING_S = 60.0


@inlined
def mean_reading_v(cells: Sequence[CellMemory]) -> float:
    """The mean over the cells that have a reading; NaN if none has."""
    total_v, count = 0.0, 0
    for cell in cells:
        if not math.isnan(cell.reading_v):
            total_v, count = total_v + cell.reading_v, count + 1
    return total_v / count if count else math.nan


@inlined
def possible_v(cell: CellMemory) -> float:
    """The cell's reading, even if it was too far from the expected one to believe."""
    return cell.spike_v if math.isnan(cell.reading_v) else cell.reading_v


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
    run, readings, sensors = tracked.run, tracked.run.voltage, setup.options.sensors
    readings.is_per_cell, cell_voltages_v = False, row[samples.FIRST_CELL :]
    for voltage_v in cell_voltages_v:
        readings.is_per_cell |= not math.isnan(voltage_v)
    is_rested = math.isnan(readings.mean_v) or abs(run.load.current_a) <= IDLE_RATE * setup.model[C_MAX]
    lowest_v, highest_v, is_impossible = sensors.lowest_rested_v if is_rested else sensors.lowest_v, -math.inf, False
    for index, cell in enumerate(tracked.cells):
        cell.reading_v = cell_voltages_v[index] if readings.is_per_cell else row[samples.VOLTAGE] / sensors.series
        cell.spike_v, highest_v = math.nan, cell.reading_v if cell.reading_v > highest_v else highest_v
        if cell.reading_v < lowest_v or cell.reading_v > _HIGHEST_SHARE * setup.model[FULL_V]:
            _reject(run, cell)
            is_impossible = True
    readings.is_low = -math.inf < highest_v <= setup.options.cutoff_v
    readings.is_impossible = is_impossible and math.isnan(mean_reading_v(tracked.cells))
    if is_impossible or highest_v > -math.inf:
        vote(run.faults, run.faults.impossible_voltage, is_impossible)
    # A logger with a supply of its own reads nothing while the pack is out.
    readings.is_interrupted |= is_impossible and run.faults.impossible_voltage.is_present


@outlined
def _leaves_voltage_unmoved(model: Array, tracked: Tracked, current_a: float) -> bool:
    """Whether the voltage fails to sag as it must under this current."""
    run, mean = tracked.run, leading(tracked, 0).mean
    state = scratch(mean.shape)
    copy_into(state, mean)
    step(model, state, current_a, min(run.clock.step_s, READING_SPAN_S))
    sag_v = voltage(model, mean, run.load.current_a) - voltage(model, state, current_a)
    seen_v = run.voltage.mean_v - mean_reading_v(tracked.cells)
    return bool(abs(sag_v) > WILD_SHARE * model[FULL_V] and seen_v / sag_v < _LEAST_SAG)


@outlined
def stated_level(setup: Setup, run: RunMemory) -> float:
    """The level that the config states for the step before the newest sample, or NaN before the plan starts."""
    stated, progress, ends_s, levels = setup.options.stated, run.progress, setup.stated_steps[0], setup.stated_steps[1]
    last = len(levels) - 1
    if stated.follows_legs and progress.leg >= 0:
        return float(levels[int(min(progress.leg, last))])
    set_s = run.clock.first_time_s if math.isnan(progress.start_s) else progress.start_s
    elapsed_s = run.clock.time_s - run.clock.step_s / 2 - (set_s if math.isnan(stated.start_s) else stated.start_s)
    if elapsed_s < 0:
        return math.nan
    elapsed_s = elapsed_s % ends_s[last] if stated.repeats else elapsed_s
    return float(levels[min(int(np.searchsorted(ends_s, elapsed_s)), last)])


@inlined
def sent_load(sensors: Sensors, row: Array) -> float:
    """One cell's current, or else its power, with discharge positive."""
    level = row[samples.POWER] / sensors.series if math.isnan(row[samples.CURRENT]) else row[samples.CURRENT]
    return float(sensors.discharge_sign * level / sensors.parallel)


@inlined
def read_load(setup: Setup, tracked: Tracked, row: Array) -> None:
    """Keep the sample's load, and the current that it means. With none, or an unbelievable one, the last is held."""
    run, load, is_power = tracked.run, tracked.run.load, math.isnan(row[samples.CURRENT])
    level, voltage_v = sent_load(setup.options.sensors, row), mean_reading_v(tracked.cells)
    voltage_v = last_voltage_v(setup, run) if math.isnan(voltage_v) else voltage_v
    current_a, odd_load = level / voltage_v if is_power else level, run.faults.odd_load
    unheard_of, is_unmeasured = abs(current_a) > 2 * load.highest_a, math.isnan(load.level) or load.is_stated
    if abs(current_a) > _HIGHEST_RATE * setup.model[C_MAX] or (
        unheard_of and odd_load.evidence < _HELD_SAMPLES and _leaves_voltage_unmoved(setup.model, tracked, current_a)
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
        level = stated_level(setup, run)
        load.level = 0.0 if math.isnan(level) else level
        load.is_power, load.is_stated = setup.options.stated.is_power, True
    load.previous_a = load.current_a
    if not math.isnan(load.level):
        load.current_a = load.level / voltage_v if load.is_power else load.level


@inlined
def last_voltage_v(setup: Setup, run: RunMemory) -> float:
    full_v: float = setup.model[FULL_V]
    return full_v if math.isnan(run.voltage.mean_v) else run.voltage.mean_v


@inlined
def miss_v(run: RunMemory, cell: CellMemory) -> float:
    """How far the cell's reading is above what the filter expected; NaN with no reading."""
    return cell.reading_v - (cell.emf_v - cell.resistance_ohm * run.load.current_a)


@inlined
def remove_float(setup: Setup, tracked: Tracked) -> None:
    """A voltage somewhat above a full cell's, with no load, is a charger's. The battery is then just full."""
    run, full_v = tracked.run, setup.model[FULL_V]
    voltage_v, is_unloaded = mean_reading_v(tracked.cells), run.load.current_a <= IDLE_RATE * setup.model[C_MAX]
    is_floating = is_unloaded and not math.isnan(run.load.level) and full_v < voltage_v < _HIGHEST_FLOAT * full_v
    run.voltage.float_v = voltage_v - full_v if is_floating and voltage_v > _LOWEST_FLOAT * full_v else 0.0
    for cell in tracked.cells:
        cell.reading_v -= run.voltage.float_v


@outlined
def mend_taps(model: Array, tracked: Tracked) -> None:
    """A bad tap between two cells moves a voltage from one to the other, and leaves their sum right."""
    run, cells, common_v, count, is_seen = tracked.run, tracked.cells, 0.0, 0, False
    if not run.voltage.is_per_cell or not _MENDS_TAPS:
        return
    for cell in cells:
        if not math.isnan(cell.reading_v):
            count += 1
            common_v += (miss_v(run, cell) - common_v) / count
    for index in range(len(cells) - 1):
        first_v, second_v = miss_v(run, cells[index]) - common_v, miss_v(run, cells[index + 1]) - common_v
        moved_v = (first_v - second_v) / 2
        if abs(moved_v) > MISFIT_SHARE * model[FULL_V] and abs(first_v + second_v) < _TAP_MISMATCH * abs(moved_v):
            cells[index].reading_v -= moved_v
            cells[index + 1].reading_v += moved_v
            is_seen = True
    vote(run.faults, run.faults.loose_tap, is_seen)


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
        allowed_v = WILD_SHARE * setup.model[FULL_V] + abs(cell.drop_v) + 3 * abs(cell.last_miss_v)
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
    change_a = load.current_a - load.smoothed_a
    size = change_a / (_RIPPLE * max(abs(load.smoothed_a), 15 * IDLE_RATE * setup.model[C_MAX]))
    smoothed_a = load.smoothed_a + change_a * min(step_s / _RIPPLE_S + size**4, 1.0)
    load.smoothed_a = smoothed_a if _SMOOTHS_RIPPLE and setup.options.doubts.model_error_v > 0 else load.current_a
    load.settled_a += (load.current_a - load.settled_a) * min(step_s / _SETTLING_S, 1.0)


@inlined
def keep_readings(tracked: Tracked, row: Array) -> None:
    """Remember what was believed of a sample: its voltages and the place on the route."""
    run = tracked.run
    run.voltage.newest_lowest_v = math.nan
    for cell in tracked.cells:
        if cell.reading_v < run.voltage.newest_lowest_v or math.isnan(run.voltage.newest_lowest_v):
            run.voltage.newest_lowest_v = cell.reading_v
    if not math.isnan(run.voltage.newest_lowest_v):
        run.voltage.mean_v = mean_reading_v(tracked.cells) + run.voltage.float_v
    progress, leg, distance_m = run.progress, row[samples.LEG], row[samples.LEG_DISTANCE]
    # With no distance, the way along a leg is reckoned from when it was first reported.
    if leg >= 0 and (distance_m >= 0 or leg != progress.leg):
        progress.leg, progress.leg_time_s = leg, run.clock.time_s
        progress.leg_distance_m = distance_m if distance_m >= 0 else 0.0
