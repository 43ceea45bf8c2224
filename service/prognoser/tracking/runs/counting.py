"""Coulomb counting, which shows where a discharge begins and ends, whatever the filter believes.

used = ∫ I dt since the battery was at its fullest,    capacity shown at the cut-off = used / (s_first - s_cutoff)
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import copy_into, inlined, outlined
from prognoser.compiled.stack import scratch
from prognoser.models.dynamics import RESISTANCE, VOLTAGE_ERROR, scale_lags, voltage
from prognoser.models.layout import C_MAX, CHARGE, charge_at, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis.screening import possible_v
from prognoser.tracking.filter.hypotheses import leader, leading, soc_std
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.memory import Tracked
from prognoser.tracking.runs.cutoff import ABOVE, REACHED, UNDER, Measurement, judge_reading
from prognoser.tracking.scales import IDLE_RATE, TELLING_CHARGE, TELLING_SPAN

# The charge drawn shows the capacity only if gaps hide no more than this share of it.
_TOLERABLE_GUESS = 0.05
# The search for the state of charge at the cut-off walks down in steps of this size.
_SOC_STEP = 0.002


@inlined
def count_anew(model: Array, tracked: Tracked, estimate: Estimate) -> None:
    """Start the count from an estimate's state of charge."""
    count, start = tracked.run.count, tracked.run.start
    count.from_soc, count.from_soc_std = state_of_charge(model, estimate.mean), soc_std(model, estimate)
    count.used_c = count.guessed_c = tracked.run.trough.used_c = 0.0
    start.highest_soc = start.highest_soc if start.highest_soc > count.from_soc else count.from_soc


@inlined
def count_charge(setup: Setup, tracked: Tracked, step_s: float) -> None:
    run, count, drawn_c = tracked.run, tracked.run.count, tracked.run.load.current_a * step_s
    is_discharging = run.load.current_a > IDLE_RATE * setup.model[C_MAX]
    count.used_c += drawn_c
    count.recharged_c = 0.0 if is_discharging else max(count.recharged_c - drawn_c, 0.0)
    if run.load.current_a < -IDLE_RATE * setup.model[C_MAX]:
        count.charged_time_s = run.clock.time_s
    run.crossing.moved_c += drawn_c
    if count.used_c <= 0 or math.isnan(count.from_soc):
        count_anew(setup.model, tracked, leading(tracked, 0))
    if is_discharging and count.used_c > 0:
        for index, cell in enumerate(tracked.cells):
            resistance = tracked.means[index, leader(cell), RESISTANCE]
            usual = resistance if math.isnan(cell.usual_resistance) else cell.usual_resistance
            cell.usual_resistance = usual + (resistance - usual) * min(drawn_c / count.used_c, 1.0)


@outlined
def _shown_capacity(setup: Setup, tracked: Tracked, index: int) -> float:
    """The capacity with which the model, under the present load, would reach the cut-off after the charge drawn."""
    count, cell, model = tracked.run.count, tracked.cells[index], setup.model
    state = scratch(tracked.means.shape[-1:])
    copy_into(state, leading(tracked, index).mean)
    scale_lags(model, state, cell.usual_resistance / state[RESISTANCE])
    state[RESISTANCE], state[VOLTAGE_ERROR], span = cell.usual_resistance, 0.0, 0.0
    while span < count.from_soc + 0.1:
        state[CHARGE] = charge_at(model, count.from_soc - span)
        if not voltage(model, state, tracked.run.load.current_a) > setup.options.cutoff_v:
            break
        span += _SOC_STEP
    if span < TELLING_SPAN or count.guessed_c > _TOLERABLE_GUESS * count.used_c:
        return math.nan
    return float((count.used_c + count.guessed_c) / (span * model[C_MAX]))


@inlined
def forget_crossing(tracked: Tracked) -> None:
    tracked.run.crossing.voltage_v, tracked.run.crossing.was_believed = math.nan, False
    for cell in tracked.cells:
        cell.shown_capacity = math.nan


@inlined
def note_crossing(setup: Setup, tracked: Tracked) -> None:
    """A battery that has reached its cut-off stays past it, however the voltage recovers once the load is off."""
    run, crossing, cutoff_v, lowest_v = tracked.run, tracked.run.crossing, setup.options.cutoff_v, math.nan
    if abs(crossing.moved_c) > TELLING_CHARGE * setup.model[C_MAX] and not math.isnan(crossing.voltage_v):
        forget_crossing(tracked)
    # A collapse can be too steep for the filter to believe at first, so the cut-off is shown the spikes too.
    for cell in tracked.cells:
        if possible_v(cell) < lowest_v or math.isnan(lowest_v):
            lowest_v = possible_v(cell)
    now = Measurement(run.clock.time_s, lowest_v, run.load.level)
    verdict, crossing.cutoff_v = judge_reading(crossing.watch, now, cutoff_v, setup.options.cutoff_for_s), cutoff_v
    if verdict in (UNDER, REACHED):
        for index, cell in enumerate(tracked.cells):
            if possible_v(cell) <= cutoff_v and math.isnan(cell.shown_capacity) and not crossing.was_believed:
                cell.shown_capacity = _shown_capacity(setup, tracked, index)
        crossing.voltage_v, crossing.moved_c = crossing.watch.dip.voltage_v, 0.0
        crossing.was_believed |= verdict == REACHED
    elif verdict == ABOVE and not (crossing.was_believed or math.isnan(crossing.voltage_v)):
        forget_crossing(tracked)
