"""The energy of a move, for a rover, a multicopter or a road vehicle alike, is linear in a few features of it.

    energy = θ · (t, d,  a t, a² t, a³ t,  h, |h|,  m t, m d, m h,  s, Δv² / 2,  e, n, e', n')

It lasts t, covers the distance d at the airspeed a, climbs h with the payload m, and swerves by s from the move
before. So the terms are hotel or hover power; rolling; a rotor's power curve and drag; height, and what of it does not
come back; payload; and turning and speeding up. e and n are its metres east and north, whose weights are a wind or a
slope that the other terms have missed. e' and n' are the same where no wind is sent.
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import kernel

DURATION, DISTANCE, NET_CLIMB = 0, 1, 5
# These features have a direction, so that their weights belong to one day and say nothing of the next.
DIRECTED = slice(12, 16)
OF_PAYLOAD, OF_VELOCITY = slice(7, 10), slice(10, 12)
# What the highest is kept of, to know where experience ends.
AIRSPEED, CLIMB_RATE, DESCENT_RATE, PAYLOAD, STRAINS = range(5)


class Move(NamedTuple):
    duration_s: float
    distance_m: float
    """Over the ground."""
    east_m: float
    north_m: float
    """Both are zero where the direction is unknown."""
    climb_m: float
    rough_m: float
    """The height gained plus that lost."""
    payload_kg: float
    swerve_mps: float
    """The change of velocity from the move before that is a turn."""
    gain_j_per_kg: float
    """The kinetic energy gained since that move."""


@kernel
def changes(velocity_mps: complex, before_mps: complex) -> tuple[float, float]:
    """The swerve and the gain of a move, from velocities as east + i north.

    Braking and speeding up again cost energy too, but no route says how often, so the terms for speed hold that.
    """
    now, before = abs(velocity_mps), abs(before_mps)
    return math.sqrt(max(abs(velocity_mps - before_mps) ** 2 - (now - before) ** 2, 0.0)), (now**2 - before**2) / 2


@kernel
def airspeed_mps(move: Move, wind_east_mps: float, wind_north_mps: float) -> float:
    """A wind that is unknown is NaN."""
    speed_mps = move.distance_m / move.duration_s
    if math.isnan(wind_east_mps):
        return speed_mps
    downwind = (move.east_m * wind_east_mps + move.north_m * wind_north_mps) / move.duration_s
    return math.sqrt(max(speed_mps**2 - 2 * downwind + wind_east_mps**2 + wind_north_mps**2, 0.0))


@kernel
def features(move: Move, air_mps: float, has_wind: bool) -> tuple[float, ...]:
    time_s, payload_kg, unsent = move.duration_s, move.payload_kg, 0.0 if has_wind else 1.0
    return (
        *(time_s, move.distance_m),
        *(air_mps * time_s, air_mps**2 * time_s, air_mps**3 * time_s),
        *(move.climb_m, move.rough_m),
        *(payload_kg * time_s, payload_kg * move.distance_m, payload_kg * move.climb_m),
        *(move.swerve_mps, move.gain_j_per_kg),
        *(move.east_m, move.north_m, unsent * move.east_m, unsent * move.north_m),
    )


@kernel
def strains(move: Move, air_mps: float) -> tuple[float, float, float, float]:
    return air_mps, move.climb_m / move.duration_s, -move.climb_m / move.duration_s, move.payload_kg
