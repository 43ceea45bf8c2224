"""Warnings about a run's telemetry. Each says what to do."""

import math

from prognoser.battery.battery import Battery
from prognoser.battery.results import Notice
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR
from prognoser.models.layout import state_of_charge
from prognoser.tracking.screening import LASTING
from prognoser.tracking.tracker import Tracker

# Of the full voltage.
_MISFIT_V, _VOLTAGE_ERROR_V = 0.03, 0.06
_LEAST_CAPACITY, _MOST_CAPACITY, _MOST_RESISTANCE, _MOST_SOC = 0.35, 1.8, 6.0, 1.12
_NEARLY_EMPTY, _OVERDRAWN = 0.05, 0.005
_SIGN_MEMORY_S = 300.0
_UNLIKE_STDS = 3.3


def mismatch_cause(battery: Battery, tracker: Tracker) -> str | None:
    """Why the model cannot explain the telemetry, if it cannot."""
    run = tracker.run
    cell, voltage_streak = battery.cell, run.voltage.impossible_streak
    if voltage_streak >= LASTING or (voltage_streak and math.isnan(run.voltage.mean_v)):
        return f"The voltage is impossible for a pack of {cell.full_v * battery.config.series:.3g} V when full"
    if run.symptoms.overfull_streak >= LASTING:
        return "The voltage has been higher than the model's when full"
    if run.start.soc < _NEARLY_EMPTY and run.load.used_c > (run.start.soc + _OVERDRAWN) * cell.capacity_c:
        return "The voltage at the start was an empty battery's, yet the battery goes on"
    if run.load.odd_streak >= LASTING:
        return "The load is more than such a battery could carry"
    for mean in tracker.means.tolist():
        if not _LEAST_CAPACITY < mean[CAPACITY] < _MOST_CAPACITY:
            return f"The voltage falls as if the capacity were {mean[CAPACITY]:.0%} of the model's"
        if mean[RESISTANCE] > _MOST_RESISTANCE:
            return f"The voltage sags as if the resistance were {mean[RESISTANCE]:.0f} times the model's"
        if state_of_charge(cell.vector, mean) > _MOST_SOC:
            return "The readings put more charge in the battery than the model holds"
        if abs(mean[VOLTAGE_ERROR]) > _VOLTAGE_ERROR_V * cell.full_v:
            return "The voltage stays far from the model's"
    return "The voltage keeps missing the model's" if run.symptoms.misfit_v > _MISFIT_V * cell.full_v else None


def telemetry_notices(battery: Battery, tracker: Tracker, within_s: float) -> list[Notice]:
    """What is wrong now, and readings rejected in the last `within_s`."""
    run = tracker.run
    notices, time_s = [], run.clock.time_s
    if time_s - run.voltage.rejected_time_s <= within_s:
        message = (
            f"Impossible voltages were left out of the filter: {run.voltage.rejected_count:.0f} in this run, the last "
            f"at {run.voltage.rejected_time_s:.12g} s. Check the sensor, and send null for a missing reading."
        )
        notices.append(Notice(code="voltage_rejected", message=message))
    if time_s - run.load.rejected_time_s <= within_s:
        message = (
            "A load that the voltage did not bear out was left out, just before "
            f"{run.load.rejected_time_s:.12g} s. Check the sensor, and send null for a missing reading."
        )
        notices.append(Notice(code="load_rejected", message=message))
    if run.start.initial_soc_suspect:
        message = "The first voltages contradict initial_soc, so they gave the charge. Check or remove it."
        notices.append(Notice(code="initial_soc_suspect", message=message))
    if run.clock.late_streak >= LASTING:
        message = (
            f"The last {run.clock.late_streak:.0f} samples are older than the newest, at {time_s:.12g} s, and were "
            "not filtered. If the sender's clock restarted, start a new run."
        )
        notices.append(Notice(code="clock_went_back", message=message))
    if time_s - run.symptoms.sign_suspect_time_s <= _SIGN_MEMORY_S:
        other = "negative" if battery.config.discharge_sign == "positive" else "positive"
        message = f'The voltage falls while the battery seems to charge. Set discharge_sign to "{other}".'
        notices.append(Notice(code="current_sign_suspect", message=message))
    if cause := mismatch_cause(battery, tracker):
        message = f"{cause}. Do not trust the bounds: check the model, series, parallel and the units sent."
        notices.append(Notice(code="model_mismatch", message=message))
    elif _is_unlike_model(battery, tracker):
        message = (
            "This battery is further from its model than the tolerances allow, so the bounds may be too hopeful. "
            "Fit a model to its own logs, or widen the tolerances."
        )
        notices.append(Notice(code="unlike_model", message=message))
    return notices


def _is_unlike_model(battery: Battery, tracker: Tracker) -> bool:
    spread = battery.spread
    stds = spread.capacity, spread.resistance, spread.model_error_v
    # Among many cells, one strays further by chance.
    limit = _UNLIKE_STDS**2 + 2 * math.log(len(tracker.means))
    for mean in tracker.means.tolist():
        departures = mean[CAPACITY] - 1, math.log(max(mean[RESISTANCE], 0.01)), mean[VOLTAGE_ERROR]
        if sum((departure / std) ** 2 for departure, std in zip(departures, stds, strict=True) if std > 1e-9) > limit:
            return True
    return False
