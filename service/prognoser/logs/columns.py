"""Choosing the columns to read."""

import re
from dataclasses import dataclass

from prognoser.learning.log import LogError
from prognoser.logs.formats import Format, field_name
from prognoser.logs.names import WHOLE_LOG, Match, match
from prognoser.logs.options import LogOptions
from prognoser.logs.table import Table
from prognoser.logs.units import Quantity

INSTANCE_FIELDS = {"inst", "instance", "battery", "battery_id", "pack_id", "multi_id"}
MODE_FIELDS = {"mode", "md", "state", "status", "step_type", "step_name", "type"}
CELL_VOLTAGE = re.compile(r"cell_voltages?_v\W?_?\d{1,4}\]?|cell_\d{1,4}_v")


@dataclass(frozen=True)
class Columns:
    """Positions in the table, from 0."""

    measured: dict[Quantity, int]
    """Time, one of current and power, and where present voltage and temperature."""
    extras: dict[str, int]
    """Any of time_part (the date, or nanoseconds), instance, mode, voltages_ext, leg and leg_distance_m."""
    cells: list[int]
    """A column for each cell's voltage, or one that holds a list of them."""

    def all(self) -> list[int]:
        return [*self.measured.values(), *self.extras.values(), *self.cells]


def header_merit(names: list[str], options: LogOptions) -> int:
    """How many of time, voltage and load these names account for."""
    folded = {name.strip().casefold() for name in names}

    def has(quantity: Quantity) -> bool:
        given = _given(options, quantity)
        if given and not given.isdecimal() and given.casefold() in folded:
            return True
        return any(match(quantity, name) for name in names if name.strip(" -+.")[:1] not in "0123456789")

    return has("time") + has("voltage") + (has("current") or has("power"))


def choose_columns(table: Table, known: Format, options: LogOptions) -> Columns:
    fields = [field_name(name) for name in table.names]
    wanted = {name: {name} for name in ("leg", "leg_distance_m", "voltages_ext")}
    wanted |= {"instance": INSTANCE_FIELDS | {known.instance or "inst"}, "mode": MODE_FIELDS}
    extras = {role: k for role, names in wanted.items() for k in reversed(range(len(fields))) if fields[k] in names}
    numbered = {
        int(re.sub(r"\D", "", name)): k for k, name in enumerate(table.names) if CELL_VOLTAGE.fullmatch(name.lower())
    }
    cells = [numbered[n] for n in sorted(numbered)] or [k for k, f in enumerate(fields) if f == "cell_voltages_v"][:1]

    time, *part = _time_columns(table, options.time_column)
    if part:
        extras["time_part"] = part[0]
    taken = {time, *part, *cells}
    measured: dict[Quantity, int] = {"time": time}
    loads: list[Quantity] = ["power"] if options.power_column and not options.current_column else ["current", "power"]
    choices: list[list[Quantity]] = [["voltage"], loads, ["temperature"]]
    for quantities in choices:
        for quantity in quantities:
            column = _column(table, quantity, _given(options, quantity), taken)
            if column is not None:
                measured[quantity] = column
                taken.add(column)
                # The service's own export has both loads, and fills only the one that was sent.
                if not (quantity == "current" and "power_w" in fields and not options.current_column):
                    break
    if "voltage" not in measured and not cells:
        raise _missing(table, "voltage")
    if not measured.keys() & {"current", "power"}:
        raise _missing(table, "current")
    return Columns(measured, extras, cells)


def _given(options: LogOptions, quantity: Quantity) -> str | None:
    given: str | None = getattr(options, f"{quantity}_column")
    return given


def _time_columns(table: Table, given: str | None) -> list[int]:
    """The time's column, and then any that completes it: the date beside a clock, or nanoseconds beside seconds."""
    if given:
        parts = [given] if given in table.names else given.split("+", 1)
        return [_look_up(table, "time", part.strip()) for part in parts]
    found = _matches(table, "time", set())
    if not found:
        raise _missing(table, "time")

    def rank(column: int) -> tuple[object, ...]:
        words, unit = set(found[column].words), found[column].unit
        return found[column].doubt, words <= {"date", "datum"}, not words & WHOLE_LOG, unit is None

    best = min(found, key=rank)
    stem = found[best].words[:-1]
    for column, other in found.items():
        is_fraction = other.words[:-1] == stem and other.words[-1] in {"nsec", "nsecs", "nanosec"}
        if column != best and (is_fraction or set(other.words) <= {"date", "datum"}):
            return [best, column]
    return [best]


def _column(table: Table, quantity: Quantity, given: str | None, taken: set[int]) -> int | None:
    if quantity == "temperature" and given == "none":
        return None
    if given:
        column = _look_up(table, quantity, given)
        if column in taken:
            raise LogError(f"--{quantity}-column {given} is already read as something else")
        return column
    found = _matches(table, quantity, taken)
    least = min((m.doubt for m in found.values()), default=None)
    best = [column for column, m in found.items() if m.doubt == least]
    if quantity == "temperature":
        # It is optional, so a doubtful one is not worth a question.
        return next((column for column in best if found[column].doubt <= 2), None)
    # "Current (A)" beside "Current (mA)" is one measurement twice.
    in_several_units = len({found[column].unit for column in best} - {None}) == len(best)
    if len(best) > 1 and not (in_several_units and len({found[column].words[:-1] for column in best}) == 1):
        choices = ", ".join(f"{table.title(column)} (column {column + 1})" for column in best[:8])
        raise LogError(f"the battery's {quantity} could be any of {choices}; choose with --{quantity}-column")
    return best[0] if best else None


def _matches(table: Table, quantity: Quantity, taken: set[int]) -> dict[int, Match]:
    return {k: found for k, name in enumerate(table.names) if k not in taken and (found := match(quantity, name))}


def _look_up(table: Table, quantity: Quantity, given: str) -> int:
    """By name, by name in any case or without the unit from the row below it, or by number."""
    for spell in (str, str.casefold, lambda name: name.casefold().rsplit(" (", 1)[0]):
        found = [k for k, name in enumerate(table.names) if spell(name) == spell(given)]
        if len(found) == 1:
            return found[0]
    if given.isdecimal() and len(given) < 9 and 1 <= int(given) <= table.width:
        return int(given) - 1
    raise LogError(f"--{quantity}-column {given} matches no single column. {_listing(table)}")


def _missing(table: Table, quantity: Quantity) -> LogError:
    if not table.names:
        flags = "--time-column, --voltage-column and --current-column"
        return LogError(f"it has no header, so give {flags} as numbers. {_listing(table)}")
    garbled = "" if all(name.isascii() for name in table.names) else " (and --encoding, if these names are garbled)"
    return LogError(f"no column is named as the {quantity}; give --{quantity}-column{garbled}. {_listing(table)}")


def _listing(table: Table) -> str:
    cells = ", ".join(f"{k}: {cell.strip()[:40]}" for k, cell in enumerate((table.names or table.first_row)[:60], 1))
    return f"The columns are {cells}" if table.names else f"The first row is {cells}"
