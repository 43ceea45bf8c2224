"""Spreadsheets: .xlsx, and also .xls, .xlsb and .ods."""

from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum

from prognoser.learning.log import LogError
from prognoser.logs.columns import header_merit
from prognoser.logs.row_kinds import value_count
from prognoser.logs.source import LogFile, Source, as_text, choose
from prognoser.logs.table import HEAD_ROWS

# Spreadsheets count days from here, so a duration of over a day that is formatted as a time comes as a date in 1900.
DAY_ZERO = datetime(1899, 12, 31)


def read(file: LogFile) -> Source:
    try:
        # Given a path, the library would go by its suffix.
        with file.path.open("rb") as stream:
            workbook = CalamineWorkbook.from_filelike(stream)
    except PasswordError:
        raise LogError("it is a workbook with a password; save it without one") from None
    names = _chosen_sheets(workbook, file)
    file.notes.append(f"sheet: {' and '.join(names)}")
    rows = [row for name in names for row in _rows(workbook, name)]
    return Source.of_values(rows)


def _chosen_sheets(workbook: CalamineWorkbook, file: LogFile) -> list[str]:
    """The sheets given, or else the only one whose columns are named best."""
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if (given := file.options.sheet) is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1) if str(number) not in names}
        parts = [given] if given in names else [part.strip() for part in given.split("+")]
        return [choose("sheets", names, numbered.get(part, part), "--sheet") for part in parts]

    def merit(name: str) -> int:
        head = [cells for _, cells in as_text(_rows(workbook, name, HEAD_ROWS))]
        is_table = sum(value_count(cells) >= 2 for cells in head) >= 2
        return max(header_merit(cells, file.options) for cells in head) if is_table else -1

    merits = {name: merit(name) for name in names} if len(names) > 1 else dict.fromkeys(names, 0)
    best = max(merits.values(), default=-1)
    if best < 0:
        raise LogError("none of its sheets has rows of numbers")
    return [choose("sheets", [name for name in names if merits[name] == best], None, "--sheet")]


def _rows(workbook: CalamineWorkbook, name: str, most: int | None = None) -> list[list[object]]:
    """Empty rows and columns are kept, so that a line's number is the sheet's own."""
    try:
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=most)
    except CalamineError as error:
        if "Cell limit" in str(error):
            raise LogError(f"its sheet {name} spans too many cells; delete those that lie far from the table") from None
        raise
    with_times = {column for row in rows for column, value in enumerate(row) if isinstance(value, datetime)}
    return [[_plain(value, column in with_times) for column, value in enumerate(row)] for row in rows]


def _plain(value: object, column_has_times: bool) -> object:
    """Dates and durations in forms that a clock is read from. The library gives midnight as a bare date."""
    if type(value) is date and (column_has_times or value.year <= 1900):
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and value.year <= 1900:
        return value - DAY_ZERO
    return value if not isinstance(value, timedelta) or value >= timedelta() else None
