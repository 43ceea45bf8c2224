"""What is kept of a run for good: what it drew, the battery's health, and how its bounds fared."""

import numpy as np

from prognoser.battery.results import Health
from prognoser.learning import scores
from prognoser.learning.run import Run
from prognoser.learning.series import held, step_charges_c
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.prognosis import Tracker, describe
from prognoser.schema import Schema


class RunScores(Schema):
    """How the predictions between 10% and 90% of a run fared. Short of the cut-off, only `late` can be told."""

    predictions: int
    early: float | None = None
    """The share whose lower bound the battery did not reach: the dangerous miss."""
    late: float
    """The share whose upper bound the battery outlasted."""
    accuracy: float | None = None
    """The mean of 1 - the median's error / the true RUL."""
    interval_score: float | None = None
    """Width plus a penalty for misses, over the run's length. Lower is better."""
    usable: float | None = None
    """The mean of lower bound / true RUL."""


class RunSummary(Schema):
    """One run. Times are telemetry times, and amounts are the pack's."""

    first_time_s: float | None = None
    last_time_s: float | None = None
    duration_s: float | None = None
    """From when the load came on to the cut-off, or else to the last load."""
    end_time_s: float | None = None
    """When that span ended."""
    charge_ah: float | None = None
    """Drawn, here and in `energy_wh`. A recharge at the run's start or end does not count against it."""
    energy_wh: float | None = None
    reached_cutoff: bool = False
    health: Health | None = None
    """At the run's end."""
    scores: RunScores | None = None


def summarise(run: Run, tracker: Tracker | None = None) -> RunSummary:
    """`tracker` is the run's last. Without it the samples are filtered afresh, from the model's first health."""
    if not len(times_s := run.log.time_s):
        return RunSummary()
    battery, tracker = run.replayer(), tracker or run.replayed.tracker
    run = run.without_outer_recharges()
    log, span = run.log, run.span
    charges_ah = step_charges_c(log.time_s, log.current_a) / COULOMBS_PER_AH
    has_load, has_voltage = (not np.isnan(values).all() for values in (log.current_a, log.voltage_v))
    return RunSummary(
        first_time_s=times_s[0],
        last_time_s=times_s[-1],
        duration_s=span.end_s - span.start_s if span else None,
        end_time_s=span.end_s if span else None,
        charge_ah=charges_ah.sum() if has_load else None,
        energy_wh=charges_ah @ held(log.voltage_v) if has_load and has_voltage else None,
        reached_cutoff=span is not None and span.reached_cutoff,
        health=describe(battery, tracker).health if span and has_voltage else None,
        scores=_scores(run),
    )


def _scores(run: Run) -> RunScores | None:
    if run.span is None:
        return None
    trace = scores.Trace.of(run.predictions, run.span.start_s, run.span.end_s).judged()
    if not len(trace.time_s):
        return None
    if not run.span.reached_cutoff:
        return RunScores(predictions=len(trace.time_s), late=scores.late(trace))
    return RunScores(
        predictions=len(trace.time_s),
        early=scores.early(trace),
        late=scores.late(trace),
        accuracy=scores.relative_accuracy(trace),
        interval_score=scores.interval_score(trace, run.config.prediction.confidence),
        usable=scores.usable(trace),
    )
