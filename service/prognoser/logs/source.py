"""What every format's reader is given, and the rows of text that it gives back."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from prognoser.learning.log import LogError
from prognoser.logs.options import LogOptions
from prognoser.schema import Array

T = TypeVar("T")
Row = tuple[int, list[str]]
"""A line's number, and its cells. In a file without lines, the rows of its table are numbered instead."""

MOST_LISTED = 20
DAMAGED = "damaged or cut short"
"""The words of every note on a part that could not be read."""


@dataclass(frozen=True)
class LogFile:
    """A file that is being read, with the notes that tell the user how."""

    paths: list[Path]
    """One path, or the parts of a ROS 2 bag in the order of recording."""
    options: LogOptions
    notes: list[str] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.paths[0]


@dataclass(frozen=True)
class Source:
    """A file's content as rows of text, in which a table is yet to be found."""

    rows: Callable[[], Iterator[Row]]
    """Each call starts again from the first row, so that a large file need not be held as cells."""
    separator: str | None = None
    """What parts the cells, if the file is delimited text."""
    motion: Mapping[str, Array] | None = None
    """For a format that reports motion apart from the battery: its fields, for each row under the header."""

    @classmethod
    def of_values(cls, rows: Sequence[Sequence[object]], motion: Mapping[str, Array] | None = None) -> "Source":
        return cls(lambda: as_text(rows), motion=motion)


def as_text(rows: Iterable[Sequence[object]]) -> Iterator[Row]:
    return ((number, [cell_text(value) for value in row]) for number, row in enumerate(rows, 1))


def cell_text(value: object) -> str:
    """A typed value as text that can be read back in only one way."""
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    text = repr(value).removesuffix(".0")
    # In some countries 1.234 is a thousand and more, but 1.2340 is not.
    return text + "0" if text[-4:-3] == "." and "e" not in text else text


def choose(what: str, found: Collection[str], wanted: str | None, flag: str) -> str:
    """The one of a file's batteries, topics or sheets to read. Several are never mixed, and none is guessed."""
    if wanted is None and len(found) == 1:
        return next(iter(found))
    if wanted is None:
        raise LogError(f"it has the {what} {listing(found)}; choose one with {flag}")
    if wanted not in found:
        raise LogError(f"{flag} {wanted} is not among its {what}, which are {listing(found) or 'unnamed'}")
    return wanted


def listing(names: Collection[str]) -> str:
    shown = [name[:80] for name in list(names)[:MOST_LISTED]]
    return ", ".join(shown + ["..."] * (len(names) > MOST_LISTED))


def until_damage(records: Iterable[T], notes: list[str]) -> Iterator[T]:
    """The records up to where a library fails on the file. A battery that runs out leaves its log cut short."""
    try:
        yield from records
    except LogError:
        raise
    except Exception:  # The libraries raise whatever the damage leads to, even MemoryError for a wrong length.
        notes.append(f"left out: a part of the file that is {DAMAGED}")


def nothing_found(wanted: str, notes: list[str]) -> LogError:
    """The error for a file without battery readings, which may have been in a part that was left out."""
    damaged = any(DAMAGED in note for note in notes)
    return LogError(f"it is {DAMAGED}, and what can be read has no {wanted}" if damaged else f"it has no {wanted}")
