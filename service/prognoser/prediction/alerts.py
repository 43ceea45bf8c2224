"""Alerts on predictions. One is raised at its threshold and cleared only well above it, so that it does not flap."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from prognoser.battery.config import BatteryConfig
from prognoser.battery.results import Prediction
from prognoser.schema import Schema
from prognoser.tracking.diagnosis.notices import DISTRUSTING_CODES, SURPRISE_CODE

AlertCode = Literal["reserve", "completion", "cutoff", "untrusted", "surprise", "silent", "turn_back"]

# The reserve's alert clears at this many times the reserve, and the completion's this far above its chance.
RESERVE_CLEARS_AT, COMPLETION_MARGIN = 1.2, 0.1
# A climb draws up to about this many times the load of the rest of a flight.
_CLIMB_LOAD = 2.5

# Once the countdown to turning back has run out, it starts again only if that gains this share of the time home, and
# this long. The alert clears once the vehicle may go on for as long as the way home takes, and this much more.
_SECOND_CHANCE, _LEAST_SECOND_CHANCE_S, _TURN_BACK_MARGIN_S = 0.05, 10.0, 60.0

TAKEN_OUT = "This alert was taken out of the config."


class AlertChange(Schema):
    """An alert that was raised or cleared."""

    time_s: float | None
    code: AlertCode
    active: bool
    value: float | None
    """The lower bound in seconds for `reserve` and `cutoff`, the chance for `completion`, the number of warnings
    behind it for `untrusted` and `surprise`, the seconds without a sample for `silent`, and `turn_back_s` for
    `turn_back`. Null if there is none."""
    threshold: float
    message: str


class _Verdict(NamedTuple):
    value: float | None
    threshold: float
    raises: bool
    clears: bool
    message: str


def alert_changes(
    config: BatteryConfig, active: Mapping[AlertCode, float], prediction: Prediction
) -> Iterator[AlertChange]:
    """What `prediction` raises and clears, given the thresholds of the active alerts."""
    for code, verdict in _verdicts(config, prediction).items():
        if verdict is None and code in active:
            verdict = _Verdict(None, active[code], False, True, TAKEN_OUT)
        if verdict is not None and (verdict.clears if code in active else verdict.raises):
            yield AlertChange(
                time_s=prediction.time_s,
                code=code,
                active=code not in active,
                value=verdict.value,
                threshold=verdict.threshold,
                message=verdict.message,
            )


def _verdicts(config: BatteryConfig, prediction: Prediction) -> dict[AlertCode, _Verdict | None]:
    """None for an alert that is not set. Bounds that are not trusted can raise an alert, but never clear one."""
    settings, horizon_s = config.alerts, config.prediction.horizon_s
    reserve_s, level = settings.reserve_s, settings.min_completion_probability
    is_watched = settings.are_set or config.home is not None
    of_bounds: dict[AlertCode, _Verdict | None] = {}
    if prediction.status != "unknown":
        of_bounds = {
            "reserve": None if reserve_s is None else _reserve(prediction, reserve_s, horizon_s),
            "completion": None if level is None else _completion(prediction, level),
            "cutoff": _cutoff(prediction) if is_watched else None,
            "turn_back": None if config.home is None else _turn_back(prediction),
        }
    if not prediction.trusted:
        of_bounds = {code: verdict and verdict._replace(clears=False) for code, verdict in of_bounds.items()}
    return of_bounds | {
        "untrusted": _untrusted(prediction) if is_watched else None,
        "surprise": _surprise(prediction) if is_watched else None,
    }


def _reserve(prediction: Prediction, reserve_s: float, horizon_s: float) -> _Verdict:
    lower_s = prediction.rul_lower_s
    if lower_s is None:
        return _Verdict(None, reserve_s, False, horizon_s >= reserve_s, "The time left is beyond the horizon.")
    clears = lower_s >= RESERVE_CLEARS_AT * reserve_s
    side = "under" if lower_s < reserve_s else "well above" if clears else "down to about"
    message = f"The lower bound on the time left, {math.floor(lower_s)} s, is {side} the reserve of {reserve_s:g} s."
    # The operator has watched the last bound count down through the reserve, and a slightly better one undoes nothing.
    raises = not clears if prediction.reason == "reserve" else lower_s < reserve_s
    return _Verdict(lower_s, reserve_s, raises and not reserve_can_wait(prediction, reserve_s), clears, message)


def reserve_can_wait(prediction: Prediction, reserve_s: float) -> bool:
    """Whether a low bound is only the doubt of a take-off, which the next moments will settle.

    A calibrated median allows for the climb, so the alert then goes by the geometric mean of it and the lower bound.
    That still falls to nothing with the lower bound, however hopeful the median is.
    """
    lower_s, median_s = prediction.rul_lower_s, prediction.rul_median_s
    if not prediction.provisional or lower_s is None or median_s is None:
        return False
    is_calibrated = "calibration" in prediction.corrections
    return (math.sqrt(lower_s * median_s) if is_calibrated else median_s * _CLIMB_LOAD) >= reserve_s


def _completion(prediction: Prediction, level: float) -> _Verdict:
    chance = prediction.completion_probability
    if chance is None:
        return _Verdict(None, level, False, prediction.status != "depleted", "The plan has no end left to reach.")
    low = chance < level
    side = "under" if low else "well above"
    message = f"The chance of finishing the plan, {chance:.1%}, is {side} the required {100 * level:g}%."
    return _Verdict(chance, level, low, chance >= level + min(COMPLETION_MARGIN, (1 - level) / 2), message)


def says_to_turn_back(prediction: Prediction) -> bool:
    """A vehicle that is at home has nothing to turn back from."""
    left_s, home_s = prediction.turn_back_s, prediction.to_home.time_s.median if prediction.to_home else 0.0
    slack_s = max(_SECOND_CHANCE * home_s, _LEAST_SECOND_CHANCE_S) if prediction.reason == "turn_back" else 0.0
    return left_s is not None and left_s <= slack_s and home_s > 0


def _turn_back(prediction: Prediction) -> _Verdict:
    left_s, way = prediction.turn_back_s, prediction.to_home
    if left_s is None or way is None:
        return _Verdict(None, 0.0, False, False, "")
    if says_to_turn_back(prediction):
        message = (
            f"Turn back now. The way home takes about {way.time_s.median:.0f} s and {way.energy_wh.median:.3g} Wh."
        )
        return _Verdict(left_s, 0.0, True, False, message)
    if way.time_s.median == 0:
        return _Verdict(left_s, 0.0, False, True, "The vehicle is home.")
    clears = left_s >= way.time_s.upper + _TURN_BACK_MARGIN_S
    return _Verdict(left_s, 0.0, False, clears, f"The vehicle may go on for {math.floor(left_s)} s more.")


def _cutoff(prediction: Prediction) -> _Verdict:
    depleted = prediction.status == "depleted"
    message = "The battery has reached its cut-off." if depleted else "The battery is above its cut-off again."
    return _Verdict(prediction.rul_lower_s, 0.0, depleted, not depleted, message)


def _untrusted(prediction: Prediction) -> _Verdict:
    if prediction.trusted:
        return _Verdict(0, 1, False, True, "The bounds can be relied on again.")
    distrusting = [warning for warning in prediction.warnings if warning.code in DISTRUSTING_CODES]
    causes = distrusting or prediction.warnings[-1:]
    messages = ["The time left is not known.", *(cause.message for cause in causes)]
    return _Verdict(max(len(causes), 1), 1, True, False, " ".join(messages))


def _surprise(prediction: Prediction) -> _Verdict:
    for warning in prediction.warnings:
        if warning.code == SURPRISE_CODE:
            return _Verdict(1, 1, True, False, warning.message)
    return _Verdict(0, 1, False, True, "The charge has followed the count again for a while.")
