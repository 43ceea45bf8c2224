"""Statistics of a stretch of the load's past. Each function takes blocks of a `LoadHistory`, newest first.

A load's swings persist, so the variance of its mean comes from batch means (Schmeiser 1982). For batches of length b,

    var(the mean over T) = var(the batches' means) × min(b / T, 1)

A change point is the split of the past, into the times T₁ and T₂, with the highest CUSUM statistic (Hinkley 1970):

    T₁ T₂ (mean₁ - mean₂)²
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import allocating, inlined, kernel
from prognoser.loads.history import BURST, DURATION, IDLE_LEVEL, PEAK, SQUARES, TOTAL
from prognoser.schema import Array

# A stretch is cut into this many parts, and the scatter of their means gives the standard error of its own.
PARTS = 10

# Idling is what comes first, at under `IDLE_LEVEL` of the later load, and takes under this share of the charge used.
_IDLE_USE = 0.25
# A load under this many capacities a second, C/8, may be only the wait for a job until it has drawn this share of the
# capacity.
WAITING_RATE, WAITING_USE = 1 / 8 / 3600, 0.1
# Any load is known to have been that wait as soon as a far higher one comes on, unless it has drawn this share.
_LONGEST_WAIT_USE = 0.3
# A fall to under this share of the mean is a pause, not a level.
_PAUSE_LEVEL = 0.05


class Stretch(NamedTuple):
    """Some blocks of the past, and what their load comes to."""

    blocks: Array
    duration_s: float
    mean: float
    variance: float
    scatter: float
    """The variance among the means of its parts."""
    total: float


@inlined
def _sum_of(blocks: Array, column: int) -> float:
    total = 0.0
    for block in range(len(blocks)):
        total += blocks[block, column]
    return total


@allocating
def stretch_of(blocks: Array) -> Stretch:
    duration_s = _sum_of(blocks, DURATION)
    mean, part_s = _sum_of(blocks, TOTAL) / duration_s, duration_s / PARTS
    block, age_s, total, before, scatter = 0, 0.0, 0.0, 0.0, 0.0
    for part in range(1, PARTS + 1):
        while block < len(blocks) - 1 and age_s + blocks[block, DURATION] < part * part_s:
            block, age_s, total = block + 1, age_s + blocks[block, DURATION], total + blocks[block, TOTAL]
        until = total + blocks[block, TOTAL] * (part * part_s - age_s) / blocks[block, DURATION]
        scatter, before = scatter + ((until - before) / part_s - mean) ** 2, until
    variance = max(_sum_of(blocks, SQUARES) / duration_s - mean**2, 0.0)
    return Stretch(blocks, duration_s, mean, variance, scatter / (PARTS - 1), mean * duration_s)


@inlined
def variance_of_mean(past: Stretch, over_s: float) -> float:
    """The variance of the mean over this long. Parts are long, so that swings which persist count in full."""
    return past.scatter * min(past.duration_s / PARTS / over_s, 1.0)


@inlined
def _means_about(age_s: float, total: float, duration_s: float, mean: float) -> tuple[float, float]:
    """The mean load since and before a boundary between blocks, from the load's total since then."""
    return total / age_s, (mean * duration_s - total) / max(duration_s - age_s, 1e-9)


@inlined
def _highest(blocks: Array, column: int) -> float:
    highest = 0.0
    for block in range(len(blocks)):
        highest = max(highest, blocks[block, column])
    return highest


@kernel
def count_since_idling(past: Stretch, capacity: float) -> int:
    blocks, duration_s, mean, age_s, total = past.blocks, past.duration_s, past.mean, 0.0, 0.0
    for count in range(1, len(blocks)):
        age_s, total = age_s + blocks[count - 1, DURATION], total + blocks[count - 1, TOTAL]
        since, before = _means_about(age_s, total, duration_s, mean)
        little_used = total > (1 - _IDLE_USE) * mean * duration_s
        if mean * duration_s - total < _LONGEST_WAIT_USE * capacity:
            # Had such a load come before, this would be one more burst of a light duty cycle.
            little_used |= _highest(blocks[count:], BURST) < since / 2
        if little_used and before < IDLE_LEVEL * since and blocks[count, TOTAL] / blocks[count, DURATION] < since / 2:
            return count
    return len(blocks)


@kernel
def count_since_change(past: Stretch, lasting: float) -> int:
    """How many blocks are newer than the clearest change of level, or 0 if there is none.

    A change counts for half once the load since it comes to `lasting`, in the load's unit times seconds.
    """
    blocks, duration_s, mean = past.blocks, past.duration_s, past.mean
    age_s, total, best, best_score = 0.0, 0.0, 0, 0.0
    for count in range(1, len(blocks)):
        age_s, total = age_s + blocks[count - 1, DURATION], total + blocks[count - 1, TOTAL]
        since, before = _means_about(age_s, total, duration_s, mean)
        lasted = age_s**2 / (age_s**2 + (lasting / max(since, mean)) ** 2)
        score = (since - before) ** 2 * age_s * (duration_s - age_s) * lasted
        if score > best_score and since > _PAUSE_LEVEL * mean:
            best, best_score = count, score
    return best


@kernel
def count_since_opening(blocks: Array, longest_s: float, least_factor: float) -> int:
    """How many blocks are newer than a brief start whose burst is this many times any load since, or 0 if none is."""
    opening_s, burst = 0.0, 0.0
    for count in range(len(blocks) - 1, 0, -1):
        # Old blocks are long, so the start may end anywhere within the last of its own.
        if opening_s > longest_s:
            break
        opening_s, burst = opening_s + blocks[count, DURATION], max(burst, blocks[count, BURST])
        if burst > least_factor * _highest(blocks[:count], PEAK) > _PAUSE_LEVEL * burst:
            return count
    return 0


@kernel
def usual_highest(blocks: Array, window_s: float) -> tuple[float, float]:
    """The highest peak and burst in a window of this length, averaged over the windows from each block's start."""
    duration_s, peaks, bursts = _sum_of(blocks, DURATION), 0.0, 0.0
    if window_s >= duration_s:
        return _highest(blocks, PEAK), _highest(blocks, BURST)
    for first in range(len(blocks)):
        peak, burst, covered_s = -math.inf, -math.inf, 0.0
        for later in range(first, first + len(blocks)):
            # The window wraps around at the end of the past.
            block = later if later < len(blocks) else later - len(blocks)
            peak, burst = max(peak, blocks[block, PEAK]), max(burst, blocks[block, BURST])
            covered_s += blocks[block, DURATION]
            if covered_s >= window_s:
                break
        peaks, bursts = peaks + peak * blocks[first, DURATION], bursts + burst * blocks[first, DURATION]
    return peaks / duration_s, bursts / duration_s
