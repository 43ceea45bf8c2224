"""Alerts on predictions. One is raised at its threshold and cleared only well above it, so that it does not flap."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from prognoser.battery.config import BatteryConfig
from prognoser.battery.results import Prediction
from prognoser.schema import Schema

AlertCode = Literal["reserve", "completion"]

RESERVE_CLEARS_AT = 1.2
COMPLETION_MARGIN = 0.1


class AlertChange(Schema):
    """An alert that a prediction raised or cleared."""

    time_s: float | None
    code: AlertCode
    active: bool
    value: float | None
    """The lower bound in seconds for `reserve`, the chance for `completion`; null where there is none."""
    threshold: float
    message: str


class _Reading(NamedTuple):
    value: float | None
    low: bool
    clear: bool
    message: str


def alert_changes(
    config: BatteryConfig, active: Mapping[AlertCode, float], prediction: Prediction
) -> Iterator[AlertChange]:
    """What `prediction` raises and clears, given the thresholds of the active alerts. An unknown one does neither."""
    if prediction.status == "unknown":
        return
    thresholds: dict[AlertCode, float | None] = {
        "reserve": config.alerts.reserve_s,
        "completion": config.alerts.min_completion_probability,
    }
    for code, threshold in thresholds.items():
        if threshold is None:
            reading = _Reading(None, False, True, "This alert was taken out of the config.")
        elif code == "reserve":
            reading = _reserve(prediction, threshold, config.prediction.horizon_s)
        else:
            reading = _completion(prediction, threshold)
        if reading.clear if code in active else reading.low:
            yield AlertChange(
                time_s=prediction.time_s,
                code=code,
                active=reading.low,
                value=reading.value,
                threshold=active[code] if threshold is None else threshold,
                message=reading.message,
            )


def _reserve(prediction: Prediction, reserve_s: float, horizon_s: float) -> _Reading:
    lower_s = prediction.rul_lower_s
    if lower_s is None:
        return _Reading(None, False, horizon_s >= reserve_s, "The time left is beyond the horizon.")
    low = lower_s < reserve_s
    side = "under" if low else "well above"
    message = f"The lower bound on the time left, {lower_s:.0f} s, is {side} the reserve of {reserve_s:g} s."
    return _Reading(lower_s, low, lower_s >= RESERVE_CLEARS_AT * reserve_s, message)


def _completion(prediction: Prediction, level: float) -> _Reading:
    chance = prediction.completion_probability
    if chance is None:
        return _Reading(None, False, prediction.status != "depleted", "The plan has no end left to reach.")
    low = chance < level
    side = "under" if low else "well above"
    message = f"The chance of finishing the plan, {chance:.1%}, is {side} the required {100 * level:g}%."
    return _Reading(chance, low, chance >= level + min(COMPLETION_MARGIN, (1 - level) / 2), message)
