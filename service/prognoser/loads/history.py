"""The load so far, in constant memory: blocks that grow with the square root of their age.

Time with no discharge waits in `pause`. A short pause joins the blocks when the load comes back. The wait before
the first load, a long rest and a recharge are set apart, since they say nothing of the load to come, unless rests and
small top-ups keep coming.
"""

import math
from typing import Annotated

import numpy as np

from prognoser.compiled.compiling import allocating, copy_into, kernel
from prognoser.compiled.records import Record
from prognoser.loads.adherence import Adherence
from prognoser.schema import Array

BLOCK_COUNT = 40
# A block's columns. BURST is the highest load averaged over about BURST_S.
DURATION, TOTAL, SQUARES, PEAK, BURST, BLOCK_SIZE = range(6)
BURST_S = 10.0
LONG_PAUSE_S = 300.0
# A load of this many times any before it starts a block, so that a job's start is not averaged with the wait for it.
_LEAP_FACTOR = 2.0
# A wait is at under this share of the job's load.
IDLE_LEVEL = 0.2
# Charge that goes in with no break is a recharge from this share of the capacity on. Less is part of the load.
RECHARGE_SHARE = 0.1


class LoadHistory(Record):
    """A load is one cell's, in watts or in amperes: whichever the run's first load was sent as."""

    is_power: bool
    capacity: float
    """Roughly the cell's, in the load's unit times seconds. 0 if it is not known."""
    count: int
    """How many of the blocks are in use."""
    duration_s: float
    """The time that the blocks cover."""
    peak: float
    """The highest load in them."""
    smoothed: float
    """The load averaged over about the last `BURST_S`."""
    pause: Annotated[Array, (BLOCK_SIZE,)]
    """The time since the last discharge, as one block."""
    rests: int
    """How many pauses were too long to be part of the load. The next three fields describe them."""
    rests_s: float
    rests_total: float
    longest_rest_s: float
    blocks: Annotated[Array, (BLOCK_COUNT, BLOCK_SIZE)]
    """Oldest first."""
    adherence: Adherence


@kernel
def _absorb(block: Array, duration_s: float, total: float, squares: float, peak: float, burst: float) -> None:
    first = block[DURATION] == 0
    block[DURATION] += duration_s
    block[TOTAL] += total
    block[SQUARES] += squares
    block[PEAK] = peak if first else max(block[PEAK], peak)
    block[BURST] = burst if first else max(block[BURST], burst)


@kernel
def _clear(block: Array) -> None:
    for column in range(BLOCK_SIZE):
        block[column] = 0.0


@kernel
def _ends_a_wait(blocks: Array, count: int, load: float) -> bool:
    """Whether this load, coming after so many blocks, is a job that starts after a long wait."""
    if not load > _LEAP_FACTOR * blocks[count - 1, PEAK]:
        return False
    duration_s, total = 0.0, 0.0
    for k in range(count):
        duration_s, total = duration_s + blocks[k, DURATION], total + blocks[k, TOTAL]
    return duration_s > LONG_PAUSE_S and total < IDLE_LEVEL * load * duration_s


@kernel
def _merge_a_pair(blocks: Array) -> None:
    """Free the last block by merging the neighbours that are shortest for their age. A job never joins its wait."""
    chosen, least, age_s, has_kept_one = 0, math.inf, 0.0, False
    for k in range(BLOCK_COUNT - 2, -1, -1):
        age_s += blocks[k + 1, DURATION]
        cost = (blocks[k, DURATION] + blocks[k + 1, DURATION]) ** 2 / (age_s + blocks[k, DURATION])
        if not has_kept_one and _ends_a_wait(blocks, k + 1, blocks[k + 1, TOTAL] / blocks[k + 1, DURATION]):
            has_kept_one = True
        elif cost < least:
            chosen, least = k, cost
    other = blocks[chosen + 1]
    _absorb(blocks[chosen], other[DURATION], other[TOTAL], other[SQUARES], other[PEAK], other[BURST])
    for k in range(chosen + 1, BLOCK_COUNT - 1):
        copy_into(blocks[k], blocks[k + 1])
    _clear(blocks[BLOCK_COUNT - 1])


@kernel
def _append(history: LoadHistory, duration_s: float, total: float, squares: float, peak: float, burst: float) -> None:
    blocks = history.blocks
    count = history.count
    is_full = count == 0 or blocks[count - 1, DURATION] * BLOCK_COUNT**2 > history.duration_s
    if is_full or peak > _LEAP_FACTOR * history.peak or _ends_a_wait(blocks, count, total / duration_s):
        if count == BLOCK_COUNT:
            _merge_a_pair(blocks)
        else:
            count += 1
    _absorb(blocks[count - 1], duration_s, total, squares, peak, burst)
    history.count, history.peak = count, max(history.peak, peak)
    history.duration_s += duration_s


@kernel
def add_to_history(history: LoadHistory, load: float, dt_s: float, discharging: bool) -> None:
    """Add `dt_s` of one load."""
    pause = history.pause
    history.smoothed += (load - history.smoothed) * (1 - math.exp(-dt_s / BURST_S))
    if not discharging:
        _absorb(pause, dt_s, load * dt_s, load * load * dt_s, load, load)
        return
    paused_s = pause[DURATION]
    if paused_s > 0 and history.count > 0:
        if paused_s <= LONG_PAUSE_S:
            _append(history, paused_s, pause[TOTAL], pause[SQUARES], pause[PEAK], pause[BURST])
        else:
            history.rests += 1
            history.rests_s += paused_s
            history.rests_total += pause[TOTAL] if pause[TOTAL] > -RECHARGE_SHARE * history.capacity else 0.0
            history.longest_rest_s = max(history.longest_rest_s, paused_s)
    _clear(pause)
    _append(history, dt_s, load * dt_s, load * load * dt_s, load, history.smoothed)


@kernel
def forget_history(history: LoadHistory) -> None:
    for block in history.blocks:
        _clear(block)
    _clear(history.pause)
    history.count, history.duration_s, history.peak = 0, 0.0, 0.0
    history.rests, history.rests_s, history.rests_total, history.longest_rest_s = 0, 0.0, 0.0, 0.0


@allocating
def blocks_until_now(history: LoadHistory, with_pause: bool) -> Array:
    """The blocks, newest first."""
    pauses = int(with_pause and history.pause[DURATION] > 0)
    blocks = np.empty((pauses + history.count, BLOCK_SIZE))
    for age in range(len(blocks)):
        copy_into(blocks[age], history.pause[:] if age < pauses else history.blocks[len(blocks) - 1 - age])
    return blocks
