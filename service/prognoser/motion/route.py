"""A load whose power is left to be learned: a route of places, or waypoints that give only their legs."""

import math

import numpy as np

from prognoser.loads.specs import Load, Place, RouteLoad, WaypointsLoad
from prognoser.motion import legs as rows
from prognoser.motion.geodesy import project
from prognoser.motion.legs import Legs, blank_legs, is_steep, legs_between
from prognoser.motion.memory import GEOGRAPHIC, LOCAL, ODOMETER, UP, Motion
from prognoser.motion.odometry import near_m
from prognoser.motion.progress import ALONG, AT_POINT, CARRIED, ROUTE_COLUMNS, WAIT
from prognoser.schema import Array, ConfigError, Indices
from prognoser.uncertainty.marginals import Marginals

NO_TABLE = np.empty((0, ROUTE_COLUMNS))


def frame_of(places: list[Place], field: str) -> int:
    frames = {LOCAL if place.latitude_deg is None else GEOGRAPHIC for place in places}
    if len(frames) > 1:
        raise ConfigError(field, "give every place as east_m and north_m, or every place as latitude and longitude")
    return frames.pop()


def coordinates(places: list[Place]) -> Array:
    """A row for each, as it was given. A height that was not is NaN."""
    given = [
        (place.east_m, place.north_m, place.altitude_m if place.up_m is None else place.up_m)
        if place.latitude_deg is None
        else (place.latitude_deg, place.longitude_deg, place.up_m if place.altitude_m is None else place.altitude_m)
        for place in places
    ]
    return np.array(given, dtype=float).reshape(-1, 3)


def in_frame(motion: Motion, given: Array, shift: Array) -> Array:
    """Some `coordinates` in the run's frame, which had this shift when they were given."""
    odometry, places = motion.odometry, given.copy()
    if odometry.frame == GEOGRAPHIC:
        origin = odometry.origin_latitude_deg, odometry.origin_longitude_deg
        places[:, 0], places[:, 1] = project(given[:, 0], given[:, 1], *origin)
    places += shift
    return places


def _carried_on(values: Array) -> Array:
    """Each NaN takes the value before it, if there is one."""
    last_known: Indices = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return values[last_known]


class Route:
    """Checked once. `table` is what `progress.py` follows."""

    def __init__(self, load: RouteLoad | WaypointsLoad) -> None:
        if isinstance(load, RouteLoad):
            self._take_points(load)
        else:
            self._take_legs(load)
        self.start_s, self.length_m = math.nan if load.start_s is None else load.start_s, float(self.table[-1, ALONG])

    @classmethod
    def of(cls, load: Load) -> "Route | None":
        return cls(load) if isinstance(load, RouteLoad | WaypointsLoad) else None

    def _take_points(self, load: RouteLoad) -> None:
        points = list(load.points)
        self.frame, self.table = frame_of([*points], "load.points"), np.zeros((len(points), ROUTE_COLUMNS))
        self.needs_costs, self._usual_mps = True, load.speed_mps or math.nan
        table, given = self.table, coordinates([*points])
        table[:, :3], table[:, UP] = given, _carried_on(given[:, UP])
        steps = np.diff(table[:, :3], axis=0)
        if self.frame == GEOGRAPHIC:
            steps[:, 0], steps[:, 1] = project(given[1:, 0], given[1:, 1], given[:-1, 0], given[:-1, 1])
        table[1:, ALONG] = np.linalg.norm(np.nan_to_num(steps), axis=1).cumsum()
        table[:, WAIT] = [point.wait_s for point in points]
        payloads_kg = _carried_on(np.array([load.payload_kg, *(point.payload_kg for point in points)], dtype=float))
        table[:, CARRIED], self._carried_there_kg = payloads_kg[:-1], payloads_kg[1:]
        self._speeds_mps = np.array([point.speed_mps for point in points], dtype=float)
        self._variances_m2 = np.zeros(len(points))

    def _take_legs(self, load: WaypointsLoad) -> None:
        legs = list(load.legs)
        self.frame, self.table = ODOMETER, np.zeros((len(legs), ROUTE_COLUMNS))
        self.needs_costs = not any(each.is_given for each in legs)
        distances_m = Marginals.of(each.distance_m for each in legs)
        self.table[:, ALONG], self.table[:, CARRIED] = distances_m.medians.cumsum(), math.nan
        if self.needs_costs:
            self._legs = blank_legs(len(legs))
            self._legs[rows.DISTANCE] = distances_m.medians
            self._legs[[rows.CLIMB, rows.SPEED]] = np.array([(each.climb_m, each.speed_mps) for each in legs]).T
            self._legs[rows.ROUGH] = np.abs(self._legs[rows.CLIMB])
            self._variances_m2 = (distances_m.at(np.ones((1, len(legs))))[0] - distances_m.medians) ** 2

    def __len__(self) -> int:
        return len(self.table)

    def can_be_placed(self, motion: Motion) -> bool:
        return self.frame in (ODOMETER, motion.odometry.frame)

    def places(self, motion: Motion) -> Array:
        """Its points in the run's frame. Until one gives a height, they are at that of the vehicle."""
        progress, odometry = motion.progress, motion.odometry
        places = in_frame(motion, self.table[:, :3], progress.shift if progress.has_start else odometry.shift)
        places[np.isnan(places[:, UP]), UP] = odometry.place[UP]
        return places

    def whole(self, motion: Motion) -> Legs:
        """A leg to each point from where the route was set, without the waits."""
        return self._legs if self.frame == ODOMETER else self._legs_from(motion, motion.progress.start, 0)

    def remaining(self, motion: Motion) -> tuple[Legs, Indices]:
        """From where the vehicle is, with each wait as a leg of its own. Also the point that each leg leads to."""
        progress = motion.progress
        first, numbers = min(progress.leg, len(self)), np.arange(len(self))
        if self.frame == ODOMETER:
            left = (self.table[:, ALONG] - progress.along_m) / self._legs[rows.DISTANCE]
            shares = left.clip(0, 1) * (numbers >= first)
            return rows.shortened(self._legs, shares), numbers[shares > 0]
        legs = self._legs_from(motion, motion.odometry.place, first)
        behind_m = progress.along_m - progress.lead_m - AT_POINT * near_m(motion.odometry)
        waits_s = self.table[:, WAIT] * ((self.table[:, ALONG] > behind_m) & (numbers >= progress.waiting_at))
        waits_s[progress.waiting_at] -= progress.waited_s
        if not len(waiting := np.flatnonzero(waits_s > 0)):
            return legs, numbers[first:]
        waits = blank_legs(len(waiting))
        waits[rows.WAIT], waits[rows.PAYLOAD] = waits_s[waiting], self.payload_at(waiting)
        points = np.concatenate([numbers[first:], waiting])
        order = points.argsort(kind="stable")
        return np.hstack([legs, waits])[:, order], points[order]

    def payload_at(self, points: Indices) -> Array:
        """While waiting there, it is taken to carry the heavier of what it brings and what it takes away."""
        carried_kg: Array = self.table[points, CARRIED]
        return carried_kg if self.frame == ODOMETER else np.fmax(carried_kg, self._carried_there_kg[points])

    def length_std(self, points: Indices) -> float:
        """Of the legs to these points, as a share of their length. Only waypoints can state one."""
        variance_m2 = self._variances_m2[points].sum()
        return math.sqrt(variance_m2) / self._legs[rows.DISTANCE, points].sum() if variance_m2 else 0.0

    def _legs_from(self, motion: Motion, start: Array, first: int) -> Legs:
        places = np.vstack([start, self.places(motion)[first:]])
        if len(places) > 1 and (not motion.odometry.has_height or math.isnan(self.table[first, UP])):
            # A height is known on only one side, so the way to the next point is taken to be level.
            is_unknown = np.append(True, np.isnan(self.table[first:, UP]))
            places[is_unknown, UP] = start[UP] if motion.odometry.has_height else places[is_unknown.argmin(), UP]
        legs = legs_between(places)
        speeds_mps = self._speeds_mps[first:]
        legs[rows.SPEED] = np.where(np.isnan(speeds_mps) & ~is_steep(legs), self._usual_mps, speeds_mps)
        legs[rows.PAYLOAD] = self.table[first:, CARRIED]
        return legs
