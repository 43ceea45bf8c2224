"""MAVLink frames: finding them in a stream or a .tlog, what they say of a battery, and packing the bridge's own."""

import mmap
import re
from collections.abc import Generator, Hashable, Iterator
from typing import Any

from pymavlink.dialects.v10 import common as common_1
from pymavlink.dialects.v20 import ardupilotmega, common

Message = Any
"""One of pymavlink's decoded messages."""

BATTERY_MESSAGES = ("BATTERY_STATUS", "SYS_STATUS")
# Those whose `time_boot_ms` is now. In some others it is when a sensor last spoke.
CLOCK_MESSAGES = ("SYSTEM_TIME", "ATTITUDE", "ATTITUDE_QUATERNION", "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED")
WIND_MESSAGES = ("WIND", "WIND_COV")
# These name whom they are for, and may come from a ground station.
TRANSFER_MESSAGES = ("MISSION_COUNT", "MISSION_ITEM", "MISSION_ITEM_INT", "MISSION_ACK")

AUTOPILOT: int = common.MAV_COMP_ID_AUTOPILOT1
BRIDGE: int = common.MAV_COMP_ID_ONBOARD_COMPUTER
# Not 0, which means everyone, and not 255, whose heartbeats would keep ArduPilot from missing its ground station.
OWN_SYSTEM = 249
UNKNOWN_MV = 65535
UNKNOWN_CURRENT = -1
UNKNOWN_TEMPERATURE = 32767
# The most that the 16 bits of `current_battery` can hold.
LARGEST_CURRENT_A = 327.67

_WANTED: tuple[str, ...] = (
    "HEARTBEAT",
    "PARAM_VALUE",
    *BATTERY_MESSAGES,
    *CLOCK_MESSAGES,
    *WIND_MESSAGES,
    *TRANSFER_MESSAGES,
)
_WANTED += ("HOME_POSITION", "MISSION_CURRENT", "STATUSTEXT")
_IDS = re.escape(bytes(getattr(ardupilotmega, f"MAVLINK_MSG_ID_{name}") for name in _WANTED))
# The header of a wanted message, in MAVLink 1 or 2. Searching for it skips time stamps, other dialects and damage.
_HEADER = re.compile(rb"\xfe....[%b]|\xfd.[\x00\x01]....[%b]\x00\x00" % (_IDS, _IDS), re.DOTALL)
_CHECKSUM_BYTES = 2
# Each new port of a sender is another peer, so only so many have their unfinished frames kept.
_MOST_PEERS = 256
# These use an autopilot's component id too, but have no battery to follow.
_NOT_VEHICLES = (common.MAV_TYPE_GCS, common.MAV_TYPE_ANTENNA_TRACKER)


class Codec:
    """Decodes the messages that the bridge reads."""

    def __init__(self) -> None:
        # ArduPilot's dialect is the common one and more, such as WIND.
        self._mavlink = ardupilotmega.MAVLink(None)
        self._unfinished: dict[Hashable, bytes] = {}

    def feed(self, data: bytes, peer: Hashable) -> Iterator[Message]:
        """The messages that `data` completes. Serial adapters cut frames anywhere, even where they send datagrams."""
        data = self._unfinished.pop(peer, b"") + data
        rest = yield from self.messages(data)
        if len(self._unfinished) == _MOST_PEERS:
            del self._unfinished[next(iter(self._unfinished))]
        self._unfinished[peer] = data[rest:]

    def messages(self, data: bytes | mmap.mmap) -> Generator[Message, None, int]:
        """The whole messages in `data`. It returns the place from which more data could still complete one."""
        position, cut_off_header = 0, max(0, len(data) - common.HEADER_LEN_V2 + 1)
        rest = cut_off_header
        while found := _HEADER.search(data, position):
            header = found[0]
            is_signed = header[0] == common.PROTOCOL_MARKER_V2 and header[2] & common.MAVLINK_IFLAG_SIGNED
            end = found.end() + header[1] + _CHECKSUM_BYTES + (common.MAVLINK_SIGNATURE_BLOCK_LEN if is_signed else 0)
            position = found.start() + 1
            if end > len(data):
                # The search goes on, so that noise which looks like a long frame's header holds nothing up.
                rest = min(rest, found.start())
                continue
            try:
                message = self._mavlink.decode(bytearray(data[found.start() : end]))
            except ardupilotmega.MAVError:
                continue
            position, rest = end, max(end, cut_off_header)
            yield message
        return rest

    @staticmethod
    def is_version_1(message: Message) -> bool:
        return bool(message.get_msgbuf()[0] == common.PROTOCOL_MARKER_V1)


class Sender:
    """Packs the bridge's messages. Each system id that it uses counts its own, or a receiver would see losses."""

    def __init__(self) -> None:
        self._by_system: dict[int, Any] = {}

    def pack(self, message: Message, system: int, *, version_1: bool = False) -> bytes:
        system = system or OWN_SYSTEM
        if system not in self._by_system:
            self._by_system[system] = common.MAVLink(None, srcSystem=system, srcComponent=BRIDGE)
        mavlink = self._by_system[system]
        if version_1:
            # pymavlink would add the fields of version 2, for which an old receiver drops the frame.
            old = common_1.mavlink_map[message.get_msgId()]
            values = (getattr(message, name) for name in old.fieldnames)
            message = old(*(each.encode() if isinstance(each, str) else each for each in values))
        frame = bytes(message.pack(mavlink, force_mavlink1=version_1))
        mavlink.seq = (mavlink.seq + 1) % 256
        return frame


def heartbeat() -> Message:
    kind = common.MAV_TYPE_ONBOARD_CONTROLLER, common.MAV_AUTOPILOT_INVALID
    return common.MAVLink_heartbeat_message(*kind, 0, 0, common.MAV_STATE_ACTIVE, 3)


def is_from_autopilot(message: Message) -> bool:
    is_other = message.get_type() == "HEARTBEAT" and message.type in _NOT_VEHICLES
    return message.get_srcComponent() == AUTOPILOT and not is_other


def measurements(reading: Message) -> dict[str, float]:
    """A battery message in the service's units, without what it marks as unknown."""
    known = {}
    if reading.get_type() == "SYS_STATUS":
        parts_mv = [reading.voltage_battery]
    else:
        # A pack may be split over the fields in any way, so they are not taken for cells.
        parts_mv = [*reading.voltages, *filter(None, reading.voltages_ext)]
        if reading.temperature != UNKNOWN_TEMPERATURE:
            known["temperature_c"] = reading.temperature / 100
    if parts_mv[0] != UNKNOWN_MV:
        known["voltage_v"] = sum(part for part in parts_mv if part != UNKNOWN_MV) / 1000
    if reading.current_battery != UNKNOWN_CURRENT:
        known["current_a"] = reading.current_battery / 100
    return known
