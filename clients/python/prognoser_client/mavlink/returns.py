"""How each kind of autopilot returns: its parameters, and the config's `home` that they come to.

The cone in which a return near home climbs less is left out, which errs on the safe side.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from pymavlink.dialects.v20 import common

from prognoser_client import missions
from prognoser_client.mavlink.frames import Message
from prognoser_client.missions import Item, Place

# MAV_TYPE: multirotors, and helicopters of all kinds.
COPTER_TYPES = (2, 3, 4, 13, 14, 15, 29, 35, 43)
# The service takes no more than this for any speed, and no parameter of a return has reason to be larger.
LARGEST_SETTING = 1000.0


class Setting(NamedTuple):
    sizes: Mapping[str, float]
    """Its parameter's names, the newest first, each with the size of its unit in metres and seconds."""
    default: float = 0.0
    """The firmware's, until the autopilot has told."""


class Return:
    """Straight to home or the nearest rally point, at the usual speeds. This is all that is known of a plane."""

    SETTINGS: ClassVar[Mapping[str, Setting]] = {}

    def __init__(self, told: Mapping[str, float]) -> None:
        self._told = told

    def __getitem__(self, name: str) -> float:
        sizes, default = self.SETTINGS[name]
        value = next((self._told[each] * size for each, size in sizes.items() if each in self._told), default)
        return round(min(max(value, 0.0), LARGEST_SETTING), 3)

    def parameters(self) -> tuple[list[str], list[str]]:
        """The names of the settings that have been told, and all the names of those that have not."""
        told = [[each for each in setting.sizes if each in self._told] for setting in self.SETTINGS.values()]
        untold = [setting.sizes for setting, names in zip(self.SETTINGS.values(), told, strict=True) if not names]
        return [names[0] for names in told if names], [name for names in untold for name in names]

    @property
    def cruise_mps(self) -> float | None:
        return self["cruise"] or None if "cruise" in self.SETTINGS else None

    def home(self, start: Place, home: Place, rally: Sequence[Item], mission: Sequence[Item]) -> dict[str, Any] | None:
        """For a return from `start`. None if a config cannot say how it goes."""
        return {**home, "way": "straight"}


class ArduPilotReturn(Return):
    SETTINGS: ClassVar = {
        "rally_limit_km": Setting({"RALLY_LIMIT_KM": 1}),
        "home_counts": Setting({"RALLY_INCL_HOME": 1}),
    }

    def home(self, start: Place, home: Place, rally: Sequence[Item], mission: Sequence[Item]) -> dict[str, Any]:
        point = _nearest(start, rally)
        if point is not None:
            away_m = missions.distance_m(start, point.place)
            is_too_far = 0 < 1000 * self["rally_limit_km"] < away_m
            point = (
                None if is_too_far or (self["home_counts"] and missions.distance_m(start, home) <= away_m) else point
            )
        # A rally point's height is one to fly at. The ground under it is taken to be as high as home.
        return {**home, **(point.place if point else {}), "way": "straight", **self._way(_height_m(point, home))}

    def _way(self, rally_height_m: float) -> dict[str, Any]:
        return {}


class ArduRoverReturn(ArduPilotReturn):
    SETTINGS: ClassVar = ArduPilotReturn.SETTINGS | {
        "speed": Setting({"RTL_SPEED": 1}),
        "cruise": Setting({"WP_SPEED": 1}),
    }

    def _way(self, rally_height_m: float) -> dict[str, Any]:
        return {"speed_mps": self["speed"] or self.cruise_mps}


class ArduCopterReturn(ArduPilotReturn):
    SETTINGS: ClassVar = ArduPilotReturn.SETTINGS | {
        "height": Setting({"RTL_ALT_M": 1, "RTL_ALT": 0.01}, 15),
        "least_climb": Setting({"RTL_CLIMB_MIN_M": 1, "RTL_CLIMB_MIN": 0.01}),
        "speed": Setting({"RTL_SPEED_MS": 1, "RTL_SPEED": 0.01}),
        "cruise": Setting({"WP_SPD": 1, "WPNAV_SPEED": 0.01}),
        "up": Setting({"WP_SPD_UP": 1, "WPNAV_SPEED_UP": 0.01}, 2.5),
        "down": Setting({"WP_SPD_DN": 1, "WPNAV_SPEED_DN": 0.01}, 1.5),
        "wait": Setting({"RTL_LOIT_TIME": 0.001}, 5),
        "landing_high": Setting({"LAND_SPD_HIGH_MS": 1, "LAND_SPEED_HIGH": 0.01}),
        "landing": Setting({"LAND_SPD_MS": 1, "LAND_SPEED": 0.01}, 0.5),
        "landing_height": Setting({"LAND_ALT_LOW_M": 1, "LAND_ALT_LOW": 0.01}, 10),
    }

    def _way(self, rally_height_m: float) -> dict[str, Any]:
        up_mps, down_mps = self["up"], self["landing_high"] or self["down"]
        # A config has no climb from wherever the vehicle is, so the time of that climb and of its descent is a wait.
        least_climb_s = sum(self["least_climb"] / speed_mps for speed_mps in (up_mps, down_mps) if speed_mps)
        return {
            "speed_mps": self["speed"] or self.cruise_mps,
            "climb_mps": up_mps or None,
            "descent_mps": down_mps or None,
            "height_m": max(self["height"], rally_height_m),
            "wait_s": round(self["wait"] + least_climb_s, 3),
            "landing_m": self["landing_height"],
            "landing_mps": self["landing"] or None,
        }


class Px4Return(Return):
    # Values of RTL_TYPE. The others take the nearest of home and the rally points.
    ALONG_THE_MISSION, NOT_TO_HOME = (2, 4, 7), (1, 5)
    SETTINGS: ClassVar = {"type": Setting({"RTL_TYPE": 1})}

    def home(self, start: Place, home: Place, rally: Sequence[Item], mission: Sequence[Item]) -> dict[str, Any] | None:
        landings = [item for item in mission if item.command in (missions.LAND, missions.VTOL_LAND) and item.place]
        if self["type"] in self.ALONG_THE_MISSION:
            return None if landings else {**home, "way": "retrace" if mission else "straight", **self._way(0)}
        point = _nearest(start, [*rally, *landings[-1:]] if self["type"] == 1 else rally)
        is_home_nearer = point and missions.distance_m(start, home) <= missions.distance_m(start, point.place)
        point = None if is_home_nearer and self["type"] not in self.NOT_TO_HOME else point
        return {**home, **(point.place if point else {}), "way": "straight", **self._way(_height_m(point, home))}

    def _way(self, rally_height_m: float) -> dict[str, Any]:
        return {}


class Px4CopterReturn(Px4Return):
    SETTINGS: ClassVar = Px4Return.SETTINGS | {
        "height": Setting({"RTL_RETURN_ALT": 1}, 30),
        "cruise": Setting({"MPC_XY_CRUISE": 1}),
        "up": Setting({"MPC_Z_V_AUTO_UP": 1, "MPC_Z_VEL_MAX_UP": 1}, 3),
        "down": Setting({"MPC_Z_V_AUTO_DN": 1, "MPC_Z_VEL_MAX_DN": 1}, 1),
        "wait": Setting({"RTL_LAND_DELAY": 1}),
        "landing": Setting({"MPC_LAND_SPEED": 1}, 0.7),
        # It slows down between this height and MPC_LAND_ALT2.
        "landing_height": Setting({"MPC_LAND_ALT1": 1}, 10),
    }

    def _way(self, rally_height_m: float) -> dict[str, Any]:
        return {
            "speed_mps": self.cruise_mps,
            "climb_mps": self["up"] or None,
            "descent_mps": self["down"] or None,
            "height_m": self["height"] + rally_height_m,
            "wait_s": self["wait"],
            "landing_m": self["landing_height"],
            "landing_mps": self["landing"] or None,
        }


def kind_of_return(heartbeat: Message) -> type[Return]:
    is_copter = heartbeat.type in COPTER_TYPES
    if heartbeat.autopilot == common.MAV_AUTOPILOT_PX4:
        return Px4CopterReturn if is_copter else Px4Return
    if heartbeat.autopilot != common.MAV_AUTOPILOT_ARDUPILOTMEGA:
        return Return
    return (
        ArduCopterReturn
        if is_copter
        else ArduRoverReturn
        if heartbeat.type in missions.SURFACE_TYPES
        else ArduPilotReturn
    )


def value_of(parameter: Message, heartbeat: Message) -> float:
    """ArduPilot converts a whole number to the message's float, and PX4 copies its bytes there."""
    value = float(parameter.param_value)
    if heartbeat.autopilot == common.MAV_AUTOPILOT_PX4 and parameter.param_type == common.MAV_PARAM_TYPE_INT32:
        return float(struct.unpack("<i", struct.pack("<f", value))[0]) if math.isfinite(value) else math.nan
    return value


def _nearest(start: Place, points: Sequence[Item]) -> Item | None:
    """Autopilots go by distance, and not by what the way costs."""
    placed = (point for point in points if point.place)
    return min(placed, key=lambda point: missions.distance_m(start, point.place), default=None)


def _height_m(point: Item | None, home: Place) -> float:
    if point is None:
        return 0.0
    return round(max(0.0, point.params[6] - home["altitude_m"] * (point.frame in missions.ABOVE_SEA)), 3)
