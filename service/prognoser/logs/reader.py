"""From a file to a `Log`."""

from pathlib import Path

import numpy as np

from prognoser.learning.log import Log, LogError
from prognoser.learning.series import charge_level_v, held
from prognoser.logs import scales, sign
from prognoser.logs.columns import Columns, choose_columns, header_merit
from prognoser.logs.formats import recognise
from prognoser.logs.names import match, unit_in
from prognoser.logs.numerals import MARKS, decimal_mark, parse_numbers
from prognoser.logs.options import LogOptions
from prognoser.logs.order import in_time_order
from prognoser.logs.readings import Reader
from prognoser.logs.table import SEPARATORS, Cells, find_table, too_many
from prognoser.logs.text import decode
from prognoser.logs.units import Quantity
from prognoser.schema import LARGEST, Array, Indices

FOUND_FROM_FILE = LogOptions()
# More values than this in a column make it a counter or a measurement, whatever its name.
MOST_INSTANCES = 64


def read_log(path: str | Path, options: LogOptions = FOUND_FROM_FILE) -> Log:
    """Read a table of time, voltage and load, or a PX4 .ulg. Raises `LogError` rather than guess."""
    path = Path(path)
    return read_log_bytes(path.read_bytes(), path.name, options)


def read_log_bytes(data: bytes, name: str, options: LogOptions = FOUND_FROM_FILE) -> Log:
    """Read a file's content, such as an upload. `name` only labels the log and its errors."""
    try:
        return _read(data, name, options)
    except LogError as error:
        raise LogError(f"{name}: {error}") from None


def _read(data: bytes, name: str, options: LogOptions) -> Log:
    notes: list[str] = []
    table = find_table(decode(data, options.encoding, notes), lambda row: header_merit(row, options))
    known = recognise(table.names)
    columns = choose_columns(table, known, options)
    cells = _one_battery(table.read(columns.all(), notes), columns, options.instance, notes)
    numeric = [cells[k] for k in (*columns.measured.values(), *columns.cells)]
    mark = MARKS[options.decimal] if options.decimal else decimal_mark(numeric, table.first_row, table.separator)
    layout = [known.name] if known.name else []
    layout += [f"separated by {SEPARATORS[table.separator]}"] * (table.separator != ",")
    layout += ["decimal commas"] * (mark == ",") + [f"data from line {table.first_line}"] * (table.first_line > 2)
    if layout:
        notes.insert(0, f"format: {', '.join(layout)}")

    reader = Reader(options, known, mark, notes)
    time_cells = cells[columns.measured["time"]]
    time_s = reader.time_s(time_cells, cells.get(columns.extras.get("time_part", -1)))
    timed = _timed_rows(time_s, time_cells, cells, columns, notes)
    if not timed.all():
        time_s, cells = time_s[timed], {k: column[timed] for k, column in cells.items()}
    measured, signed = _measure(reader, cells, columns)
    time_s, measured = _sorted(time_s, measured, time_cells.lines[timed], notes)
    log = _assemble(name, time_s, measured, reader, signed)
    if reader.seconds_assumed:
        scales.check_assumed_seconds(time_cells.name, time_s, charge_level_v(log.voltage_v, log.current_a))
    return log


def _one_battery(cells: dict[int, Cells], columns: Columns, wanted: str | None, notes: list[str]) -> dict[int, Cells]:
    if "instance" not in columns.extras:
        if wanted is not None:
            raise LogError("--instance is given, but no column is named Instance, Inst or battery")
        return cells
    ids = cells[columns.extras["instance"]]
    # A header repeated further down is no battery.
    found = sorted(set(ids.texts.tolist()) - {"", ids.name.strip('"')})
    if wanted is None and (
        len(found) < 2 or len(found) > MOST_INSTANCES or any("." in id or "%" in id for id in found)
    ):
        return cells
    if wanted not in found:
        raise LogError(f"{ids.name} has the batteries {', '.join(found[:MOST_INSTANCES])}; choose one with --instance")
    notes.append(f"battery: the rows where {ids.name} is {wanted}")
    return {k: column[ids.texts == wanted] for k, column in cells.items()}


def _timed_rows(time_s: Array, times: Cells, cells: dict[int, Cells], columns: Columns, notes: list[str]) -> np.ndarray:
    """The rows that have a time. The others are blank, remarks, totals or a header again."""
    timed = np.abs(time_s) <= LARGEST
    untimed = np.flatnonzero(~timed)
    written = untimed[np.logical_or.reduce([column.texts[untimed] != "" for column in cells.values()])]
    if too_many(len(written), timed.sum() + len(written)):
        raise LogError(f"{times.name} has {times.example(written[0])}, not a time; check --time-column")
    for row in written.tolist():
        named = {q: {k for k in cells if match(q, cells[k].texts[row])} for q in columns.measured}
        moved = [q for q, k in columns.measured.items() if named[q] and not _same_column(q, cells[k], row)]
        if moved and sum(map(bool, named.values())) > 1:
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


def _measure(reader: Reader, cells: dict[int, Cells], columns: Columns) -> tuple[dict[str, Array], bool]:
    """The columns by their names in a `Log`, a voltage first; and whether the load's sign is settled already."""
    own = {quantity: cells[k] for quantity, k in columns.measured.items()}
    extras = {role: cells[k] for role, k in columns.extras.items()}
    measured: dict[str, Array | None] = {}
    cells_v = reader.cell_voltages_v([cells[k] for k in columns.cells]) if columns.cells else None
    if "voltage" in own and (cells_v is None or (own["voltage"].texts != "").any()):
        measured["voltage_v"] = reader.voltage_v(own["voltage"], extras.get("voltages_ext"))
    elif cells_v is None:
        raise LogError("its cell voltages are all blank; give --voltage-column")
    measured["cell_voltages_v"] = cells_v

    loads: list[Quantity] = [quantity for quantity in ("current", "power") if quantity in own]
    quantity = max(loads, key=lambda quantity: np.count_nonzero(own[quantity].texts != ""))
    load = reader.measurement(quantity, own[quantity])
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


def _sorted(
    time_s: Array, measured: dict[str, Array], lines: Indices, notes: list[str]
) -> tuple[Array, dict[str, Array]]:
    time_s, table = in_time_order(time_s, np.column_stack(list(measured.values())), lines, notes)
    edges = np.cumsum([1 if values.ndim == 1 else values.shape[1] for values in measured.values()])
    parts = zip(measured.items(), np.hsplit(table, edges[:-1]), strict=True)
    return time_s, {name: np.array(part if was.ndim == 2 else part[:, 0]) for (name, was), part in parts}


def _assemble(name: str, time_s: Array, measured: dict[str, Array], reader: Reader, signed: bool) -> Log:
    """Fill in the pack's voltage and current where they follow from other columns, and make discharge positive."""
    notes, summed = reader.notes, "voltage_v" not in measured
    if summed:
        measured["voltage_v"] = measured["cell_voltages_v"].sum(axis=1)
        if np.isnan(measured["voltage_v"]).all():
            raise LogError("no row has the voltage of every cell, and there is none for the pack")
    if "power_w" in measured:
        measured["current_a"] = measured["power_w"] / held(measured["voltage_v"])
    if not signed:
        way: str | None = reader.options.discharge_sign
        reason = "as given"
        if way is None:
            way, reason = sign.find_discharge_sign(
                measured["voltage_v"], measured["current_a"], reader.known.discharge_sign
            )
        notes.append(f"discharge is {way}: {reason}")
        for load in measured.keys() & {"current_a", "power_w"}:
            measured[load] = measured[load] * sign.SIGNS[way] + 0.0  # adding 0 turns -0.0 into 0.0
        if reader.options.discharge_sign is None:
            sign.refuse_unsigned(time_s, measured["voltage_v"], measured["current_a"])
    steps_s = np.diff(time_s)
    step_s, gap = np.median(steps_s), int(steps_s.argmax())
    notes.append(f"{len(time_s):,} rows over {time_s[-1] - time_s[0]:,.6g} s, mostly {step_s:.3g} s apart")
    if steps_s[gap] > max(100 * step_s, 60):
        notes[-1] += f"; the longest gap is {steps_s[gap]:,.6g} s, from {time_s[gap]:.10g} s"
    return Log(name, time_s, voltage_is_summed=summed, notes=tuple(notes), **measured)
