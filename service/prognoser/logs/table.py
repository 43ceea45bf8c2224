"""Finding the table among a file's rows: its header, its units and its samples."""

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
from prognoser.logs.row_kinds import SampleShape, value_count
from prognoser.logs.source import Row, Source
from prognoser.schema import Indices

Texts = NDArray[Any]

TEXT = np.dtypes.StringDType()
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# The header is looked for in this many rows, which leaves room for a cycler's list of settings above it.
HEAD_ROWS = 1000
# Rows of units or remarks may stand between the header and the first sample, up to this many.
MOST_ROWS_UNDER_HEADER = 3
BLOCK_ROWS = 8192


@dataclass(frozen=True)
class Cells:
    """One column's text, and the line of the file that each cell is on."""

    name: str
    """The column's title in messages, with its quotation marks."""
    texts: Texts
    lines: Indices

    def __getitem__(self, rows: Any) -> "Cells":
        return Cells(self.name, self.texts[rows], self.lines[rows])

    def example(self, row: int) -> str:
        return f'"{self.texts[row][:40]}" on line {self.lines[row]}'


@dataclass(frozen=True)
class Table:
    source: Source
    names: list[str]
    """Empty if the table has no header."""
    first_line: int
    head: list[list[str]]
    """The first rows of samples."""

    @property
    def width(self) -> int:
        return len(self.names or self.head[0])

    def title(self, column: int) -> str:
        name = self.names[column] if column < len(self.names) else ""
        return f'"{name[:200]}"' if name else f"column {column + 1}"

    def read(self, columns: Iterable[int], notes: list[str]) -> dict[int, Cells]:
        """The cells of two or more columns. Only these are kept, so a wide file costs little more than its size."""
        wanted = sorted(set(columns))
        pick, rows = itemgetter(*wanted), self._whole_rows(self._samples(notes), notes)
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

    def _samples(self, notes: list[str]) -> Iterator[Row]:
        """The rows from the first line on, without the empty ones and those that sum up a step or a cycle."""
        shape, summaries = SampleShape.of(self.head, self.names), []
        for line, cells in self.source.rows():
            if line >= self.first_line and cells:
                if shape.is_summary(cells):
                    summaries.append(line)
                else:
                    yield line, cells
        if summaries:
            notes.append(f"left out: {len(summaries)} summary rows, the first on line {summaries[0]}")

    def _whole_rows(self, rows: Iterator[Row], notes: list[str]) -> Iterator[Row]:
        """Rows padded to the table's width. Those that overrun it, and a last one cut short, can't be trusted."""
        overrun, count, width = [], 0, self.width
        usual_width = min(width, len(self.head[0]))
        short: Row | None = None
        for line, cells in rows:
            if short:
                yield short
                short = None
            count += 1
            if len(cells) < usual_width:
                short = line, cells + [""] * width
            elif len(cells) > width and "".join(cells[width:]).strip():
                overrun.append(line)
            else:
                yield line, cells if len(cells) >= width else cells + [""] * width
        if overrun:
            cause = f"{len(overrun)} rows have more than the table's {width} columns, the first on line {overrun[0]}"
            if too_many(len(overrun), count):
                commas = ", and put numbers with a decimal comma in quotes" * (self.source.separator == ",")
                raise LogError(f"{cause}; name every column{commas}")
            notes.append(f"left out: {cause}")
        if short and value_count(short[1]):
            notes.append(f"left out: line {short[0]}, the last, which is cut short")


def too_many(bad: int, total: int) -> bool:
    """Whether so many rows are bad that the file, and not just those rows, has been misunderstood."""
    return bad > max(5, total / 10) or bad == total > 0


def find_table(source: Source, header_merit: Callable[[list[str]], int]) -> Table:
    """The table under the row that `header_merit` likes best, or else the one that most rows of numbers fit."""
    filled = [(line, cells) for line, cells in islice(source.rows(), HEAD_ROWS) if "".join(cells).strip()]
    if not filled:
        raise LogError("it is empty")
    lines, rows = [line for line, _ in filled], [cells for _, cells in filled]
    is_data = [value_count(cells) >= 2 and header_merit(cells) < 2 for cells in rows]
    if not any(is_data):
        if header_merit(rows[-1]) >= 2:
            raise LogError("it has a header, but no rows of numbers under it")
        raise LogError("it has no rows of numbers: a log is a table of time, voltage and current, such as a CSV file")

    def data_from(first: int) -> list[list[str]]:
        return [cells for cells, data in zip(rows[first:], is_data[first:], strict=True) if data]

    above_data = [k for k in range(len(rows)) if not is_data[k] and any(is_data[k + 1 :][: MOST_ROWS_UNDER_HEADER + 1])]
    header = max(above_data, key=lambda k: header_merit(rows[k]), default=None)
    if header is None or not header_merit(rows[header]):
        width = Counter(map(len, data_from(0))).most_common(1)[0][0]
        first = next(k for k, cells in enumerate(rows) if is_data[k] and len(cells) == width)
        if not first or len(rows[first - 1]) < width - 1:
            return Table(source, [], lines[first], data_from(first))
        header = first - 1
    first = is_data.index(True, header + 1)
    names = _names(rows[header], rows[header + 1 : first], source.separator)
    # A first sample that has only its time does not look like data, but belongs to the table.
    start = next(k for k in range(header + 1, first + 1) if value_count(rows[k]))
    return Table(source, names, lines[start], data_from(first))


def _names(header: list[str], rows_below: list[list[str]], separator: str | None) -> list[str]:
    """The header's names, each with the unit that a row below gives it."""
    names = [" ".join(name.split()) for name in header]
    if separator == " ":
        # Splitting at spaces has parted each name from its bracketed unit, and made a name of any comment mark.
        names = re.split(r" (?![(\[])", " ".join(names).lstrip("#% "))
    for units in rows_below:
        if not value_count(units):
            padded = units + [""] * len(names)
            names = [_with_unit(name, unit.strip()) for name, unit in zip(names, padded, strict=False)]
    return names


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})" if unit.strip("-: ") else name
