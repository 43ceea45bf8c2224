"""Turns a robot's position into fields of its samples, and its planner's path into a route. It needs no ROS."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from prognoser_client.missions import MOST_POINTS
from prognoser_client.relay.uplink import Change

Message = Any
Vector = tuple[float, float, float]

LOCAL = ("east_m", "north_m", "up_m")
# A position that is older than this by the time of a reading is not sent with it.
PLACE_HOLDS_S = 2.0
# A planner's path has a point every few centimetres. The route keeps within this of it.
TOLERANCE_M = 0.1
# A planner sends its path again as the robot goes. It is the same one if it differs by less than this, at so many
# of its points.
SAME_PATH_M, COMPARED_POINTS = 1.0, 50
# A robot that is at the path's end has arrived only once it has gone this share of the path, which may be a loop.
ARRIVED_SHARE = 0.8


class Motion:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self.frame: str | None = None
        """That of the newest pose."""
        self._warn = warn
        self._place: dict[str, float] = {}
        self._place_at_s = -math.inf
        self._on_job: dict[str, bool] = {}
        self._here: Vector | None = None
        self._path: Message | None = None
        """One that has yet to be looked at."""
        self._route: list[Vector] = []
        self._path_m = self._gone_m = 0.0
        """The length of the newest path, and how far the robot has gone since it came."""
        self._boot: int | None = None
        self._warned: set[str] = set()

    def hear_pose(self, message: Message, now_s: float) -> None:
        """A `nav_msgs/Odometry`, or a `geometry_msgs/PoseWithCovarianceStamped`."""
        if here := _vector(message.pose.pose.position):
            self._gone_m += math.dist(self._here or here, here)
            self.frame, self._here = message.header.frame_id, here
            self._place, self._place_at_s = dict(zip(LOCAL, here, strict=True)), now_s

    def hear_fix(self, message: Message, now_s: float) -> None:
        """A `sensor_msgs/NavSatFix`. Its status is negative with no fix, and its altitude is NaN if unknown."""
        if message.status.status >= 0 and abs(message.latitude) <= 90 and abs(message.longitude) <= 180:
            height = {"altitude_m": round(message.altitude, 3)} if abs(message.altitude) < 1e6 else {}
            place = {"latitude_deg": round(message.latitude, 8), "longitude_deg": round(message.longitude, 8)}
            self._place, self._place_at_s = place | height, now_s

    def hear_on_job(self, message: Message) -> None:
        self._on_job = {"on_job": bool(message.data)}

    def hear_path(self, message: Message) -> None:
        self._path = message

    def take(self, now_s: float) -> dict[str, float]:
        """The fields for a sample. Each position is given once, since a repeat would say that the robot has stopped."""
        place, self._place = self._place, {}
        return {**self._on_job, **(place if abs(now_s - self._place_at_s) <= PLACE_HOLDS_S else {})}

    def changes(self, boot: int) -> list[Change]:
        """The route, if it has changed. It is over once the robot has arrived, or a new run has begun."""
        before, is_new_run, self._boot = self._route, self._boot not in (None, boot), boot
        if self._here is None:
            return []
        is_at_end = before and math.dist(self._here, before[-1]) < SAME_PATH_M
        if is_new_run or (is_at_end and self._gone_m >= ARRIVED_SHARE * self._path_m - SAME_PATH_M):
            self._route = []
        if self._path is not None:
            self._follow(self._places_in(self._path))
            self._path = None
        if self._route == before:
            return []
        points = [dict(zip(LOCAL, place, strict=True)) for place in self._route]
        return [Change("load", {"kind": "route", "points": points} if points else None)]

    def _places_in(self, path: Message) -> list[Vector]:
        places = [_vector(each.pose.position) for each in path.poses]
        if places and path.header.frame_id.lstrip("/") != (self.frame or "").lstrip("/"):
            return self._left_out(f"it is in the frame {path.header.frame_id!r}, and the position in {self.frame!r}")
        if None in places:
            return self._left_out("it has a position that is no number")
        return [place for place in places if place]

    def _left_out(self, cause: str) -> list[Vector]:
        if cause not in self._warned:
            self._warned.add(cause)
            self._warn(f"the path is left out: {cause}")
        return []

    def _follow(self, places: list[Vector]) -> None:
        length_m = sum(math.dist(*leg) for leg in pairwise(places))
        legs = list(pairwise(self._route))
        is_same = (
            places
            and legs
            and math.dist(places[-1], self._route[-1]) < SAME_PATH_M
            and length_m < self._path_m + SAME_PATH_M
            and all(
                any(_off_m(place, *leg) < SAME_PATH_M for leg in legs)
                for place in places[:: len(places) // COMPARED_POINTS + 1]
            )
        )
        self._route, self._path_m, self._gone_m = self._route if is_same else _corners(places), length_m, 0.0
        if len(self._route) > MOST_POINTS:
            self._route = self._left_out(f"it has over {MOST_POINTS:,} corners")


def _vector(position: Message) -> Vector | None:
    x, y, z = (round(value, 3) for value in (position.x, position.y, position.z))
    return (x, y, z) if all(abs(value) < 1e8 for value in (x, y, z)) else None


def _corners(places: Sequence[Vector]) -> list[Vector]:
    """The Ramer-Douglas-Peucker simplification."""
    kept, spans = {0, len(places) - 1}, [(0, len(places) - 1)]
    while spans:
        first, last = spans.pop()
        offs_m = [(_off_m(places[k], places[first], places[last]), k) for k in range(first + 1, last)]
        # A tie goes to the point nearest the middle, which keeps a path of many equal rows quick.
        off_m, farthest = max(offs_m, key=lambda each: (each[0], -abs(2 * each[1] - first - last)), default=(0.0, 0))
        if off_m > TOLERANCE_M:
            kept.add(farthest)
            spans += [(first, farthest), (farthest, last)]
    return [places[k] for k in sorted(kept)] if places else []


def _off_m(place: Vector, start: Vector, end: Vector) -> float:
    """How far a place is from the leg between two others."""
    leg = [b - a for a, b in zip(start, end, strict=True)]
    along = sum(step * (p - a) for step, p, a in zip(leg, place, start, strict=True)) / (math.hypot(*leg) ** 2 or 1.0)
    share = min(max(along, 0.0), 1.0)
    return math.dist(place, [a + share * step for a, step in zip(start, leg, strict=True)])
