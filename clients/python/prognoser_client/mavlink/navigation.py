"""Where a vehicle is going and how it would return, as changes to its battery's `load` and `home`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import common

from prognoser_client import missions
from prognoser_client.mavlink.frames import Message, is_from_autopilot
from prognoser_client.mavlink.motion import motion_in, on_earth
from prognoser_client.mavlink.returns import COPTER_TYPES, Return, kind_of_return, value_of
from prognoser_client.mavlink.transfers import MISSION, RALLY, Transfers
from prognoser_client.missions import Item, MissionError, Place, Route
from prognoser_client.relay.uplink import Change

# Until it is armed, an autopilot keeps moving home with its own place. A move of less than this is not passed on.
HOME_SLACK_M = 1.0
# Parameters come one by one, and are passed on together.
CHANGE_EVERY_S = 1.0
# The `custom_mode` in which a mission is flown: ArduCopter's, that of ArduPilot's other vehicles, and PX4's upper half.
COPTER_AUTO, OTHER_AUTO, PX4_MISSION = 3, 10, 0x0404


@dataclass(frozen=True)
class Following:
    """What the battery takes from the autopilot."""

    home: bool = False
    mission: bool = False


class Navigation:
    def __init__(self, system: int, following: Following, warn: Callable[[str], None]) -> None:
        self.following = following
        self.heartbeat: Message | None = None
        self._system, self._warn = system, warn
        self._progress: Progress | None = None
        """None until a mission has been heard of. Up to then, a route that the battery has is left alone."""
        self.reboot()

    def reboot(self) -> None:
        self.transfers = Transfers(self._system)
        self.home_since_s = math.inf if self.following.home else -math.inf
        """From when on the battery's `home` is this vehicle's way home."""
        self._parameters: dict[str, float] = {}
        self._home: Place = {}
        self._place: Place = {}
        self._current_item = 0
        self._sent_home: dict[str, Any] | None = {}
        self._changed_at_s = -math.inf
        self._made_of: object = None

    @property
    def way_back(self) -> Return:
        return (kind_of_return(self.heartbeat) if self.heartbeat else Return)(self._parameters)

    @property
    def is_ardupilot(self) -> bool:
        return bool(self.heartbeat and self.heartbeat.autopilot == common.MAV_AUTOPILOT_ARDUPILOTMEGA)

    @property
    def _is_armed(self) -> bool:
        return bool(self.heartbeat and motion_in(self.heartbeat)["on_job"])

    def hear(self, message: Message) -> None:
        self.transfers.hear(message)
        match message.get_type() if is_from_autopilot(message) else None:
            case "HEARTBEAT":
                was_disarmed, self.heartbeat = self.heartbeat and not self._is_armed, message
                if was_disarmed and self._is_armed:
                    self._note_arming()
            case "GLOBAL_POSITION_INT":
                self._place = motion_in(message) or self._place
            case "HOME_POSITION":
                self._move_home(on_earth(message.latitude, message.longitude, message.altitude))
            case "MISSION_CURRENT":
                self._current_item = message.seq
            case "PARAM_VALUE" if self.heartbeat and math.isfinite(value := value_of(message, self.heartbeat)):
                self._parameters[message.param_id] = value

    def _note_arming(self) -> None:
        # Arming puts home where the vehicle is, unless someone has set it. The autopilot's own word comes first.
        self._home = self._home or self._place
        if self.is_ardupilot:
            # Its one word of an upload on another link may have been lost.
            self.transfers.doubt(MISSION)

    def _move_home(self, home: Place) -> None:
        if home and self._home:
            rise_m = home["altitude_m"] - self._home["altitude_m"]
            home = home if math.hypot(missions.distance_m(home, self._home), rise_m) > HOME_SLACK_M else {}
        self._home = home or self._home

    def changes(self, now_s: float) -> list[Change]:
        """What the service has yet to be told, as of the sample with this time."""
        if now_s - self._changed_at_s < CHANGE_EVERY_S:
            return []
        found = [*self._home_change(now_s), *self._load_change()]
        self._changed_at_s = now_s if found else self._changed_at_s
        return found

    def _mission(self) -> list[Item]:
        return self.transfers.lists.get(MISSION, [])[self.is_ardupilot :]

    def _way_home(self, start: Place) -> dict[str, Any] | None:
        return self.way_back.home(start, self._home, self.transfers.lists.get(RALLY, []), self._mission())

    def _home_change(self, now_s: float) -> list[Change]:
        if not (self.following.home and self._home):
            return []
        told, untold = self.way_back.parameters()
        if self._is_armed and untold and not told:
            self._warn("has not told its return's parameters, so the firmware's defaults stand in until it does")
        if (home := self._way_home(self._place or self._home)) == self._sent_home:
            return []
        if home is None:
            self._warn("returns along its mission to the landing in it, so see to_finish for its way home")
        self._sent_home, self.home_since_s = home, min(self.home_since_s, now_s) if home else math.inf
        return [Change("home", home)]

    def _load_change(self) -> list[Change]:
        mission = self._mission() if self.following.mission else []
        if not (mission or self._progress):
            return []
        # On the ground, the question is whether the mission can be flown, whatever the mode.
        is_due = self.heartbeat and (not self._is_armed or _is_in_mission_mode(self.heartbeat))
        way_home = self._home and self._way_home(self._home)
        made_of = mission, self.transfers.lists.get(RALLY), way_home, self.way_back.cruise_mps
        if self._progress is None or made_of != self._made_of:
            self._made_of, self._progress = made_of, Progress(mission if self._home else [], self._route_from)
        points = self._progress.news(self._current_item if is_due else math.inf, has_started=self._is_armed)
        return [] if points is None else [Change("load", {"kind": "route", "points": points} if points else None)]

    def _route_from(self, first: int) -> Route:
        assert self.heartbeat
        try:
            route = missions.route_of(
                self._mission(),
                self._home,
                flies=self.heartbeat.type not in missions.SURFACE_TYPES,
                way_home=lambda start: self._way_home(start) or self._home,
                speed_mps=self.way_back.cruise_mps,
                first=first,
            )
        except MissionError as error:
            route = Route(notes=[f"it is left out, as {error}"])
        for note in route.notes:
            self._warn(f"has a mission: {note}")
        return route


class Progress:
    """How far a vehicle is through its mission, loops and all, from the number of the item that it is on."""

    def __init__(self, mission: list[Item], route_from: Callable[[int], Route]) -> None:
        self._mission, self._route_from = mission, route_from
        self._route = Route()
        self._state: tuple[int | None, bool] | None = None
        self._visit: int | None = None

    def news(self, current: float, *, has_started: bool) -> list[dict[str, float]] | None:
        """The points that are left, or None if the service can tell by following the vehicle.

        `current` is infinite while the mission is interrupted.
        """
        index = next((k for k, item in enumerate(self._mission) if item.number >= current and item.moves), None)
        before, self._state = self._state, (index, has_started)
        if before in (self._state, (index, False)):
            return None
        if index is None:
            return []
        number, last = self._mission[index].number, self._visit
        if last is not None and has_started and (visit := self._next_visit(number, last)) is not None:
            self._visit = visit
            return None if visit == last + 1 and before and before[0] is not None else self._points()
        # Of a loop that the bridge has not seen begin, all rounds are taken to be left.
        self._route = self._route_from(0)
        if self._next_visit(number, 0) is None:
            self._route = self._route_from(index)
        self._visit = self._next_visit(number, 0)
        return self._points()

    def _next_visit(self, number: int, start: int) -> int | None:
        """Of a loop that never ends only so much is written out, so it is begun anew before that runs short."""
        visits = self._route.visits
        stop = len(visits) // 2 + 1 if self._route.is_endless and start else len(visits)
        return next((k for k in range(start, stop) if visits[k][0] == number), None)

    def _points(self) -> list[dict[str, float]]:
        return [] if self._visit is None else self._route.points[self._route.visits[self._visit][1] :]


def _is_in_mission_mode(heartbeat: Message) -> bool:
    if heartbeat.autopilot == common.MAV_AUTOPILOT_ARDUPILOTMEGA:
        return bool(heartbeat.custom_mode == (COPTER_AUTO if heartbeat.type in COPTER_TYPES else OTHER_AUTO))
    return bool(heartbeat.custom_mode >> 16 == PX4_MISSION)
