"""Scoring each discharge against its own end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from prognoser.battery.results import Prediction
from prognoser.learning import scores
from prognoser.learning.log import Log
from prognoser.learning.series import held, tamed
from prognoser.schema import Array

# By name. None has no finite value, such as the width of bounds that are mostly open above.
Scores = dict[str, float | None]


class UnscorableError(Exception):
    """A discharge that has nothing to score. The message says why."""


@dataclass(frozen=True)
class Evaluation:
    """One discharge's predictions, and their scores."""

    name: str
    trace: scores.Trace
    scores: Scores


def to_true_end(log: Log, cell_cutoff_v: float, series: int) -> Log:
    """A discharge up to its first crossing of the cut-off."""
    cutoff_v = cell_cutoff_v * series
    ended = log.until_cutoff(cutoff_v, cell_cutoff_v)
    voltage_v = held(log.voltage_v)
    if ended is None and np.median(voltage_v) > cutoff_v:
        what, limit_v = ("it", cutoff_v) if log.cell_voltages_v is None else ("its weakest cell", cell_cutoff_v)
        raise UnscorableError(
            f"it never reaches the cut-off of {limit_v:.4g} V, so its true end is unknown; {what} falls to about "
            f"{log.lowest_voltage_v():.4g} V. If it did run out, check --cutoff-v and --series"
        )
    if ended is None or load_start_s(ended) == ended.time_s[-1]:
        raise UnscorableError(f"it starts at or under the cut-off of {cutoff_v:.4g} V; check --cutoff-v and --series")
    return ended


def loaded_times_s(log: Log) -> Array:
    """When the current is over a fifth of its mean. Idling before and after that is no part of the discharge."""
    current_a = tamed(log.current_a) if len(log) else log.current_a
    return log.time_s[current_a > 0.2 * current_a.mean()] if current_a.sum() > 0 else log.time_s[:0]


def load_start_s(log: Log) -> float:
    loaded_s = loaded_times_s(log)
    return float(loaded_s[0] if len(loaded_s) else log.time_s[0])


def score(log: Log, predictions: Sequence[Prediction], alpha: float, lambda_: float) -> Evaluation:
    """`log` ends at its cut-off."""
    trace = scores.Trace.of(predictions, load_start_s(log), float(log.time_s[-1]))
    judged = trace.judged()
    if not len(judged.time_s):
        raise UnscorableError(
            f"no prediction falls between 10% and 90% of its {trace.end_s - trace.start_s:.4g} s; lower --every-s"
        )
    found = {
        "relative_accuracy": scores.relative_accuracy(judged),
        "relative_deviation": scores.relative_deviation(judged),
        "alpha_lambda": float(scores.alpha_lambda(trace, alpha, lambda_)),
        "prognostic_horizon_s": scores.prognostic_horizon_s(trace, alpha),
        "convergence_s": scores.convergence_s(judged),
        "coverage": scores.coverage(judged),
        "width": scores.width(judged),
        "early": scores.early(judged),
        "late": scores.late(judged),
        "interval_score": scores.interval_score(judged, predictions[0].confidence),
    }
    return Evaluation(log.name, trace, {name: x if math.isfinite(x) else None for name, x in found.items()})


def mean_scores(evaluations: Sequence[Evaluation]) -> Scores:
    """Each discharge weighs the same. A score that one of them lacks has no mean."""
    means: Scores = {}
    for name in evaluations[0].scores:
        known = [x for evaluation in evaluations if (x := evaluation.scores[name]) is not None]
        means[name] = fmean(known) if len(known) == len(evaluations) else None
    return means
