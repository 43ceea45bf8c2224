"""From a file's bytes to its lines of text."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterator

from prognoser.learning.log import LogError
from prognoser.logs import ulog

# Each call starts again from the first line.
Lines = Callable[[], Iterator[str]]

SAMPLE_BYTES = 1 << 16
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save the table in it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the table as CSV",
    b"\xa3\x95\x80": "an ArduPilot binary log; export it with `mavlogdump.py --format csv --types BAT`",
    b"#ROSBAG": "a ROS bag; export it with `rostopic echo -p -b BAG TOPIC`",
    b"\x89MCAP": "an MCAP recording; export the battery's topic as CSV",
    b"MATLAB": "a MATLAB file; save the table as CSV",
    b"PAR1": "a Parquet file; save the table as CSV",
}


def decode(data: bytes, encoding: str | None, notes: list[str]) -> Lines:
    """The lines of a text file, which may be gzipped, or of the battery table in a PX4 .ulg."""
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise LogError(f"it is a damaged gzip file: {error}") from None
    if data.startswith(ulog.MAGIC):
        return ulog.battery_table(data).__iter__
    for magic, advice in OTHER_FORMATS.items():
        if data.startswith(magic):
            raise LogError(f"it is {advice}")
    chosen = encoding or _find_encoding(data[:SAMPLE_BYTES])
    if chosen != "utf-8":
        notes.append(f"encoding: {chosen}")

    def lines() -> Iterator[str]:
        try:
            # A damaged character can only spoil its own cell, which is then reported.
            with io.TextIOWrapper(io.BytesIO(data), chosen, errors="replace") as text:
                # Power cuts leave NULs, and files joined end to end keep their byte-order marks.
                yield from (line.replace("\0", "").lstrip("\ufeff\x1a") for line in text)
        except (LookupError, UnicodeError) as error:
            raise LogError(f"--encoding {chosen} cannot read it: {error}") from None

    return lines


def _find_encoding(sample: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return encoding
    start = sample[:400].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess can only garble a column's name.
        return "cp1252"
    return "utf-8"
