"""`sensor_msgs/BatteryState` messages from a ROS 1 or ROS 2 bag, with the motion of the robot that sent them."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import takewhile
from typing import Any

import numpy as np
import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from prognoser.learning.log import LogError
from prognoser.logs.formats import ZSTD_MAGIC
from prognoser.logs.formats.bags import Recorded, Topic, messages
from prognoser.logs.motion_reports import MotionReports
from prognoser.logs.source import DAMAGED, LogFile, Source, choose, listing, nothing_found, until_damage

BATTERY_STATE = "sensor_msgs/msg/BatteryState"
FIX, ODOMETRY, MAVROS_STATE = "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry", "mavros_msgs/msg/State"
# Odometry may come hundreds of times a second, and more than this would only take time and memory.
MOTION_STEP_NS = 50_000_000
LARGEST_MESSAGE_BYTES = 1 << 20
COLUMNS = ("voltage", "current", "temperature", "percentage", "cell_voltages_v", "instance")

ByType = dict[str, dict[str, list[Recorded]]]
"""Messages by their type, and then by their topic."""


def read(file: LogFile) -> Source:
    by_type = _messages(file)
    given = file.options.topic and _rooted(file.options.topic)
    topic = choose("battery topics", sorted(by_type[BATTERY_STATE]), given, "--topic")
    file.notes.append(f"topic: {topic}")
    recorded = by_type[BATTERY_STATE][topic]
    decoded = [(message, state) for message in recorded if (state := _decode(message))]
    if not decoded:
        raise LogError(f"the messages on {recorded[0].topic.name} are damaged, or not the standard BatteryState")
    if len(decoded) < len(recorded):
        file.notes.append(f"left out: {len(recorded) - len(decoded)} messages that are {DAMAGED}")
    states = [state for _, state in decoded]
    clock, times_ns = _times_ns(states, [message.time_ns for message, _ in decoded])
    columns = [
        *(_floats([getattr(state, name, np.nan) for state in states]) for name in COLUMNS[:4]),
        _cell_voltages_v(states),
        _packs(states),
    ]
    # The time of recording is the one clock that all topics share.
    motion = _motion(by_type, topic, file).at([message.time_ns / 1e9 for message, _ in decoded])
    return Source.of_values([(clock, *COLUMNS), *zip(times_ns, *columns, strict=True)], motion)


def _messages(file: LogFile) -> ByType:
    """Those that may be needed, from all parts of the bag."""
    types: set[str] = set()
    needed = {BATTERY_STATE} if file.options.motion == "none" else {BATTERY_STATE, FIX, ODOMETRY, MAVROS_STATE}

    def wanted(topic: Topic) -> bool:
        types.add(topic.message_type)
        return _type_of(topic) in needed and topic.encoding in {"cdr", "ros1"}

    by_type: ByType = defaultdict(lambda: defaultdict(list))
    for path in file.paths:
        for message in until_damage(messages(path, wanted, file.notes), file.notes):
            kind = _type_of(message.topic)
            kept = by_type[kind][_rooted(message.topic.name)]
            if kind not in (FIX, ODOMETRY) or not kept or abs(message.time_ns - kept[-1].time_ns) >= MOTION_STEP_NS:
                kept.append(message)
    if not by_type[BATTERY_STATE]:
        others = f"; its topics are of the types {listing(sorted(types))}" if types else ""
        raise nothing_found(f"sensor_msgs/BatteryState messages{others}", file.notes)
    return by_type


def _motion(by_type: ByType, battery_topic: str, file: LogFile) -> MotionReports:
    """From one topic of each type: the nearest by name to the battery's, unless it is nearer to another battery's."""
    places = by_type[FIX] | by_type[ODOMETRY]
    given = None if file.options.motion in (None, "none") else _rooted(file.options.motion or "")
    chosen = [places[choose("topics of motion", sorted(places), given, "--motion")]] if given else []
    others = by_type[BATTERY_STATE].keys() - {battery_topic}
    for kind in (MAVROS_STATE,) if given else (FIX, ODOMETRY, MAVROS_STATE):
        own = [
            name
            for name in sorted(by_type[kind])
            if all(_shared_parts(name, other) <= _shared_parts(name, battery_topic) for other in others)
        ]
        chosen += [by_type[kind][max(own, key=lambda name: _shared_parts(name, battery_topic))]] if own else []
    reports = MotionReports()
    for recorded in chosen:
        file.notes.append(f"motion: from {_rooted(recorded[0].topic.name)}")
        for message in recorded:
            reports.add(message.time_ns / 1e9, _motion_in(message))
    return reports


def _shared_parts(topic: str, other: str) -> int:
    return len(list(takewhile(bool, map(str.__eq__, topic.split("/"), other.split("/")))))


def _motion_in(message: Recorded) -> dict[str, float]:
    kind = _type_of(message.topic)
    if kind == MAVROS_STATE:
        return _armed_state(message)
    if (fields := _decode(message)) is None:
        return {}
    if kind == ODOMETRY:
        position = fields.pose.pose.position
        return {"east_m": position.x, "north_m": position.y, "up_m": position.z}
    height = {} if np.isnan(fields.altitude) else {"altitude_m": fields.altitude}
    has_fix = fields.status.status >= 0
    return {"latitude_deg": fields.latitude, "longitude_deg": fields.longitude, **height} if has_fix else {}


def _armed_state(message: Recorded) -> dict[str, float]:
    """Every version of MAVROS's State starts with a header, `connected` and `armed`, in ROS 1 and ROS 2 alike."""
    try:
        data = _unpacked(message)
        is_connected, is_armed = data[16 + int.from_bytes(data[12:16], "little") :][:2]
    except (ValueError, zstandard.ZstdError):
        return {}
    return {"on_job": bool(is_armed)} if is_connected else {}


def _type_of(topic: Topic) -> str:
    """As ROS 2 names it."""
    package, _, name = topic.message_type.partition("/")
    return f"{package}/msg/{name.removeprefix('msg/')}"


def _rooted(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _decode(message: Recorded) -> Any:
    """The message's fields, or None if it is damaged."""
    topic, kind = message.topic, _type_of(message.topic)
    try:
        if topic.encoding == "ros1":
            has_temperature = re.search(r"^float32\s+temperature\b", topic.definition, re.MULTILINE) is not None
            return _ros1_types(has_temperature or kind != BATTERY_STATE).deserialize_ros1(message.data, kind)
        return _ros2_types().deserialize_cdr(_unpacked(message), kind)
    except (SerdeError, zstandard.ZstdError):
        return None


def _unpacked(message: Recorded) -> bytes:
    """`ros2 bag record --compression-mode message` compresses each by itself."""
    if message.topic.encoding == "cdr" and message.data.startswith(ZSTD_MAGIC):
        return zstandard.ZstdDecompressor().stream_reader(message.data).read(LARGEST_MESSAGE_BYTES)
    return message.data


# rosbags turns a message's definition into Python and runs it, so it is given only its own and never a file's.
@cache
def _ros2_types() -> Typestore:
    return get_typestore(Stores.ROS2_HUMBLE)


@cache
def _ros1_types(has_temperature: bool) -> Typestore:
    """BatteryState gained its two temperature fields in Noetic."""
    noetic = get_typestore(Stores.ROS1_NOETIC)
    if has_temperature:
        return noetic
    constants, fields = noetic.fielddefs[BATTERY_STATE]
    earlier = get_typestore(Stores.EMPTY)
    earlier.register({"std_msgs/msg/Header": noetic.fielddefs["std_msgs/msg/Header"]})
    earlier.register({BATTERY_STATE: (constants, [field for field in fields if "temperature" not in field[0]])})
    return earlier


def _times_ns(states: list[Any], recorded_ns: list[int]) -> tuple[str, Sequence[int | None]]:
    """When each was measured. Some drivers never set that, and then the time of recording stands in."""
    stamps_ns = [state.header.stamp.sec * 10**9 + state.header.stamp.nanosec for state in states]
    if len(set(stamps_ns)) <= len(stamps_ns) / 100 + 1 or stamps_ns.count(0) > max(len(stamps_ns) / 20, 1):
        return "time of recording (ns)", recorded_ns
    # Only a simulation's clock starts at 0. Later on, 0 is a stamp that was not set.
    starts_at_zero = stamps_ns[1] < 10**17
    return "header.stamp (ns)", [ns if ns or (starts_at_zero and not k) else None for k, ns in enumerate(stamps_ns)]


def _floats(values: Any) -> list[float]:
    """By way of text, a 32-bit 16.54 does not become 16.540000915."""
    return [float(text) for text in np.asarray(values, np.float32).astype(str)]


def _cell_voltages_v(states: list[Any]) -> Sequence[list[float] | None]:
    """Drivers that do not measure cells fill the list with NaN, zeros or the pack's voltage, and those are no cells."""
    counts = [len(s.cell_voltage) if ((s.cell_voltage > 0) & (s.cell_voltage < 20)).all() else 0 for s in states]
    usual = Counter(counts).most_common(1)[0][0]
    return [_floats(s.cell_voltage) if count == usual > 1 else None for s, count in zip(states, counts, strict=True)]


def _packs(states: list[Any]) -> list[str]:
    """What tells the topic's batteries apart: the serial number, or else the slot."""
    serials, slots = ([getattr(state, name).strip() for state in states] for name in ("serial_number", "location"))
    return slots if len(set(slots) - {""}) > len(set(serials) - {""}) else serials
