"""How long legs take, as a mixed-effects model of the times of the routes that were followed.

    time = θ · (length / stated speed,  or else its length if level, up or down,  |Δv|,  turn,  up,  down,  headwind)

The last five are what a vehicle loses in changing speed, at a corner, in taking off or landing, and against a wind.
"""

import math

import numpy as np

from prognoser.compiled.compiling import brief
from prognoser.models.motion import PACE_COUNT
from prognoser.motion import legs as rows
from prognoser.motion.legs import Legs
from prognoser.motion.memory import CLIMB, DESCENT, KINDS, LEVEL, Air, Motion, kind_of
from prognoser.motion.mixed_model import Guess
from prognoser.motion.moves import SHORTEST_MOVE_S
from prognoser.motion.progress import is_as_planned, part_ending_at
from prognoser.schema import Array

# The places of the features. From USUAL on there is one for each kind of move.
STATED, USUAL = range(2)
_SWERVE, _TURN, _UP, _DOWN, _HEADWIND = range(USUAL + KINDS, PACE_COUNT)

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
    stds = np.append(shares * mean[:_SWERVE], _LOSS_STDS)
    run_stds = np.append(_RUN_STD * mean[:_SWERVE], _LOSS_STDS / 3)
    return Guess(mean, stds, run_stds, _RUN_SHARE, _NOISE_S, np.arange(PACE_COUNT))


def pace_features(legs: Legs, air: Air) -> Array:
    """A column for each leg. What is lost at a point counts for the leg that leads to it."""
    table = np.zeros((PACE_COUNT, legs.shape[1]))
    _fill(np.ascontiguousarray(legs), 0j if math.isnan(air.time_s) else complex(air.east_mps, air.north_mps), table)
    return table


@brief
def _fill(legs: Legs, wind_mps: complex, table: Array) -> None:
    next_heading, next_velocity = 0j, 0j
    for number in range(legs.shape[1] - 1, -1, -1):
        distance_m, climb_m, speed_mps = legs[rows.DISTANCE, number], legs[rows.CLIMB, number], legs[rows.SPEED, number]
        length_m, kind, column = math.hypot(distance_m, climb_m), kind_of(distance_m, climb_m), table[:, number]
        heading, velocity = rows.heading(legs, number) if kind == LEVEL else 0j, 0j
        if speed_mps > 0:
            step = complex(legs[rows.EAST, number], legs[rows.NORTH, number])
            headwind_mps = -(wind_mps * step.conjugate()).real / max(length_m, 1e-9)
            column[STATED], velocity = length_m / speed_mps, heading * speed_mps
            column[_HEADWIND] = column[STATED] * min(max(headwind_mps / speed_mps, 0.0), 1.0)
        else:
            column[USUAL + kind] = length_m
        column[_SWERVE], column[_TURN] = abs(velocity - next_velocity), abs(heading - next_heading)
        column[_UP], column[_DOWN] = kind == CLIMB, kind == DESCENT
        next_heading, next_velocity = heading, velocity


def pace_rows(whole: Legs, marked: Array, motion: Motion) -> Array:
    """For each part of a route that was followed as planned, its features and its time, scaled to equal noise."""
    count, features = whole.shape[1], np.vstack([pace_features(whole, motion.air), whole[rows.DISTANCE]])
    ends = np.searchsorted(part_ending_at(np.arange(1, count + 1), count), np.arange(1, len(marked) + 1))
    table = np.hstack([features.cumsum(axis=1).T[ends], marked])
    table[1:] -= table[:-1].copy()
    length_m, times_s, covered_m = table[:, PACE_COUNT:].T.copy()
    table[:, PACE_COUNT] = times_s
    # A row's weight must not depend on its own time, or slow ones would count for less.
    stated_s = np.where(table[:, USUAL:_SWERVE].any(axis=1), times_s, table[:, STATED])
    scaled = table[:, : PACE_COUNT + 1] / np.sqrt(np.maximum(stated_s, SHORTEST_MOVE_S))[:, None]
    followed: Array = scaled[is_as_planned(covered_m, length_m, motion.odometry)]
    return followed
