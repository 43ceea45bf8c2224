"""Choosing the columns to read."""

import re
from dataclasses import dataclass, replace

from prognoser.learning.log import LogError
from prognoser.logs.dialects import VESC, Dialect, field_name
from prognoser.logs.motion_columns import find_motion_columns, given_motion_columns
from prognoser.logs.names import BATTERY, WHOLE_LOG, Match, ampere_hours_in, is_battery_temperature, match
from prognoser.logs.options import LogOptions
from prognoser.logs.table import Table
from prognoser.logs.units import Quantity

INSTANCE_FIELDS = {"inst", "instance", "battery", "battery_id", "pack_id", "multi_id"}
# These may tell batteries apart too, or may name packs that follow each other, or something else again.
LABEL_FIELDS = {
    "serial",
    "serial_number",
    "pack",
    "battery_name",
    "cell_id",
    "device",
    "device_id",
    "vehicle",
    "vehicle_id",
}
MODE_FIELDS = {"mode", "md", "state", "status", "step_type", "step_name", "type"}
CELL_VOLTAGE = re.compile(r"cell_voltages?_v\W?_?\d{1,4}\]?|cell_\d{1,4}_v")
# Each further column costs time and memory to read, and a few are enough to check the time by.
MOST_WITNESSES = 4


@dataclass(frozen=True)
class Columns:
    """Positions in the table, counted from 0."""

    measured: dict[Quantity, int]
    """Time, one of current and power, and where present voltage and temperature."""
    extras: dict[str, int]
    """Any of time_part (the date, or nanoseconds), instance, label, mode, voltages_ext, leg and leg_distance_m."""
    cell_voltages: list[int]
    """A column for each cell's voltage, or one that holds a list of them."""
    other_clocks: list[int]
    charge_counters: list[int]
    motion: dict[str, int]
    """By the field of a sample that each holds."""

    def of_samples(self) -> list[int]:
        return [*self.measured.values(), *self.extras.values(), *self.cell_voltages]

    def all(self) -> list[int]:
        return [*self.of_samples(), *self.other_clocks, *self.charge_counters, *self.motion.values()]


def header_merit(names: list[str], options: LogOptions) -> int:
    """How many of time, voltage and load these names account for."""
    folded = {name.strip().casefold() for name in names}

    def has(quantity: Quantity) -> bool:
        given = options.column(quantity)
        if given and not given.isdecimal() and given.casefold() in folded:
            return True
        return any(match(quantity, name) for name in names if name.strip(" -+.")[:1] not in "0123456789")

    return has("time") + has("voltage") + (has("current") or has("power"))


def choose_columns(table: Table, dialect: Dialect, options: LogOptions) -> Columns:
    extras = _extra_columns(table, dialect, options)
    cell_voltages = _cell_voltage_columns(table)
    time, *part = _time_columns(table, options)
    if part:
        extras["time_part"] = part[0]
    if dialect is VESC:
        options = _with_vesc_current(table, options)
    measured: dict[Quantity, int] = {"time": time, **_measured_columns(table, options, {time, *part, *cell_voltages})}
    if "voltage" not in measured and not cell_voltages:
        raise _missing(table, "voltage", options)
    if not measured.keys() & {"current", "power"}:
        raise _missing(table, "current", options)
    other_clocks = list(_matches(table, "time", set(measured.values())))
    counters = [k for k, name in enumerate(table.names) if ampere_hours_in(name) and k not in measured.values()]
    motion = _motion_columns(table, options, {*measured.values(), *extras.values(), *cell_voltages})
    return Columns(measured, extras, cell_voltages, other_clocks[:MOST_WITNESSES], counters[:MOST_WITNESSES], motion)


def passed_over_temperature(table: Table, columns: Columns, options: LogOptions) -> list[str]:
    """A note, if the table's only temperature may be another part's."""
    others = _matches(table, "temperature", set(columns.of_samples()))
    if not others or options.temperature_column or "temperature" in columns.measured:
        return []
    return [f"temperature: left out, as {table.title(min(others))} may not be the battery's; give --temperature-column"]


def _extra_columns(table: Table, dialect: Dialect, options: LogOptions) -> dict[str, int]:
    fields = [field_name(name) for name in table.names]
    wanted = {name: {name} for name in ("leg", "leg_distance_m", "voltages_ext")} | {"mode": MODE_FIELDS}
    if not options.instance_column:
        wanted |= {"instance": INSTANCE_FIELDS | {dialect.instance or "instance"}, "label": LABEL_FIELDS}
    extras = {role: k for role, names in wanted.items() for k in reversed(range(len(fields))) if fields[k] in names}
    if options.instance_column and options.instance_column != "none":
        extras["instance"] = _look_up(table, "instance", options.instance_column)
    return extras


def _motion_columns(table: Table, options: LogOptions, taken: set[int]) -> dict[str, int]:
    if options.motion == "none" or table.source.motion is not None:
        return {}
    given = {field: _look_up(table, "motion", name) for field, name in given_motion_columns(options.motion).items()}
    return find_motion_columns(table.names, {*taken, *given.values()}) | given


def _cell_voltage_columns(table: Table) -> list[int]:
    numbered = {
        int(re.sub(r"\D", "", name)): k for k, name in enumerate(table.names) if CELL_VOLTAGE.fullmatch(name.lower())
    }
    listed = [k for k, name in enumerate(table.names) if field_name(name) == "cell_voltages_v"]
    return [numbered[number] for number in sorted(numbered)] or listed[:1]


def _measured_columns(table: Table, options: LogOptions, taken: set[int]) -> dict[Quantity, int]:
    """Voltage, a load and temperature, as far as the table has them among the columns not yet taken."""
    # The service's own download has both loads, and fills only the one that was sent.
    has_both_loads = "power_w" in map(field_name, table.names) and not options.current_column
    found: dict[Quantity, int] = {}
    quantities: tuple[Quantity, ...] = ("voltage", "current", "power", "temperature")
    for quantity in quantities:
        if quantity == "current" and options.power_column and not options.current_column:
            continue
        if quantity == "power" and "current" in found and not has_both_loads:
            continue
        if (column := _column(table, quantity, options.column(quantity), taken | set(found.values()))) is not None:
            found[quantity] = column
    return found


def _with_vesc_current(table: Table, options: LogOptions) -> LogOptions:
    """`current_in` is one controller's. Where several share the battery, `current_in_setup` is their sum."""
    if options.current_column or options.power_column or not {"num_vescs", "current_in_setup"} <= set(table.names):
        return options
    column = table.names.index("num_vescs")
    counts = {cells[column].strip() for cells in table.head if column < len(cells)}
    return replace(options, current_column="current_in_setup") if counts - {"", "0", "1"} else options


def _time_columns(table: Table, options: LogOptions) -> list[int]:
    """The time's column, and then any that completes it: the date beside a clock, or nanoseconds beside seconds."""
    if given := options.time_column:
        parts = [given] if given in table.names else given.split("+", 1)
        return [_look_up(table, "time", part.strip()) for part in parts]
    found = _matches(table, "time", set())
    if not found:
        raise _missing(table, "time", options)

    def rank(column: int) -> tuple[object, ...]:
        words, unit = set(found[column].words), found[column].unit
        return found[column].doubt, words <= {"date", "datum"}, not words & WHOLE_LOG, unit is None

    best = min(found, key=rank)
    # A time that counts through the whole log has its days in it already.
    stem, takes_date = found[best].words[:-1], not WHOLE_LOG.intersection(found[best].words)
    for column, other in found.items():
        is_fraction = other.words[:-1] == stem and other.words[-1] in {"nsec", "nsecs", "nanosec"}
        if column != best and (is_fraction or (takes_date and set(other.words) <= {"date", "datum"})):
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
    if quantity == "temperature":
        # It is optional, so a doubtful one is not worth a question.
        usable = [column for column, m in found.items() if is_battery_temperature(m)]
        return min(usable, key=lambda k: (not BATTERY.intersection(found[k].words), found[k].doubt), default=None)
    least = min((m.doubt for m in found.values()), default=None)
    best = [column for column, m in found.items() if m.doubt == least]
    # "Current (A)" beside "Current (mA)" is one measurement twice.
    in_several_units = len({found[column].unit for column in best} - {None}) == len(best)
    if len(best) > 1 and not (in_several_units and len({found[column].words[:-1] for column in best}) == 1):
        choices = ", ".join(f"{table.title(column)} (column {column + 1})" for column in best[:8])
        raise LogError(f"the battery's {quantity} could be any of {choices}; choose with --{quantity}-column")
    return best[0] if best else None


def _matches(table: Table, quantity: Quantity, taken: set[int]) -> dict[int, Match]:
    return {k: found for k, name in enumerate(table.names) if k not in taken and (found := match(quantity, name))}


def _look_up(table: Table, role: str, given: str) -> int:
    """The column that a flag gives: by name, by name in any case or without its unit, or by number."""
    for spell in (str, str.casefold, lambda name: name.casefold().rsplit(" (", 1)[0]):
        found = [k for k, name in enumerate(table.names) if spell(name) == spell(given)]
        if len(found) == 1:
            return found[0]
    if given.isdecimal() and len(given) < 9 and 1 <= int(given) <= table.width:
        return int(given) - 1
    flag = "--motion" if role == "motion" else f"--{role}-column"
    raise LogError(f"{flag} {given} matches no single column. {_listing(table)}")


def _missing(table: Table, quantity: Quantity, options: LogOptions) -> LogError:
    if not table.names:
        given = {"time": options.time_column, "voltage": options.voltage_column}
        given["current"] = options.current_column or options.power_column
        flags = ", ".join(f"--{name}-column" for name, column in given.items() if not column)
        return LogError(f"it has no header, so give {flags} by number. {_listing(table)}")
    may_be_garbled = table.source.separator and not options.encoding and not "".join(table.names).isascii()
    garbled = " (and --encoding, if these names are garbled)" if may_be_garbled else ""
    return LogError(f"no column is named as the {quantity}; give --{quantity}-column{garbled}. {_listing(table)}")


def _listing(table: Table) -> str:
    cells = ", ".join(f"{k}: {cell.strip()[:40]}" for k, cell in enumerate((table.names or table.head[0])[:60], 1))
    return f"The columns are {cells}" if table.names else f"The first row is {cells}"
