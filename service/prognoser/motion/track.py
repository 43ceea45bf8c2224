"""The vehicle's track in constant memory, for a way home that retraces it.

When it is full, the point that matters least to its shape goes, as in Visvalingam's simplification of lines. Each point
keeps sums up to it, so no length and no energy is lost with one.
"""

import math

from prognoser.compiled.compiling import copy_into, inlined, kernel
from prognoser.motion.memory import (
    TRACK_COLUMNS,
    TRACK_DISTANCE,
    TRACK_MOVES,
    TRACK_POINTS,
    TRACK_ROUGH,
    UP,
    Odometry,
    Track,
)
from prognoser.motion.odometry import near_m
from prognoser.motion.vectors import Triple, clear, dot, length, minus, nearest_on_segment, put, triple
from prognoser.schema import Array

# The vehicle is going back over a part of its track if the cosine between their directions is under this.
_BACKWARDS = -0.7


@inlined
def begin_track(track: Track, place: Triple) -> None:
    clear(track.points[0])
    put(track.points[0], place)
    track.count, track.coarseness_m = 1, 0.0


@kernel
def extend_track(track: Track, odometry: Odometry, move: Array) -> bool:
    """False if the vehicle is still at the last point. `move` has the features and the energy of the way since."""
    points, place = track.points, triple(odometry.place)
    step = minus(place, points[track.count - 1])
    if length(step) <= near_m(odometry):
        return False
    if _shorten(track, place, step, near_m(odometry) + track.coarseness_m):
        return True
    if track.count == TRACK_POINTS:
        _leave_out_a_point(track)
    last, new = points[track.count - 1], points[track.count]
    put(new, place)
    new[TRACK_DISTANCE] = last[TRACK_DISTANCE] + math.hypot(step[0], step[1])
    new[TRACK_ROUGH] = last[TRACK_ROUGH] + abs(step[UP])
    for column in range(len(move)):
        new[TRACK_MOVES + column] = last[TRACK_MOVES + column] + move[column]
    track.count += 1
    return True


@kernel
def _shorten(track: Track, place: Triple, step: Triple, within_m: float) -> bool:
    """Cut the track where the vehicle is, if it is going back along it. A loop that only crosses it stays."""
    points = track.points
    for number in range(track.count - 1, 0, -1):
        start, end = points[number - 1], points[number]
        share, off_m = nearest_on_segment(place, triple(start), triple(end))
        along = minus(end, start)
        is_on_it = off_m < within_m and (share > 0 or number == 1)
        if is_on_it and dot(step, along) < _BACKWARDS * length(step) * length(along):
            for column in range(TRACK_COLUMNS):
                end[column] = start[column] + share * (end[column] - start[column])
            track.count = number + 1 if share > 0 else number
            return True
    return False


@kernel
def _leave_out_a_point(track: Track) -> None:
    points, chosen, least, chosen_off_m = track.points, 1, math.inf, 0.0
    for number in range(1, track.count - 1):
        before, after = triple(points[number - 1]), triple(points[number + 1])
        off_m = nearest_on_segment(triple(points[number]), before, after)[1]
        area = off_m * (points[number + 1, TRACK_DISTANCE] - points[number - 1, TRACK_DISTANCE] + off_m)
        if area < least:
            chosen, least, chosen_off_m = number, area, off_m
    track.count, track.coarseness_m = track.count - 1, max(track.coarseness_m, chosen_off_m)
    for number in range(chosen, track.count):
        copy_into(points[number], points[number + 1])
