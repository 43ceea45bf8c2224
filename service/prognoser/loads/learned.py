"""The default load: the future is like this run so far.

One surrogate is the mean, which drains the battery. Two more are the height of the peaks and the wait for one,
since it is a peak that reaches the cut-off.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prognoser.loads.history import (
    BURST,
    BURST_S,
    DURATION,
    LONG_PAUSE_S,
    PEAK,
    SQUARES,
    TOTAL,
    LoadHistory,
    blocks_until_now,
    running_sum,
)
from prognoser.loads.plan import Peaks, Plan, Rung
from prognoser.schema import Array
from prognoser.uncertainty.distributions import Lognormal, Uniform

# The mean. The past is cut into this many parts, and the scatter of their means gives the standard error.
_PARTS = 10
# The past cannot show everything, so these shares of the load's own deviation and of its mean are added to that.
_UNSEEN_OF_DEVIATION, _UNSEEN_OF_MEAN = 0.05, 0.01
# A mean that would take under this share of what is left in a second is no load, and has no spread worth having.
_NO_DRAIN = 1e-12

# The peaks. Their rungs are the usual highest load in these shares of the past, known to this share of their height.
_RUNG_SHARES = np.array([1, 1 / 4, 1 / 16, 1 / 64])
_UNSEEN_OF_PEAKS = 0.1
RUNG_COUNT = len(_RUNG_SHARES)
# The longest wait for such a peak is this share of that time: less than all, since others nearly as high come too.
_LONGEST_WAIT = 0.6
# A burst is taken to reach between these shares of its peak, which keeps the peak's hold from 0.5 s to 30 s.
_LEAST_BURST, _MOST_BURST = 0.05, 0.95

# A change of level. It is half believed at this many standard errors from the old level, and once it has lasted this
# share of the time left: the first where it stands clear of the load's own swings, up to the second where it does not.
_CHANGE_ERRORS, _CLEAR_CHANGE_LASTS, _DROWNED_CHANGE_LASTS = 8.0, 0.15, 0.75
# A fall to under this share of the mean is a pause, not a level.
_PAUSE_LEVEL = 0.05

# Idling is what comes first, at under this share of the later load, and takes under this share of the charge used.
IDLE_LEVEL, _IDLE_USE = 0.2, 0.25
# Long rests are part of the load once there have been this many.
HABITUAL_RESTS = 3

# A climb lasts up to this many seconds. Afterwards the load is under this share of the mean so far, and the climb
# weighs on that mean until this share of the charge is used.
_CLIMB_S, _EASED_OFF, _CLIMB_USE = 60.0, 0.9, 0.15


class Stretch(NamedTuple):
    """Some blocks of the past, newest first, with running sums."""

    blocks: Array
    ages_s: Array
    totals: Array

    @classmethod
    def of(cls, blocks: Array) -> "Stretch":
        return cls(blocks, running_sum(blocks, DURATION), running_sum(blocks, TOTAL))

    @property
    def duration_s(self) -> float:
        return float(self.ages_s[-1])

    @property
    def mean(self) -> float:
        return float(self.totals[-1] / self.ages_s[-1])

    @property
    def variance(self) -> float:
        return max(float(self.blocks[:, SQUARES].sum()) / self.duration_s - self.mean**2, 0.0)

    def variance_of_mean(self, over_s: float) -> float:
        """The variance of the mean over this long. Parts are long, so that swings which persist count in full."""
        part_s = self.duration_s / _PARTS
        totals = np.interp(np.arange(_PARTS + 1) * part_s, self.ages_s, self.totals)
        scatter = (totals[1:] - totals[:-1]) / part_s - self.mean
        return float(scatter @ scatter) / (_PARTS - 1) * min(part_s / over_s, 1.0)

    def variance_of_future(self, available: float) -> float:
        """The variance of the mean load until the end, about this stretch's mean."""
        future_s = max(available / self.mean, 1.0)
        unseen = _UNSEEN_OF_DEVIATION**2 * min(self.variance, self.mean**2) * future_s / (future_s + self.duration_s)
        seen = self.variance_of_mean(self.duration_s) + self.variance_of_mean(future_s)
        return seen + unseen + (_UNSEEN_OF_MEAN * self.mean) ** 2

    def splits(self) -> tuple[Array, Array, Array]:
        """At each boundary between blocks: its age, and the mean load since and before."""
        ages_s, totals = self.ages_s[1:-1], self.totals[1:-1]
        return ages_s, totals / ages_s, (self.totals[-1] - totals) / np.maximum(self.duration_s - ages_s, 1e-9)


def learned_plan(history: LoadHistory, available: float) -> Plan:
    """`available` is roughly what the battery has left, in the load's unit times seconds."""
    is_resting = bool(history.count > 0 and history.pause[DURATION] > LONG_PAUSE_S)
    return replace(_plan_like_the_past(history, available), awaits_load=is_resting)


def may_be_a_climb(history: LoadHistory, available: float) -> bool:
    """Whether the job has only just begun, or has eased off from a start that is still much of its past."""
    if history.count == 0:
        return False
    past = working_past(history)
    is_early = past.mean * past.duration_s < _CLIMB_USE * available
    return is_early and (past.duration_s < _CLIMB_S or history.smoothed < _EASED_OFF * past.mean)


def _plan_like_the_past(history: LoadHistory, available: float) -> Plan:
    past = Stretch.of(blocks_until_now(history, with_pause=history.count == 0))
    if past.mean <= _NO_DRAIN * available:
        return Plan.steady(past.mean, history.is_power)
    past = _without_idling(past)
    mean, variance, usual, duty = past.mean, past.variance_of_future(available), past, 1.0
    recent, belief = _latest_change(past, available)
    if belief > 0:
        variance += belief * (recent.variance_of_future(available) - variance)
        variance += belief * (1 - belief) * (recent.mean - mean) ** 2
        mean, usual = mean + belief * (recent.mean - mean), recent if belief > 0.5 else past
    if history.rests >= HABITUAL_RESTS:
        # The longest may still be a night or a recharge, so it counts as an average one.
        rests_s = (history.rests_s - history.longest_rest_s) * history.rests / (history.rests - 1)
        duty = float(history.duration_s / (history.duration_s + rests_s))
        standby = float(history.rests_total / history.rests_s)
        variance = duty**2 * (variance + ((1 - duty) * (mean - standby)) ** 2 / history.rests)
        mean = duty * mean + (1 - duty) * standby
    level = Lognormal.model_construct(mean=mean, std=math.sqrt(variance))
    return Plan.steady(level, history.is_power, peaks_of(usual, mean, duty))


def working_past(history: LoadHistory) -> Stretch:
    """The past since the job began, of a history that has some load."""
    return _without_idling(Stretch.of(blocks_until_now(history, with_pause=False)))


def _without_idling(past: Stretch) -> Stretch:
    _, since, before = past.splits()
    next_older = past.blocks[1:, TOTAL] / past.blocks[1:, DURATION]
    little_used = past.totals[1:-1] > (1 - _IDLE_USE) * past.totals[-1]
    idle = little_used & (before < IDLE_LEVEL * since) & (next_older < since / 2)
    return Stretch.of(past.blocks[: idle.argmax() + 1]) if idle.any() else past


def _latest_change(past: Stretch, available: float) -> tuple[Stretch, float]:
    """The stretch since the clearest change of level, and how far to believe that its level will last, 0 to 1."""
    if len(past.blocks) < _PARTS:
        return past, 0.0
    ages_s, since, before = past.splits()
    left_s = available / np.maximum(since, past.mean)
    lasted = ages_s**2 / (ages_s**2 + (_CLEAR_CHANGE_LASTS * left_s) ** 2)
    scores = (since - before) ** 2 * ages_s * (past.duration_s - ages_s) * lasted * (since > _PAUSE_LEVEL * past.mean)
    split = int(scores.argmax())
    if scores[split] == 0 or abs(since[split] - before[split]) < _UNSEEN_OF_MEAN * past.mean:
        return past, 0.0
    recent, earlier = Stretch.of(past.blocks[: split + 1]), Stretch.of(past.blocks[split + 1 :])
    change = (recent.mean - earlier.mean) ** 2
    chance = recent.variance_of_mean(recent.duration_s) + (_UNSEEN_OF_MEAN * past.mean) ** 2
    chance += earlier.variance_of_mean(min(earlier.duration_s, recent.duration_s))
    swings = recent.variance + earlier.variance
    lasts = _CLEAR_CHANGE_LASTS + (_DROWNED_CHANGE_LASTS - _CLEAR_CHANGE_LASTS) * swings / (swings + change)
    real = 1 / (1 + (_CHANGE_ERRORS**2 * chance / change) ** 2)
    return recent, real / (1 + (lasts * float(left_s[split]) / recent.duration_s) ** 2)


def peaks_of(past: Stretch, mean: float, duty: float) -> Peaks | None:
    blocks, starts_s = past.blocks, past.ages_s[:-1]
    if blocks[:, PEAK].max() < (1 + _UNSEEN_OF_MEAN) * mean:
        return None
    # Each rung has a window from each block's start, which wraps around at the end of the past.
    inside = (starts_s - starts_s[:, None]) % past.duration_s < _RUNG_SHARES[:, None, None] * past.duration_s
    weights = blocks[:, DURATION] / past.duration_s
    peaks, bursts = (np.where(inside, blocks[:, of], -np.inf).max(axis=2) @ weights - mean for of in (PEAK, BURST))
    rungs = (
        Rung(peak, _hold_s(peak, burst), share * past.duration_s / duty)
        for peak, burst, share in zip(peaks.tolist(), bursts.tolist(), _RUNG_SHARES.tolist(), strict=True)
        if peak > 0
    )
    return ladder(rungs)


def ladder(rungs: Iterable[Rung]) -> Peaks:
    """Peaks of these heights, with the doubt that any learned ones have."""
    return Peaks(Lognormal(mean=1.0, std=_UNSEEN_OF_PEAKS), Uniform(min=0.0, max=_LONGEST_WAIT), tuple(rungs))


def _hold_s(peak: float, burst: float) -> float:
    """How long a peak must be held for its smoothed load to reach the burst."""
    return -BURST_S * math.log(1 - min(max(burst / peak, _LEAST_BURST), _MOST_BURST))
