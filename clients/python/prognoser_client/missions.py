"""A MAVLink mission as a route. The bridge reads missions from vehicles and the service from files, both by this."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

Place = Mapping[str, float]
"""`latitude_deg`, `longitude_deg`, and `altitude_m` where that is known."""

# MAV_CMD. Those up to LAST_MOVE move the vehicle or hold it up, but for the one that only aims a camera.
WAYPOINT, LOITER_FOR_EVER, LOITER_TURNS, LOITER_TIME, RETURN, LAND, TAKE_OFF = range(16, 23)
CHANGE_HEIGHT, LOITER_TO_HEIGHT, AIM, SPLINE, VTOL_TAKE_OFF, VTOL_LAND = 30, 31, 80, 82, 84, 85
DELAY, PLACE_PAYLOAD, LAST_MOVE, JUMP, CHANGE_SPEED, TAG, JUMP_TO_TAG = 93, 94, 95, 177, 178, 600, 601
# MAV_FRAME.
ABOVE_SEA, ABOVE_HOME, ABOVE_TERRAIN = (0, 5), (3, 6), (10, 11)
# MAV_TYPE: rovers and boats, which ignore a mission's heights.
SURFACE_TYPES = (10, 11)

MOST_POINTS = 10_000
# A loop that never ends is written out until the route has this many points.
ENDLESS_POINTS = 200
MOST_STEPS = 200_000
POINTS_A_TURN = 12
METRES_A_DEGREE = 111_195.0


class MissionError(ValueError):
    """A mission that cannot be made a route. The message names the cause."""


class Item(NamedTuple):
    """As in MISSION_ITEM, with 0 for what is not given."""

    number: int
    """What a jump calls it."""
    command: int
    frame: int
    params: tuple[float, ...]
    """All seven: the last three are latitude and longitude in degrees, and height."""

    @classmethod
    def of(cls, number: int, command: int, frame: int, params: Sequence[float | None]) -> "Item":
        return cls(
            number, command, frame, tuple(float(each) if each and math.isfinite(each) else 0.0 for each in params)
        )

    @property
    def place(self) -> Place:
        """Without its height. Empty for 0, 0, which means where the vehicle is."""
        latitude_deg, longitude_deg = self.params[4:6]
        return {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg} if latitude_deg or longitude_deg else {}

    @property
    def moves(self) -> bool:
        return WAYPOINT <= self.command < LAST_MOVE and self.command != AIM


@dataclass
class Route:
    points: list[dict[str, float]] = field(default_factory=list)
    visits: list[tuple[int, int]] = field(default_factory=list)
    """The number of each item that moves the vehicle, in the order flown, with the index of its first point."""
    is_endless: bool = False
    notes: list[str] = field(default_factory=list)


WayHome = Callable[[Place], Mapping[str, Any]]
"""A config's `home`, for a vehicle that turns back at the given place."""


def route_of(
    items: Sequence[Item],
    home: Place,
    *,
    flies: bool = True,
    way_home: WayHome | None = None,
    speed_mps: float | None = None,
    first: int = 0,
) -> Route:
    """The route of a vehicle that starts at `home`, which is empty if unknown, with the item at the index `first`."""
    walk = _Walk(home, flies, way_home or (lambda _: home), speed_mps)
    for item in _in_order_flown(items, first, walk):
        if not walk.take(item):
            break
        if len(walk.route.points) > MOST_POINTS:
            raise MissionError(f"with its loops written out, it has over {MOST_POINTS:,} points")
    return walk.route


def distance_m(one: Place, other: Place) -> float:
    """Over the ground, for places that are near each other."""
    east_deg = (other["longitude_deg"] - one["longitude_deg"] + 180) % 360 - 180
    north_deg = other["latitude_deg"] - one["latitude_deg"]
    return METRES_A_DEGREE * math.hypot(east_deg * math.cos(math.radians(one["latitude_deg"])), north_deg)


def moved(place: Place, east_m: float, north_m: float) -> dict[str, float]:
    east_deg = east_m / (METRES_A_DEGREE * max(math.cos(math.radians(place["latitude_deg"])), 1e-6))
    latitude_deg = min(max(place["latitude_deg"] + north_m / METRES_A_DEGREE, -90), 90)
    longitude_deg = (place["longitude_deg"] + east_deg + 180) % 360 - 180
    return {**place, "latitude_deg": round(latitude_deg, 8), "longitude_deg": round(longitude_deg, 8)}


def _in_order_flown(items: Sequence[Item], index: int, walk: "_Walk") -> Iterator[Item]:
    """A jump is taken as often as it says in the whole mission, and not anew in each round of a loop around it."""
    targets = {(JUMP, item.number): k for k, item in enumerate(items)}
    targets |= {(JUMP_TO_TAG, int(item.params[0])): k for k, item in enumerate(items) if item.command == TAG}
    jumps: Counter[int] = Counter()
    for steps in count():
        if index >= len(items):
            return
        if steps > MOST_STEPS:
            raise MissionError("it has a loop that goes nowhere")
        item, index = items[index], index + 1
        target, repeats = item.params[:2]
        if item.command not in (JUMP, JUMP_TO_TAG):
            yield item
        elif repeats < 0 and jumps[index] and len(walk.route.points) >= ENDLESS_POINTS:
            walk.route.is_endless = True
            walk.note(f"item {item.number} repeats for ever; the route stops after {jumps[index] + 1} rounds")
            return
        elif repeats < 0 or jumps[index] < repeats:
            if (item.command, int(target)) not in targets:
                raise MissionError(f"item {item.number} jumps to {target:g}, which is not in the mission")
            jumps[index] += 1
            index = targets[item.command, int(target)]


class _Walk:
    """Follows the items as the vehicle would."""

    def __init__(self, home: Place, flies: bool, way_home: WayHome, speed_mps: float | None) -> None:
        self.route = Route()
        self._home, self._flies, self._way_home = home, flies, way_home
        self._here = {name: value for name, value in home.items() if flies or name != "altitude_m"}
        self._speed_mps = self._first_speed_mps = speed_mps
        self._has_landed = False

    def note(self, text: str) -> None:
        self.route.notes += [text] * (text not in self.route.notes)

    def take(self, item: Item) -> bool:
        """Whether the mission goes on after this item."""
        command, (first, second, third, *_) = item.command, item.params
        # The first parameter tells a speed along the way from a rate of climb. A speed of -2 is the default.
        if command == CHANGE_SPEED and first in (0, 1) and (second > 0 or second == -2):
            self._speed_mps = second if second > 0 else self._first_speed_mps
        if not item.moves:
            return True
        if self._has_landed and command not in (TAKE_OFF, VTOL_TAKE_OFF, DELAY):
            self.note(f"left out: item {item.number} and those after it, which follow a landing with no take-off")
            return False
        self.route.visits.append((item.number, len(self.route.points)))
        if command == RETURN:
            self._return()
        elif command == DELAY:
            self._wait(item, first)
        elif command in (TAKE_OFF, VTOL_TAKE_OFF):
            self._has_landed = False
            self._go(
                {**({} if self._here else item.place), **self._height(item)}, vertical_mps=self._setting("climb_mps")
            )
            self._go(item.place, self._speed_mps)
        elif command in (LAND, VTOL_LAND, PLACE_PAYLOAD):
            self._go(self._place(item), self._speed_mps)
            above = dict(self._here)
            self._land(self._way_home(self._here or self._home), self._home.get("altitude_m"))
            self._has_landed = self._flies and command != PLACE_PAYLOAD
            if command == PLACE_PAYLOAD:
                self._go(above, vertical_mps=self._setting("climb_mps"))
        elif command in (WAYPOINT, SPLINE, LOITER_TIME, LOITER_FOR_EVER, LOITER_TURNS, LOITER_TO_HEIGHT, CHANGE_HEIGHT):
            self._go({**self._place(item), **self._height(item)}, self._speed_mps)
            if command in (WAYPOINT, SPLINE, LOITER_TIME):
                self._wait(item, first)
            elif command == LOITER_TURNS:
                self._circle(item, first, abs(third))
            elif command == LOITER_FOR_EVER:
                self.note(f"item {item.number} waits for ever, so the route ends there")
        else:
            self.note(f"left out: item {item.number}, since what its command {command} takes is not known")
        return command not in (RETURN, LOITER_FOR_EVER)

    def _setting(self, name: str) -> float | None:
        value: float | None = self._way_home(self._here or self._home).get(name)
        return value

    def _place(self, item: Item) -> Place:
        if item.place and item.frame not in (*ABOVE_SEA, *ABOVE_HOME, *ABOVE_TERRAIN):
            raise MissionError(f"item {item.number} is in frame {item.frame}, which is no latitude and longitude")
        return item.place

    def _height(self, item: Item) -> dict[str, float]:
        """Empty for a height of 0, which means the one that the vehicle has."""
        if not (self._flies and (height_m := item.params[6])):
            return {}
        if item.frame in ABOVE_SEA:
            return {"altitude_m": height_m}
        if "altitude_m" not in self._home:
            self.note("left out: the heights, since they count from a home whose altitude is not given")
            return {}
        if item.frame in ABOVE_TERRAIN:
            self.note("heights above the terrain are assumed to be above home, so the climbs over hills are left out")
        return {"altitude_m": round(self._home["altitude_m"] + height_m, 3)}

    def _go(self, place: Place, speed_mps: float | None = None, *, vertical_mps: float | None = None) -> None:
        """Add a point, unless the vehicle is there already. What `place` leaves out stays as it is."""
        there = {**self._here, **place}
        if not self._flies:
            there.pop("altitude_m", None)
        if "latitude_deg" in there and there != self._here:
            climb_m = abs(there.get("altitude_m", 0) - self._here.get("altitude_m", there.get("altitude_m", 0)))
            # A steep leg takes as long as its climb does, whatever speed is set for the way along.
            is_steep = "latitude_deg" in self._here and distance_m(self._here, there) < climb_m
            speed_mps = vertical_mps if is_steep else speed_mps
            self.route.points.append(there | ({"speed_mps": speed_mps} if speed_mps else {}))
        self._here = there

    def _wait(self, item: Item | None, wait_s: float) -> None:
        if wait_s < 0 and item and item.command == DELAY:
            self.note(f"left out: the wait of item {item.number}, which lasts until a time of day")
        if wait_s > 0 and "latitude_deg" in self._here:
            # A wait that begins an item has a point of its own, so that the route can be taken up from any item.
            if len(self.route.points) == self.route.visits[-1][1]:
                self.route.points.append(dict(self._here))
            self.route.points[-1]["wait_s"] = wait_s

    def _circle(self, item: Item, turns: float, radius_m: float) -> None:
        centre = self._here
        if not (radius_m and "latitude_deg" in centre):
            self.note(f"left out: the circles of item {item.number}, which gives no radius")
            return
        for step in range(min(round(turns * POINTS_A_TURN), MOST_POINTS) + 1):
            angle = math.tau * step / POINTS_A_TURN
            self._go(moved(centre, radius_m * math.sin(angle), radius_m * math.cos(angle)), self._speed_mps)

    def _return(self) -> None:
        way = self._way_home(self._here or self._home)
        if "latitude_deg" not in way:
            self.note("the return is assumed to go to the first point, since no home is given")
            way = self.route.points[0] if self.route.points else {}
            self._go({name: way[name] for name in way.keys() & {"latitude_deg", "longitude_deg"}}, self._speed_mps)
            return
        ground_m = way.get("altitude_m")
        if ground_m is not None and self._here.get("altitude_m", math.inf) < ground_m + (way.get("height_m") or 0):
            self._go({"altitude_m": ground_m + (way.get("height_m") or 0)}, vertical_mps=way.get("climb_mps"))
        self._go({name: way[name] for name in ("latitude_deg", "longitude_deg")}, way.get("speed_mps"))
        self._wait(None, way.get("wait_s") or 0)
        self._land(way, ground_m)

    def _land(self, way: Mapping[str, Any], ground_m: float | None) -> None:
        if ground_m is not None and self._flies:
            slow_from_m = min(ground_m + (way.get("landing_m") or 0), self._here.get("altitude_m", math.inf))
            self._go({"altitude_m": slow_from_m}, vertical_mps=way.get("descent_mps"))
            self._go({"altitude_m": ground_m}, vertical_mps=way.get("landing_mps"))
