"""How long legs take, as a mixed-effects model of the times of the routes that were followed.

    time = θ · (length / stated speed,  or else its length if level, up or down,  |Δv|,  turn,  up,  down,  headwind)

The last five are what a vehicle loses in changing speed, at a corner, in taking off or landing, and against a wind.
"""

import numpy as np

from prognoser.models.motion import PACE_COUNT
from prognoser.motion import legs as rows
from prognoser.motion.legs import Legs
from prognoser.motion.memory import KINDS, Air
from prognoser.motion.mixed_model import Guess
from prognoser.motion.progress import part_ending_at
from prognoser.schema import Array

# A kind of move that was never seen is taken to be this slow.
_UNSEEN_MPS = 1.0
# Before any route, a leg takes the time that its speed gives to within these shares: one for the group, and one for a
# run. The five losses are known to within the rest.
_STD, _RUN_STD, _RUN_SHARE, _UNSEEN_STD = 0.08, 0.05, 0.05, 0.5
_LOSS_STDS = np.array([0.3, 3.0, 3.0, 3.0, 0.3])
# A leg of 100 s is then late or early by 10 s.
_NOISE_S = 1.0


def first_pace(usual_mps: Array) -> Guess:
    """`usual_mps` has a speed for each kind of move, or NaN."""
    mean = np.concatenate([[1.0], 1 / np.nan_to_num(usual_mps, nan=_UNSEEN_MPS), np.zeros(len(_LOSS_STDS))])
    shares = np.append(_STD, np.where(np.isnan(usual_mps), _UNSEEN_STD, _STD))
    stds = np.append(shares * mean[: 1 + KINDS], _LOSS_STDS)
    run_stds = np.append(_RUN_STD * mean[: 1 + KINDS], _LOSS_STDS / 3)
    return Guess(mean, stds, run_stds, _RUN_SHARE, _NOISE_S, np.arange(PACE_COUNT))


def pace_features(legs: Legs, air: Air) -> Array:
    """A column for each leg. What is lost at a point counts for the leg that leads to it."""
    distance_m, climb_m, is_steep = legs[rows.DISTANCE], legs[rows.CLIMB], rows.is_steep(legs)
    length_m, is_stated = np.hypot(distance_m, climb_m), legs[rows.SPEED] > 0
    speed_mps, usual_m = np.where(is_stated, legs[rows.SPEED], np.inf), length_m * ~is_stated
    heading = rows.headings(legs) * ~is_steep
    velocity = heading * np.where(is_stated, speed_mps, 0.0)
    headwind_mps = np.nan_to_num(-(legs[rows.EAST] * air.east_mps + legs[rows.NORTH] * air.north_mps)) / (
        length_m + 1e-9
    )
    return np.array(
        [
            length_m / speed_mps,
            usual_m * ~is_steep,
            usual_m * (is_steep & (climb_m > 0)),
            usual_m * (is_steep & (climb_m < 0)),
            np.abs(velocity - np.append(velocity[1:], 0.0)),
            np.abs(heading - np.append(heading[1:], 0.0)),
            is_steep & (climb_m > 0),
            is_steep & (climb_m < 0),
            length_m / speed_mps * (headwind_mps / speed_mps).clip(0, 1),
        ]
    )


def pace_gram(whole: Legs, marks_s: Array, air: Air) -> Array:
    """Of the parts of a route that are behind the vehicle, each of which is one row.

    `marks_s` has the time that the route had taken at the end of each.
    """
    count, features = whole.shape[1], pace_features(whole, air)
    starts = np.searchsorted(part_ending_at(np.arange(count + 1), count), np.arange(len(marks_s) + 1))
    summed = np.diff(np.column_stack([np.zeros(PACE_COUNT), features.cumsum(axis=1)])[:, starts])
    times_s = np.diff(marks_s, prepend=0.0)
    table = np.vstack([summed, times_s])
    # A row's weight must not depend on its own time, or slow ones would count for less.
    stated_s = np.where(summed[1 : 1 + KINDS].any(axis=0), times_s, summed[0])
    gram: Array = table / np.maximum(stated_s, 5.0) @ table.T
    return gram
