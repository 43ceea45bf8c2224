"""A pack's capacity over its runs, and when it will fall under a level.

The local linear trend model of Harvey 1989, Forecasting, Structural Time Series Models and the Kalman Filter, is solved
as a Gaussian process. Its three variances are unknown, so the forecasts on a grid of them are averaged by evidence.

    capacity[n] = level[n] + scatter,     level[n + 1] = level[n] + rate[n] + walk,     rate[n + 1] = rate[n] + walk
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from prognoser.learning.series import running_median
from prognoser.learning.summary import RunSummary
from prognoser.schema import Array, Schema

# Only the latest runs speak of the present rate of fading, and this many bound the work.
MOST_RUNS = 200
FEWEST_RUNS = 5
# Further ahead than this many runs, a bound is null.
HORIZON_RUNS = 10_000
# The candidates for the scatter of one run's estimate, for the walk of the capacity and for the walk of its rate of
# fading, each in shares of the capacity a run. The runs themselves say which to believe.
_SCATTERS = (0.001, 0.003, 0.01, 0.03, 0.1)
_LEVEL_WALKS = (0.0003, 0.001, 0.003, 0.01, 0.03)
_RATE_WALKS = (3e-6, 3e-5, 3e-4)
# Before any run is seen, the rate of fading is known to this share of the capacity a run.
_RATE_STD = 0.01
# A run is odd if it is off the median of this many runs around it by more than this share of the capacity.
_NEIGHBOURS, _ODD_SHARE = 7, 0.05
# This share of the filter's own deviation is new with each run. The rest repeats, and does not blur a trend.
_OWN_ERROR_SHARE = 0.5


class CapacityTrend(Schema):
    """Where a pack's capacity stands, and how many more runs it has above `level_ah`."""

    capacity_ah: float
    """Now, with the scatter of single runs smoothed away."""
    capacity_std_ah: float
    fade_ah_per_run: float
    """Positive while the capacity falls."""
    level_ah: float
    confidence: float
    runs_left_lower: int | None
    """This and the next two are null where the capacity may well stay above the level for 10,000 runs."""
    runs_left_median: int | None
    runs_left_upper: int | None


def capacity_trend(summaries: Sequence[RunSummary], level_ah: float, confidence: float = 0.9) -> CapacityTrend | None:
    """From one pack's summaries in order. None until five of them show its health."""
    known = [(number, each.health) for number, each in enumerate(summaries[-MOST_RUNS:]) if each.health]
    if len(known) < FEWEST_RUNS:
        return None
    unit_ah = float(np.median([health.capacity_ah for _, health in known]))
    runs = np.array([number for number, _ in known], dtype=float)
    shares = np.array([health.capacity_ah for _, health in known]) / unit_ah
    # The first runs of a group are often far off, and so is one on the wrong pack. Their neighbours tell on them.
    nearby = running_median(shares, _NEIGHBOURS, "reflect")
    doubts = (shares - nearby) ** 2 * (np.abs(shares - nearby) > _ODD_SHARE)
    doubts += (np.array([health.capacity_std / health.capacity for _, health in known]) * _OWN_ERROR_SHARE) ** 2
    ahead = np.unique(np.geomspace(1, HORIZON_RUNS + 1, 600).round()) - 1
    times = len(summaries[-MOST_RUNS:]) - 1 + ahead
    forecasts = [
        _forecast(runs, shares - 1, doubts + scatter**2, times, walks)
        for scatter, *walks in product(_SCATTERS, _LEVEL_WALKS, _RATE_WALKS)
    ]
    evidences, means, stds = (np.array(column) for column in zip(*forecasts, strict=True))
    weights = np.exp(evidences - evidences.max())
    weights /= weights.sum()
    mean = weights @ means
    under = np.maximum.accumulate(weights @ ndtr((level_ah / unit_ah - 1 - means) / stds))
    places = np.searchsorted(under, [(1 - confidence) / 2, 0.5, (1 + confidence) / 2])
    lower, median, upper = (int(ahead[place]) if place < len(ahead) else None for place in places)
    return CapacityTrend(
        capacity_ah=unit_ah * (1 + mean[0]),
        capacity_std_ah=unit_ah * np.sqrt(weights @ (stds[:, 0] ** 2 + (means[:, 0] - mean[0]) ** 2)),
        fade_ah_per_run=unit_ah * (mean[0] - mean[1]),
        level_ah=level_ah,
        confidence=confidence,
        runs_left_lower=lower,
        runs_left_median=median,
        runs_left_upper=upper,
    )


def _forecast(
    runs: Array, values: Array, noises: Array, times: Array, walks: list[float]
) -> tuple[float, Array, Array]:
    """The log evidence of the values under one Gaussian process, and its mean and deviation at `times`."""
    level_walk, rate_walk = walks

    def covariance(a: Array, b: Array) -> Array:
        first, last = np.minimum(a, b), np.maximum(a, b)
        walked: Array = level_walk**2 * first + rate_walk**2 * first**2 * (3 * last - first) / 6
        return 1 + _RATE_STD**2 * a * b + walked

    root = linalg.cholesky(covariance(runs[:, None], runs) + np.diag(noises), lower=True)
    whitened = linalg.solve_triangular(root, np.column_stack([values, covariance(runs[:, None], times)]), lower=True)
    misses, gains = whitened[:, 0], whitened[:, 1:]
    variances = (covariance(times, times) - (gains**2).sum(axis=0)).clip(1e-12)
    return float(-misses @ misses / 2 - np.log(root.diagonal()).sum()), misses @ gains, np.sqrt(variances)
