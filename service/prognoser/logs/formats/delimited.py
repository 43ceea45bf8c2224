"""Tables of text, such as CSV files: their separator and their quotation marks."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from prognoser.learning.log import LogError
from prognoser.logs.formats.text import Lines, decode
from prognoser.logs.row_kinds import value_count
from prognoser.logs.source import LogFile, Row, Source
from prognoser.logs.table import HEAD_ROWS, SEPARATORS

# A quoted remark may span a few lines. More than this is a quotation mark that was never closed.
LONGEST_CELL_LINES = 10
# The separator is judged on the last lines of the file's head, which are past any title.
JUDGED_LINES = 100
# mavlogdump writes a list of cell voltages with its commas bare.
BARE_LIST = re.compile(r"(?<=[,;\t])(\[[-\d.e na]*,[-\d.,e na]*\])(?=[,;\t\n]|$)")
# A spreadsheet that opened the file with the wrong separator saves each line as one quoted cell.
QUOTED_LINE = re.compile(r'"((?:[^"]|"")*+)"[,;\t]*\s*')


def read(file: LogFile) -> Source:
    lines = decode(file)
    filled = [line for line in _head(lines) if line.strip()][-JUDGED_LINES:]
    if sum(QUOTED_LINE.fullmatch(line) is not None for line in filled) > len(filled) / 2:
        file.notes.append("each line is in quotation marks, which were taken off")
        lines = _unquoted(lines)
    if any(BARE_LIST.search(line) for line in _head(lines)):
        lines = _with_lists_quoted(lines)
    separator = _find_separator(_head(lines))
    return Source(lambda: _split(lines(), separator), separator)


def _head(lines: Lines) -> list[str]:
    return list(islice(lines(), HEAD_ROWS))


def _unquoted(lines: Lines) -> Lines:
    return lambda: (
        quoted[1].replace('""', '"') + "\n" if (quoted := QUOTED_LINE.fullmatch(line)) else line for line in lines()
    )


def _with_lists_quoted(lines: Lines) -> Lines:
    return lambda: (BARE_LIST.sub(r'"\1"', line) for line in lines())


def _find_separator(head: list[str]) -> str:
    """The separator that splits most lines into three values, or else into two, or else that is in the first line.

    Sniffers such as CleverCSV look at a row's shape and not at its values, and split dates at their spaces.
    """

    def merit(separator: str) -> tuple[float, float, bool]:
        counts = [value_count(line.replace('"', "").split(separator)) for line in head[-JUDGED_LINES:]]
        # Spaces also occur within cells, so they count for less.
        weight = 0.5 if separator == " " else 1.0
        threes, twos = (weight * sum(count >= least for count in counts) for least in (3, 2))
        return threes, twos, not twos and separator in "".join(head[:1])

    return max(SEPARATORS, key=merit)


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    lines_read = 0
    try:
        for cells in reader:
            if reader.line_num - lines_read > LONGEST_CELL_LINES:
                break
            yield lines_read + 1, cells
            lines_read = reader.line_num
        else:
            return
    except csv.Error:
        pass
    raise LogError(f"line {lines_read + 1} opens a quotation mark that is not closed, or is not text")
