"""PX4's binary logs, as the table that PX4's own `ulog2csv` would write."""

from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from prognoser.logs.motion_reports import MotionReports
from prognoser.logs.source import DAMAGED, LogFile, Source, nothing_found

TOPIC = "battery_status"
FIELDS = ("timestamp", "voltage_v", "current_a", "discharged_mah", "temperature")
FILE_HEADER_BYTES = 16
WIND = {"wind_east_mps": "windspeed_east", "wind_north_mps": "windspeed_north"}
# The fields of a sample that each topic has, by their names in it.
MOTION = {
    "vehicle_global_position": {"latitude_deg": "lat", "longitude_deg": "lon", "altitude_m": "alt"},
    "vehicle_local_position": {"east_m": "y", "north_m": "x", "up_m": "z"},
    "wind": WIND,
    "wind_estimate": WIND,
    "actuator_armed": {"on_job": "armed"},
}


def read(file: LogFile) -> Source:
    with file.path.open("rb") as stream:
        ulog = ULog(stream, [TOPIC, *MOTION])
    if ulog.file_corruption or not (ulog.has_data_appended or _ends_with_a_message(file.path)):
        file.notes.append(f"left out: a part of the file that is {DAMAGED}")
    if not (batteries := [topic for topic in ulog.data_list if topic.name == TOPIC]):
        raise nothing_found(f"{TOPIC} messages", file.notes)
    fields = [field for field in FIELDS if field in batteries[0].data]
    rows: list[tuple[object, ...]] = [("instance", *fields)]
    for topic in batteries:
        # By way of text, a 32-bit 16.54 does not become 16.540000915.
        columns = (topic.data[field].astype(str).astype(float).tolist() for field in fields)
        rows += [(topic.multi_id, *values) for values in zip(*columns, strict=True)]
    times_s = np.concatenate([topic.data["timestamp"] for topic in batteries]) / 1e6
    return Source.of_values(rows, _motion(ulog.data_list).at(times_s))


def _motion(topics: list[Any]) -> MotionReports:
    reports = MotionReports()
    for topic in topics:
        names, data = MOTION.get(topic.name, {}), topic.data
        if not names or topic.multi_id or not {"timestamp", *names.values()} <= data.keys():
            continue
        # PX4's z points down.
        table = np.column_stack([-data[name] if name == "z" else data[name] for name in names.values()])
        is_valid = np.ones(len(table), bool) & (data.get("xy_valid", data.get("lat_lon_valid", 1)) != 0)
        # A wind of exactly 0 is an estimator that has not started.
        is_valid &= names is not WIND or table.any(axis=1)
        for time_us, values in zip(data["timestamp"][is_valid].tolist(), table[is_valid].tolist(), strict=True):
            reports.add(time_us / 1e6, dict(zip(names, values, strict=True)))
    return reports


def _ends_with_a_message(path: Path) -> bool:
    """pyulog does not say when a file stops in the middle of a message. Each starts with its size and its type."""
    with path.open("rb") as stream:
        stream.seek(FILE_HEADER_BYTES)
        while header := stream.read(3):
            size = int.from_bytes(header[:2], "little")
            if len(header) < 3 or len(stream.read(size)) < size:
                return False
    return True
