"""Asks an autopilot for the messages that the bridge needs. ArduCopter sends only heartbeats until it is asked."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise

from pymavlink.dialects.v20 import common

from prognoser_client.mavlink.frames import AUTOPILOT, Message
from prognoser_client.mavlink.vehicle import Vehicle

# A message is asked for only once it has been missing for this long, so rates that others have set are left alone.
MISSING_AFTER_S = 3.0
# A vehicle that has not been heard for longer than its heartbeats take is out of reach, and is asked for nothing.
HEARTBEAT_S = 1.5
# Fast enough to follow a multicopter's load, and about 5% of a 57,600 baud radio.
RATE_HZ = 4
# ArduPilot before 4.0 takes no request for one message, only for a group. These have SYS_STATUS and SYSTEM_TIME.
OLD_GROUPS = (common.MAV_DATA_STREAM_EXTENDED_STATUS, common.MAV_DATA_STREAM_EXTRA3)
# After this many unanswered requests, the autopilot is taken not to understand them.
TRIES = 2
# A parameter's answer comes only once and may be lost, so it is asked for more often.
PARAMETER_TRIES = 10
# PX4 sends its battery every 2 s unless asked, which misses the peaks of the load. It is asked once several readings
# in a row have come further apart than this, so that a lost frame does not slow a stream that is fast already.
SLOW_S, SLOW_READINGS = 0.75, 4


class Requests:
    """Notices what one vehicle does not send. A reboot makes an autopilot forget, so this never stops watching."""

    def __init__(self, vehicle: Vehicle, wall_s: float) -> None:
        self._vehicle = vehicle
        self._watch_from(wall_s)

    def _watch_from(self, wall_s: float) -> None:
        self._heard_at_s = self._asked_at_s = self._battery_at_s = self._reading_at_s = self._clock_at_s = wall_s
        self._tries = self._rate_tries = self._options_tries = 0
        self._has_streamed = False
        self._readings_at_s: deque[float] = deque(maxlen=SLOW_READINGS)
        self._boots = self._vehicle.boots

    def note(self, message: Message, wall_s: float) -> None:
        """Call this for each message, after the vehicle has read it."""
        # While the link was down, everything was missing. That says nothing of what the autopilot sends.
        if self._has_streamed and wall_s - self._heard_at_s >= MISSING_AFTER_S:
            self._watch_from(wall_s)
        if self._boots != self._vehicle.boots:
            self._boots, self._rate_tries, self._options_tries = self._vehicle.boots, 0, 0
        self._heard_at_s = wall_s
        self._has_streamed |= message.get_type() != "HEARTBEAT"
        if message.get_type() == "BATTERY_STATUS" and message.get_srcComponent() == self._vehicle.component:
            self._battery_at_s = self._reading_at_s = wall_s
            self._readings_at_s.extend([wall_s] * (message is self._vehicle.reading))
        elif message is self._vehicle.reading:
            self._reading_at_s = wall_s
        elif message is self._vehicle.tick:
            self._clock_at_s = wall_s

    def messages(self, wall_s: float) -> list[Message]:
        # A request to system 0 would be one to every vehicle on the link.
        if not self._vehicle.system or wall_s - self._asked_at_s < MISSING_AFTER_S:
            return []
        if wall_s - self._heard_at_s > HEARTBEAT_S:
            return []
        due = [*self._for_missing(wall_s - MISSING_AFTER_S), *self._for_faster_battery(), *self._for_options()]
        if due:
            self._asked_at_s = wall_s
        return due

    def _for_faster_battery(self) -> Iterator[Message]:
        vehicle, times_s = self._vehicle, self._readings_at_s
        is_slow = len(times_s) == SLOW_READINGS and all(after - before > SLOW_S for before, after in pairwise(times_s))
        if is_slow and vehicle.firmware == common.MAV_AUTOPILOT_PX4 and self._rate_tries < TRIES:
            self._rate_tries += 1
            times_s.clear()
            yield interval_request(vehicle.system, common.MAVLINK_MSG_ID_BATTERY_STATUS, vehicle.component)

    def _for_options(self) -> Iterator[Message]:
        vehicle = self._vehicle
        has_options = vehicle.firmware == common.MAV_AUTOPILOT_ARDUPILOTMEGA and vehicle.component == AUTOPILOT
        if has_options and not vehicle.knows_options and self._options_tries < PARAMETER_TRIES:
            self._options_tries += 1
            yield parameter_request(vehicle.system, vehicle.options_name)

    def _for_missing(self, long_ago_s: float) -> Iterator[Message]:
        system = self._vehicle.system
        lacks_battery, lacks_clock = self._battery_at_s <= long_ago_s, self._clock_at_s <= long_ago_s
        if not (lacks_battery or lacks_clock):
            self._tries = 0
            return
        makes_do = not lacks_clock and self._reading_at_s > long_ago_s
        if makes_do and self._tries >= TRIES:
            return
        if lacks_battery:
            yield interval_request(system, common.MAVLINK_MSG_ID_BATTERY_STATUS, self._vehicle.component)
        if lacks_clock:
            yield interval_request(system, common.MAVLINK_MSG_ID_SYSTEM_TIME)
        if self._tries >= TRIES and (lacks_clock or self._vehicle.takes_sys_status):
            for group in OLD_GROUPS:
                yield common.MAVLink_request_data_stream_message(system, AUTOPILOT, group, RATE_HZ, 1)
        self._tries += 1


def parameter_request(system: int, name: str) -> Message:
    # An index of -1 asks by name.
    return common.MAVLink_param_request_read_message(system, AUTOPILOT, name.encode(), -1)


def interval_request(system: int, message_id: int, component: int = AUTOPILOT, rate_hz: float = RATE_HZ) -> Message:
    parameters = message_id, 1e6 / rate_hz, 0, 0, 0, 0, 0
    return common.MAVLink_command_long_message(system, component, common.MAV_CMD_SET_MESSAGE_INTERVAL, 0, *parameters)
