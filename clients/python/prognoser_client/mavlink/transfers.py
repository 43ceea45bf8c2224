"""The mission and the rally points that an autopilot holds, by MAVLink's mission protocol. This only ever reads them.

Any transfer that is heard counts, whoever asked for it, so a .tlog gives what its ground station sent or fetched.
"""

import math
from dataclasses import dataclass, field

from pymavlink.dialects.v20 import common

from prognoser_client.mavlink.frames import AUTOPILOT, OWN_SYSTEM, TRANSFER_MESSAGES, Codec, Message, is_from_autopilot
from prognoser_client.missions import Item

MISSION, RALLY = common.MAV_MISSION_TYPE_MISSION, common.MAV_MISSION_TYPE_RALLY
# PX4 serves one transfer at a time, so none is begun until the link has had no other for this long.
QUIET_S = 5.0
# A request that has no answer is made again after this long, so many times. Then the download starts anew.
RETRY_S, REQUEST_TRIES, DOWNLOAD_TRIES = 1.0, 5, 3
# ArduPilot says this on every link, after an upload on any.
UPLOAD_TEXT = "Flight plan received"
# Where MISSION_CURRENT has the checksum of each list. pymavlink does not know those fields.
CHECKSUMS = {MISSION: slice(6, 10), RALLY: slice(14, 18)}
UNKNOWN_TOTALS = (0, 65535)


@dataclass
class _Transfer:
    count: int
    items: dict[int, Item] = field(default_factory=dict)

    @property
    def missing(self) -> int | None:
        return next((number for number in range(self.count) if number not in self.items), None)

    def in_order(self) -> list[Item]:
        return [self.items[number] for number in range(self.count)]


class Transfers:
    def __init__(self, system: int) -> None:
        self.lists: dict[int, list[Item]] = {}
        """Those that are known, by their MAV_MISSION_TYPE."""
        self._system = system
        self._under_way: dict[tuple[int, bool], _Transfer] = {}
        """By type, and by whether it is a download."""
        self._marks: dict[object, object] = {}
        self._downloads_left = dict.fromkeys((MISSION, RALLY), DOWNLOAD_TRIES)
        self._own: int | None = None
        """The type of the download that the bridge has asked for."""
        self._tries, self._asked_at_s, self._busy_at_s = 0, -math.inf, -math.inf

    def doubt(self, kind: int) -> None:
        """Read this list again. It holds until then."""
        self._downloads_left[kind] = DOWNLOAD_TRIES

    def hear(self, message: Message) -> None:
        """A message from the vehicle, or one about missions that is sent to it."""
        kind, is_download = getattr(message, "mission_type", MISSION), self._is_vehicles(message)
        transfer = self._under_way.get((kind, is_download))
        match message.get_type():
            case "MISSION_COUNT":
                self._under_way[kind, is_download] = _Transfer(message.count)
            case "MISSION_ITEM" | "MISSION_ITEM_INT" if transfer and message.seq < transfer.count:
                transfer.items[message.seq] = _item(message)
            case "MISSION_ACK" if is_download and message.type == common.MAV_MISSION_ACCEPTED:
                upload = self._under_way.pop((kind, False), None)
                if upload and upload.missing is None:
                    self.lists[kind] = upload.in_order()
                self.doubt(kind)
            case "MISSION_CURRENT" if is_download:
                self._hear_current(message)
            case "STATUSTEXT" if is_download and message.text == UPLOAD_TEXT:
                self.doubt(MISSION)
            case "PARAM_VALUE" if is_download and message.param_id == "RALLY_TOTAL":
                self._note_mark(RALLY, message.param_id, message.param_value)
        if (download := self._under_way.get((kind, True))) and len(download.items) == download.count:
            self.lists[kind], self._downloads_left[kind] = download.in_order(), 0
            del self._under_way[kind, True]

    def _is_vehicles(self, message: Message) -> bool:
        return message.get_srcSystem() == self._system and is_from_autopilot(message)

    def _hear_current(self, message: Message) -> None:
        frame = bytes(message.get_msgbuf())
        payload = b"" if Codec.is_version_1(message) else frame[common.HEADER_LEN_V2 :][: frame[1]]
        for kind, place in CHECKSUMS.items():
            self._note_mark(kind, "checksum", int.from_bytes(payload[place], "little"))
        self._note_mark(MISSION, "total", total := getattr(message, "total", 0))
        # ArduPilot does not count home, which is its item 0.
        if total not in UNKNOWN_TOTALS and len(self.lists.get(MISSION, ())) - total not in (0, 1):
            self.lists.pop(MISSION, None)

    def _note_mark(self, kind: int, name: str, mark: object) -> None:
        if self._marks.setdefault((kind, name), mark) != mark:
            self._marks[kind, name] = mark
            self.doubt(kind)

    def answers(self, message: Message, wall_s: float) -> list[Message]:
        """What a message calls for at once, after `hear` has had it. A download is one request after another."""
        if message.get_type() not in TRANSFER_MESSAGES or message.get_srcSystem() == OWN_SYSTEM:
            return []
        # Someone else's transfer goes first. To the bridge, an acknowledgement is a refusal.
        if message.target_system != OWN_SYSTEM or message.get_type() == "MISSION_ACK":
            self._busy_at_s, self._own = wall_s, None
        elif self._own == (kind := getattr(message, "mission_type", MISSION)):
            self._tries = 0
            if (kind, True) in self._under_way:
                return [self._request(kind, wall_s)]
            self._own = None
            return [common.MAVLink_mission_ack_message(self._system, AUTOPILOT, common.MAV_MISSION_ACCEPTED, kind)]
        return []

    def requests(self, kinds: list[int], wall_s: float) -> list[Message]:
        """What is due now, so as to know the lists of these types."""
        if self._own is not None and self._tries >= REQUEST_TRIES:
            self._busy_at_s, self._own = wall_s, None
        if self._own is None and wall_s - self._busy_at_s >= QUIET_S:
            self._own = next((kind for kind in kinds if self._downloads_left[kind]), None)
            if self._own is not None:
                self._downloads_left[self._own] -= 1
                self._under_way.pop((self._own, True), None)
                self._tries, self._asked_at_s = 0, -math.inf
        return [] if self._own is None or wall_s - self._asked_at_s < RETRY_S else [self._request(self._own, wall_s)]

    def _request(self, kind: int, wall_s: float) -> Message:
        self._tries, self._asked_at_s = self._tries + 1, wall_s
        if download := self._under_way.get((kind, True)):
            return common.MAVLink_mission_request_int_message(self._system, AUTOPILOT, download.missing, kind)
        return common.MAVLink_mission_request_list_message(self._system, AUTOPILOT, kind)


def _item(message: Message) -> Item:
    per_degree = 1e7 if message.get_type() == "MISSION_ITEM_INT" else 1
    # The largest integer stands for a coordinate that is not given.
    place = [0 if each == 2**31 - 1 else each / per_degree for each in (message.x, message.y)]
    params = [message.param1, message.param2, message.param3, message.param4, *place, round(message.z, 3)]
    return Item.of(message.seq, message.command, message.frame, params)
