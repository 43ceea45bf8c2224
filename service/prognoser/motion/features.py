"""The energy of a move, for a rover, a multicopter or a road vehicle alike, is linear in a few features of it.

    energy = θ · (t, d,  a t, a² t, a³ t,  h, |h|,  m t, m d, m h,  |Δv|, Δv² / 2,  e, n, e', n')

It lasts t, covers the distance d at the airspeed a, climbs h with the payload m, and changes its velocity by Δv. So the
terms are hotel or hover power; rolling; a rotor's power curve and drag; height, and what of it does not come back;
payload; and turning and speeding up. e and n are its metres east and north, whose weights are a wind or a slope that
the other terms have missed. e' and n' are the same where no wind is sent.
"""

from typing import Any, NamedTuple

import numpy as np

from prognoser.compiled.compiling import kernel

DURATION, DISTANCE, NET_CLIMB = 0, 1, 5
# These features have a direction, so that their weights belong to one day and say nothing of the next.
DIRECTED = slice(12, 16)
OF_PAYLOAD, OF_VELOCITY = slice(7, 10), slice(10, 12)


class Move(NamedTuple):
    """One move, or an array of them in each field."""

    duration_s: Any
    distance_m: Any
    """Over the ground."""
    east_m: Any
    north_m: Any
    """Both are zero where the direction is unknown."""
    climb_m: Any
    rough_m: Any
    """The height gained plus that lost."""
    payload_kg: Any
    swerve_mps: Any
    """The size of the change of velocity from the move before."""
    gain_j_per_kg: Any
    """The kinetic energy gained since that move."""


@kernel
def airspeed_mps(move: Move, wind_east_mps: float, wind_north_mps: float) -> Any:
    """A wind that is unknown is NaN."""
    speed_mps = move.distance_m / move.duration_s
    if np.isnan(wind_east_mps):
        return speed_mps
    downwind = (move.east_m * wind_east_mps + move.north_m * wind_north_mps) / move.duration_s
    return np.sqrt(np.maximum(speed_mps**2 - 2 * downwind + wind_east_mps**2 + wind_north_mps**2, 0.0))


@kernel
def features(move: Move, air_mps: Any, has_wind: bool) -> tuple[Any, ...]:
    time_s, payload_kg, unsent = move.duration_s, move.payload_kg, 0.0 if has_wind else 1.0
    return (
        *(time_s, move.distance_m),
        *(air_mps * time_s, air_mps**2 * time_s, air_mps**3 * time_s),
        *(move.climb_m, move.rough_m),
        *(payload_kg * time_s, payload_kg * move.distance_m, payload_kg * move.climb_m),
        *(move.swerve_mps, move.gain_j_per_kg),
        *(move.east_m, move.north_m, unsent * move.east_m, unsent * move.north_m),
    )
