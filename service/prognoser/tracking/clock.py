"""What a sample's time means: whether it is late, whether a gap lies before it, and whether a prediction is due."""

import math

import numpy as np

from prognoser.compiling import inlined
from prognoser.tracking.memory import Clock

# A reading speaks for this much of the time before it at most, unless readings are always further apart.
READING_SPAN_S = 30.0
# A step this many times the one before it is a gap, if it is also longer than a reading can speak for.
_GAP_STEPS = 5.0
# Unix times are rounded by about this much, which must not put a prediction off to the next sample.
_ROUNDING_S = 1e-6


@inlined
def move_clock(clock: Clock, time_s: float) -> bool:
    """Move on to a sample's time. False if the sample is late, which leaves the time as it was."""
    if math.isnan(clock.time_s):
        clock.first_time_s = clock.time_s = time_s
    elif time_s <= clock.time_s:
        clock.late_streak += 1
        return False
    elapsed_s = clock.step_s = time_s - clock.time_s
    if elapsed_s > max(READING_SPAN_S, _GAP_STEPS * clock.usual_step_s):
        clock.step_s = min(max(clock.usual_step_s, 1.0), READING_SPAN_S)
    clock.time_s, clock.gap_s, clock.late_streak = time_s, elapsed_s - clock.step_s, 0
    # One gap does not make the next step of its length ordinary.
    clock.usual_step_s = min(elapsed_s, _GAP_STEPS * max(clock.usual_step_s, READING_SPAN_S))
    return True


@inlined
def predictions_scheduled(clock: Clock, every_s: float) -> float:
    """How many multiples of `every_s` have passed since the run's first sample; NaN before that sample."""
    return float(np.floor((clock.time_s - clock.first_time_s + _ROUNDING_S) / every_s))
