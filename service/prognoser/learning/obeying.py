"""What would have become of a vehicle that turned back when told, with its home always `home_s` away.

It turns when the latest lower bound, counted down, reaches `home_s`. Beside that stand the two rules that autopilots
offer: turn at a voltage, and turn at a charge drawn. Each gets the threshold that would have done best in hindsight.

    turn = the prediction's time + max(lower bound - home_s, 0),     stranded where turn + home_s > the cut-off's time
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from prognoser.battery.results import Prediction
from prognoser.learning.log import Log
from prognoser.learning.run import Run, Span
from prognoser.learning.series import held, step_charges_c
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.schema import Array, Schema

# An autopilot acts on a low voltage only once it has lasted, so that a short dip does not end the mission.
_VOLTAGE_SMOOTHING_S = 10.0
_THRESHOLDS_TRIED = 200


class Outcome(Schema):
    """How one rule for turning back did over some runs."""

    runs: int
    stranded: float
    """The share of the runs that reached the cut-off before they were home."""
    used: float
    """The mean share of a run's possible length that was used. A stranded run counts as nothing."""
    threshold: float | None = None
    """In the pack's volts or ampere-hours, for a rule that has one."""


class Comparison(Schema):
    """The bounds beside the thresholds, on the runs after the warm-up. A threshold is null if none was safe enough."""

    home_s: float
    bounds: Outcome
    best_voltage: Outcome | None
    best_charge: Outcome | None
    warm_up: Outcome | None
    """The bounds during the warm-up."""


class Sortie(NamedTuple):
    """A whole logged run, and when a vehicle that obeyed would have turned."""

    run: Run
    turn_s: float


def turning_time_s(turn_s: float, prediction: Prediction, span: Span, home_s: float) -> float:
    """The time to turn after this prediction, given the time before it. A vehicle that has turned stays turned."""
    time_s, lower_s = prediction.time_s, prediction.rul_lower_s
    if time_s is None or lower_s is None or not span.start_s < time_s < turn_s:
        return turn_s
    return time_s + max(lower_s - home_s, 0.0)


def compare(sorties: Sequence[Sortie], warm_up: int, home_s: float, most_stranded: float) -> Comparison | None:
    """None if no log after the warm-up can tell."""
    first, later = _telling(sorties[:warm_up], home_s), _telling(sorties[warm_up:], home_s)
    if not later:
        return None
    spans, logs = [span for _, span in later], [each.run.log for each, _ in later]
    voltage = _best_threshold(logs, spans, _fallen_v, home_s, most_stranded)
    return Comparison(
        home_s=home_s,
        bounds=_outcome([each.turn_s for each, _ in later], spans, home_s),
        best_voltage=voltage and voltage.model_copy(update={"threshold": -(voltage.threshold or 0.0)}),
        best_charge=_best_threshold(logs, spans, _drawn_ah, home_s, most_stranded),
        warm_up=_outcome([each.turn_s for each, _ in first], [span for _, span in first], home_s) if first else None,
    )


def _telling(sorties: Sequence[Sortie], home_s: float) -> list[tuple[Sortie, Span]]:
    """Those whose logs reach the cut-off, with time to go out and back before it."""
    ended = [(each, span) for each in sorties if (span := each.run.span) and span.reached_cutoff]
    return [(each, span) for each, span in ended if span.end_s - span.start_s > 2 * home_s]


def _outcome(
    turns_s: Sequence[float] | Array, spans: Sequence[Span], home_s: float, threshold: float | None = None
) -> Outcome:
    start_s, end_s, _ = np.array(spans).T
    home_at_s = np.clip(turns_s, start_s, end_s) + home_s
    is_safe = home_at_s <= end_s
    used = np.mean(is_safe * (home_at_s - start_s) / (end_s - start_s))
    return Outcome(runs=len(spans), stranded=np.mean(~is_safe), used=used, threshold=threshold)


def _best_threshold(
    logs: Sequence[Log], spans: Sequence[Span], signal: Callable[[Log], Array], home_s: float, most_stranded: float
) -> Outcome | None:
    """The rule is to turn once `signal` has risen to the threshold."""
    signals = [signal(log) for log in logs]
    thresholds = np.quantile(np.concatenate(signals), np.linspace(0, 1, _THRESHOLDS_TRIED))
    turns_s = np.array(
        [
            np.append(log.time_s, math.inf)[np.searchsorted(np.maximum.accumulate(values), thresholds)]
            for log, values in zip(logs, signals, strict=True)
        ]
    )
    outcomes = (_outcome(turns, spans, home_s, limit) for turns, limit in zip(turns_s.T, thresholds, strict=True))
    return max((each for each in outcomes if each.stranded <= most_stranded), key=lambda each: each.used, default=None)


def _fallen_v(log: Log) -> Array:
    """The smoothed voltage, negated so that it rises."""
    gains = np.minimum(np.diff(log.time_s, prepend=-math.inf) / _VOLTAGE_SMOOTHING_S, 1.0)
    smoothed_v, fallen_v = 0.0, []
    for gain, voltage_v in zip(gains.tolist(), held(log.voltage_v).tolist(), strict=True):
        smoothed_v += gain * (voltage_v - smoothed_v)
        fallen_v.append(-smoothed_v)
    return np.array(fallen_v)


def _drawn_ah(log: Log) -> Array:
    drawn_ah: Array = step_charges_c(log.time_s, log.current_a).cumsum() / COULOMBS_PER_AH
    return drawn_ah
