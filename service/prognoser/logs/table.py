"""Finding the table in a text file: its separator, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prognoser.learning.log import LogError
from prognoser.logs.text import Lines
from prognoser.schema import Indices

Texts = NDArray[Any]
Row = tuple[int, list[str]]  # a line's number, and its cells

TEXT = np.dtypes.StringDType()
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
HEAD_LINES = 1000
BLOCK_ROWS = 8192
# A quoted remark may span a few lines. More than this is a quotation mark that was never closed.
LONGEST_CELL_LINES = 10
# A number, perhaps with its unit; or a date or a time of day.
VALUE = re.compile(r"[-+−('=\"]*[.,]?\d[\d.,:/'’+\-Ee]*(\s\d{3}[\d.,]*)*[)\"]?\s?[^\W\d]{0,3}|.{0,30}\d:\d\d.{0,22}")
BARE_LIST = re.compile(r"(?<=[,;\t])(\[[-\d.,e na]*,[-\d.,e na]*\])(?=[,;\t\n]|$)")


@dataclass(frozen=True)
class Cells:
    """One column's text, and the line of the file that each cell is on."""

    name: str
    texts: Texts
    lines: Indices

    def __getitem__(self, rows: Any) -> "Cells":
        return Cells(self.name, self.texts[rows], self.lines[rows])

    def example(self, row: int) -> str:
        return f'"{self.texts[row][:40]}" on line {self.lines[row]}'


@dataclass(frozen=True)
class Table:
    """A table's layout. `names` is empty where it has no header."""

    lines: Lines
    separator: str
    names: list[str]
    first_line: int
    first_row: list[str]
    width: int

    def title(self, column: int) -> str:
        name = self.names[column] if column < len(self.names) else ""
        return f'"{name}"' if name else f"column {column + 1}"

    def read(self, columns: Iterable[int], notes: list[str]) -> dict[int, Cells]:
        """The cells of two or more columns. Only these are kept, so a wide file costs little more than its size."""
        wanted = sorted(set(columns))
        pick, rows = itemgetter(*wanted), self._whole_rows(notes)
        blocks, numbers = [np.empty((0, len(wanted)), TEXT)], [np.empty(0, np.int64)]
        while block := [(line, pick(cells)) for line, cells in islice(rows, BLOCK_ROWS)]:
            numbers.append(np.array([line for line, _ in block]))
            blocks.append(np.strings.strip(np.array([cells for _, cells in block], TEXT)))
        lines = np.concatenate(numbers)
        if len(lines) < 2:
            raise LogError("it has fewer than two rows")
        return {
            column: Cells(self.title(column), np.concatenate([block[:, k] for block in blocks]), lines)
            for k, column in enumerate(wanted)
        }

    def _whole_rows(self, notes: list[str]) -> Iterator[Row]:
        """Rows padded to the table's width. Those that overrun it, and a last one cut short, can't be trusted."""
        overrun, count, width = [], 0, self.width
        usual = min(width, len(self.first_row))
        short: Row | None = None
        for line, cells in _split(self.lines(), self.separator, self.first_line):
            if not cells:
                continue
            if short:
                yield short
                short = None
            count += 1
            if len(cells) < usual:
                short = line, cells + [""] * width
            elif len(cells) > width and "".join(cells[width:]).strip():
                overrun.append(line)
            else:
                yield line, cells if len(cells) >= width else cells + [""] * width
        if overrun:
            cause = f"{len(overrun)} rows have more than the table's {width} columns, the first on line {overrun[0]}"
            if too_many(len(overrun), count):
                raise LogError(f"{cause}; name every column, and put numbers with a decimal comma in quotes")
            notes.append(f"left out: {cause}")
        if short and VALUE.fullmatch(short[1][0]):
            notes.append(f"left out: line {short[0]}, the last, which is cut short")


def too_many(bad: int, total: int) -> bool:
    """Whether so many rows are bad that the file, and not just those rows, has been misunderstood."""
    return bad > max(5, total / 10) or bad == total > 0


def find_table(lines: Lines, header_merit: Callable[[list[str]], int]) -> Table:
    """The table under the row that `header_merit` likes best, or else the longest run of numbers."""
    head = list(islice(lines(), HEAD_LINES))
    if not "".join(head).strip():
        raise LogError("it is empty")
    if any(BARE_LIST.search(line) for line in head):
        lines = _with_lists_quoted(lines)
        head = list(islice(lines(), HEAD_LINES))
    separator = max(SEPARATORS, key=lambda separator: _merit(head, separator))
    rows = [(line, cells) for line, cells in _split(head, separator) if "".join(cells).strip()]
    is_data = [_value_count(cells) >= 2 and not header_merit(cells) >= 2 for _, cells in rows]
    if not any(is_data):
        raise LogError("it has no rows of numbers: a log is a table of time, voltage and current, such as a CSV file")
    above_data = [k for k in range(len(rows)) if not is_data[k] and any(is_data[k + 1 : k + 5])]
    header = max(above_data, key=lambda k: header_merit(rows[k][1]), default=None)
    if header is None or not header_merit(rows[header][1]):
        width = Counter(len(row[1]) for row, data in zip(rows, is_data, strict=True) if data).most_common(1)[0][0]
        first = next(k for k, (_, cells) in enumerate(rows) if is_data[k] and len(cells) == width)
        if not first or len(rows[first - 1][1]) < width - 1:
            return Table(lines, separator, [], *rows[first], width)
        header = first - 1
    first = is_data.index(True, header + 1)
    names = [" ".join(name.split()) for name in rows[header][1]]
    if separator == " ":
        names = _rejoin(names)
    for _, units in rows[header + 1 : first]:
        if not _value_count(units):
            names = [
                _with_unit(name, unit.strip()) for name, unit in zip(names, units + [""] * len(names), strict=False)
            ]
    start = next(k for k in range(header + 1, first + 1) if _value_count(rows[k][1]))
    return Table(lines, separator, names, rows[start][0], rows[first][1], len(names))


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})" if unit.strip("-: ") else name


def _rejoin(words: list[str]) -> list[str]:
    """Names in a table split at spaces, with a comment mark dropped and each bracketed unit beside its name."""
    return re.split(r" (?![(\[])", " ".join(words).lstrip("#% "))


def _with_lists_quoted(lines: Lines) -> Lines:
    """mavlogdump writes a list of cell voltages with its commas bare."""
    return lambda: (BARE_LIST.sub(r'"\1"', line) for line in lines())


def _value_count(cells: list[str]) -> int:
    return sum(1 for cell in cells[:200] if len(cell) < 64 and VALUE.fullmatch(cell.strip()))


def _merit(head: list[str], separator: str) -> tuple[float, float]:
    """How many lines this separator splits into three values, and into two. Spaces also occur within cells."""
    counts = [_value_count(line.replace('"', "").split(separator)) for line in head[-100:]]
    weight = 0.5 if separator == " " else 1.0
    return weight * sum(count >= 3 for count in counts), weight * sum(count >= 2 for count in counts)


def _split(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    lines = islice(lines, first_line - 1, None)
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    read = 0
    try:
        for cells in reader:
            if reader.line_num - read > LONGEST_CELL_LINES:
                break
            yield first_line + read, cells
            read = reader.line_num
        else:
            return
    except csv.Error:
        pass
    raise LogError(f"line {first_line + read} opens a quotation mark that is not closed, or is not text")
