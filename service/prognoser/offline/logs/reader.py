"""From a file to a `Log`."""

from pathlib import Path

import numpy as np

from prognoser.offline.logs.log import Log
from prognoser.offline.logs.options import LogError, LogOptions


def read_log(path: str | Path, options: LogOptions = LogOptions()) -> Log:  # noqa: B008
    """Read a CSV file with the columns time_s, voltage_v and current_a."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    names = table.dtype.names or ()
    if not {"time_s", "voltage_v", "current_a"} <= set(names):
        raise LogError(f"{path}: it needs the columns time_s, voltage_v and current_a")
    rows = table[np.unique(table["time_s"], return_index=True)[1]]
    columns = [rows[name].copy() for name in ("time_s", "voltage_v", "current_a")]
    temperature_c = rows["temperature_c"].copy() if "temperature_c" in names else None
    return Log(Path(path).name, columns[0], columns[1], columns[2], temperature_c, notes=(f"{len(rows)} rows",))
