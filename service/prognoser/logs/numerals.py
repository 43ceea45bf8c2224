"""Numbers as people write them."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from prognoser.learning.log import LogError
from prognoser.logs.row_kinds import NO_READING
from prognoser.logs.table import BLOCK_ROWS, Cells
from prognoser.logs.units import Quantity, Unit, find_unit, plain
from prognoser.schema import LARGEST, Array

MARKS = {"point": ".", "comma": ","}
NUMBER = re.compile(r"(\(|[-+]?) ?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?(\)|-?) ?(°?[^\W\d]*)")
# "1,234" and "1.234" are each two different numbers, depending on who wrote them.
EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"\d*|\d{1,3}([.,' ]\d{2,3})*[.,' ]\d{3}")
SAMPLE_CELLS = 500


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where there is none."""

    values: Array
    unreadable: list[int]
    """Rows that hold something, but not a number."""
    units: dict[Unit, list[int]]
    """Rows with a unit written beside the number."""


def decimal_mark(columns: Iterable[Cells], first_row: list[str], separator: str | None) -> str:
    """The mark that settles a number such as 1,234, as the columns to be read show it, or else the table's others."""
    shown: Counter[str | None] = Counter()
    doubtful = None
    for cells in columns:
        rows = range(0, len(cells.texts), len(cells.texts) // SAMPLE_CELLS + 1)
        digits = {row: found for row in rows if (found := _digits(cells.texts[row]))}
        own = Counter(filter(None, map(_own_mark, digits.values())))
        marked = [row for row, text in digits.items() if EITHER_WAY.fullmatch(text)]
        if marked and not own:
            mark = digits[marked[0]][-4]
            if sum(text.isdecimal() and len(text) == 3 for text in digits.values()) > 1:
                # In a run such as 998, 999, 1.000 the mark groups thousands.
                own[_other(mark)] = 1
            elif mark == ",":
                doubtful = f"{cells.name} has {cells.example(marked[0])}"
        shown += own
    shown = shown or Counter(filter(None, (_own_mark(_digits(text)) for text in first_row)))
    if shown or not doubtful:
        return max(".,", key=shown.__getitem__)
    if separator == ";":
        return ","
    raise LogError(f"{doubtful}, whose comma may mark decimals or thousands; give --decimal comma or --decimal point")


def parse_numbers(cells: Cells, mark: str, quantity: Quantity | None = None) -> Numbers:
    numbers = Numbers(np.full(len(cells.texts), np.nan), [], {})
    for start in range(0, len(cells.texts), BLOCK_ROWS):
        block = cells.texts[start : start + BLOCK_ROWS]
        filled = np.flatnonzero(block != "")
        try:
            # Most blocks are plain numbers. In the others, a point among decimal commas must fail here.
            quick = block if mark == "." else np.strings.replace(np.strings.replace(block, ".", "?"), ",", ".")
            with np.errstate(over="ignore"):
                numbers.values[start + filled] = quick[filled].astype(float)
        except ValueError:
            for row, text in enumerate(block.tolist(), start):
                _parse_cell(text, mark, quantity, row, numbers)
    # Nanoseconds since 1970 are the largest numbers that a log has reason to hold.
    absurd = np.abs(numbers.values) > (1e19 if quantity == "time" else LARGEST)
    numbers.values[absurd] = np.nan
    numbers.values[np.abs(numbers.values) < 1 / LARGEST] = 0.0
    numbers.unreadable.extend(np.flatnonzero(absurd).tolist())
    return numbers


def parse_lists(cells: Cells) -> Array:
    """Cells such as `[4.1, 4.2]` as the rows of a matrix."""
    rows = [text.strip("[]() ").replace(",", " ").replace(";", " ").split() for text in cells.texts.tolist()]
    values = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for k, row in enumerate(rows):
        try:
            if row:
                values[k] = [np.nan if NO_READING.fullmatch(text) else float(text) for text in row]
            if 0 < len(row) < values.shape[1]:
                raise ValueError
        except ValueError:
            raise LogError(f"{cells.name} has {cells.example(k)}, not a list of {values.shape[1]} numbers") from None
    return np.where(np.abs(values) <= LARGEST, values, np.nan)


def _tidy(text: str) -> str:
    """The text without typographic signs, and without what spreadsheets add to keep a cell as text."""
    return (text if text.isascii() else plain(text).replace("−", "-").replace("–", "-").replace("’", "'")).strip(
        "'=\" "
    )


def _digits(text: str) -> str:
    number = NUMBER.fullmatch(_tidy(text))
    return number[2].strip() if number else ""


def _own_mark(digits: str) -> str | None:
    """The decimal mark, where the number itself leaves no doubt."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or EITHER_WAY.fullmatch(digits):
        return None
    if digits.count(digits[last]) == 1:
        return digits[last]
    return _other(digits[last]) if GROUPED.fullmatch(digits) else None


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _parse_cell(text: str, mark: str, quantity: Quantity | None, row: int, into: Numbers) -> None:
    text = _tidy(text)
    number = NUMBER.fullmatch(text)
    if number:
        before, digits, exponent, after, suffix = number.groups("")
        digits = digits.strip()
        whole, _, fraction = digits.partition(_own_mark(digits) or mark)
        unit = find_unit(quantity, suffix) if quantity and suffix else None
        sound = (
            GROUPED.fullmatch(whole) and (fraction.isdecimal() or not fraction) and (before == "(") == (after == ")")
        )
        if sound and (unit or not suffix):
            value = float(f"{re.sub(r'[^0-9]', '', whole) or 0}.{fraction}{exponent}")
            into.values[row] = -value if before == "-" or after else value
            if unit:
                into.units.setdefault(unit, []).append(row)
            return
    if not NO_READING.fullmatch(text):
        into.unreadable.append(row)
