"""Where a run ends by itself: at a recharge, a swap or a restarted clock, and not at a hop, a pause or regeneration.

With u the share of the capacity drawn since the state of charge s₀, and s_V the one that the voltage now suggests,

    a measured recharge:  the charge put back with no break > min(a tenth of the capacity, nearly all of u)
    charge that is back:  s_V - (s₀ - u) > u / 2, clear of the doubt about both, and the voltage has risen to match

Charge that is back came with a swap if the voltage leapt, and otherwise from a charger that the sensor does not see.
"""

import math
from typing import Literal

import numpy as np

from prognoser.battery import samples
from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined, outlined
from prognoser.loads.history import DURATION, LONG_PAUSE_S, RECHARGE_SHARE
from prognoser.models.layout import C_MAX, FULL_V, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis.faults import settle
from prognoser.tracking.diagnosis.symptoms import rested_v
from prognoser.tracking.filter.hypotheses import BLEND, copy_estimate, estimate_of, leader, leading, soc_std
from prognoser.tracking.filter.start import start_from_voltage
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.memory import RunMemory, Tracked
from prognoser.tracking.runs.counting import count_anew, forget_crossing
from prognoser.tracking.runs.trough import forget_trough
from prognoser.tracking.scales import CLEAR_SHARE, IDLE_RATE, LEAST_CHARGE

Ending = Literal["recharge", "swap", "clock_restart"]
ENDINGS: tuple[Ending | None, ...] = (None, "recharge", "swap", "clock_restart")
GOES_ON, RECHARGE, SWAP, CLOCK_RESTART = range(len(ENDINGS))

# A battery is another, or recharged, once it has regained this share of the charge drawn, and at least this share of
# its capacity. A rested voltage and a model's error can each make up a good part of what was drawn, but not half.
_REGAINED, _LEAST_REGAINED = 0.5, 0.04
# Charge that goes in with no break, for longer than a pause, is also a recharge once it is this share of all that was
# drawn. From the second share of the capacity on it is one however brief. Regeneration and a passing sun give less.
_REFILLED, _SURELY_RECHARGED = 0.9, 0.3
# A battery that was left at rest and comes back emptier by this share of its capacity is another.
_LOST_AT_REST = 0.15
# Each of these changes must also stand clear of the doubt about it, by this many standard deviations.
_CLEAR_STDS = 1.5
# The voltage must have risen by this share of what the charge regained would give, counted from the curve's knee up.
_RISE_SHARE, _KNEE_SOC = 1 / 3, 0.15
# It has leapt if this share of that rise came from one sample to the next.
_LEAP_SHARE = 0.25
# A swap shows within this many seconds of that leap, or this many samples.
_SWAP_SHOWS_S, _SWAP_SHOWS_SAMPLES = 120.0, 12


@inlined
def _end(setup: Setup, tracked: Tracked, ending: int) -> None:
    if setup.options.publishing.ends_runs:
        tracked.run.news.ending = ending


@inlined
def part_after(run: RunMemory, time_s: float, last_s: float) -> None:
    """The next discharge has the samples after `time_s`. This one has the rest, or only those up to `last_s`."""
    run.news.next_from_s, run.news.last_s = np.nextafter(time_s, math.inf), last_s


@outlined
def go_on_from(setup: Setup, tracked: Tracked, estimate: Estimate) -> None:
    """Count from another charge: that of the next discharge, or a better guess at how this one began."""
    count_anew(setup.model, tracked, estimate)
    forget_crossing(tracked)
    forget_trough(tracked.run.trough)
    settle(tracked.run.faults, tracked.run.faults.overcounted, False)


@inlined
def open_circuit_at(model: Array, tracked: Tracked, soc: float) -> float:
    return rested_v(model, leading(tracked, 0).mean, min(max(soc, 0.0), 1.0))


@inlined
def least_fuller_soc(model: Array, run: RunMemory, soc_std: float) -> float:
    """The state of charge from which the charge counts as being back, for a voltage that tells it this well."""
    used = run.count.used_c / model[C_MAX]
    # Each estimate was started from one voltage, with twice the variance that this has.
    doubt = math.hypot(soc_std, run.count.from_soc_std) / math.sqrt(2)
    return float(run.count.from_soc - used + max(_REGAINED * used, _LEAST_REGAINED) + _CLEAR_STDS * doubt)


@inlined
def _is_fuller_pack(setup: Setup, tracked: Tracked, by_voltage: Estimate) -> bool:
    least_soc = least_fuller_soc(setup.model, tracked.run, soc_std(setup.model, by_voltage))
    return bool(state_of_charge(setup.model, by_voltage.mean) > least_soc)


@inlined
def has_risen_to(model: Array, tracked: Tracked, voltage_v: float) -> bool:
    """Whether the battery was ever seen to be much emptier than this open-circuit voltage. If not, the count is off."""
    count = tracked.run.count
    counted_v = open_circuit_at(model, tracked, max(count.from_soc - count.used_c / model[C_MAX], _KNEE_SOC))
    return bool(tracked.run.trough.rise_v > max(_RISE_SHARE * (voltage_v - counted_v), CLEAR_SHARE * model[FULL_V]))


@inlined
def _has_leapt(run: RunMemory) -> bool:
    """A charger's start is a leap too, but the battery then stays on it, doing no work, until the charge shows."""
    idle_s = run.clock.time_s - max(run.trough.leap_time_s, run.work.hard_time_s)
    is_on_charger = idle_s > max(_SWAP_SHOWS_S, _SWAP_SHOWS_SAMPLES * run.clock.step_s)
    return run.trough.leap_v > _LEAP_SHARE * run.trough.rise_v and not is_on_charger


@outlined
def note_charge_back(setup: Setup, tracked: Tracked, by_voltage: Estimate) -> None:
    """A run whose voltage has only ever risen has not begun, whatever the sensor has counted on the charger."""
    run, trough = tracked.run, tracked.run.trough
    if trough.used_c <= LEAST_CHARGE * setup.model[C_MAX]:
        run.crossing.watch.reached_s = math.nan
        # Neither a load that eases nor a slope that is not yet known must pass for a charger.
        if min(trough.rise_v - trough.drop_v, trough.last_v - trough.voltage_v) > CLEAR_SHARE * setup.model[FULL_V]:
            part_after(run, run.clock.time_s - run.clock.step_s, -math.inf)
    elif run.clock.gap_s > 0 or _has_leapt(run):
        run.news.next_from_s = run.clock.time_s if run.clock.gap_s > 0 else trough.leap_time_s
        _end(setup, tracked, SWAP)
    else:
        part_after(run, run.clock.time_s, run.work.hard_time_s)
        _end(setup, tracked, RECHARGE)
    go_on_from(setup, tracked, by_voltage)


@outlined
def note_swap(setup: Setup, tracked: Tracked, by_voltage: Estimate) -> None:
    """Judge the charge that the first cell's voltage suggests, after an interruption or a jump."""
    run, model, soc = tracked.run, setup.model, state_of_charge(setup.model, by_voltage.mean)
    lost = state_of_charge(model, leading(tracked, 0).mean) - soc
    was_at_rest = max(abs(run.load.previous_a), abs(run.load.current_a)) <= IDLE_RATE * model[C_MAX]
    has_risen = has_risen_to(model, tracked, open_circuit_at(model, tracked, soc))
    if was_at_rest and lost > _LOST_AT_REST + _CLEAR_STDS * soc_std(model, by_voltage):
        if run.count.used_c > LEAST_CHARGE * model[C_MAX]:
            run.news.next_from_s = run.clock.time_s
            _end(setup, tracked, SWAP)
        go_on_from(setup, tracked, by_voltage)
    elif has_risen and _is_fuller_pack(setup, tracked, by_voltage):
        note_charge_back(setup, tracked, by_voltage)


@inlined
def note_jump(setup: Setup, tracked: Tracked) -> None:
    """A jump before the run has begun only corrects the start. A later one may be a swap."""
    run, jumped = tracked.run, leading(tracked, 0)
    run.start.initial_soc_suspect |= run.start.initial_soc_unchecked
    if run.start.initial_soc_unchecked:
        go_on_from(setup, tracked, jumped)
    elif run.count.used_c <= LEAST_CHARGE * setup.model[C_MAX]:
        note_charge_back(setup, tracked, jumped)
    else:
        note_swap(setup, tracked, jumped)


@inlined
def note_recharge(setup: Setup, tracked: Tracked) -> None:
    run, capacity_c = tracked.run, setup.model[C_MAX]
    recharged_c, drawn_c = run.count.recharged_c, run.count.used_c + run.count.recharged_c
    enough_c = _SURELY_RECHARGED * capacity_c
    if run.history.pause[DURATION] > LONG_PAUSE_S:
        enough_c = min(RECHARGE_SHARE * capacity_c, _REFILLED * drawn_c)
    has_begun = run.history.count > 0 and drawn_c > LEAST_CHARGE * capacity_c
    if has_begun and recharged_c > max(enough_c, LEAST_CHARGE * capacity_c):
        part_after(run, run.count.charged_time_s, math.nan)
        _end(setup, tracked, RECHARGE)


@outlined
def note_clock_restart(setup: Setup, tracked: Tracked, row: Array) -> None:
    """Judge a late sample. One that is back at the run's first time with a fuller pack is evidence enough."""
    run, voltage_v = tracked.run, row[samples.VOLTAGE] / setup.options.sensors.series
    has_restarted = run.faults.clock_went_back.is_present
    is_back_at_start = (
        row[samples.TIME] <= run.clock.first_time_s and run.count.used_c > LEAST_CHARGE * setup.model[C_MAX]
    )
    if setup.options.publishing.ends_runs and is_back_at_start and voltage_v > setup.options.cutoff_v:
        # The blend is free to use here, as it is worked out anew before the loop returns. With no load assumed, the
        # voltage gives the least charge that it can mean.
        copy_estimate(tracked, 0, leader(tracked.cells[0]), BLEND)
        start_from_voltage(setup, estimate_of(tracked, 0, BLEND), voltage_v, 0.0, False)
        has_restarted |= _is_fuller_pack(setup, tracked, estimate_of(tracked, 0, BLEND))
    if has_restarted:
        _end(setup, tracked, CLOCK_RESTART)
