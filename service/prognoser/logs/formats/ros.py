"""`sensor_msgs/BatteryState` messages from a ROS 1 or ROS 2 bag."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from prognoser.learning.log import LogError
from prognoser.logs.formats import ZSTD_MAGIC
from prognoser.logs.formats.bags import Recorded, Topic, messages
from prognoser.logs.source import DAMAGED, LogFile, Source, choose, listing, nothing_found, until_damage

BATTERY_STATE = "sensor_msgs/msg/BatteryState"
LARGEST_MESSAGE_BYTES = 1 << 20
COLUMNS = ("voltage", "current", "temperature", "percentage", "cell_voltages_v", "instance")


def read(file: LogFile) -> Source:
    recorded = _battery_messages(file)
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
    return Source.of_values([(clock, *COLUMNS), *zip(times_ns, *columns, strict=True)])


def _battery_messages(file: LogFile) -> list[Recorded]:
    """The messages of the chosen topic, from all parts of the bag."""
    types: set[str] = set()

    def wanted(topic: Topic) -> bool:
        types.add(topic.message_type)
        return topic.message_type in {BATTERY_STATE, "sensor_msgs/BatteryState"} and topic.encoding in {"cdr", "ros1"}

    by_topic: dict[str, list[Recorded]] = defaultdict(list)
    for path in file.paths:
        for message in until_damage(messages(path, wanted, file.notes), file.notes):
            by_topic[_rooted(message.topic.name)].append(message)
    if not by_topic:
        others = f"; its topics are of the types {listing(sorted(types))}" if types else ""
        raise nothing_found(f"sensor_msgs/BatteryState messages{others}", file.notes)
    given = file.options.topic and _rooted(file.options.topic)
    topic = choose("battery topics", sorted(by_topic), given, "--topic")
    file.notes.append(f"topic: {topic}")
    return by_topic[topic]


def _rooted(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _decode(message: Recorded) -> Any:
    """The message's fields, or None if it is damaged."""
    topic, data = message.topic, message.data
    try:
        if topic.encoding == "ros1":
            has_temperature = re.search(r"^float32\s+temperature\b", topic.definition, re.MULTILINE) is not None
            return _ros1_types(has_temperature).deserialize_ros1(data, BATTERY_STATE)
        # `ros2 bag record --compression-mode message` compresses each by itself.
        if data.startswith(ZSTD_MAGIC):
            data = zstandard.ZstdDecompressor().stream_reader(data).read(LARGEST_MESSAGE_BYTES)
        return _ros2_types().deserialize_cdr(data, BATTERY_STATE)
    except (SerdeError, zstandard.ZstdError):
        return None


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
