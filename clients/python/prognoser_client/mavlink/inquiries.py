"""Asks an autopilot where it is, where it is going and how it returns. Nothing here changes what the vehicle does."""

import math
from collections import Counter
from collections.abc import Iterator

from pymavlink.dialects.v20 import ardupilotmega

from prognoser_client.mavlink.frames import Codec, Message, is_from_autopilot
from prognoser_client.mavlink.navigation import Navigation
from prognoser_client.mavlink.requests import HEARTBEAT_S, MISSING_AFTER_S, interval_request, parameter_request
from prognoser_client.mavlink.transfers import MISSION, RALLY

# ArduPilot sends these only when asked. PX4 streams its own on every link.
RATES_HZ = {"GLOBAL_POSITION_INT": 2.0, "HOME_POSITION": 0.2, "MISSION_CURRENT": 1.0, "WIND": 1.0}
# A message that has been heard is missing again after this many heartbeats without it.
LOST_AFTER_HEARTBEATS = 30
# Many autopilots have no wind to tell, and no parameter of one name or the other.
TRIES = 3
# An autopilot queues only a few answers. The last figure is how often one parameter that is known is read again.
PARAMETERS_AT_ONCE, REREAD_EVERY_S = 4, 3.0


class Inquiries:
    """For one boot of one vehicle."""

    def __init__(self, system: int, navigation: Navigation, wall_s: float) -> None:
        self._system, self._navigation = system, navigation
        self._heard_at_s, self._asked_at_s, self._reread_at_s = -math.inf, wall_s, wall_s
        self._first_at_s = wall_s
        self._missed_beats = dict.fromkeys(RATES_HZ, LOST_AFTER_HEARTBEATS)
        self._tries: Counter[str] = Counter()
        self._rereads = 0

    def answers(self, message: Message, wall_s: float) -> list[Message]:
        """Call this for each message, after the vehicle has read it."""
        if is_from_autopilot(message):
            self._heard_at_s, name = wall_s, message.get_type()
            if name == "HEARTBEAT":
                self._missed_beats = {each: beats + 1 for each, beats in self._missed_beats.items()}
            elif name in RATES_HZ:
                self._missed_beats[name] = 0
        return self._navigation.transfers.answers(message, wall_s)

    def messages(self, wall_s: float) -> list[Message]:
        following, heartbeat = self._navigation.following, self._navigation.heartbeat
        # A ground station that connects at the same time goes first. System 0 would be every vehicle on the link.
        is_ready = heartbeat and self._system and wall_s - self._first_at_s >= MISSING_AFTER_S
        if not (is_ready and (following.home or following.mission)) or wall_s - self._heard_at_s > HEARTBEAT_S:
            return []
        # MAVLink 1 cannot name the rally points, and would fetch the mission in their place.
        kinds = [MISSION] if Codec.is_version_1(heartbeat) else [MISSION, RALLY]
        return [*self._streams(wall_s), *self._parameters(wall_s), *self._navigation.transfers.requests(kinds, wall_s)]

    def _streams(self, wall_s: float) -> Iterator[Message]:
        for name, rate_hz in RATES_HZ.items() if wall_s - self._asked_at_s >= MISSING_AFTER_S else ():
            is_missing = self._missed_beats[name] >= LOST_AFTER_HEARTBEATS
            if is_missing and self._tries[name] < TRIES and (name != "WIND" or self._navigation.is_ardupilot):
                self._tries[name], self._asked_at_s = self._tries[name] + 1, wall_s
                yield interval_request(self._system, getattr(ardupilotmega, f"MAVLINK_MSG_ID_{name}"), rate_hz=rate_hz)

    def _parameters(self, wall_s: float) -> Iterator[Message]:
        """An autopilot tells of a changed parameter only once, and that may be lost."""
        told, untold = self._navigation.way_back.parameters()
        names = sorted((name for name in untold if self._tries[name] < TRIES), key=self._tries.__getitem__)
        names = names[:PARAMETERS_AT_ONCE]
        self._tries.update(names)
        if told and not names and wall_s - self._reread_at_s >= REREAD_EVERY_S:
            self._reread_at_s, self._rereads = wall_s, self._rereads + 1
            # One that was never told gets further chances too, since the link may have been bad at first.
            names = [[*told, *untold][self._rereads % (len(told) + len(untold))]]
        return (parameter_request(self._system, name) for name in names)
