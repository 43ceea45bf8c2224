"""How the bounds have fared over many runs.

The long-term rate of misses has Clopper-Pearson bounds. With m misses and h hits, they are the quantiles

    at least = Beta(m, h + 1) at 5%,     at most = Beta(m + 1, h) at 95%
"""

from collections.abc import Sequence
from statistics import fmean

import numpy as np
from scipy.special import betaincinv

from prognoser.learning.summary import RunScores, RunSummary
from prognoser.learning.ways_taken import WayScores
from prognoser.schema import Schema

# A trend has at most this many periods, each of at least this many runs, since fewer would show only chance.
_MOST_PERIODS, _FEWEST_RUNS_A_PERIOD = 10, 10
_SURE = 0.95


class Period(Schema):
    """The mean of each score over some runs. Each run weighs the same, however many predictions it had."""

    runs: int
    """Those with a prediction to judge. `late` rests on them all."""
    runs_to_cutoff: int
    """Those whose end is known, on which the other figures rest."""
    early: float | None
    """How often the end came before the lower bound: 0.05 for honest 90% bounds."""
    late: float | None
    """How often the battery outlasted the upper bound."""
    accuracy: float | None
    interval_score: float | None
    usable: float | None
    opening: float | None = None
    closing: float | None = None
    """`early` in the first tenth of a run and in the last. The other figures leave those parts out."""
    proven: float | None = None
    """How often a run was seen to reach the lower bound. Like `used`, it rests on all the runs."""
    used: float | None = None
    """The share of its possible length that a run took."""
    held: float | None = None
    """How often the bounds held the true end, over the whole of a run."""
    early_at_least: float | None = None
    early_at_most: float | None = None
    """How often the end comes before the lower bound in the long term, allowing for how few runs there are. Each is
    95% sure, and is for the worst of a run's opening, middle and closing."""


class WayRecord(WayScores):
    """The mean of each over the runs that took such a way."""

    runs: int


class TrackRecord(Period):
    """The figures over all the runs given, and over consecutive periods of them."""

    trend: list[Period]
    """Oldest first."""
    rehearsal: Period | None = None
    """The runs that stopped short, each scored as if its lowest voltage had been the cut-off."""
    to_finish: WayRecord | None = None
    to_home: WayRecord | None = None


def track_record(summaries: Sequence[RunSummary]) -> TrackRecord:
    """`summaries` are in the order of the runs."""
    scored = [summary.scores for summary in summaries if summary.scores]
    periods = max(min(len(scored) // _FEWEST_RUNS_A_PERIOD, _MOST_PERIODS), 1)
    parts = np.array_split(np.arange(len(scored)), periods)
    trend = [_period([scored[k] for k in part]) for part in parts if len(part)]
    rehearsed = [summary.rehearsal for summary in summaries if summary.rehearsal]
    return TrackRecord(
        **dict(_period(scored)),
        trend=trend,
        rehearsal=_period(rehearsed) if rehearsed else None,
        to_finish=_way_record([each.to_finish for each in summaries if each.to_finish]),
        to_home=_way_record([each.to_home for each in summaries if each.to_home]),
    )


def _way_record(scored: Sequence[WayScores]) -> WayRecord | None:
    if not scored:
        return None
    return WayRecord(
        runs=len(scored), **{n: fmean(getattr(each, n) for each in scored) for n in WayScores.model_fields}
    )


def _period(scored: Sequence[RunScores]) -> Period:
    def mean(name: str) -> float | None:
        known = [value for each in scored if (value := getattr(each, name)) is not None]
        return fmean(known) if known else None

    means = {name: mean(name) for name in RunScores.model_fields if name != "predictions"}
    parts = ([getattr(each, name) for each in scored] for name in ("opening", "early", "closing"))
    intervals = [_clopper_pearson(known) for part in parts if (known := [each for each in part if each is not None])]
    return Period(
        runs=len(scored),
        runs_to_cutoff=sum(each.early is not None for each in scored),
        early_at_least=max((lower for lower, _ in intervals), default=None),
        early_at_most=max((upper for _, upper in intervals), default=None),
        **means,
    )


def _clopper_pearson(shares: Sequence[float]) -> tuple[float, float]:
    """Bounds on the mean share. A run's misses come together, so each run counts as one trial, however long it was."""
    misses, hits = sum(shares), len(shares) - sum(shares)
    lower = betaincinv(misses, hits + 1, 1 - _SURE) if misses > 0 else 0.0
    return float(lower), float(betaincinv(misses + 1, hits, _SURE)) if hits > 0 else 1.0
