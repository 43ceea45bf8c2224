"""Taking one sample's motion into the tracker."""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import inlined, kernel
from prognoser.motion.geodesy import project
from prognoser.motion.memory import GEOGRAPHIC, LOCAL, NO_FRAME, ODOMETER, UP, Motion
from prognoser.motion.moves import begin_move, follow_move, travelled_m
from prognoser.motion.odometry import TOP_SPEED_MPS, sent_height_m, take_fix
from prognoser.motion.progress import CARRIED, follow_route
from prognoser.motion.track import begin_track
from prognoser.motion.vectors import Triple, length, put
from prognoser.schema import Array

# The fields of a sample that tell of motion, in the order of the readings that `follow_motion` is given.
FIELDS = (
    *("east_m", "north_m", "up_m", "latitude_deg", "longitude_deg", "altitude_m"),
    *("speed_mps", "payload_kg", "wind_east_mps", "wind_north_mps"),
)
_EAST, _NORTH, _UP, _LATITUDE, _LONGITUDE, _ALTITUDE, _SPEED, _PAYLOAD, _WIND_EAST, _WIND_NORTH = range(len(FIELDS))

# The wind is averaged over about this long, since gusts say nothing of the way ahead.
_WIND_S = 60.0
# A move is not learned from if its fixes or its readings stop for longer than this.
_LONGEST_SILENCE_S = 30.0
# A place that stays exactly the same at a speed over this has frozen.
_MOVING_MPS = 0.5
# Anything further from its origin, or heavier, is a sensor's mark for unknown.
_FURTHEST_M, _HEAVIEST_KG = 1e8, 1e6


class Step(NamedTuple):
    """What tracking has made of the sample."""

    time_s: float
    step_s: float
    gap_s: float
    power_w: float
    """The pack's, or NaN if it was not measured."""
    is_working: bool
    leg: float
    leg_distance_m: float


@kernel
def follow_motion(motion: Motion, route: Array, route_frame: int, readings: Array, step: Step) -> None:
    """`route` is empty where there is none to follow yet."""
    odometry, moves, progress = motion.odometry, motion.moves, motion.progress
    energy_j = 0.0 if math.isnan(step.power_w) else step.power_w * step.step_s
    moves.duration_s, moves.energy_j = moves.duration_s + step.step_s, moves.energy_j + energy_j
    progress.stalled_s, progress.stalled_j = progress.stalled_s + step.step_s, progress.stalled_j + energy_j
    moves.is_spoiled |= math.isnan(step.power_w) or step.gap_s > 0
    _note_surroundings(motion, readings, step.time_s)

    has_fix = _locate(motion, readings, step)
    if has_fix:
        payload_kg = motion.payload_kg
        if math.isnan(payload_kg) and len(route):
            payload_kg = route[min(progress.leg, len(route) - 1), CARRIED]
        follow_move(motion, 0.0 if math.isnan(payload_kg) else payload_kg, step.is_working)
    else:
        moves.is_spoiled |= step.time_s - odometry.time_s > _LONGEST_SILENCE_S
    if len(route) and (has_fix or step.leg >= 0):
        follow_route(motion, route, route_frame, step.leg, step.leg_distance_m)


@inlined
def _note_surroundings(motion: Motion, readings: Array, time_s: float) -> None:
    air, east_mps, north_mps = motion.air, readings[_WIND_EAST], readings[_WIND_NORTH]
    if 0 <= readings[_PAYLOAD] < _HEAVIEST_KG:
        motion.payload_kg = readings[_PAYLOAD]
    if math.hypot(east_mps, north_mps) < TOP_SPEED_MPS:
        if math.isnan(air.time_s):
            air.east_mps, air.north_mps, air.time_s = east_mps, north_mps, time_s
        air.readings += 1
        share = max(1 - math.exp((air.time_s - time_s) / _WIND_S), 1 / air.readings)
        air.east_mps += share * (east_mps - air.east_mps)
        air.north_mps += share * (north_mps - air.north_mps)
        air.time_s = time_s


@inlined
def _frame_of(readings: Array, frame: int) -> int:
    """Which kind of fix the sample holds that this run can use. A run keeps to the first kind of place that it gets."""
    latitude_deg, longitude_deg = readings[_LATITUDE], readings[_LONGITUDE]
    if frame != LOCAL and not math.isnan(latitude_deg):
        if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360 and (latitude_deg != 0 or longitude_deg != 0):
            return GEOGRAPHIC
    elif frame != GEOGRAPHIC and math.hypot(readings[_EAST], readings[_NORTH]) < _FURTHEST_M:
        return LOCAL
    return ODOMETER if frame <= ODOMETER and abs(readings[_SPEED]) < TOP_SPEED_MPS else NO_FRAME


@kernel
def _locate(motion: Motion, readings: Array, step: Step) -> bool:
    """Whether the sample moved the place on."""
    odometry, frame = motion.odometry, _frame_of(readings, motion.odometry.frame)
    speed_mps = abs(readings[_SPEED])
    if not speed_mps < TOP_SPEED_MPS:
        # With no word of it, a vehicle at work may be going as fast as it ever has.
        speed_mps = max(odometry.fastest_mps, length(odometry.velocity_mps)) * (step.is_working or step.gap_s > 0)
    odometry.unplaced_m += speed_mps * (step.step_s + step.gap_s)
    if frame == NO_FRAME:
        return False

    east_m, north_m, is_first = readings[_EAST], readings[_NORTH], frame != odometry.frame
    if frame == GEOGRAPHIC:
        latitude_deg, longitude_deg = readings[_LATITUDE], readings[_LONGITUDE]
        if is_first:
            odometry.origin_latitude_deg, odometry.origin_longitude_deg = latitude_deg, longitude_deg
        east_m, north_m = project(
            latitude_deg, longitude_deg, odometry.origin_latitude_deg, odometry.origin_longitude_deg
        )
    elif frame == ODOMETER:
        east_m, north_m = odometry.place[0] - odometry.shift[0] + odometry.unplaced_m, 0.0
    preferred, other = (_ALTITUDE, _UP) if frame == GEOGRAPHIC else (_UP, _ALTITUDE)
    height_m = readings[other] if math.isnan(readings[preferred]) else readings[preferred]
    height_m = height_m if abs(height_m) < _FURTHEST_M else math.nan
    if not (odometry.has_height or math.isnan(height_m)):
        _take_first_height(motion, height_m)
    sent = east_m, north_m, sent_height_m(odometry, height_m)
    if is_first:
        odometry.before_first_m = travelled_m(motion)
    elif not take_fix(odometry, step.time_s, sent, _MOVING_MPS < abs(readings[_SPEED]) < TOP_SPEED_MPS):
        return False
    # A jump before the vehicle has set off is only its receiver finding out where it is.
    if is_first or (length(odometry.shift) > 0 and not motion.moves.has_set_off):
        _start_at(motion, frame, sent, step.time_s)
    return True


@kernel
def _start_at(motion: Motion, frame: int, place: Triple, time_s: float) -> None:
    odometry, moves = motion.odometry, motion.moves
    moves.travelled_m = travelled_m(motion)
    for vector in (odometry.place, moves.counted_to, moves.settled_at):
        put(vector, place)
    for vector in (odometry.shift, odometry.home_shift, motion.progress.shift):
        put(vector, (0.0, 0.0, 0.0))
    odometry.frame, odometry.time_s, odometry.changed_s, odometry.unplaced_m = frame, time_s, time_s, 0.0
    motion.progress.has_start &= motion.progress.has_begun
    begin_track(motion.track, place)
    begin_move(motion)


@kernel
def _take_first_height(motion: Motion, height_m: float) -> None:
    """All that is remembered so far was at this height."""
    odometry, moves = motion.odometry, motion.moves
    odometry.has_height = True
    for vector in (odometry.place, moves.start, moves.counted_to, moves.settled_at, motion.progress.start):
        vector[UP] = height_m
    for number in range(motion.track.count):
        motion.track.points[number, UP] = height_m
