"""How good a discharge's predictions were, once its end is known.

Relative accuracy, alpha-lambda, prognostic horizon and convergence follow Saxena et al. 2010, Metrics for Offline
Evaluation of Prognostic Performance, applied to the median. A number that a prediction didn't give is infinite here,
so that it counts against the score and is never skipped.
An `unknown` prediction promises nothing, so its lower bound is 0. For the true RUL r and the bounds l and u,

    relative accuracy = max(1 - |median - r| / r, 0)
    interval score    = (u - l + 2 max(l - r, r - u, 0) / (1 - confidence)) / the discharge's length
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from prognoser.battery.results import Prediction
from prognoser.learning.series import Mask
from prognoser.schema import Array

# Before this share of a discharge there is little to go on; after it, any error is huge beside the time left.
JUDGED = (0.1, 0.9)
# The true end is known only to about a sample.
SLACK_S = 1.0
# In the interval score, a bound that is open or further out counts as this many times the discharge's length.
OPEN_BOUND = 10.0


@dataclass(frozen=True, eq=False)
class Trace:
    """The predictions made from the start of a discharge's load to its true end."""

    start_s: float
    end_s: float
    time_s: Array
    lower_s: Array
    median_s: Array
    upper_s: Array
    deviation: Array
    """Each prediction's standard deviation over its mean."""

    @classmethod
    def of(cls, predictions: Sequence[Prediction], start_s: float, end_s: float) -> Self:
        rows = [
            (p.time_s, 0.0 if p.status == "unknown" else p.rul_lower_s, p.rul_median_s, p.rul_upper_s, _deviation(p))
            for p in predictions
            if p.time_s is not None and start_s <= p.time_s < end_s
        ]
        columns = np.array(rows, dtype=float).reshape(-1, 5).T
        return cls(start_s, end_s, *np.where(np.isnan(columns), np.inf, columns))

    @property
    def true_s(self) -> Array:
        return self.end_s - self.time_s

    @property
    def error_s(self) -> Array:
        return np.abs(self.median_s - self.true_s)

    def judged(self) -> Self:
        """The predictions between 10% and 90% of the discharge."""
        return self._only((self._share >= JUDGED[0]) & (self._share <= JUDGED[1]))

    def edges(self) -> tuple[Self, Self]:
        """The predictions in the first tenth and in the last, which is where people decide."""
        return self._only(self._share < JUDGED[0]), self._only(self._share > JUDGED[1])

    @property
    def _share(self) -> Array:
        return (self.time_s - self.start_s) / (self.end_s - self.start_s)

    def _only(self, kept: Mask) -> Self:
        names = ("time_s", "lower_s", "median_s", "upper_s", "deviation")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})


def _deviation(p: Prediction) -> float | None:
    """From the prediction's own moments, or else from a normal distribution with its bounds and median."""
    if p.rul_std_s is not None and p.rul_mean_s:
        return p.rul_std_s / p.rul_mean_s
    if p.rul_lower_s is None or p.rul_upper_s is None or not p.rul_median_s:
        return None
    return (p.rul_upper_s - p.rul_lower_s) / (2 * NormalDist().inv_cdf((1 + p.confidence) / 2)) / p.rul_median_s


def relative_accuracy(trace: Trace) -> float:
    """The mean of 1 - error / true RUL, each no less than 0."""
    return float(np.mean(np.maximum(0.0, 1 - trace.error_s / trace.true_s)))


def relative_deviation(trace: Trace) -> float:
    """The mean of standard deviation / predicted RUL."""
    return float(np.mean(trace.deviation))


def coverage(trace: Trace) -> float:
    """The share of the predictions whose bounds hold the true RUL."""
    return float(np.mean((trace.lower_s - SLACK_S <= trace.true_s) & (trace.true_s <= trace.upper_s + SLACK_S)))


def early(trace: Trace) -> float:
    """The share of the predictions whose lower bound the battery did not reach: the dangerous miss."""
    return float(np.mean(trace.true_s < trace.lower_s - SLACK_S))


def late(trace: Trace) -> float:
    """The share of the predictions whose upper bound the battery outlasted."""
    return float(np.mean(trace.true_s > trace.upper_s + SLACK_S))


def interval_score(trace: Trace, confidence: float) -> float:
    """The mean of width + 2 / (1 - confidence) × miss, over the discharge's length."""
    length_s = trace.end_s - trace.start_s
    lower_s, upper_s = (np.minimum(bound_s, OPEN_BOUND * length_s) for bound_s in (trace.lower_s, trace.upper_s))
    miss_s = np.maximum(lower_s - trace.true_s, trace.true_s - upper_s).clip(0)
    return float(np.mean(upper_s - lower_s + 2 / (1 - confidence) * miss_s)) / length_s


def usable(trace: Trace) -> float:
    """The mean of lower bound / true RUL, each at most 1: what a vehicle gets that turns around on the lower bound."""
    return float(np.mean(np.minimum(trace.lower_s / trace.true_s, 1)))


def width(trace: Trace) -> float:
    """The median of (upper - lower) / true RUL."""
    lower_s = np.where(np.isinf(trace.upper_s), 0.0, trace.lower_s)
    return float(np.median((trace.upper_s - lower_s) / trace.true_s))


def alpha_lambda(trace: Trace, alpha: float, lambda_: float) -> bool:
    """Whether the error is within `alpha` of the true RUL, `lambda_` of the way from the first prediction on."""
    at_s = trace.time_s[0] + lambda_ * (trace.end_s - trace.time_s[0])
    nearest = np.abs(trace.time_s - at_s).argmin()
    return bool(trace.error_s[nearest] <= alpha * trace.true_s[nearest])


def prognostic_horizon_s(trace: Trace, alpha: float) -> float:
    """The time left from which every error stays within `alpha` of the discharge's length; 0 if the last doesn't."""
    outside = np.flatnonzero(trace.error_s > alpha * (trace.end_s - trace.start_s))
    return float(np.append(trace.true_s, 0.0)[outside.max(initial=-1) + 1])


def convergence_s(trace: Trace) -> float:
    """The distance from the first prediction to the centroid of the area under the error. Smaller is sooner."""
    if len(trace.time_s) < 2 or np.isinf(trace.error_s).any():
        return math.inf
    since_s, errors_s = trace.time_s - trace.time_s[0], trace.error_s[:-1]
    areas = np.diff(since_s) * errors_s
    if not areas.any():
        return 0.0
    middles_s = (since_s[:-1] + since_s[1:]) / 2
    return math.hypot(np.average(middles_s, weights=areas), np.average(errors_s / 2, weights=areas))
