"""Dates and times of day, as seconds from the first.

dateutil is not used: it reads no durations such as 24:40:47, and settles day and month for each cell by itself, where
a log needs one order for its whole column.
"""

import contextlib
import re
from datetime import datetime

import numpy as np

from prognoser.learning.log import LogError
from prognoser.logs.table import Cells
from prognoser.logs.units import Unit, plain
from prognoser.schema import Array

DAY_S = 86_400
SHORTEST_DATE = len("1/2/24")
# A time of day or a duration, with any date before it, and AM or PM, a zone and a year after it.
CLOCK = re.compile(
    r"(?P<date>.{0,40}?)(?<!\d)(?P<first>\d{1,6}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?:(?P<half>[AaPp])\.?[Mm]\.?)? ?[A-Z]{0,5} ?(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?"
    r"(?: (?P<year>\d{4}))?"
)
COMPACT_ISO = re.compile(r"^(\d{8}[T_ -])(\d\d)(\d\d)(\d\d)")
ELAPSED_DAYS = re.compile(r"(\d{1,5}) ?(?:days?|d|\.|-)?,?")
WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
UNAMBIGUOUS = ("%Y %m %d", "%Y%m%d", *(f"{a} {y}" for a in ("%d %b", "%d %B", "%b %d", "%B %d") for y in ("%Y", "%y")))
DATE_FORMS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}


def holds_clock(cells: Cells) -> bool:
    sample = cells.texts[:: len(cells.texts) // 50 + 1].tolist()
    return sum(_match(text) is not None for text in sample) > sum(text != "" for text in sample) / 2


def parse_clock(cells: Cells, date_order: str | None, last_unit: Unit | None) -> Array:
    """NaN where a cell is no time. `last_unit` says whether 12:34 ends in minutes or in seconds."""
    seconds, date_of = np.full(len(cells.texts), np.nan), np.zeros(len(cells.texts), np.int64)
    dates: dict[str, int] = {}
    period_s = DAY_S
    for row, text in enumerate(cells.texts):
        if not (found := _match(text)):
            continue
        date, first, second, third, fraction, half, sign, zone_h, zone_min, year = found.groups("")
        if third or not _is_minutes_and_seconds(cells, row, found, last_unit):
            hours = int(first) % 12 + 12 * (half in "Pp") if half else int(first)
            whole_s = hours * 3600 + int(second) * 60 + int(third or 0)
        else:
            whole_s, period_s = int(first) * 60 + int(second), 3600
        if sign:
            whole_s -= int(f"{sign}1") * (int(zone_h) * 3600 + int(zone_min or 0) * 60)
        seconds[row] = whole_s + float(f"0.{fraction}")
        date_of[row] = dates.setdefault(date + year, len(dates))
    # Spreadsheets write midnight as the bare date.
    bare_dates = {date.strip(" T"): number for date, number in dates.items() if len(date) > SHORTEST_DATE}
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        if cells.texts[row] in bare_dates:
            seconds[row], date_of[row] = 0.0, bare_dates[cells.texts[row]]
    known = ~np.isnan(seconds)
    if len(dates) > 1:
        seconds += _days(cells.name, list(dates), date_order)[date_of] * DAY_S
    else:
        seconds[known] += period_s * _turns(seconds[known], period_s)
    return np.asarray(np.round(seconds - seconds[known].min(), 6))


def _turns(seconds: Array, period_s: float) -> Array:
    """How often a clock with no date has come round by each row: it has where it falls by almost its whole dial.

    A rise as large takes a turn back, so that one row that is late or stray does not add a day to all that follow.
    """
    steps = np.diff(seconds, prepend=seconds[0]) / period_s
    turns = np.cumsum(np.where((np.abs(steps) > 0.9) & (np.abs(steps) < 1), -np.sign(steps), 0))
    # Before any turn, such a rise is only a long gap.
    return np.asarray(turns - np.minimum.accumulate(turns))


def _match(text: str) -> re.Match[str] | None:
    text = text if text.isascii() else plain(text)
    return CLOCK.fullmatch(text if ":" in text else COMPACT_ISO.sub(r"\1\2:\3:\4", text))


def _is_minutes_and_seconds(cells: Cells, row: int, found: re.Match[str], last_unit: Unit | None) -> bool:
    if found["fraction"] or found["date"] or found["half"]:
        return bool(found["fraction"])
    if last_unit is None or last_unit.name not in {"s", "min"}:
        raise LogError(
            f"{cells.name} has {cells.example(row)}; give --time-unit s if that is minutes and seconds, "
            "or --time-unit min if it is hours and minutes"
        )
    return last_unit.name == "s"


def _days(name: str, dates: list[str], order: str | None) -> Array:
    """Days from the first date. The order of day and month matters only where it changes them."""
    tidy = [WEEKDAY.sub("", date).strip(" T_,") for date in dates]
    elapsed = [ELAPSED_DAYS.fullmatch(date or "0") for date in tidy]
    if all(elapsed):
        return np.array([float(days[1]) for days in elapsed if days])
    readings = set()
    for forms in [DATE_FORMS[order]] if order else DATE_FORMS.values():
        days = [_day_number(date, (*UNAMBIGUOUS, *forms)) for date in tidy]
        if all(days):
            readings.add(tuple(day - days[0] for day in days))
    # A log that runs through midnight goes on to the next day, not the next month.
    overnight = {days for days in readings if (np.abs(np.diff(days)) <= 1).all()}
    if len(overnight or readings) == 1:
        return np.array((overnight or readings).pop(), float)
    shown = ", ".join(f'"{date}"' for date in tidy[:3])
    if readings:
        raise LogError(f"{name} has dates such as {shown}, which can be read in two ways; give --date-order")
    if order:
        raise LogError(f"{name} has dates such as {shown}, which do not all fit --date-order {order}")
    raise LogError(f"{name} has dates such as {shown}, which fit no one order of day and month; use ISO dates")


def _day_number(date: str, forms: tuple[str, ...]) -> int:
    """The date as a count of days, or 0 where no form fits it."""
    spaced = " ".join(re.findall(r"\d+|[A-Za-z]{3,}", date))
    for form in forms:
        with contextlib.suppress(ValueError):
            return datetime.strptime(spaced, form).toordinal()
    return 0
