"""Results as text and as DataFrames."""

from collections.abc import Sequence
from typing import Any


def printable(text: str) -> str:
    """Text from a file or a file's name, with nothing left in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def clock(seconds: float) -> str:
    """A duration as h:mm:ss."""
    minutes, whole_s = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_s:02}"


def table(lines: Sequence[Sequence[str]]) -> str:
    """Plain columns, which no narrow terminal can cut a digit from. The first holds names, and the others numbers."""
    lines = [[printable(cell) for cell in line] for line in lines]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)


def with_notes(text: str, notes: Sequence[str]) -> str:
    return printable("\n\n".join([text, "\n".join(notes)]) if notes else text)


def data_frame(data: Any, columns: Sequence[str] | None = None) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame() needs pandas: pip install pandas") from None
    return pandas.DataFrame(data, columns=columns)
