"""PX4's binary logs, as the table that PX4's own `ulog2csv` would write."""

from pathlib import Path

from pyulog import ULog

from prognoser.logs.source import DAMAGED, LogFile, Source, nothing_found

TOPIC = "battery_status"
FIELDS = ("timestamp", "voltage_v", "current_a", "discharged_mah", "temperature")
FILE_HEADER_BYTES = 16


def read(file: LogFile) -> Source:
    with file.path.open("rb") as stream:
        ulog = ULog(stream, [TOPIC])
    if ulog.file_corruption or not (ulog.has_data_appended or _ends_with_a_message(file.path)):
        file.notes.append(f"left out: a part of the file that is {DAMAGED}")
    if not ulog.data_list:
        raise nothing_found(f"{TOPIC} messages", file.notes)
    fields = [field for field in FIELDS if field in ulog.data_list[0].data]
    rows: list[tuple[object, ...]] = [("instance", *fields)]
    for topic in ulog.data_list:
        # By way of text, a 32-bit 16.54 does not become 16.540000915.
        columns = (topic.data[field].astype(str).astype(float).tolist() for field in fields)
        rows += [(topic.multi_id, *values) for values in zip(*columns, strict=True)]
    return Source.of_values(rows)


def _ends_with_a_message(path: Path) -> bool:
    """pyulog does not say when a file stops in the middle of a message. Each starts with its size and its type."""
    with path.open("rb") as stream:
        stream.seek(FILE_HEADER_BYTES)
        while header := stream.read(3):
            size = int.from_bytes(header[:2], "little")
            if len(header) < 3 or len(stream.read(size)) < size:
                return False
    return True
