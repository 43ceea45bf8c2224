"""Where a discharge really ends."""

from bisect import bisect_left

import numpy as np

from prognoser.learning.series import held, under_load, unloaded_voltage_v
from prognoser.schema import Array

# A reading is judged against this many on each side of it.
NEIGHBOURS = 5
# With the load's own drop allowed for, no battery dips by this share below the readings on both sides.
IMPOSSIBLE_DIP = 0.1
# A load has eased once it has fallen to this share.
EASED_SHARE = 0.75
# A real plunge is at most this many times the fall over the readings before it.
STEEPEST_PLUNGE = 10


def first_crossing(voltage_v: Array, current_a: Array, cutoff_v: float) -> int | None:
    """The first row at or under the cut-off. A dip under a peak of load counts; a dropout or a lone glitch doesn't."""
    # A reading under half the cut-off is a dropout.
    rows = np.flatnonzero(voltage_v > cutoff_v / 2)
    if not len(rows):
        return None
    voltage_v, current_a = voltage_v[rows], held(current_a)[rows]
    level_v, loaded = unloaded_voltage_v(voltage_v, current_a), under_load(current_a)
    for k in np.flatnonzero(voltage_v <= cutoff_v).tolist():
        before, after = slice(max(k - NEIGHBOURS, 0), k), slice(k + 1, k + 1 + NEIGHBOURS)
        # With no load to pull it down, a voltage that collapses is the battery being unplugged.
        sides = (before, after) if not k or loaded[k] else (before,)
        sides_v = [np.median(level_v[side]) for side in sides if len(level_v[side])]
        if level_v[k] >= (1 - IMPOSSIBLE_DIP) * min(sides_v, default=0.0):
            return int(rows[k])
        # A battery whose fall is gathering pace does plunge in a single reading, and recovers when its load eases.
        eases = not loaded[after][:1].any() or current_a[k + 1] < EASED_SHARE * current_a[k]
        if k > 1 and loaded[k] and eases and _gathers_pace(voltage_v[max(k - 2 * NEIGHBOURS, 0) : k + 1]):
            return int(rows[k])
    return None


def lowest_crossing_v(voltage_v: Array, current_a: Array) -> float:
    """The lowest cut-off that the log reaches. That is its lowest reading, but for dropouts and glitches."""
    known_v = voltage_v[~np.isnan(voltage_v)]
    if not len(known_v):
        return np.nan
    levels_v = np.unique(known_v[known_v > np.median(known_v) / 2]).tolist()
    lowest = bisect_left(levels_v, True, key=lambda level_v: first_crossing(voltage_v, current_a, level_v) is not None)
    return float(levels_v[min(lowest, len(levels_v) - 1)])


def _gathers_pace(voltage_v: Array) -> bool:
    """Whether the last reading's fall is in keeping with the fall from the first half of the others to the second."""
    earlier_v, later_v = (half.min() for half in np.array_split(voltage_v[:-1], 2))
    return bool(later_v - voltage_v[-1] <= STEEPEST_PLUNGE * (earlier_v - later_v))
