"""From a file's rows to a `Log`. Every format takes this one path."""

from dataclasses import dataclass

import numpy as np

from prognoser.learning.log import Log, LogError
from prognoser.learning.series import Mask, charge_level_v, held
from prognoser.logs import cross_check, scales, sign
from prognoser.logs.batteries import refuse_interleaved, rows_of_battery
from prognoser.logs.columns import Columns, choose_columns, header_merit, passed_over_temperature
from prognoser.logs.dialects import recognise
from prognoser.logs.motion_columns import given_motion_columns, read_motion, usable_motion
from prognoser.logs.names import match, unit_in
from prognoser.logs.numerals import MARKS, decimal_mark, parse_numbers
from prognoser.logs.order import in_time_order
from prognoser.logs.readings import Basis, Column, Reader
from prognoser.logs.source import LogFile, Source
from prognoser.logs.table import SEPARATORS, Cells, Table, find_table, too_many
from prognoser.logs.units import Quantity
from prognoser.schema import LARGEST, Array, Indices


@dataclass(frozen=True)
class Chosen:
    """The cells of the chosen columns."""

    columns: Columns
    cells: dict[int, Cells]

    def __getitem__(self, rows: Mask) -> "Chosen":
        return self if rows.all() else Chosen(self.columns, {k: cells[rows] for k, cells in self.cells.items()})

    def at(self, columns: list[int]) -> list[Cells]:
        return [self.cells[k] for k in columns]

    @property
    def measured(self) -> dict[Quantity, Cells]:
        return {quantity: self.cells[k] for quantity, k in self.columns.measured.items()}

    @property
    def extras(self) -> dict[str, Cells]:
        return {role: self.cells[k] for role, k in self.columns.extras.items()}


def make_log(source: Source, format_name: str, file: LogFile, name: str) -> Log:
    options, notes = file.options, file.notes
    table = find_table(source, lambda row: header_merit(row, options))
    dialect = recognise(table.names)
    columns = choose_columns(table, dialect, options)
    chosen = _one_battery(Chosen(columns, table.read(columns.all(), notes)), file)
    numeric = [*chosen.measured.values(), *chosen.at(columns.cell_voltages)]
    mark = MARKS[options.decimal] if options.decimal else decimal_mark(numeric, table.head[0], source.separator)
    if layout := [text for text in (format_name, dialect.name, *_layout(table, mark)) if text]:
        notes.insert(0, f"format: {', '.join(layout)}")

    reader = Reader(options, dialect, mark, notes)
    time = _time(reader, chosen)
    timed = _timed_rows(time, chosen, notes)
    measured, is_signed = _measure(reader, chosen[timed])
    notes += passed_over_temperature(table, columns, options)
    motion = usable_motion(_motion(source, reader, chosen[timed]), notes)
    notes += [f"motion: read as {', '.join(motion)}"] if motion else []
    time_s, measured = _sorted(time.values[timed], measured, motion, time.cells.lines[timed], notes)
    motion = {field: measured.pop(field) for field in motion}
    is_summed = _complete(measured)
    if not is_signed:
        _make_discharge_positive(time_s, measured, reader)
    if time.basis is Basis.ASSUMED and time.unit.name == "s":
        level_v = charge_level_v(measured["voltage_v"], measured["current_a"])
        scales.check_assumed_seconds(time.cells.name, time_s, level_v)
    notes.append(_span(time_s))
    # A source that is read twice, for its head and then whole, may have said the same thing twice.
    return Log(name, time_s, voltage_is_summed=is_summed, notes=tuple(dict.fromkeys(notes)), extras=motion, **measured)


def _layout(table: Table, mark: str) -> list[str]:
    separator = table.source.separator or ","
    unusual = {
        f"separated by {SEPARATORS[separator]}": separator != ",",
        "decimal commas": mark == ",",
        f"data from line {table.first_line}": table.first_line > 2,
    }
    return [text for text, holds in unusual.items() if holds]


def _one_battery(chosen: Chosen, file: LogFile) -> Chosen:
    if (rows := rows_of_battery(chosen.extras.get("instance"), file)) is not None:
        return chosen[rows]
    if (labels := chosen.extras.get("label")) and (voltages := chosen.measured.get("voltage")):
        refuse_interleaved(labels[voltages.texts != ""])
    return chosen


def _time(reader: Reader, chosen: Chosen) -> Column:
    columns, measured = chosen.columns, chosen.measured
    time = reader.time(measured["time"], chosen.extras.get("time_part"))
    clocks, counters = chosen.at(columns.other_clocks), chosen.at(columns.charge_counters)
    if not reader.options.time_column:
        time = cross_check.running_on(time, clocks, reader)
    clocks = [cells for cells in clocks if cells is not time.cells]
    time = cross_check.checked(time, cross_check.Evidence(clocks, counters, measured.get("current")), reader)
    reader.notes.append(time.note)
    return time


def _timed_rows(time: Column, chosen: Chosen, notes: list[str]) -> Mask:
    """The rows that have a time. The others are blank, remarks, totals or a header again."""
    times, columns = time.cells, chosen.at(chosen.columns.of_samples())
    timed = np.abs(time.values) <= LARGEST
    untimed = np.flatnonzero(~timed)
    written = untimed[np.logical_or.reduce([column.texts[untimed] != "" for column in columns])]
    if too_many(len(written), timed.sum() + len(written)):
        raise LogError(f"{times.name} has {times.example(written[0])}, not a time; check --time-column")
    for row in written.tolist():
        named = [q for q in chosen.measured if any(match(q, column.texts[row]) for column in columns)]
        if len(named) > 1 and not all(_same_column(q, chosen.measured[q], row) for q in named):
            raise LogError(f"line {times.lines[row]} starts another table with other columns; split the file there")
    if len(written):
        notes.append(f"left out: {len(written)} rows with no time, the first on line {times.lines[written[0]]}")
    if timed.sum() < 2:
        raise LogError("fewer than two of its rows have a time")
    return timed


def _same_column(quantity: Quantity, cells: Cells, row: int) -> bool:
    """Whether a header met again still names this quantity here, in no other unit."""
    again = match(quantity, cells.texts[row])
    return again is not None and again.unit in {None, unit_in(quantity, cells.name)}


def _measure(reader: Reader, chosen: Chosen) -> tuple[dict[str, Array], bool]:
    """The columns by their names in a `Log`, a voltage first; and whether the load's sign is settled already."""
    own, extras = chosen.measured, chosen.extras
    measured: dict[str, Array | None] = {}
    cell_columns = chosen.at(chosen.columns.cell_voltages)
    cells_v = reader.cell_voltages_v(cell_columns) if cell_columns else None
    if "voltage" in own and (cells_v is None or (own["voltage"].texts != "").any()):
        measured["voltage_v"] = reader.voltage_v(own["voltage"], extras.get("voltages_ext"))
    elif cells_v is None:
        raise LogError("its cell voltages are all blank; give --voltage-column")
    measured["cell_voltages_v"] = cells_v

    loads: list[Quantity] = [quantity for quantity in ("current", "power") if quantity in own]
    quantity = max(loads, key=lambda quantity: np.count_nonzero(own[quantity].texts != ""))
    load = reader.noted(quantity, own[quantity]).values
    signed = sign.signed_by_mode(load, extras["mode"]) if "mode" in extras else None
    if signed is not None:
        reader.notes.append(f"charge and discharge are told apart by {extras['mode'].name}")
    measured["current_a" if quantity == "current" else "power_w"] = load if signed is None else signed

    if "temperature" in own:
        measured["temperature_c"] = reader.temperature_c(own["temperature"])
    for name in ("leg", "leg_distance_m"):
        if name in extras and not np.isnan(values := parse_numbers(extras[name], reader.decimal_mark).values).all():
            reader.notes.append(f"{name}: {extras[name].name}")
            measured[name] = values
    return {name: values for name, values in measured.items() if values is not None}, signed is not None


def _motion(source: Source, reader: Reader, chosen: Chosen) -> dict[str, Array]:
    if reader.options.motion == "none":
        return {}
    if source.motion is not None:
        rows = chosen.measured["time"].lines - 2
        return {field: values[rows] for field, values in source.motion.items()}
    columns = {field: chosen.cells[k] for field, k in chosen.columns.motion.items()}
    return read_motion(columns, reader.decimal_mark, set(given_motion_columns(reader.options.motion)), reader.notes)


def _sorted(
    time_s: Array, readings: dict[str, Array], motion: dict[str, Array], lines: Indices, notes: list[str]
) -> tuple[Array, dict[str, Array]]:
    measured = readings | motion
    time_s, table = in_time_order(time_s, np.column_stack(list(measured.values())), lines, notes, len(motion))
    edges = np.cumsum([1 if values.ndim == 1 else values.shape[1] for values in measured.values()])
    parts = zip(measured.items(), np.hsplit(table, edges[:-1]), strict=True)
    return time_s, {name: np.array(part if was.ndim == 2 else part[:, 0]) for (name, was), part in parts}


def _complete(measured: dict[str, Array]) -> bool:
    """Fill in the pack's voltage and current where they follow from other columns. True if the voltage is a sum."""
    is_summed = "voltage_v" not in measured
    if is_summed:
        measured["voltage_v"] = measured["cell_voltages_v"].sum(axis=1)
        if np.isnan(measured["voltage_v"]).all():
            raise LogError("no row has the voltage of every cell, and there is none for the pack")
    if "power_w" in measured:
        measured["current_a"] = measured["power_w"] / held(measured["voltage_v"])
    return is_summed


def _make_discharge_positive(time_s: Array, measured: dict[str, Array], reader: Reader) -> None:
    voltage_v, given = measured["voltage_v"], reader.options.discharge_sign
    way, reason = (
        (given, "as given")
        if given
        else sign.find_discharge_sign(voltage_v, measured["current_a"], reader.dialect.discharge_sign)
    )
    reader.notes.append(f"discharge is {way}: {reason}")
    for load in measured.keys() & {"current_a", "power_w"}:
        measured[load] = measured[load] * sign.SIGNS[way] + 0.0  # Adding 0 turns -0.0 into 0.0.
    if not given:
        sign.refuse_unsigned(time_s, voltage_v, measured["current_a"])


def _span(time_s: Array) -> str:
    steps_s = np.diff(time_s)
    step_s, gap = np.median(steps_s), int(steps_s.argmax())
    note = f"{len(time_s):,} rows over {time_s[-1] - time_s[0]:,.6g} s, mostly {step_s:.3g} s apart"
    if steps_s[gap] > max(100 * step_s, 60):
        note += f"; the longest gap is {steps_s[gap]:,.6g} s, from {time_s[gap]:.10g} s"
    return note
