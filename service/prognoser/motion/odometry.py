"""From fixes as they are sent to a place that can be believed, by gating on the distance that can have been covered.

    a fix is believed if it is within   (2 × the fastest speed so far + 5 m/s) × the time since the last + 8 × jitter

Any other is taken for a lost one. If such fixes last, they are a jump, as when an origin moves: the place then goes on
from where it was, and the difference is kept as the shift.
"""

import math

from prognoser.compiled.compiling import inlined, kernel
from prognoser.motion.memory import LOCAL, UP, Odometry
from prognoser.motion.vectors import Triple, length, minus, plus, put, scaled, triple

# Fixes are taken at least this far apart, and one that only repeats the last at least this far.
_LEAST_STEP_S, _LEAST_REPEAT_S = 0.5, 2.0
_SPARE_SPEED_MPS, _GATE_JITTERS = 5.0, 8.0
# No vehicle that runs on a battery is faster.
TOP_SPEED_MPS = 150.0
# A jump is believed once it has lasted for this many fixes and this long.
_LASTING_FIXES, _LASTING_S = 3, 3.0
# The jitter is a mean over about this many fixes.
_JITTER_FIXES = 30
# Two places are one if they are within this many jitters, or within this distance.
_NEAR_JITTERS, _NEAR_M = 4.0, 2.0


@inlined
def near_m(odometry: Odometry) -> float:
    return max(_NEAR_JITTERS * odometry.jitter_m, _NEAR_M)


@inlined
def _reach_m(odometry: Odometry, speed_mps: float, time_s: float) -> float:
    speed_mps = min(2 * max(speed_mps, odometry.fastest_mps) + _SPARE_SPEED_MPS, TOP_SPEED_MPS)
    return speed_mps * max(time_s, 1.0) + _GATE_JITTERS * odometry.jitter_m


@kernel
def take_fix(odometry: Odometry, time_s: float, sent: Triple, is_moving: bool) -> bool:
    """Whether it moved the place on. `sent` is in metres from the vehicle's own origin. Its speed may say it moves."""
    place, step_s = plus(sent, odometry.shift), time_s - odometry.time_s
    step, speed_mps = minus(place, odometry.place), length(odometry.velocity_mps)
    is_repeat = step[0] == 0 and step[1] == 0
    if step_s < (_LEAST_STEP_S if length(step) > 0 else _LEAST_REPEAT_S) or (is_repeat and is_moving):
        return False
    # A driver that has lost its fix may send zeros for as long as that lasts, so time makes them no likelier.
    is_zero = odometry.frame == LOCAL and sent[0] == 0 and sent[1] == 0
    if length(step) > _reach_m(
        odometry, speed_mps, min(step_s, _LASTING_S) if is_zero else time_s - odometry.changed_s
    ):
        return not is_zero and _take_suspect(odometry, time_s, place)
    odometry.fixes += 1
    surprise_m = length(plus(step, odometry.velocity_mps, -step_s))
    if odometry.fixes > 1 and odometry.suspects == 0:
        # One surprise counts for little, since it may only be the turns that were made while fixes were lost.
        surprise_m = min(surprise_m, _GATE_JITTERS * odometry.jitter_m + _NEAR_M)
        odometry.jitter_m += (surprise_m - odometry.jitter_m) / min(odometry.fixes, _JITTER_FIXES)
    odometry.changed_s = odometry.changed_s if is_repeat else time_s
    _arrive(odometry, time_s, place, scaled(step, 1 / step_s))
    return True


@inlined
def _arrive(odometry: Odometry, time_s: float, place: Triple, velocity_mps: Triple) -> None:
    put(odometry.place, place)
    put(odometry.velocity_mps, velocity_mps)
    odometry.time_s, odometry.suspects, odometry.unplaced_m = time_s, 0, 0.0


@kernel
def _take_suspect(odometry: Odometry, time_s: float, place: Triple) -> bool:
    lasted_s, moved = time_s - odometry.suspect_s, minus(place, odometry.suspect)
    if odometry.suspects == 0 or length(moved) > TOP_SPEED_MPS * max(lasted_s, 1.0):
        put(odometry.suspect, place)
        odometry.suspect_s, odometry.suspects = time_s, 1
        return False
    odometry.suspects += 1
    if odometry.suspects < _LASTING_FIXES or lasted_s < _LASTING_S:
        return False
    velocity_mps, gap_s = scaled(moved, 1 / lasted_s), odometry.suspect_s - odometry.time_s
    reach_m = _reach_m(odometry, length(velocity_mps), gap_s)
    # A vehicle that is merely faster than any seen so far has not jumped.
    if length(minus(odometry.suspect, odometry.place)) > reach_m:
        jump = minus(odometry.suspect, plus(odometry.place, velocity_mps, gap_s))
        shift = minus(odometry.shift, jump)
        if length(shift) < reach_m:
            # The fixes are back in their first frame, and what is left over is only the error of this reckoning.
            jump, shift = triple(odometry.shift), (0.0, 0.0, 0.0)
        put(odometry.shift, shift)
        place = minus(place, jump)
    odometry.changed_s = time_s
    _arrive(odometry, time_s, place, velocity_mps)
    return True


@inlined
def sent_height_m(odometry: Odometry, height_m: float) -> float:
    """With no height in a sample, the vehicle is taken to keep the one that it had."""
    return odometry.place[UP] - odometry.shift[UP] if math.isnan(height_m) else height_m
