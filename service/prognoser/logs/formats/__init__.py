"""The formats of log files, each told by its content and read by one module of this package.

To add one, write a module whose `read(file: LogFile) -> Source` gives its rows, and list it in `FORMATS`.
"""

import re
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from prognoser.learning.log import LogError
from prognoser.logs.formats import text
from prognoser.logs.options import LogOptions
from prognoser.logs.source import LogFile, Source

START_BYTES = 4096
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# The packages that each extra in pyproject.toml brings.
EXTRAS = {
    "mavlink": ("pymavlink",),
    "ulog": ("pyulog",),
    "rosbag": ("rosbags", "mcap", "zstandard"),
    "xlsx": ("python_calamine",),
    "parquet": ("pyarrow",),
}


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    start: bytes = b""
    """A regular expression for the file's first bytes."""
    extra: str | None = None
    """The extra that installs its library. The module is imported only when a file needs it."""

    def read(self, file: LogFile) -> Source:
        reader = import_module(f"{__name__}.{self.module}")
        try:
            source: Source = reader.read(file)
        except (LogError, MemoryError):
            raise
        except Exception:
            if not self.extra:
                raise
            # A library's own message says little to a user, and may hold a path on the server.
            raise LogError(f"it is a damaged {self.name}, or one that is cut short") from None
        return source


FORMATS = (
    Format("ULog", "ulog", rb"ULog\x01\x12\x35", "ulog"),
    Format("DataFlash log", "ardupilot", rb"\xa3\x95\x80|FMT, ?128, ?89, ?FMT,", "mavlink"),
    Format("ROS bag", "ros", rb"#ROSBAG V|\x89MCAP0\r\n|SQLite format 3\x00", "rosbag"),
    Format("workbook", "workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", "xlsx"),
    Format("Parquet file", "parquet", rb"PAR1[\x00-\x1f]", "parquet"),
    # A .tlog has no mark of its own, but each frame follows the time in µs, whose first bytes hardly change.
    # A ground station may save a few stray bytes before the first frame.
    Format(
        "telemetry log",
        "tlog",
        rb".{0,300}?(\x00[\x00-\x0f].).{5}[\xfd\xfe](?:.{7,280}?\1.{5}[\xfd\xfe]){3}",
        "mavlink",
    ),
)
JSON = Format("JSON", "json_lines")
DELIMITED_TEXT = Format("", "delimited")
NOT_READ = {
    rb"MATLAB \d.\d MAT-file": "a MATLAB file; save its table as CSV",
    rb"\x89HDF\r\n": "an HDF5 file; save its table as CSV or Parquet",
    rb"ARROW1\x00": "an Arrow file; save its table as CSV or Parquet",
    rb"%PDF-": "a PDF document, not a log",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": "an archive of a rarer kind; unpack it first",
}


def identify(path: Path, options: LogOptions) -> Format:
    """The file's format, once it is known that the options suit it and that its library is installed."""
    start = start_of(path)
    for pattern, what in NOT_READ.items():
        if re.match(pattern, start, re.DOTALL):
            raise LogError(f"it is {what}")
    found = next((known for known in FORMATS if re.match(known.start, start, re.DOTALL)), None)
    found = found or (JSON if text.is_json(start) else DELIMITED_TEXT)
    if options.topic is not None and found.module != "ros":
        raise LogError("--topic is given, but it is not a ROS bag")
    if options.sheet is not None and found.module != "workbook":
        raise LogError("--sheet is given, but it is not a workbook")
    if options.motion not in (None, "none") and found.module in ("ulog", "ardupilot", "tlog"):
        raise LogError(f"a {found.name} says which messages hold its motion, so --motion can only be none")
    if found.extra:
        require_extra(f"a {found.name}", found.extra)
    return found


def require_extra(what: str, extra: str) -> None:
    if not all(map(find_spec, EXTRAS[extra])):
        raise LogError(f'it is {what}, which needs the {extra} extra: pip install "prognoser[{extra}]"')


def is_bag(path: Path) -> bool:
    return any(known.module == "ros" and re.match(known.start, start_of(path)) for known in FORMATS)


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)
