"""What is kept of a run for good: what it drew, the battery's health, and how its bounds fared."""

import math

import numpy as np

from prognoser.battery.results import Health
from prognoser.learning import scores
from prognoser.learning.hindsight import rehearse
from prognoser.learning.run import Run
from prognoser.learning.series import held, step_charges_c
from prognoser.learning.ways_taken import WayScores, way_scores
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.prognosis import Tracker, describe
from prognoser.schema import Schema


class RunScores(Schema):
    """How the predictions between 10% and 90% of a run fared. A figure that needs the true end is null without one."""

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
    opening: float | None = None
    closing: float | None = None
    """`early` in the first tenth of the run, and in the last."""
    proven: float | None = None
    """The share whose lower bound the run was seen to reach. The rest were missed, or never put to the test."""
    used: float | None = None
    """The run's length as a share of what it could have been, by its last prediction."""
    held: float | None = None
    """The share of all its predictions, from first to last, whose bounds held the true end."""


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
    rehearsal: RunScores | None = None
    """For a run that stopped short: how the bounds would have fared, had its lowest voltage been the cut-off."""
    to_finish: WayScores | None = None
    to_home: WayScores | None = None
    """For a run that followed its route to the end, and for one that came home by the way that its config says."""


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
        rehearsal=_rehearsal(run),
        to_finish=(ways := way_scores(run)).get("to_finish"),
        to_home=ways.get("to_home"),
    )


def _scores(run: Run) -> RunScores | None:
    if (span := run.span) is None:
        return None
    whole = scores.Trace.of(run.predictions, span.start_s, span.end_s)
    if not len((trace := whole.judged()).time_s):
        return None
    if span.reached_cutoff:
        return _against_the_end(whole, run.config.prediction.confidence).model_copy(update={"used": 1.0})
    length_s = whole.time_s[-1] + whole.median_s[-1] - span.start_s
    return RunScores(
        predictions=len(trace.time_s),
        late=scores.late(trace),
        proven=1 - scores.early(trace),
        used=min((span.end_s - span.start_s) / length_s, 1.0) if math.isfinite(length_s) else None,
    )


def _rehearsal(run: Run) -> RunScores | None:
    if (span := run.span) is None or span.reached_cutoff or not run.predictions:
        return None
    trace = scores.Trace.of(rehearse(run, span), span.start_s, span.end_s)
    return _against_the_end(trace, run.config.prediction.confidence) if len(trace.judged().time_s) else None


def _against_the_end(whole: scores.Trace, confidence: float) -> RunScores:
    trace = whole.judged()
    opening, closing = (scores.early(each) if len(each.time_s) else None for each in whole.edges())
    return RunScores(
        predictions=len(trace.time_s),
        early=scores.early(trace),
        late=scores.late(trace),
        accuracy=scores.relative_accuracy(trace),
        interval_score=scores.interval_score(trace, confidence),
        usable=scores.usable(trace),
        opening=opening,
        closing=closing,
        proven=1 - scores.early(trace),
        held=scores.coverage(whole),
    )
