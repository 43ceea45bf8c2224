"""MAVLink frames, from a datagram or a whole .tlog, and those that the bridge sends."""

import mmap
import re
from collections.abc import Iterator
from typing import Any

from pymavlink.dialects.v20 import common

Message = Any
"""One of pymavlink's decoded messages."""

BATTERY_MESSAGES = ("BATTERY_STATUS", "SYS_STATUS")
# Those whose `time_boot_ms` is now. In some others it is when a sensor last spoke.
CLOCK_MESSAGES = ("SYSTEM_TIME", "ATTITUDE", "ATTITUDE_QUATERNION", "GLOBAL_POSITION_INT", "LOCAL_POSITION_NED")

AUTOPILOT: int = common.MAV_COMP_ID_AUTOPILOT1
BRIDGE: int = common.MAV_COMP_ID_ONBOARD_COMPUTER
# Not 0, which means everyone, and not 255, whose heartbeats would keep ArduPilot from missing its ground station.
OWN_SYSTEM = 249
UNKNOWN_MV = 65535
UNKNOWN_CURRENT = -1
UNKNOWN_TEMPERATURE = 32767

_IDS = re.escape(bytes(getattr(common, f"MAVLINK_MSG_ID_{name}") for name in BATTERY_MESSAGES + CLOCK_MESSAGES))
# The header of a wanted message, in MAVLink 1 or 2. Searching for it skips time stamps, other dialects and damage.
_HEADER = re.compile(rb"\xfe....[%b]|\xfd.[\x00\x01]....[%b]\x00\x00" % (_IDS, _IDS), re.DOTALL)
_CHECKSUM_BYTES = 2


class Codec:
    """Decodes the messages that the bridge reads, and numbers those it sends."""

    def __init__(self) -> None:
        self._mavlink = common.MAVLink(None, srcComponent=BRIDGE)

    def messages(self, data: bytes | mmap.mmap) -> Iterator[Message]:
        position = 0
        while found := _HEADER.search(data, position):
            header = found[0]
            is_signed = header[0] == common.PROTOCOL_MARKER_V2 and header[2] & common.MAVLINK_IFLAG_SIGNED
            end = found.end() + header[1] + _CHECKSUM_BYTES + (common.MAVLINK_SIGNATURE_BLOCK_LEN if is_signed else 0)
            try:
                message = self._mavlink.decode(bytearray(data[found.start() : end]))
            except common.MAVError:
                position = found.start() + 1
            else:
                position = end
                yield message

    def heartbeat(self) -> bytes:
        kind = common.MAV_TYPE_ONBOARD_CONTROLLER, common.MAV_AUTOPILOT_INVALID
        return self.pack(self._mavlink.heartbeat_encode(*kind, 0, 0, common.MAV_STATE_ACTIVE), OWN_SYSTEM)

    def pack(self, message: Message, system: int) -> bytes:
        self._mavlink.srcSystem = system or OWN_SYSTEM
        frame = bytes(message.pack(self._mavlink))
        self._mavlink.seq = (self._mavlink.seq + 1) % 256
        return frame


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
