"""PX4's binary logs, turned into the table that PX4's own `ulog2csv` would write."""

import contextlib
import io

from prognoser.learning.log import LogError

MAGIC = b"ULog\x01\x12\x35"
TOPIC = "battery_status"
FIELDS = ("timestamp", "voltage_v", "current_a", "discharged_mah", "temperature")


def battery_table(data: bytes) -> list[str]:
    """CSV lines for every battery, told apart by an `instance` column."""
    try:
        from pyulog import ULog
    except ImportError:
        raise LogError("reading a .ulg needs pyulog: pip install pyulog") from None
    try:
        # pyulog prints its remarks, which must not get among a command's results.
        with contextlib.redirect_stdout(io.StringIO()):
            topics = ULog(io.BytesIO(data), [TOPIC]).data_list
    except Exception as error:  # pyulog raises whatever the damage leads to
        raise LogError(f"it is a damaged ULog: {error}") from None
    if not topics:
        raise LogError(f"it is a ULog with no {TOPIC} messages")
    fields = [field for field in FIELDS if field in topics[0].data]
    lines = [",".join(["instance", *fields])]
    for topic in topics:
        rows = zip(*(topic.data[field].astype(str) for field in fields), strict=True)
        lines += [f"{topic.multi_id},{','.join(row)}" for row in rows]
    return lines
