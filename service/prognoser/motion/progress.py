"""Following a vehicle along its route, by incremental map matching. It is on the leg with the least

    distance from the leg + 0.3 × the way along the route that this skips, or 0.6 × the way that it goes back

so a crossing, a loop or a lane close by does not mislead it, and in doubt more of the route is left. A leg that the
vehicle keeps following earns credit, so that after a short cut it is found again. A route that has only distances is
followed by the odometer, and a sample's `leg` overrides both.
"""

import math
from typing import Any

import numpy as np

from prognoser.compiled.compiling import inlined, kernel
from prognoser.motion.geodesy import project
from prognoser.motion.memory import GEOGRAPHIC, MARKS, ODOMETER, UP, Motion, Odometry
from prognoser.motion.moves import travelled_m
from prognoser.motion.odometry import near_m
from prognoser.motion.vectors import Triple, length, minus, nearest_on_segment, put, triple
from prognoser.schema import Array

# The columns of a route's table, which has a row for each point. The first three are its place as it was given.
# ALONG is the length of the route up to it, less the way to the first point where that depends on the start.
ALONG, WAIT, CARRIED, ROUTE_COLUMNS = range(3, 7)

_SKIPPING, _GOING_BACK = 0.3, 0.6
# Only this many legs behind the present one and ahead of it are tried, which bounds the work of a fix.
_LEGS_BEHIND, _LEGS_AHEAD = 20, 200
# A vehicle is at a point within this many times the distance at which two places are one.
AT_POINT = 5.0
_DETOUR = 1.2
# Standing still is a delay of the route for this long, and then a break. Before the start it is a break much sooner.
_LONGEST_DELAY_S, _LONGEST_START_S = 120.0, 10.0


def is_as_planned(covered_m: Any, length_m: Any, odometry: Odometry) -> Any:
    """Whether a way was taken as it was planned, with no detour and no short cut, as far as its length tells."""
    within_m = AT_POINT * near_m(odometry)
    return (length_m / _DETOUR - within_m < covered_m) & (covered_m < _DETOUR * length_m + within_m)


@inlined
def part_ending_at(point: Any, points: int) -> Any:
    """A route is timed in up to `MARKS` parts. This is how many of them are over once so many points are passed."""
    return point * min(points, MARKS) // points


@kernel
def follow_route(motion: Motion, route: Array, frame: int, reported_leg: float, reported_m: float) -> None:
    """`frame` is that of the route's places. What a sample does not report is NaN."""
    odometry, progress = motion.odometry, motion.progress
    if frame not in (ODOMETER, odometry.frame):
        return
    if not progress.has_start:
        begin_route(motion)
    if frame != ODOMETER:
        progress.lead_m = length(minus(_point(motion, route, 0), progress.start))
    before_m, leg = progress.along_m, int(min(reported_leg, len(route))) if reported_leg >= 0 else -1
    if leg == len(route):
        progress.leg, progress.along_m = leg, _end_m(motion, route, leg - 1)
    elif frame == ODOMETER:
        _follow_odometer(motion, route, leg, reported_m)
    elif progress.leg < len(route) or leg >= 0:
        _match(motion, route, leg)
    if progress.along_m >= _end_m(motion, route, len(route) - 1) - odometry.jitter_m:
        progress.leg = len(route)
    if progress.along_m > before_m:
        progress.covered_m = travelled_m(motion) - progress.travelled_m
        _count_time(motion, len(route))
    else:
        _count_wait(motion, route)


@inlined
def begin_route(motion: Motion) -> None:
    progress, odometry = motion.progress, motion.odometry
    put(progress.start, odometry.place)
    put(progress.shift, odometry.shift)
    progress.has_start, progress.travelled_m = True, travelled_m(motion)
    progress.stalled_s = progress.stalled_j = 0.0


@inlined
def _end_m(motion: Motion, route: Array, leg: int) -> float:
    """How far along the route this leg ends."""
    return motion.progress.lead_m + route[leg, ALONG] if leg >= 0 else 0.0


@kernel
def _point(motion: Motion, route: Array, number: int) -> Triple:
    """In the run's frame. The start is number -1. Where either has no height, heights play no part."""
    odometry, shift = motion.odometry, motion.progress.shift
    if number < 0:
        return triple(motion.progress.start)
    east_m, north_m, up_m = triple(route[number])
    if odometry.frame == GEOGRAPHIC:
        east_m, north_m = project(east_m, north_m, odometry.origin_latitude_deg, odometry.origin_longitude_deg)
    up_m = up_m + shift[UP] if odometry.has_height and not math.isnan(up_m) else odometry.place[UP]
    return east_m + shift[0], north_m + shift[1], up_m


@kernel
def _follow_odometer(motion: Motion, route: Array, leg: int, reported_m: float) -> None:
    progress = motion.progress
    along_m = max(travelled_m(motion) - progress.travelled_m, progress.along_m)
    if leg >= 0:
        start_m = _end_m(motion, route, leg - 1)
        along_m = min(start_m + reported_m if reported_m >= 0 else max(along_m, start_m), _end_m(motion, route, leg))
        progress.travelled_m = travelled_m(motion) - along_m
    progress.along_m = min(along_m, route[-1, ALONG])
    progress.leg = leg if leg >= 0 else int(np.searchsorted(route[:, ALONG], along_m, side="right"))


@kernel
def _match(motion: Motion, route: Array, reported_leg: int) -> None:
    progress, place = motion.progress, triple(motion.odometry.place)
    first, stop = max(progress.leg - _LEGS_BEHIND, 0), min(progress.leg + _LEGS_AHEAD, len(route))
    if reported_leg >= 0:
        first, stop = reported_leg, reported_leg + 1
    least, leg, along_m, off_m = math.inf, progress.leg, progress.along_m, 0.0
    nearest_leg, nearest_m, nearest_off_m, start = leg, along_m, math.inf, _point(motion, route, first - 1)
    for number in range(first, stop):
        end, start_m = _point(motion, route, number), _end_m(motion, route, number - 1)
        share, its_off_m = nearest_on_segment(place, start, end)
        its_m, start = start_m + share * (_end_m(motion, route, number) - start_m), end
        skipped_m = its_m - progress.along_m
        cost = its_off_m + max(_SKIPPING * skipped_m, -_GOING_BACK * skipped_m)
        # Without this, jitter at a point would take the vehicle back and forth between two legs.
        cost += near_m(motion.odometry) * (number < progress.leg)
        if cost < least:
            least, leg, along_m, off_m = cost, number, its_m, its_off_m
        if its_off_m < nearest_off_m and number >= progress.leg:
            nearest_leg, nearest_m, nearest_off_m = number, its_m, its_off_m

    gained_m, is_rival = (
        nearest_m - progress.rival_m,
        nearest_off_m < min(off_m / 3, AT_POINT * near_m(motion.odometry)),
    )
    is_followed = is_rival and abs(gained_m) <= 2 * length(minus(place, progress.matched))
    progress.rival_credit_m = progress.rival_credit_m + gained_m if is_followed else 0.0
    progress.rival_m = nearest_m if is_rival else math.nan
    if is_followed and _SKIPPING * (nearest_m - progress.along_m) - progress.rival_credit_m < least - nearest_off_m:
        leg, along_m, off_m = nearest_leg, nearest_m, nearest_off_m
    put(progress.matched, place)
    progress.along_m = max(along_m, progress.along_m) if leg == progress.leg else along_m
    progress.leg, progress.off_m = leg, off_m


@kernel
def _count_time(motion: Motion, points: int) -> None:
    """The vehicle has got further, so the time since it last did was the route's."""
    progress = motion.progress
    if not progress.has_begun and progress.along_m <= near_m(motion.odometry):
        return
    counted_s = min(progress.stalled_s, _LONGEST_DELAY_S if progress.has_begun else _LONGEST_START_S)
    progress.moving_s += counted_s
    _use(motion, counted_s)
    progress.has_begun, progress.stalled_s, progress.stalled_j = True, 0.0, 0.0
    parts = part_ending_at(progress.leg, points)
    for part in range(progress.marks, parts):
        progress.marked[part, 0], progress.marked[part, 1] = progress.moving_s, progress.covered_m
    progress.marks = parts


@kernel
def _count_wait(motion: Motion, route: Array) -> None:
    progress, within_m = motion.progress, AT_POINT * near_m(motion.odometry)
    for point in range(max(progress.waiting_at, progress.leg - _LEGS_BEHIND, 0), len(route)):
        ahead_m = _end_m(motion, route, point) - progress.along_m
        waited_s = progress.waited_s if point == progress.waiting_at else 0.0
        if ahead_m > within_m:
            return
        if ahead_m > -within_m and waited_s < route[point, WAIT]:
            counted_s = min(progress.stalled_s, route[point, WAIT] - waited_s)
            progress.waiting_at, progress.waited_s = point, waited_s + counted_s
            progress.waiting_s += counted_s
            _use(motion, counted_s)
            return


@inlined
def _use(motion: Motion, counted_s: float) -> None:
    """Move this much of the stalled time, with its share of the energy, to what the route has taken."""
    progress = motion.progress
    used_j = progress.stalled_j * counted_s / max(progress.stalled_s, 1e-9)
    progress.used_j, progress.stalled_j = progress.used_j + used_j, progress.stalled_j - used_j
    progress.stalled_s -= counted_s
