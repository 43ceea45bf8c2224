"""Turns the `BatteryState` messages of one place on a robot into samples, as packs come and go. It needs no ROS."""

import re
import zlib
from collections.abc import Callable
from typing import Any

from prognoser_client.relay.clock import Clock
from prognoser_client.ros.settings import SERIAL, Settings
from prognoser_client.ros.sign import SignCheck

BatteryState = Any
"""A `sensor_msgs.msg.BatteryState`."""

# Another serial number means a swap only once the old pack has been silent this long. Until then, both may be aboard.
SWAP_PROOF_S = 3.0
# Over a longer gap, the robot was off or its clock was set, and its load meanwhile is not known.
LONGEST_GAP_S = 600.0
# MAVROS names no location until its first BATTERY_STATUS, and from then on calls the same battery this.
MAVROS_FIRST_LOCATION = "id0"
# MAVROS scales MAVLink's marks for unknown as if they were readings.
MAVROS_UNKNOWN_V, MAVROS_UNKNOWN_A, MAVROS_UNKNOWN_C = 65.535, 0.01, 327.67
# The user is told of a current that has been unknown in this many messages in a row.
NO_CURRENT_MESSAGES = 20
# No battery has a reading this large in volts, amperes or degrees. Some drivers mark unknown with the largest float.
LARGEST_READING = 1e6
LONGEST_ID = 64


class Slot:
    def __init__(self, settings: Settings, warn: Callable[[str], None]) -> None:
        self.clock = Clock()
        """Each of its restarts begins a run: after a reset of time, a long gap, or another pack."""
        self.serial = ""
        self.problem: str | None = "no BatteryState has come"
        """Why the newest message gave no sample, where the user can do something about it."""
        self.sign = SignCheck()
        self._settings = settings
        self._warn = warn
        self._location = settings.location
        self._is_present: bool | None = None
        self._other_serial = ""
        self._here_at_s: float | None = None
        self._here_every_s = 0.0
        self._other_location = ""
        self._has_current_sensor = False
        self._without_current = 0
        self._warned: set[str] = set()

    @property
    def battery(self) -> str:
        """The id of the present pack's battery in the service."""
        room = LONGEST_ID - len(self._settings.battery.replace(SERIAL, ""))
        name = re.sub(r"[^A-Za-z0-9._-]+", "-", self.serial).lstrip("._-")
        if name != self.serial or len(name) > room:
            # The checksum keeps apart two packs whose numbers differ only in what an id cannot hold.
            checksum = f"{zlib.crc32(self.serial.encode()):08x}"
            name = f"{name[: max(0, room - len(checksum) - 1)]}-{checksum}".lstrip("-")
        return self._settings.battery.replace(SERIAL, name)

    def read(self, message: BatteryState, now_s: float) -> dict[str, Any] | None:
        """The message's sample, if it is news of this slot's pack. The node's time stands in for a missing stamp."""
        time_s = message.header.stamp.sec + message.header.stamp.nanosec / 1e9 or now_s
        if not time_s:
            self.problem = "BatteryState has no stamp, and simulated time has not begun"
            return None
        if not (self._is_here(message.location, time_s) and self._is_in(message.present)):
            return None
        if not self._is_this_pack(message.serial_number.strip(" \0\t\r\n"), time_s):
            return None
        if self._settings.names_packs and not self.serial:
            self.problem = f"BatteryState has no serial_number to put in {self._settings.battery}"
            return None
        if self.clock.now_ms is not None and time_s - self.clock.now_ms / 1000 > LONGEST_GAP_S:
            self.clock.restart()
        if not self.clock.tick(1000 * time_s):
            return None
        self.problem = None
        return {"time_s": time_s, **self._measurements(message)}

    def _is_here(self, location: str, time_s: float) -> bool:
        """MAVROS and some drivers put all of a robot's batteries on one topic."""
        if self._location is None or self._has_been_named(location, time_s):
            self._location = location
        if (location or MAVROS_FIRST_LOCATION) == (self._location or MAVROS_FIRST_LOCATION):
            self._here_every_s = 0.0 if self._here_at_s is None else abs(time_s - self._here_at_s)
            self._location, self._here_at_s, self._other_location = location or self._location, time_s, ""
            return True
        self._other_location = min(self._other_location or location, location)
        if self._settings.location is None or self.problem:
            self._warn_once(f"following the location {self._location!r}, not {location!r}; see the parameter location")
        return False

    def _has_been_named(self, location: str, time_s: float) -> bool:
        """Whether messages with no location have given way to these, as when a driver learns its pack's place late."""
        if self._settings.location is not None or self._location or self._here_at_s is None:
            return False
        is_silent = abs(time_s - self._here_at_s) >= max(SWAP_PROOF_S, 2 * self._here_every_s)
        return is_silent and location == self._other_location

    def _is_in(self, present: bool) -> bool:
        """Many drivers never set `present`, so false means something only after a true."""
        if self._is_present and not present:
            self.problem = "the pack is out"
            self.clock.restart()
        if present or self._is_present is not None:
            self._is_present = present
        return self._is_present is not False

    def _is_this_pack(self, serial: str, time_s: float) -> bool:
        if serial and self.serial and serial != self.serial and self.clock.now_ms is not None:
            has_left = abs(time_s - self.clock.now_ms / 1000) >= SWAP_PROOF_S and serial == self._other_serial
            self._other_serial = serial
            if not has_left:
                return False
            self.clock.restart()
        elif self._other_serial:
            self._warn_once(f"following the pack {self.serial!r}, not {self._other_serial!r} in the same location")
        self.serial, self._other_serial = serial or self.serial, ""
        return True

    def _measurements(self, message: BatteryState) -> dict[str, Any]:
        # A field that a driver never sets is 0, which no pack's voltage is, and hardly ever its exact temperature.
        cells_v = [_known(cell_v, MAVROS_UNKNOWN_V) or None for cell_v in message.cell_voltage]
        summed_v = None if None in cells_v else sum(filter(None, cells_v))
        voltage_v = _known(message.voltage, MAVROS_UNKNOWN_V) or summed_v or None
        sample: dict[str, Any] = {"temperature_c": _known(message.temperature, MAVROS_UNKNOWN_C) or None}
        if self._settings.cell_voltages and any(cells_v):
            sample["cell_voltages_v"] = cells_v
        else:
            sample["voltage_v"] = voltage_v
        if (current_a := self._current_a(message)) is not None:
            self.sign.read(voltage_v, current_a, message.power_supply_status)
            if self.sign.contradiction:
                self._warn_once(self.sign.contradiction)
            if self._settings.send == "power" and voltage_v:
                sample["power_w"] = round(voltage_v * current_a, 5)
            else:
                sample["current_a"] = current_a
        return {name: value for name, value in sample.items() if value is not None}

    def _current_a(self, message: BatteryState) -> float | None:
        """Positive in discharge. A driver with no sensor leaves it at 0, so 0 counts only after another value."""
        is_positive = self._settings.discharge_sign == "positive"
        current_a = _known(message.current, None if is_positive else MAVROS_UNKNOWN_A)
        self._has_current_sensor |= bool(current_a)
        if current_a is None or not self._has_current_sensor:
            self._without_current += 1
            if self._without_current == NO_CURRENT_MESSAGES:
                self._warn_once("BatteryState has no measured current, so the load is unknown until it has")
            return None
        self._without_current = 0
        return current_a if is_positive else 0.0 - current_a

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._warn(text)


def _known(value: float, unknown_mark: float | None) -> float | None:
    """A float32 with only the digits that it has; None for NaN and what is no reading."""
    reading = float(f"{value:.7g}")
    return reading if abs(reading) < LARGEST_READING and reading != unknown_mark else None
