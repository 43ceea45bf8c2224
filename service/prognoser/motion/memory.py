"""What a tracker remembers of a vehicle's motion. A battery that sends none has no such record.

Places are metres east, north and up in the run's own frame, which stays put when the vehicle's origin moves.
"""

import math
from typing import Annotated

from prognoser.compiled.compiling import inlined
from prognoser.compiled.records import Record
from prognoser.models.motion import POWER_COUNT
from prognoser.motion.features import STRAINS
from prognoser.schema import Array

EAST, NORTH, UP = range(3)
Vector = Annotated[Array, (3,)]

# What the places are sent as. A vehicle that sends only its speed is taken to go east along its odometer.
NO_FRAME, ODOMETER, LOCAL, GEOGRAPHIC = range(4)
# The kinds of move. A climb or a descent is one that is steeper than 45°.
LEVEL, CLIMB, DESCENT, KINDS = range(4)
# What is summed over the moves of each kind.
SUM_OF_LENGTHS, SUM_OF_LENGTHS_BY_SPEEDS, SUM_OF_TIMES, SUM_OF_ENERGIES, KIND_SUMS = range(5)
# A track's further columns are sums since its start: the distance over the ground, the height gained plus that lost,
# and from TRACK_MOVES on the features and the energy of the moves that made it.
TRACK_DISTANCE, TRACK_ROUGH, TRACK_MOVES = range(3, 6)
TRACK_COLUMNS = TRACK_MOVES + POWER_COUNT + 1
TRACK_POINTS, MARKS = 48, 32


@inlined
def kind_of(distance_m: float, climb_m: float) -> int:
    return LEVEL if abs(climb_m) <= distance_m else CLIMB if climb_m > 0 else DESCENT


class Odometry(Record):
    frame: int
    origin_latitude_deg: float
    origin_longitude_deg: float
    has_height: bool
    time_s: float = math.nan
    """Of the last fix that was believed, whose place and velocity follow."""
    place: Vector
    velocity_mps: Vector
    changed_s: float
    """When it last moved over the ground at all. A receiver that has frozen repeats its last one."""
    jitter_m: float = 0.5
    """How far a fix usually is from where the velocity would have taken the vehicle."""
    fixes: int
    fastest_mps: float
    shift: Vector
    """What is added to a place as it is sent, to take out the jumps so far."""
    home_shift: Vector
    """That shift as it was when home was last given a place."""
    suspect: Vector
    """The first of the latest fixes that were too far away to believe, with its time and their number."""
    suspect_s: float
    suspects: int
    unplaced_m: float
    """How far the vehicle may have gone since the last fix, and how far it had gone before the first."""
    before_first_m: float


class Air(Record):
    """The wind is a running mean, and NaN if it was never sent."""

    east_mps: float = math.nan
    north_mps: float = math.nan
    time_s: float = math.nan
    readings: int


class Moves(Record):
    """The move under way, and the sums over those that are complete."""

    start: Vector
    duration_s: float
    energy_j: float
    is_spoiled: bool
    """Whether some of its energy or of its motion is unknown."""
    last_velocity_mps: Vector
    """The mean of the move before."""
    has_set_off: bool
    travelled_m: float
    """Over the ground, up to the place that follows."""
    counted_to: Vector
    set_off_s: float = math.nan
    settled_s: float = math.nan
    settled_at: Vector
    """Since when the vehicle has stayed near this place."""
    last: Annotated[Array, (POWER_COUNT + 1,)]
    """The features and then the energy of the last move, or zeros if it could not be learned from."""
    batch: Annotated[Array, (POWER_COUNT + 1,)]
    """The same for the latest moves, summed."""
    batches: int
    gram: Annotated[Array, (POWER_COUNT + 1, POWER_COUNT + 1)]
    """Σ z zᵀ / duration, over the batches z that are complete."""
    recent_gram: Annotated[Array, (POWER_COUNT + 1, POWER_COUNT + 1)]
    """The same with exponential forgetting, since a cabin warms up and a wind changes."""
    by_kind: Annotated[Array, (KIND_SUMS, KINDS)]
    extremes: Annotated[Array, (STRAINS,)]
    """The highest of each strain."""


class Track(Record):
    """The way that the vehicle has come, less what it has gone back over."""

    count: int
    coarseness_m: float
    """The furthest from it that any point was which has been left out."""
    points: Annotated[Array, (TRACK_POINTS, TRACK_COLUMNS)]


class Progress(Record):
    """How far the vehicle has come on its route."""

    has_start: bool
    start: Vector
    shift: Vector
    """The odometry's shift, and the distance travelled, when the route was set."""
    travelled_m: float
    lead_m: float
    """From the start to the first point, for a route of places."""
    leg: int
    """The index of the point that the vehicle is heading for."""
    along_m: float
    off_m: float
    """How far the place that was last matched, which follows, was from the route."""
    matched: Vector
    rival_m: float = math.nan
    """Where along the route the nearest other leg would put the vehicle, and for how far it has followed that leg."""
    rival_credit_m: float
    has_begun: bool
    covered_m: float
    """How far it had really gone over the ground since the start, when it last got any further."""
    waiting_at: int = -1
    waited_s: float
    """At the point of that index."""
    stalled_s: float
    stalled_j: float
    """The time and the energy since the vehicle last got any further, other than for a planned wait."""
    moving_s: float
    waiting_s: float
    used_j: float
    """What the route has taken so far."""
    marks: int
    marked: Annotated[Array, (MARKS, 2)]
    """`moving_s` and `covered_m` at the end of each of the route's parts that are behind the vehicle."""


class Motion(Record):
    odometry: Odometry
    air: Air
    payload_kg: float = math.nan
    moves: Moves
    track: Track
    progress: Progress
