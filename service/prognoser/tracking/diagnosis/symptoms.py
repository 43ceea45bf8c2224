"""Fault detection: each rule here is something that a sound battery with sound sensors never does.

A rule turns one sample into evidence for or against one of the faults in `faults.py`, which adds it up.
"""

import math

from prognoser.battery import samples
from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import copy_into, inlined, outlined
from prognoser.compiled.stack import scratch
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR, open_circuit_v
from prognoser.models.layout import C_MAX, CHARGE, FULL_V, charge_at, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis.faults import SURE, settle, vote, weigh
from prognoser.tracking.diagnosis.screening import mean_reading_v, miss_v, sent_load
from prognoser.tracking.filter.hypotheses import leading
from prognoser.tracking.memory import Stillness, Tracked
from prognoser.tracking.scales import (
    CLEAR_SHARE,
    IDLE_RATE,
    LEAST_CHARGE,
    MISFIT_SHARE,
    NOISE_SHARE,
    RECENT_SAMPLES,
    START_CHARGE,
    SURE_STDS,
    TELLING_CHARGE,
    WILD_SHARE,
)

# No battery of the model's kind has a capacity outside these ratios to the model's, or a resistance above this one.
_LEAST_CAPACITY, _MOST_CAPACITY, _MOST_RESISTANCE = 0.35, 1.8, 6.0
# Nor has it a state of charge above this.
_MOST_SOC = 1.12
PLAUSIBLE, ODD_CAPACITY, ODD_RESISTANCE, ODD_CHARGE, ODD_VOLTAGE = range(5)
# A pack of too many cells would rest at over this many times the full voltage, even if only this share of the model's
# drop were real.
_OVERFULL, _SURE_SHARE_OF_DROP = 1.05, 0.7
# A pack of too few cells starts under this state of charge, and then gives more than it held.
_NEARLY_EMPTY = 0.05
# A wrong sign shows only under load, so it is remembered for this many seconds.
SIGN_MEMORY_S = 300.0
# A load under this many capacities a second, C/20, may be the offset and noise of a sensor that measures nothing.
_NOTHING_RATE = 0.05 / 3600
# A fall of the voltage with no load is explained if this share of the capacity was measured meanwhile. It takes three
# falls, since a load that has just stopped explains one and a swap another.
_EXPLAINING_CHARGE, _TELLING_FALLS = 0.001, 3
# Falls within this many seconds count as one, since many sensors read zero while motors spin up.
_FALL_SPACING_S = 10.0
# A battery that was just charged falls by itself, to this share of its full voltage at the lowest.
_SETTLED_FULL = 0.96
# A sensor that has changed this often is frozen once it stands still for this many times its longest spell, and for
# this share of the capacity, while the voltage should have fallen by this many of its smallest steps.
_KNOWN_CHANGES, _FROZEN_SPELLS, _FROZEN_CHARGE, _FROZEN_STEPS = 10, 10.0, 0.015, 4.0
# Any sensor is frozen once the voltage should have fallen by this share of full.
_FROZEN_FALL = 0.05
# A change of load explains what this many times the immediate resistance gives. Beyond that, it takes this many turns
# to tell two batteries, since a coarse sensor also goes to and fro now and then.
_WHOLE_RESISTANCE, _TELLING_TURNS = 3.0, 20
# Senders that take turns in batches overlap by up to this many steps. Their voltages must be this share of full apart,
# and one such sample outweighs this many that come in order.
_OVERLAP_STEPS, _SENDERS_APART, _ORDERLY_SAMPLES = 10, 0.015, 10


@inlined
def absurdity(model: Array, mean: Array) -> int:
    """Which part of an estimate, if any, no battery of this model could have."""
    if not _LEAST_CAPACITY < mean[CAPACITY] < _MOST_CAPACITY:
        return ODD_CAPACITY
    if mean[RESISTANCE] > _MOST_RESISTANCE:
        return ODD_RESISTANCE
    if state_of_charge(model, mean) > _MOST_SOC:
        return ODD_CHARGE
    return ODD_VOLTAGE if abs(mean[VOLTAGE_ERROR]) > WILD_SHARE * model[FULL_V] else PLAUSIBLE


@outlined
def rested_v(model: Array, mean: Array, soc: float) -> float:
    """The model's open-circuit voltage at this state of charge."""
    state = scratch(mean.shape)
    copy_into(state, mean)
    state[CHARGE] = charge_at(model, soc)
    return open_circuit_v(model, state)


@inlined
def _is_frozen(model: Array, mean: Array, still: Stillness) -> bool:
    if still.samples < SURE or still.drawn_c < max(_FROZEN_CHARGE * model[C_MAX], _FROZEN_SPELLS * still.longest_c):
        return False
    fall_v = rested_v(model, mean, still.soc) - rested_v(model, mean, still.soc - still.drawn_c / model[C_MAX])
    is_known = still.changes >= _KNOWN_CHANGES
    return bool(fall_v > _FROZEN_FALL * model[FULL_V] or (is_known and fall_v > _FROZEN_STEPS * still.resolution_v))


@inlined
def weigh_frozen(model: Array, tracked: Tracked) -> None:
    """This comes before the filter, and keeps a frozen voltage from it."""
    run, is_frozen, has_reading = tracked.run, False, False
    for index, cell in enumerate(tracked.cells):
        still, mean = cell.stillness, leading(tracked, index).mean
        still.drawn_c += max(run.load.current_a, 0.0) * run.clock.step_s
        if cell.reading_v == still.reading_v:
            still.samples += 1
        elif not math.isnan(cell.reading_v):
            if not math.isnan(still.reading_v):
                still.resolution_v = min(still.resolution_v, abs(cell.reading_v - still.reading_v))
                still.changes += 1
            if not run.faults.frozen_voltage.is_present:
                still.longest_c = max(still.longest_c, still.drawn_c if still.samples else 0.0)
            still.reading_v, still.soc = cell.reading_v, state_of_charge(model, mean)
            still.samples, still.drawn_c = 0, 0.0
        has_reading |= not math.isnan(cell.reading_v)
        if _is_frozen(model, mean, still):
            cell.reading_v, is_frozen = math.nan, True
    if has_reading:
        run.voltage.is_interrupted |= run.faults.frozen_voltage.is_present and not is_frozen
        settle(run.faults, run.faults.frozen_voltage, is_frozen)


@inlined
def least_fall_v(setup: Setup) -> float:
    """The least change of a voltage that is not noise."""
    return float(max(SURE_STDS * math.sqrt(setup.options.sensors.noise_variance), NOISE_SHARE * setup.model[FULL_V]))


@inlined
def weigh_dead_current(setup: Setup, tracked: Tracked) -> None:
    """With no load, a battery's voltage rises to its open-circuit voltage or falls to it, but never on past it."""
    run, symptoms, model, suspicion = tracked.run, tracked.run.symptoms, setup.model, tracked.run.faults.dead_current
    nothings = abs(run.load.current_a) / (_NOTHING_RATE * model[C_MAX])
    if nothings > 1 or math.isnan(run.load.level):
        # A small reading may be noise, so it takes a few to show that the sensor works.
        was_present = suspicion.is_present
        weigh(run.faults, suspicion, -(nothings**2) if nothings > 1 else -SURE)
        symptoms.resting_v = symptoms.resting_v if suspicion.evidence else math.nan
        run.voltage.is_interrupted |= was_present and not suspicion.is_present
        return
    if math.isnan(symptoms.resting_v) or run.clock.gap_s > 0:
        symptoms.resting_v, symptoms.resting_moved_c = 0.0, 0.0
        for index in range(len(tracked.cells)):
            mean = leading(tracked, index).mean
            symptoms.resting_v += (open_circuit_v(model, mean) + mean[VOLTAGE_ERROR]) / len(tracked.cells)
        symptoms.resting_v = min(symptoms.resting_v, _SETTLED_FULL * model[FULL_V])
    symptoms.resting_moved_c += run.load.current_a * run.clock.step_s
    voltage_v, fall_v = mean_reading_v(tracked.cells), least_fall_v(setup)
    if voltage_v < symptoms.resting_v - fall_v and not run.clock.time_s - symptoms.fall_time_s < _FALL_SPACING_S:
        symptoms.fall_time_s = run.clock.time_s
        is_explained = symptoms.resting_moved_c > _EXPLAINING_CHARGE * model[C_MAX] and not suspicion.is_present
        weigh(run.faults, suspicion, (-1.0 if is_explained else 1.0) * SURE / (_TELLING_FALLS - 0.5))
        symptoms.resting_v, symptoms.resting_moved_c = voltage_v, 0.0


@inlined
def weigh_misfit(model: Array, tracked: Tracked) -> None:
    """This comes before spikes are removed, since a model that is wrong makes little else."""
    run = tracked.run
    for cell in tracked.cells:
        if not math.isnan(cell.reading_v):
            change_v = abs(miss_v(run, cell)) - run.symptoms.misfit_v
            run.symptoms.misfit_v += change_v / (RECENT_SAMPLES * len(tracked.cells))
    vote(run.faults, run.faults.misfit, run.symptoms.misfit_v > MISFIT_SHARE * model[FULL_V])


@inlined
def weigh_estimates(setup: Setup, tracked: Tracked, step_s: float) -> None:
    """Judge what the filter has made of the sample."""
    run, faults, model, used_c = tracked.run, tracked.run.faults, setup.model, tracked.run.count.used_c
    is_absurd, drop_v = False, 0.0
    for index, cell in enumerate(tracked.cells):
        mean = leading(tracked, index).mean
        is_absurd |= absurdity(model, mean) != PLAUSIBLE
        drop_v += cell.drop_v / mean[RESISTANCE] / len(tracked.cells)
    vote(faults, faults.absurd_state, is_absurd)
    # A pack of too many cells stands out only at the start. Later it passes for a fuller one.
    if 0 < used_c < START_CHARGE * model[C_MAX] + SURE * run.load.current_a * step_s and not faults.overfull.is_present:
        is_high = mean_reading_v(tracked.cells) + _SURE_SHARE_OF_DROP * drop_v > _OVERFULL * model[FULL_V]
        vote(faults, faults.overfull, is_high and run.load.current_a > IDLE_RATE * model[C_MAX])
    highest_soc = run.start.highest_soc
    settle(
        faults, faults.overdrawn, highest_soc < _NEARLY_EMPTY and used_c > (highest_soc + LEAST_CHARGE) * model[C_MAX]
    )


@inlined
def weigh_missing_voltage(model: Array, tracked: Tracked) -> None:
    run, symptoms = tracked.run, tracked.run.symptoms
    symptoms.unwatched_c += run.load.current_a * run.clock.step_s
    if not math.isnan(mean_reading_v(tracked.cells)) or run.faults.frozen_voltage.is_present:
        symptoms.unwatched_c = 0.0
    # A battery that sends no voltage at all was set up to be counted, from its `initial_soc`.
    is_missing = symptoms.unwatched_c > TELLING_CHARGE * model[C_MAX] and not math.isnan(run.voltage.mean_v)
    settle(run.faults, run.faults.missing_voltage, is_missing)


@inlined
def weigh_wrong_sign(model: Array, tracked: Tracked) -> None:
    """With more charge in it and as much current going in, a battery's voltage is never lower."""
    run, symptoms = tracked.run, tracked.run.symptoms
    voltage_v, current_a = mean_reading_v(tracked.cells), run.load.current_a
    if math.isnan(voltage_v):
        return
    symptoms.charged_c = max(symptoms.charged_c - current_a * run.clock.step_s, 0.0)
    if math.isnan(run.voltage.mean_v) or symptoms.charged_c == 0:
        symptoms.before_charge_v, symptoms.before_charge_a = voltage_v, current_a
    elif (
        symptoms.charged_c > LEAST_CHARGE * model[C_MAX]
        and current_a < min(0.9 * symptoms.before_charge_a, -IDLE_RATE * model[C_MAX])
        and voltage_v < symptoms.before_charge_v - CLEAR_SHARE * model[FULL_V]
    ):
        symptoms.sign_suspect_time_s = run.clock.time_s
    settle(run.faults, run.faults.wrong_sign, run.clock.time_s - symptoms.sign_suspect_time_s <= SIGN_MEMORY_S)


@inlined
def _weigh_two_senders(setup: Setup, tracked: Tracked, late_s: float, voltage_v: float, current_a: float) -> None:
    """A sample that is a little late reads much as the newest did, unless it is another battery's."""
    run, weight = tracked.run, 2 * SURE / _TELLING_TURNS
    if not 0 < late_s <= _OVERLAP_STEPS * run.clock.step_s or run.faults.clock_went_back.is_present:
        weigh(run.faults, run.faults.two_senders, -weight / _ORDERLY_SAMPLES)
        return
    explained_v = _WHOLE_RESISTANCE * tracked.cells[0].resistance_ohm * abs(current_a - run.load.current_a)
    is_apart = abs(voltage_v - run.voltage.mean_v) > explained_v + _SENDERS_APART * setup.model[FULL_V]
    weigh(run.faults, run.faults.two_senders, weight if is_apart else -weight)


@inlined
def weigh_two_batteries(setup: Setup, tracked: Tracked, row: Array) -> None:
    """Two batteries under one id take turns, with the same times or not, so this is shown the late samples too."""
    run, symptoms, sensors = tracked.run, tracked.run.symptoms, setup.options.sensors
    voltage_v = row[samples.VOLTAGE] / sensors.series
    voltage_v = row[samples.FIRST_CELL] if math.isnan(voltage_v) and len(row) > samples.FIRST_CELL else voltage_v
    if not voltage_v > sensors.lowest_v:
        return
    current_a = sent_load(sensors, row) / (voltage_v if math.isnan(row[samples.CURRENT]) else 1.0)
    current_a = 0.0 if math.isnan(current_a) else current_a
    _weigh_two_senders(setup, tracked, run.clock.time_s - row[samples.TIME], voltage_v, current_a)
    explained_v = _WHOLE_RESISTANCE * tracked.cells[0].resistance_ohm * abs(current_a - symptoms.sent_a)
    apart_v = abs(voltage_v - symptoms.sent_v)
    is_turn = apart_v > explained_v + NOISE_SHARE * setup.model[FULL_V]
    is_turn &= abs(voltage_v - symptoms.sent_before_v) < apart_v / 2
    weigh(run.faults, run.faults.two_batteries, SURE / _TELLING_TURNS if is_turn else -1.0)
    symptoms.sent_before_v, symptoms.sent_v, symptoms.sent_a = symptoms.sent_v, voltage_v, current_a
