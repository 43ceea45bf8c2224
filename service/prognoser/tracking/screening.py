"""Judging a sample's readings before the filter sees them, and noting what they say afterwards."""

import math
from typing import Any

from prognoser.battery import samples
from prognoser.battery.tuning import Tuning
from prognoser.compiling import copy_into, inlined, kernel
from prognoser.loads.history import record
from prognoser.models.dynamics import step, voltage
from prognoser.models.layout import C_MAX, FULL_V
from prognoser.schema import Array

# This many odd readings in a row are a real change.
LASTING = 5
# A reading speaks for this much of the time before it at most.
READING_SPAN_S = 30.0
# Of the full voltage: no cell jumps further than this beyond what its load explains, and none reads higher.
SPIKE_V, _HIGHEST_V = 0.06, 1.35
# Capacities a second: 500 C is a fault or a wrong unit, and under C/50 is no discharge to speak of.
_HIGHEST_RATE, IDLE_RATE = 500 / 3600, 0.02 / 3600


@inlined
def known_mean(values: Array) -> float:
    total, count = 0.0, 0
    for value in values:
        if not math.isnan(value):
            total, count = total + value, count + 1
    return total / count if count else math.nan


@inlined
def reject(head: Any, measured: Array, cell: int) -> None:
    measured[cell] = math.nan
    head["rejected_count"] += 1
    head["rejected_time_s"] = head["time_s"]


@inlined
def read_voltages(head: Any, tuning: Tuning, model: Array, row: Array, measured: Array) -> bool:
    """Fill `measured` with the possible voltages. True if each is its own cell's, not the pack's average."""
    own = False
    for column in range(samples.FIRST_CELL, len(row)):
        own = own or not math.isnan(row[column])
    impossible = 0
    for cell in range(len(measured)):
        measured[cell] = row[samples.FIRST_CELL + cell] if own else row[samples.VOLTAGE] / tuning.series
        if measured[cell] < tuning.lowest_v or measured[cell] > _HIGHEST_V * model[FULL_V]:
            reject(head, measured, cell)
            impossible += 1
    if impossible:
        head["impossible_voltage_streak"] += 1
    elif not math.isnan(known_mean(measured)):
        head["impossible_voltage_streak"] = 0.0
    return own


@kernel
def _is_load_spike(
    head: Any, model: Array, mean: Array, current_a: float, measured_v: float, dt_s: float, state: Array
) -> bool:
    """Whether a load far over any before it has left the voltage unmoved."""
    copy_into(state, mean)
    step(model, state, current_a, min(dt_s, READING_SPAN_S))
    sag_v = voltage(model, mean, head["current_a"]) - voltage(model, state, current_a)
    return bool(abs(sag_v) > SPIKE_V * model[FULL_V] and (head["voltage_v"] - measured_v) / sag_v < 0.25)


@inlined
def read_load(
    head: Any, tuning: Tuning, model: Array, mean: Array, row: Array, measured_v: float, dt_s: float, state: Array
) -> None:
    """Keep the sample's load, and the current that it means. With none, or an unbelievable one, the last is held."""
    is_power = math.isnan(row[samples.CURRENT])
    load = tuning.discharge_sign * (row[samples.POWER] / tuning.series if is_power else row[samples.CURRENT])
    load /= tuning.parallel
    voltage_v = head["voltage_v"] if math.isnan(measured_v) else measured_v
    voltage_v = model[FULL_V] if math.isnan(voltage_v) else voltage_v
    current_a = load / voltage_v if is_power else load
    unheard_of = abs(current_a) > 2 * head["highest_a"]
    if abs(current_a) > _HIGHEST_RATE * model[C_MAX] or (
        unheard_of
        and head["odd_load_streak"] < LASTING - 2
        and _is_load_spike(head, model, mean, current_a, measured_v, dt_s, state)
    ):
        head["odd_load_streak"] += 1
    elif not math.isnan(load):
        # A load that went on was real, and only the voltage was late.
        if head["odd_load_streak"] > 0 and not unheard_of:
            head["load_rejected_time_s"] = head["time_s"]
        head["load"], head["load_is_power"], head["odd_load_streak"] = load, 1.0 * is_power, 0.0
        head["highest_a"] = max(head["highest_a"], abs(current_a))
        if math.isnan(head["history_is_power"]):
            head["history_is_power"] = 0.0 if math.isnan(row[samples.POWER]) else 1.0
    if not math.isnan(head["load"]):
        head["current_a"] = head["load"] / voltage_v if head["load_is_power"] else head["load"]


@inlined
def note_voltages(head: Any, model: Array, measured: Array, dt_s: float) -> None:
    head["newest_lowest_v"] = math.nan
    for measured_v in measured:
        if measured_v < head["newest_lowest_v"] or math.isnan(head["newest_lowest_v"]):
            head["newest_lowest_v"] = measured_v
    voltage_v, current_a = known_mean(measured), head["current_a"]
    if math.isnan(voltage_v):
        return
    first = math.isnan(head["voltage_v"])
    head["voltage_v"] = voltage_v
    # With more charge in it and as much current going in, a battery's voltage is never lower.
    head["charged_c"] = max(head["charged_c"] - current_a * dt_s, 0.0)
    if first or head["charged_c"] == 0:
        head["before_charge_v"], head["before_charge_a"] = voltage_v, current_a
    elif (
        head["charged_c"] > 0.005 * model[C_MAX]
        and current_a < min(0.9 * head["before_charge_a"], -IDLE_RATE * model[C_MAX])
        and voltage_v < head["before_charge_v"] - 0.01 * model[FULL_V]
    ):
        head["sign_suspect_time_s"] = head["time_s"]


@inlined
def note_progress(head: Any, row: Array) -> None:
    leg, distance_m = row[samples.LEG], row[samples.LEG_DISTANCE]
    # With no distance, the way along a leg is reckoned from when it was first reported.
    if leg >= 0 and (distance_m >= 0 or leg != head["leg"]):
        head["leg"], head["leg_time_s"] = leg, head["time_s"]
        head["leg_distance_m"] = distance_m if distance_m >= 0 else 0.0


@inlined
def note_load(head: Any, model: Array, before_a: float, gap_s: float, dt_s: float) -> None:
    """Add the load to the history. A gap after a rest was rest; of any other, nothing is known."""
    if math.isnan(head["load"]):
        return
    idle_a, current_a, per_ampere = IDLE_RATE * model[C_MAX], head["current_a"], 1.0
    if head["history_is_power"]:
        per_ampere = model[FULL_V] if math.isnan(head["voltage_v"]) else head["voltage_v"]
    if gap_s > 0 and before_a <= idle_a:
        record(head["history"], max(before_a, 0.0) * per_ampere, gap_s, False)
    load = head["load"] if head["load_is_power"] and head["history_is_power"] else current_a * per_ampere
    # The first sample ends no interval, yet it is all that is known of the load.
    record(head["history"], load, max(dt_s, 1e-3), current_a > idle_a)
