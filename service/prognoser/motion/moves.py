"""Cutting a run into moves, and keeping the sufficient statistics of a regression of their energy on their features.

A move is long against the fixes' jitter, since noise in a regressor would shrink its weight towards zero. The errors of
neighbouring moves are alike, so a row of the regression is a batch of them, as in the method of batch means.
"""

import math

from prognoser.compiled.compiling import inlined, kernel
from prognoser.models.motion import POWER_COUNT
from prognoser.motion.features import DURATION, Move, airspeed_mps, changes, features, strains
from prognoser.motion.memory import (
    ODOMETER,
    UP,
    Motion,
    Moves,
    kind_of,
)
from prognoser.motion.odometry import near_m
from prognoser.motion.track import extend_track
from prognoser.motion.vectors import clear, dot, length, minus, put, scaled

# A move ends once it has lasted the first time and covered this many jitters, or else after the second time.
SHORTEST_MOVE_S, _LONGEST_MOVE_S, _MOVE_JITTERS = 5.0, 60.0, 20.0
# A batch lasts this long, or this share of the run before it, so that a long run shows its slow errors too.
_BATCH_S, _BATCH_SHARE = 60.0, 0.2
# With each batch, those before it keep this share of their weight in what is believed of today.
_REMEMBERED = 0.75


@kernel
def follow_move(motion: Motion, payload_kg: float, is_working: bool) -> None:
    """Call this after each fix. A rest is no move, and neither is the idling before the vehicle sets off."""
    odometry, moves = motion.odometry, motion.moves
    moved_m = length(minus(odometry.place, moves.start))
    if length(minus(odometry.place, moves.settled_at)) > near_m(odometry):
        put(moves.settled_at, odometry.place)
        moves.set_off_s, moves.settled_s = moves.set_off_s if moves.has_set_off else odometry.time_s, odometry.time_s
        moves.has_set_off = True
    is_resting = not is_working and length(odometry.velocity_mps) <= odometry.jitter_m
    is_long = moves.duration_s >= SHORTEST_MOVE_S and moved_m >= max(_MOVE_JITTERS * odometry.jitter_m, 1e-3)
    if is_long or is_resting or moves.duration_s >= _LONGEST_MOVE_S or not moves.has_set_off:
        clear(moves.last)
        if moves.duration_s >= SHORTEST_MOVE_S and moves.has_set_off and not moves.is_spoiled:
            _add_move(motion, payload_kg)
        if extend_track(motion.track, odometry, moves.last):
            moves.travelled_m = travelled_m(motion)
            put(moves.counted_to, odometry.place)
        begin_move(motion)


@inlined
def begin_move(motion: Motion) -> None:
    moves = motion.moves
    put(moves.start, motion.odometry.place)
    moves.duration_s, moves.energy_j, moves.is_spoiled = 0.0, 0.0, False


@inlined
def travelled_m(motion: Motion) -> float:
    """Over the ground, up to the last fix. Jitter does not add up in it."""
    east_m, north_m, _ = minus(motion.odometry.place, motion.moves.counted_to)
    return motion.moves.travelled_m + math.hypot(east_m, north_m)


@kernel
def _add_move(motion: Motion, payload_kg: float) -> None:
    odometry, moves, duration_s = motion.odometry, motion.moves, motion.moves.duration_s
    step, before = minus(odometry.place, moves.start), moves.last_velocity_mps
    velocity = scaled((step[0], step[1], 0.0), 1 / duration_s)
    distance_m, climb_m = length(velocity) * duration_s, step[UP]
    east_m, north_m, _ = scaled(step, 0.0 if odometry.frame == ODOMETER else 1.0)
    swerve_mps, gain = changes(complex(velocity[0], velocity[1]), complex(before[0], before[1]))
    move = Move(duration_s, distance_m, east_m, north_m, climb_m, abs(climb_m), payload_kg, swerve_mps, gain)
    air_mps = airspeed_mps(move, motion.air.east_mps, motion.air.north_mps)
    row = (*features(move, air_mps, not math.isnan(motion.air.east_mps)), moves.energy_j)
    for column in range(POWER_COUNT + 1):
        moves.last[column] = row[column]
        moves.batch[column] += row[column]
    if moves.batch[DURATION] >= max(_BATCH_S, _BATCH_SHARE * moves.gram[DURATION, DURATION]):
        _close_batch(moves)
    put(before, velocity)

    if length(step) > near_m(odometry):
        kind = kind_of(distance_m, climb_m)
        for which, value in enumerate((length(step), dot(step, step) / duration_s, duration_s, moves.energy_j)):
            moves.by_kind[which, kind] += value
        odometry.fastest_mps = max(odometry.fastest_mps, length(step) / duration_s)
    for which, value in enumerate(strains(move, air_mps)):
        moves.extremes[which] = max(moves.extremes[which], value)


@kernel
def _close_batch(moves: Moves) -> None:
    batch = moves.batch
    for i in range(len(batch)):
        for j in range(len(batch)):
            moves.gram[i, j] += batch[i] * batch[j] / batch[DURATION]
            moves.recent_gram[i, j] = _REMEMBERED * moves.recent_gram[i, j] + batch[i] * batch[j] / batch[DURATION]
    clear(batch)
    moves.batches += 1
