"""A ground station's .tlog: MAVLink frames, each after the time at which it arrived.

Battery messages carry no time of their own. Their stamps are used if those keep to the autopilot's clock. They do not
in a simulation at another speed, or where the link or the recorder stalled, and each reading is then placed between the
autopilot's times around it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as dialect

from prognoser.battery.samples import Samples, concatenate
from prognoser.learning.series import running_median
from prognoser.logs.formats.framing import records
from prognoser.logs.motion_reports import MotionReports
from prognoser.logs.source import DAMAGED, LogFile, Source, listing, nothing_found
from prognoser.schema import Array
from prognoser_client.mavlink.frames import WIND_MESSAGES
from prognoser_client.mavlink.motion import motion_in

STAMP_BYTES, CHECKSUM_BYTES = 8, 2
# The time, then the frame's marker, its payload's length, and in MAVLink 2 its flags.
RECORD_START = re.compile(rb"\x00[\x00-\x0f].{6}[\xfd\xfe]..", re.DOTALL)
CLOCKS = ("SYSTEM_TIME", "ATTITUDE", "ATTITUDE_QUATERNION", "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED")
WANTED = {
    getattr(dialect, f"MAVLINK_MSG_ID_{name}")
    for name in ("HEARTBEAT", "SYS_STATUS", "BATTERY_STATUS", *CLOCKS, *WIND_MESSAGES)
}
# The link's delay at one tick is taken as the median over this many.
DELAY_TICKS = 21
UNKNOWN_MV, UNKNOWN_CURRENT = 65535, -1
# Messages are late by less than this. So a clock that goes further back has restarted, and stamps that stray further
# from it do not keep its time.
REORDERING_US = 3_000_000
COLUMNS = ("id", "time (us)", "voltage_battery", "current_battery", "temperature")


@dataclass(frozen=True)
class BatteryReport:
    """In MAVLink's own units and with its marks for unknown, which the table's dialect knows."""

    place: int
    """Among its sender's messages."""
    voltage_mv: int
    current_ca: int
    temperature_cdegc: int | None = None


@dataclass
class Component:
    """What one sender on the link has said."""

    is_autopilot: bool = False
    system_status: list[BatteryReport] = field(default_factory=list)
    battery_status: dict[int, list[BatteryReport]] = field(default_factory=lambda: defaultdict(list))
    stamps_us: list[int] = field(default_factory=list)
    """Of each message."""
    ticks_us: dict[int, int] = field(default_factory=dict)
    """The sender's own time, by the place of each message that has it."""
    boot_us: int = 0
    reboots_us: list[int] = field(default_factory=list)
    motion: list[tuple[int, dict[str, float]]] = field(default_factory=list)
    """What was said of it, after the place of the message."""

    def hear(self, time_us: int, message: Any) -> None:
        # The wind takes the place of the message before it, so that it has no part in timing the readings.
        self.stamps_us += [time_us] * (message.get_type() not in WIND_MESSAGES)
        place = len(self.stamps_us) - 1
        if place >= 0 and (motion := motion_in(message)):
            self.motion.append((place, motion))
        match message.get_type():
            case "HEARTBEAT":
                self.is_autopilot |= message.autopilot != dialect.MAV_AUTOPILOT_INVALID
            case "SYS_STATUS":
                self.system_status.append(BatteryReport(place, message.voltage_battery, message.current_battery))
            case "BATTERY_STATUS":
                # A pack's voltage may be split over these fields in any way, so they are not taken for cells.
                parts_mv = [part for part in (*message.voltages, *message.voltages_ext) if part != UNKNOWN_MV]
                reading = BatteryReport(
                    place, sum(parts_mv) or UNKNOWN_MV, message.current_battery, message.temperature
                )
                self.battery_status[message.id].append(reading)
            case name if name in CLOCKS:
                if 1000 * message.time_boot_ms < self.boot_us - REORDERING_US:
                    self.reboots_us.append(time_us)
                self.ticks_us[place] = self.boot_us = 1000 * message.time_boot_ms

    def own_times_us(self) -> Array | None:
        """Each message's time on the sender's clock, which is made to run on through reboots.

        None if the stamps keep that time already, or there is no clock to tell by.
        """
        if len(self.ticks_us) < 2:
            return None
        places, ticks_us = np.array(list(self.ticks_us)), np.array(list(self.ticks_us.values()), float)
        # A stale message must not pass for a reboot, followed by a leap.
        in_order = ticks_us == running_median(ticks_us, 5, "edge")
        places, ticks_us, stamps_us = places[in_order], ticks_us[in_order], np.array(self.stamps_us, float)
        steps_us = np.diff(ticks_us)
        runs_on = steps_us > -REORDERING_US
        strays_us = np.cumsum([0, *(steps_us - np.diff(stamps_us[places]))[runs_on]])
        if np.ptp(strays_us) <= REORDERING_US or steps_us[runs_on].sum() <= 0:
            return None
        # The stamps still tell where a message lies between two ticks, once they are made to rise.
        arrivals_us = np.diff(stamps_us, prepend=stamps_us[0]).clip(1).cumsum()
        waits_us = np.diff(arrivals_us[places])
        speed = steps_us[runs_on].sum() / waits_us[runs_on].sum()
        ticks_us = np.cumsum([ticks_us[0], *np.where(runs_on, steps_us, speed * waits_us)])
        beyond_us = arrivals_us - arrivals_us.clip(arrivals_us[places[0]], arrivals_us[places[-1]])
        return np.asarray(np.interp(arrivals_us, arrivals_us[places], ticks_us) + speed * beyond_us).round()

    def motion_reports(self, times_us: list[int]) -> MotionReports:
        """A position is timed by the clock in it, since a link's uneven delay would look like changes of speed."""
        times_s, reports = np.array(times_us) / 1e6, MotionReports()
        if self.ticks_us:
            places, ticks_s = list(self.ticks_us), np.array(list(self.ticks_us.values())) / 1e6
            times_s[places] = ticks_s + running_median(times_s[places] - ticks_s, DELAY_TICKS, "edge")
        for place, fields in self.motion:
            reports.add(times_s[place], fields)
        return reports

    def batteries(self) -> dict[int, list[BatteryReport]]:
        """SYS_STATUS names no battery and stops at 65 V, so it stands in only for one that BATTERY_STATUS misses."""
        own = self.battery_status
        if len(own) > 1 or sum(map(self._known_span_us, own.values())) >= 0.9 * self._known_span_us(self.system_status):
            return own or ({0: self.system_status} if self.system_status else {})
        return {min(own, default=0): self.system_status}

    def _known_span_us(self, readings: list[BatteryReport]) -> int:
        known = [r for r in readings if r.voltage_mv != UNKNOWN_MV and r.current_ca != UNKNOWN_CURRENT]
        stamps_us = [self.stamps_us[reading.place] for reading in known]
        return max(stamps_us) - min(stamps_us) if known else 0


def read(file: LogFile) -> Source:
    senders: dict[tuple[int, int], Component] = defaultdict(Component)
    for time_us, message in _messages(file):
        senders[message.get_srcSystem(), message.get_srcComponent()].hear(time_us, message)
    autopilots = _autopilots(senders)
    others = [ids for ids, sender in senders.items() if sender.batteries() and autopilots.get(ids[0]) is not sender]
    rows, motion = [], []
    for system, autopilot in autopilots.items():
        times_us = autopilot.stamps_us
        if (own_times_us := autopilot.own_times_us()) is not None:
            times_us = own_times_us.astype(int).tolist()
            file.notes.append(f"vehicle {system} is timed by its own clock, since the recorder's stamps stray from it")
        reports = autopilot.motion_reports(times_us)
        for battery, readings in autopilot.batteries().items():
            motion.append(
                Samples(np.empty((len(readings), 0)), reports.at([times_us[r.place] / 1e6 for r in readings]))
            )
            name = f"{system}:{battery}" if len(autopilots) > 1 else battery
            rows += [(name, times_us[r.place], r.voltage_mv, r.current_ca, r.temperature_cdegc) for r in readings]
        if autopilot.reboots_us:
            file.notes.append(
                f"vehicle {system} rebooted at {listing([f'{us // 10**6} s' for us in autopilot.reboots_us])} "
                "of the recorder's time; the times run on"
            )
    if not rows:
        raise nothing_found("SYS_STATUS or BATTERY_STATUS messages from an autopilot", file.notes)
    for system, component in others:
        file.notes.append(f"left out: the battery of component {component} of vehicle {system}, which is no autopilot")
    return Source.of_values([COLUMNS, *rows], concatenate(motion).extras)


def _autopilots(senders: dict[tuple[int, int], Component]) -> dict[int, Component]:
    """Each vehicle's autopilot, if it reports a battery. That is component 1, or else one whose heartbeat says so."""
    found = {system: sender for (system, _), sender in sorted(senders.items()) if sender.is_autopilot}
    found |= {
        system: sender for (system, number), sender in senders.items() if number == dialect.MAV_COMP_ID_AUTOPILOT1
    }
    return {system: sender for system, sender in found.items() if sender.batteries()}


def _messages(file: LogFile) -> Iterator[tuple[int, Any]]:
    codec, failed = dialect.MAVLink(None), 0
    for record in records(file, RECORD_START, _record_length):
        frame = record[STAMP_BYTES:]
        is_version_1 = frame[0] == dialect.PROTOCOL_MARKER_V1
        if (frame[5] if is_version_1 else int.from_bytes(frame[7:10], "little")) in WANTED:
            try:
                yield int.from_bytes(record[:STAMP_BYTES], "big"), codec.decode(bytearray(frame))
            except dialect.MAVError:
                failed += 1
    if failed:
        file.notes.append(f"left out: {failed} messages that are {DAMAGED}")


def _record_length(start: bytes) -> int:
    marker, payload_bytes, flags = start[STAMP_BYTES:]
    if marker == dialect.PROTOCOL_MARKER_V1:
        return int(STAMP_BYTES + dialect.HEADER_LEN_V1 + payload_bytes + CHECKSUM_BYTES)
    signature_bytes = dialect.MAVLINK_SIGNATURE_BLOCK_LEN if flags & dialect.MAVLINK_IFLAG_SIGNED else 0
    return int(STAMP_BYTES + dialect.HEADER_LEN_V2 + payload_bytes + CHECKSUM_BYTES + signature_bytes)
