"""Turns one vehicle's messages into samples on its own clock. The same messages give the same samples."""

import logging
from collections import deque
from typing import Literal

from prognoser_client.mavlink.frames import AUTOPILOT, BRIDGE, CLOCK_MESSAGES, Message, measurements

Sample = dict[str, float]

# Messages overtake each other by less than this.
REORDERING_MS = 3000
# One stale message is no reboot: the clock must run on from there for this long.
REBOOT_PROOF_MS = 1000
# Across a longer silence there is no telling when a reading was taken.
LONGEST_TICK_MS = 12_000
MOST_WAITING = 200

log = logging.getLogger("prognoser_client")


class Vehicle:
    """Battery messages carry no time, so each waits for the next tick of the clock and is placed between two."""

    def __init__(
        self, system: int | None = None, instance: int = 0, send: Literal["power", "current"] = "power"
    ) -> None:
        self.system = system
        self.boots = 0
        """Reboots seen so far."""
        self.clock_ms: int | None = None
        self.reading: Message | None = None
        """The newest battery message."""
        self.instance = instance
        self._send = send
        self._restarted_ms: int | None = None
        self._waiting: deque[Sample] = deque(maxlen=MOST_WAITING)

    def read(self, message: Message) -> list[Sample]:
        """The samples that this message completes."""
        is_clock = message.get_type() in CLOCK_MESSAGES and message.get_srcComponent() == AUTOPILOT
        if self.system is None and message.get_srcComponent() == AUTOPILOT:
            self.system = message.get_srcSystem()
        if message.get_srcSystem() != self.system:
            return []
        if is_clock:
            return self._tick(message.time_boot_ms)
        if self._is_ours(message):
            self.reading = message
            self._waiting.append(self._sample(message))
            if len(self._waiting) == MOST_WAITING - 1:
                log.warning("the vehicle's clock is silent, so readings are being lost; have it send SYSTEM_TIME")
        return []

    def _is_ours(self, message: Message) -> bool:
        if message.get_type() == "BATTERY_STATUS":
            return bool(message.id == self.instance and message.get_srcComponent() != BRIDGE)
        # SYS_STATUS repeats the first battery's reading, less exactly, so it only stands in.
        has_better = self.reading is not None and self.reading.get_type() == "BATTERY_STATUS"
        is_status = message.get_type() == "SYS_STATUS" and message.get_srcComponent() == AUTOPILOT
        return is_status and self.instance == 0 and not has_better

    def _sample(self, message: Message) -> Sample:
        sample = measurements(message)
        if self._send == "power" and {"voltage_v", "current_a"} <= sample.keys():
            sample["power_w"] = round(sample["voltage_v"] * sample.pop("current_a"), 5)
        return sample

    def _tick(self, now_ms: int) -> list[Sample]:
        before_ms = self.clock_ms
        if before_ms is not None and now_ms < before_ms - REORDERING_MS:
            self._restarted_ms = now_ms if self._restarted_ms is None else min(self._restarted_ms, now_ms)
            if now_ms - self._restarted_ms < REBOOT_PROOF_MS:
                return []
            self.boots += 1
            self.reading = before_ms = None
        self._restarted_ms = None
        if before_ms is not None and now_ms <= before_ms:
            return []
        self.clock_ms, waiting = now_ms, list(self._waiting)
        self._waiting.clear()
        if before_ms is None or now_ms - before_ms > LONGEST_TICK_MS:
            return []
        step_ms = (now_ms - before_ms) / (len(waiting) or 1)
        return [{"time_s": round((before_ms + (k + 0.5) * step_ms) / 1000, 6), **s} for k, s in enumerate(waiting)]
