"""The default load: the future is like this run so far.

One surrogate variable (Daigle and Sankararaman 2013) is the mean load until the end, which drains the battery. It is
lognormal about the mean so far, with v(T) the variance of a mean over the time T:

    variance = v(the past) + v(the time left) + what the past cannot show

After a change point, the old level and the new are mixed by moment matching, with the belief that the new one lasts.
Two more surrogates are the height of the peaks and the wait for one, since it is a peak that reaches the cut-off.
"""

import math
from typing import NamedTuple

import numpy as np

from prognoser.compiled.compiling import allocating, brief, inlined
from prognoser.compiled.records import passable
from prognoser.loads.history import BURST_S, DURATION, LONG_PAUSE_S, LoadHistory, blocks_until_now
from prognoser.loads.plan import EXCESS, HOLD_S, PERIOD_S, RUNG_SIZE
from prognoser.loads.stretches import (
    PARTS,
    Stretch,
    count_since_change,
    count_since_idling,
    count_since_opening,
    stretch_of,
    usual_highest,
    variance_of_mean,
)
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.uncertainty.distributions import Lognormal, Uniform
from prognoser.uncertainty.marginals import Marginals

_FOLLOWS_CHANGES = switch("load_change_point", "The learned load moves to a new level that has lasted")
_DISCOUNTS_CLIMB = switch("load_climb", "The learned load leaves out a brief climb at the start")
_HAS_PEAKS = switch("load_peaks", "The learned load has peaks beside its mean")

# The mean. The past cannot show everything, so these shares of the load's own deviation and of its mean are added to
# its standard error.
_UNSEEN_OF_DEVIATION, _UNSEEN_OF_MEAN = 0.05, 0.01
# A mean that would take under this share of what is left in a second is no load, and has no spread worth having.
_NO_DRAIN = 1e-12

# The peaks. Their rungs are the usual highest load in these shares of the past, known to this share of their height.
_RUNG_SHARES = (1.0, 1 / 4, 1 / 16, 1 / 64)
_UNSEEN_OF_PEAKS = 0.1
RUNG_COUNT = len(_RUNG_SHARES)
# The longest wait for such a peak is this share of that time: less than all, since others nearly as high come too.
_LONGEST_WAIT = 0.6
PEAK_FACTORS = Marginals.of([Lognormal(mean=1.0, std=_UNSEEN_OF_PEAKS), Uniform(min=0.0, max=_LONGEST_WAIT)])
# A burst is taken to reach between these shares of its peak, which keeps the peak's hold from 0.5 s to 30 s.
_LEAST_BURST, _MOST_BURST = 0.05, 0.95

# A change of level. It is half believed at this many standard errors from the old level, and once it has lasted this
# share of the time left: the first where it stands clear of the load's own swings, up to the second where it does not.
_CHANGE_ERRORS, _CLEAR_CHANGE_LASTS, _DROWNED_CHANGE_LASTS = 8.0, 0.15, 0.75

# Long rests are part of the load once there have been this many.
HABITUAL_RESTS = 3
# A charger that works in them is counted on to leave at least this share of the drain, since the sun may go in.
_LEAST_NET_DRAIN = 0.1

# A climb lasts up to this many seconds. Afterwards the load is under this share of the mean so far, and the climb
# weighs on that mean until this share of the charge is used.
_CLIMB_S, _EASED_OFF, _CLIMB_USE = 60.0, 0.9, 0.15
# So brief a start whose burst is this many times any load since is taken for a climb. It is half believed not to come
# again once it lies as long ago as it lasted.
_CLIMB_FACTOR = 1.2


class Level(NamedTuple):
    """A steady load to come. It is lognormal, or certain if it has no variance."""

    median: float
    log_variance: float
    rungs: Array
    """Of its peaks. There may be none."""
    awaits_load: bool


def looking_back(history: LoadHistory) -> tuple[Stretch, float, Array]:
    """A run's `working_past`, its mean load with the long rests if they are a habit, and the rungs of its peaks."""
    return _looking_back(passable(history))


@brief
def _looking_back(history: LoadHistory) -> tuple[Stretch, float, Array]:
    past = working_past(history)
    return past, _with_rests(history, past.mean, 0.0)[0], _rungs(past, past.mean, 1.0)


@allocating
def working_past(history: LoadHistory) -> Stretch:
    """The past since the job began, or the wait for it while there has been no discharge."""
    past = stretch_of(blocks_until_now(history, history.count == 0))
    return stretch_of(past.blocks[: count_since_idling(past, history.capacity)]) if past.mean > 0 else past


@inlined
def may_be_a_climb(history: LoadHistory, past: Stretch, available: float) -> bool:
    """Whether the job has only just begun, or has eased off from a start that is still much of its past."""
    is_early = history.count > 0 and past.total < _CLIMB_USE * available
    return is_early and (past.duration_s < _CLIMB_S or history.smoothed < _EASED_OFF * past.mean)


@allocating
def like_the_past(history: LoadHistory, past: Stretch, available: float) -> Level:
    """`past` is `working_past`, and `available` roughly what the battery has left, in the load's unit times seconds."""
    is_resting = history.count > 0 and history.pause[DURATION] > LONG_PAUSE_S
    if past.mean <= _NO_DRAIN * available:
        return Level(past.mean, 0.0, np.empty((0, RUNG_SIZE)), is_resting)
    mean, variance = past.mean, _variance_of_future(past, available)
    change, climb = _latest_change(past, available), _since_climb(past)
    recent, belief = climb if climb[1] > change[1] else change
    if belief > 0:
        variance += belief * (_variance_of_future(recent, available) - variance)
        variance += belief * (1 - belief) * (recent.mean - mean) ** 2
        mean += belief * (recent.mean - mean)
    mean, variance, duty = _with_rests(history, mean, variance)
    log_variance, rungs = math.log1p(variance / mean**2), _rungs(recent if belief > 0.5 else past, mean, duty)
    return Level(mean * math.exp(-log_variance / 2), log_variance, rungs, is_resting)


@inlined
def _with_rests(history: LoadHistory, mean: float, variance: float) -> tuple[float, float, float]:
    """The mean and its variance with the long rests, if they are a habit, and the share of the time at work."""
    if history.rests < HABITUAL_RESTS or mean <= 0:
        return mean, variance, 1.0
    # The longest may still be a night or a recharge, so it counts as an average one.
    rests_s = (history.rests_s - history.longest_rest_s) * history.rests / (history.rests - 1)
    duty, standby = history.duration_s / (history.duration_s + rests_s), history.rests_total / history.rests_s
    variance = duty**2 * (variance + ((1 - duty) * (mean - standby)) ** 2 / history.rests)
    return max(duty * mean + (1 - duty) * standby, _LEAST_NET_DRAIN * duty * mean), variance, duty


@inlined
def _variance_of_future(past: Stretch, available: float) -> float:
    """The variance of the mean load until the end, about this stretch's mean."""
    future_s = max(available / past.mean, 1.0)
    unseen = _UNSEEN_OF_DEVIATION**2 * min(past.variance, past.mean**2) * future_s / (future_s + past.duration_s)
    seen = variance_of_mean(past, past.duration_s) + variance_of_mean(past, future_s)
    return seen + unseen + (_UNSEEN_OF_MEAN * past.mean) ** 2


@allocating
def _latest_change(past: Stretch, available: float) -> tuple[Stretch, float]:
    """The stretch since the clearest change of level, and how far to believe that its level will last, 0 to 1."""
    count = count_since_change(past, _CLEAR_CHANGE_LASTS * available)
    if len(past.blocks) < PARTS or count == 0 or not _FOLLOWS_CHANGES:
        return past, 0.0
    recent, earlier = stretch_of(past.blocks[:count]), stretch_of(past.blocks[count:])
    change = (recent.mean - earlier.mean) ** 2
    if change < (_UNSEEN_OF_MEAN * past.mean) ** 2:
        return past, 0.0
    chance = variance_of_mean(recent, recent.duration_s) + (_UNSEEN_OF_MEAN * past.mean) ** 2
    chance += variance_of_mean(earlier, min(earlier.duration_s, recent.duration_s))
    swings, left_s = recent.variance + earlier.variance, available / max(recent.mean, past.mean)
    lasts = _CLEAR_CHANGE_LASTS + (_DROWNED_CHANGE_LASTS - _CLEAR_CHANGE_LASTS) * swings / (swings + change)
    real = 1 / (1 + (_CHANGE_ERRORS**2 * chance / change) ** 2)
    return recent, real / (1 + (lasts * left_s / recent.duration_s) ** 2)


@allocating
def _since_climb(past: Stretch) -> tuple[Stretch, float]:
    """Like `_latest_change`, for a start that stands out from all that followed."""
    count = count_since_opening(past.blocks, _CLIMB_S, _CLIMB_FACTOR)
    if count == 0 or not _DISCOUNTS_CLIMB:
        return past, 0.0
    since = stretch_of(past.blocks[:count])
    return since, 1 / (1 + (past.duration_s / since.duration_s - 1) ** 2)


@inlined
def _hold_s(peak: float, burst: float) -> float:
    """How long a peak must be held for its smoothed load to reach the burst."""
    return -BURST_S * math.log(1 - min(max(burst / peak, _LEAST_BURST), _MOST_BURST))


@allocating
def _rungs(past: Stretch, mean: float, duty: float) -> Array:
    """Those that stand above the mean. A steady load has none."""
    rungs, count = np.empty((RUNG_COUNT, RUNG_SIZE)), 0
    for share in _RUNG_SHARES:
        peak, burst = usual_highest(past.blocks, share * past.duration_s)
        if not _HAS_PEAKS or (share == 1 and peak < (1 + _UNSEEN_OF_MEAN) * mean):
            break
        if peak > mean:
            rungs[count, EXCESS], rungs[count, HOLD_S] = peak - mean, _hold_s(peak - mean, burst - mean)
            rungs[count, PERIOD_S] = share * past.duration_s / duty
            count += 1
    return rungs[:count]
