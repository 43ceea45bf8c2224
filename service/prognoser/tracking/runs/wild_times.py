"""Telling one wild timestamp from a gap. A file's reader asks this too, so it imports nothing that is compiled."""

import numpy as np
from numpy.typing import NDArray

from prognoser.schema import Array

# A step this many times the one before it is a gap, if it is also longer than a reading can speak for.
GAP_STEPS = 5.0
# A time that is this many seconds from the last is more likely wild than right.
DAY_S = 86_400.0


def was_wild(before_s: Array | float, own_s: Array | float, after_s: Array | float, step_s: float) -> NDArray[np.bool_]:
    """Whether the sample after a jump to `own_s` goes on from the time before it, which is NaN for the first sample."""
    onward_s, jump_s = np.subtract(after_s, before_s), np.abs(np.subtract(own_s, before_s))
    goes_on = (onward_s >= 0) & (onward_s <= np.maximum(GAP_STEPS * step_s, jump_s / 100))
    return np.where(np.isnan(before_s), np.subtract(own_s, after_s) > DAY_S, goes_on)
