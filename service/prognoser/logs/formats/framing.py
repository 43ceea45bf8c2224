"""Walking through a binary log whose records lie end to end, and finding the way again after damage."""

import mmap
import re
from collections.abc import Callable, Iterator

from prognoser.logs.source import DAMAGED, LogFile


def records(file: LogFile, start: re.Pattern[bytes], length_of: Callable[[bytes], int]) -> Iterator[bytes]:
    """Each record that begins with a match of `start`, whose bytes tell `length_of` the record's length, or 0.

    A record counts only if another follows it at once, or the log ends there. Otherwise bytes were lost inside it.
    """
    with file.path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        used_bytes = position = 0
        found = start.search(data)
        while found:
            position = found.start()
            end = position + length_of(found[0])
            following = start.match(data, end) if end > position else None
            if following or (position < end <= len(data) and not start.search(data, position + 1)):
                used_bytes += end - position
                yield data[position:end]
                found = following
            else:
                found = start.search(data, position + 1)
        if used_bytes < len(data):
            file.notes.append(f"left out: {len(data) - used_bytes:,} bytes that are {DAMAGED}")
