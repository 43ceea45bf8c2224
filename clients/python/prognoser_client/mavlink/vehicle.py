"""Turns one vehicle's messages into samples on its own clock. The same messages give the same samples."""

import logging
import math
from collections import deque
from typing import Literal

from prognoser_client.mavlink.frames import (
    AUTOPILOT,
    CLOCK_MESSAGES,
    LARGEST_CURRENT_A,
    Message,
    is_from_autopilot,
    measurements,
)
from prognoser_client.mavlink.motion import Motion, motion_in
from prognoser_client.mavlink.navigation import Following, Navigation
from prognoser_client.relay.clock import Clock
from prognoser_client.relay.uplink import Stamped

Sample = dict[str, float]

# Across a longer silence there is no telling when a reading was taken.
LONGEST_TICK_MS = 12_000
MOST_WAITING = 200
# An earlier clock that comes between the ticks this often is no stray message, but another vehicle's.
TWIN_PROOF_TICKS = 20
# With this bit of a battery's options, ArduPilot sends its estimate of the resting voltage, and not what it measures.
RESTING_VOLTAGE_BIT = 1 << 6

log = logging.getLogger("prognoser_client")


def _options_name(instance: int) -> str:
    """ArduPilot calls its batteries BATT, BATT2 to BATT9, and then BATTA to BATTG."""
    return f"BATT{' 23456789ABCDEFG'[instance : instance + 1].strip()}_OPTIONS"


class Vehicle:
    """Battery messages carry no time, so each waits for the next tick of the clock and is placed between two."""

    def __init__(
        self,
        system: int,
        instance: int = 0,
        send: Literal["power", "current"] = "power",
        component: int = AUTOPILOT,
        following: Following = Following(),  # noqa: B008 (it is frozen)
        tells_arming: bool = True,
    ) -> None:
        self.system, self.instance, self.component = system, instance, component
        self.takes_sys_status = (component, instance) == (AUTOPILOT, 0)
        """SYS_STATUS repeats the autopilot's first battery, less exactly, so it can stand in for that one."""
        self.clock = Clock()
        self.tick: Message | None = None
        """The newest message with the autopilot's time."""
        self.reading: Message | None = None
        """The newest message about the battery."""
        self.firmware: int | None = None
        """The MAV_AUTOPILOT of its heartbeat."""
        self.armed_at_s = -math.inf
        """When it was last seen to arm in this boot."""
        self.options_name = _options_name(instance)
        self.knows_options = False
        """Whether the autopilot has told that parameter in this boot."""
        self.sends_resting_voltage = False
        self.navigation = Navigation(system, following, self._warn_once)
        self._motion = Motion()
        self._is_armed: bool | None = None
        self._tells_arming = tells_arming
        self._send = send
        self._waiting: deque[Sample] = deque(maxlen=MOST_WAITING)
        self._other_batteries: set[tuple[int, int]] = set()
        self._warned: set[str] = set()

    @property
    def boots(self) -> int:
        """Reboots seen so far."""
        return self.clock.restarts

    def news(self, message: Message) -> list[Stamped]:
        """The samples that this message completes, and then any changes to the vehicle's route and way home."""
        samples = self.read(message)
        changes = self.navigation.changes(samples[-1]["time_s"]) if samples else []
        return [*((self.boots, sample) for sample in samples), *((self.boots, change) for change in changes)]

    def read(self, message: Message) -> list[Sample]:
        """The samples that this message from the vehicle's system completes."""
        self.navigation.hear(message)
        if message.get_srcSystem() != self.system:
            return []
        if is_from_autopilot(message):
            self._motion.hear(message, (self.clock.now_ms or 0) / 1000)
        if message.get_type() in CLOCK_MESSAGES and is_from_autopilot(message):
            self.tick = message
            return self._tick(message.time_boot_ms)
        if message.get_type() == "HEARTBEAT" and is_from_autopilot(message):
            self._hear_heartbeat(message)
        elif message.get_type() == "PARAM_VALUE" and is_from_autopilot(message):
            self._hear_parameter(message)
        elif self._is_ours(message):
            self.reading = message
            self._waiting.append(self._sample(message))
        elif message.get_type() == "BATTERY_STATUS":
            self._other_batteries.add((message.get_srcComponent(), message.id))
        return []

    def lack(self, *, has_readings: bool) -> str:
        """Why there are no samples, in words for the user."""
        if self.sends_resting_voltage:
            return f"system {self.system} sends no measured voltage, as {self.options_name} is set"
        if has_readings:
            return f"system {self.system} sends no clock around its readings: one of {', '.join(CLOCK_MESSAGES)}"
        lack = f"system {self.system} sends no readings for --component {self.component} --instance {self.instance}"
        others = [f"--component {component} --instance {number}" for component, number in sorted(self._other_batteries)]
        return f"{lack}, only for {' and '.join(others)}" if others else lack

    def _hear_heartbeat(self, message: Message) -> None:
        is_armed = bool(motion_in(message)["on_job"])
        if is_armed and self._is_armed is False and self.clock.now_ms is not None:
            self.armed_at_s = self.clock.now_ms / 1000
        self.firmware, self._is_armed = message.autopilot, is_armed

    def _hear_parameter(self, message: Message) -> None:
        if (
            self.component != AUTOPILOT
            or message.param_id != self.options_name
            or not math.isfinite(message.param_value)
        ):
            return
        self.knows_options = True
        self.sends_resting_voltage = bool(int(message.param_value) & RESTING_VOLTAGE_BIT)
        if self.sends_resting_voltage:
            self._warn_once(
                "sends a voltage that is compensated for sag, which would make the bounds too hopeful, so its readings "
                f"are left out. Clear bit 6 (value {RESTING_VOLTAGE_BIT}) of {self.options_name}"
            )

    def _is_ours(self, message: Message) -> bool:
        # A gimbal or a camera numbers its own battery from 0, as the autopilot does.
        if message.get_srcComponent() != self.component:
            return False
        if message.get_type() == "BATTERY_STATUS":
            return bool(message.id == self.instance)
        has_better = self.reading is not None and self.reading.get_type() == "BATTERY_STATUS"
        return message.get_type() == "SYS_STATUS" and self.takes_sys_status and not has_better

    def _sample(self, message: Message) -> Sample:
        sample = measurements(message)
        if abs(sample.get("current_a", 0)) >= LARGEST_CURRENT_A:
            self._warn_once("is at MAVLink's limit of 327 A. If it draws more, the bounds are too hopeful")
        if self._send == "power" and {"voltage_v", "current_a"} <= sample.keys():
            sample["power_w"] = round(sample["voltage_v"] * sample.pop("current_a"), 5)
        if self._tells_arming and self._is_armed is not None:
            sample["on_job"] = self._is_armed
        return sample

    def _warn_once(self, what: str) -> None:
        if what not in self._warned:
            self._warned.add(what)
            log.warning("system %s %s", self.system, what)

    def _tick(self, now_ms: int) -> list[Sample]:
        before_ms, boots_before = self.clock.now_ms, self.boots
        has_moved = self.clock.tick(now_ms)
        if self.clock.false_restarts >= TWIN_PROOF_TICKS:
            self._warn_once("has two clocks. If two vehicles share that id, their readings are being mixed")
        if not has_moved:
            return []
        if self.boots != boots_before:
            self.reading = before_ms = None
            self.armed_at_s, self.knows_options = -math.inf, False
            self._motion = Motion()
            self.navigation.reboot()
        waiting = list(self._waiting)
        self._waiting.clear()
        if before_ms is None or now_ms - before_ms > LONGEST_TICK_MS or self.sends_resting_voltage:
            return []
        step_ms = (now_ms - before_ms) / (len(waiting) or 1)
        times_s = [round((before_ms + (k + 0.5) * step_ms) / 1000, 6) for k in range(len(waiting))]
        return [{"time_s": at_s, **each, **self._motion.at(at_s)} for at_s, each in zip(times_s, waiting, strict=True)]
