"""From a table's cells to measurements in the product's units."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from prognoser.learning.log import LogError
from prognoser.logs import scales
from prognoser.logs.clocks import holds_clock, parse_clock
from prognoser.logs.dialects import MAVLINK, Dialect, field_name
from prognoser.logs.names import unit_in, words_of
from prognoser.logs.numerals import Numbers, parse_lists, parse_numbers
from prognoser.logs.options import LogOptions
from prognoser.logs.table import Cells, too_many
from prognoser.logs.units import UNITS, Quantity, Unit, find_unit, named_unit
from prognoser.schema import Array

MAVLINK_UNUSED_MV = 65535


class Basis(Enum):
    """What a column's unit rests on, which decides whether other evidence may overrule it."""

    FLAG = "given by the user"
    CERTAIN = "shown by the values, by the system that wrote them, or by another column"
    LABEL = "written in the file"
    ASSUMED = "the likeliest"


@dataclass(frozen=True)
class Column:
    """A column's values in s, V, A, W or °C, with NaN for unknown, and how they were come by."""

    cells: Cells
    values: Array
    unit: Unit
    basis: Basis
    note: str
    question: LogError | None = None
    """To be raised unless another column settles the unit."""


@dataclass(frozen=True)
class Reader:
    """Reads the columns of one file, and notes what it made of each."""

    options: LogOptions
    dialect: Dialect
    decimal_mark: str
    notes: list[str]

    def time(self, cells: Cells, part: Cells | None) -> Column:
        """NaN for a row that has no time. `part` is the date of a clock, or the nanoseconds of whole seconds."""
        if part and not holds_clock(cells) and holds_clock(part) and self.options.time_column:
            cells, part = part, cells
        if holds_clock(cells):
            if part and not holds_clock(part):
                cells = Cells(f"{part.name} and {cells.name}", part.texts + " " + cells.texts, cells.lines)
            last_unit = self._flagged_unit("time") or unit_in("time", cells.name)
            time_s = parse_clock(cells, self.options.date_order, last_unit)
            note = f"time: {cells.name}, a clock, counted in seconds from its start"
            return Column(cells, time_s, named_unit("time", "s"), Basis.CERTAIN, note)
        time = self.measurement("time", cells)
        if part and (self.options.time_column or "sec" in part.name.lower()):
            time_s = np.round(time.values + parse_numbers(part, ".").values / 1e9, 6)
            return replace(time, values=time_s, basis=Basis.CERTAIN, note=f"{time.note}, and {part.name} in ns")
        return time

    def time_in(self, time: Column, unit: Unit, witness: str) -> Column:
        """The same column, in the unit that another column shows it to have."""
        values = _converted("time", parse_numbers(time.cells, self.decimal_mark, "time"), unit)
        despite = f", though it is labelled {time.unit.name}" * (time.basis is Basis.LABEL)
        note = f"time: {time.cells.name} in {unit.name}, as {witness} shows{despite}"
        return Column(time.cells, values, unit, Basis.CERTAIN, note)

    def voltage_v(self, cells: Cells, more_cells: Cells | None) -> Array:
        """`more_cells` is MAVLink's `voltages_ext`."""
        if field_name(cells.name) == "voltages" and self.dialect is MAVLINK:
            parts_mv = np.hstack([parse_lists(column) for column in (cells, more_cells) if column])
            self.notes.append(f"voltage: the sum of {cells.name} in mV")
            summed_v = np.nansum(np.where(parts_mv == MAVLINK_UNUSED_MV, 0, parts_mv), axis=1) / 1e3
            return self._without_dropouts(cells.name, summed_v)
        voltage = self.noted("voltage", cells)
        voltage_v = self._without_dropouts(cells.name, voltage.values)
        scales.check_voltage(cells, voltage_v, voltage.unit, voltage.basis is Basis.FLAG)
        return voltage_v

    def cell_voltages_v(self, columns: list[Cells]) -> Array | None:
        if len(columns) == 1:
            cells_v = parse_lists(columns[0])
        else:
            cells_v = np.column_stack([parse_numbers(cells, self.decimal_mark).values for cells in columns])
        if np.isnan(cells_v).all():
            return None
        self.notes.append(f"cell voltages: {cells_v.shape[1]}, from {columns[0].name}, in V")
        cells_v = self._without_dropouts(columns[0].name, cells_v)
        if (typical := float(np.nanmedian(cells_v))) > scales.BATTERY_V[1]:
            raise LogError(f"{columns[0].name} holds about {typical:.4g}, but cell voltages must be in V")
        return cells_v

    def temperature_c(self, cells: Cells) -> Array | None:
        """None where the column is of no use: a temperature is never worth refusing a file for."""
        trial = replace(self, notes=[])
        try:
            reading = trial.noted("temperature", cells)
        except LogError:
            if self.options.temperature_column or self.options.temperature_unit:
                raise
            return None
        values, is_stated = reading.values, reading.basis in {Basis.FLAG, Basis.LABEL}
        if not is_stated and not np.nan_to_num(values).any():
            return None  # Autopilots write 0 when they have no sensor.
        coldest_c, hottest_c = scales.BATTERY_C
        typical = float(np.nanmedian(values))
        if not coldest_c <= typical <= (hottest_c if is_stated else scales.HOTTEST_UNLABELLED_C):
            advice = (
                f" with --temperature-unit {reading.unit.name}"
                if reading.basis is Basis.FLAG
                else "; give --temperature-unit"
            )
            self.notes.append(f"temperature: left out, as {cells.name} would be {typical:.4g} C{advice}")
            return None
        self.notes.extend(trial.notes)
        return np.where((values >= coldest_c) & (values <= hottest_c), values, np.nan)

    def noted(self, quantity: Quantity, cells: Cells) -> Column:
        """A measurement that needs no other column to settle it, with its note made."""
        reading = self.measurement(quantity, cells)
        if reading.question:
            raise reading.question
        self.notes.append(reading.note)
        return reading

    def measurement(self, quantity: Quantity, cells: Cells) -> Column:
        numbers = self._numbers(quantity, cells)
        question = None
        try:
            unit, basis, remark = self._unit(quantity, cells, numbers)
        except scales.UnitInDoubtError as error:
            unit, basis, remark, question = UNITS[quantity][0], Basis.ASSUMED, "", error
        note = f"{quantity}: {cells.name} in {unit.name}{remark}"
        return Column(cells, _converted(quantity, numbers, unit), unit, basis, note, question)

    def _numbers(self, quantity: Quantity, cells: Cells) -> Numbers:
        numbers = parse_numbers(cells, self.decimal_mark, quantity)
        raw = numbers.values
        # A row with no time is left out and reported later, since it may be a remark or a header again.
        bad = numbers.unreadable if quantity != "time" else []
        if too_many(len(bad), len(raw)):
            raise LogError(f"{cells.name} has {cells.example(bad[0])}, not a number; check --{quantity}-column")
        raw[raw == self.dialect.unknown.get(quantity)] = np.nan
        if np.isnan(raw).all():
            # In a known system's log the column is the right one, and no other would do.
            is_right = self.dialect.name and not self.options.column(quantity)
            advice = f", so the {quantity} was not measured" if is_right else f"; check --{quantity}-column"
            raise LogError(f"{cells.name} has no readings, only the like of {cells.example(0)}{advice}")
        if bad:
            self.notes.append(f"taken as unknown: {len(bad)} cells of {cells.name}, such as {cells.example(bad[0])}")
        return numbers

    def _unit(self, quantity: Quantity, cells: Cells, numbers: Numbers) -> tuple[Unit, Basis, str]:
        """The column's unit, what that rests on, and a remark for its note."""
        if flagged := self._flagged_unit(quantity):
            return flagged, Basis.FLAG, ""
        known = numbers.values[~np.isnan(numbers.values)]
        labelled = unit_in(quantity, cells.name) or next(iter(numbers.units), None)
        # Some cyclers call the column "Volts" whatever its unit. A unit that is written after that word is meant.
        is_bare_volts = field_name(cells.name) == "volts" and words_of(cells.name)[-1] == "volts"
        if labelled and not (is_bare_volts and np.median(known) > scales.MOST_UNLABELLED["voltage"]):
            return labelled, Basis.LABEL, ""
        return self._unlabelled_unit(quantity, cells.name, known)

    def _unlabelled_unit(self, quantity: Quantity, name: str, known: Array) -> tuple[Unit, Basis, str]:
        """The unit of the system that wrote the file, or else the only one that fits the values."""
        usual = self.dialect.units.get(field_name(name))
        # These systems count in whole numbers, so fractions of a fitting size show that a tool has converted them.
        if usual and not ((known % 1).any() and scales.fits_one_unit(quantity, name, known)):
            return named_unit(quantity, usual), Basis.CERTAIN, ", as in this format"
        if quantity == "time" and (unix := scales.unix_time_unit(known)):
            return named_unit(quantity, unix), Basis.CERTAIN, ", counted from 1970"
        assumed = named_unit(quantity, scales.assume_unit(quantity, name, known))
        return assumed, Basis.ASSUMED, f" (assumed; --{quantity}-unit changes that)"

    def _flagged_unit(self, quantity: Quantity) -> Unit | None:
        given = self.options.unit(quantity)
        if given and not find_unit(quantity, given):
            raise LogError(f"--{quantity}-unit {given} is not one of {', '.join(u.name for u in UNITS[quantity])}")
        return find_unit(quantity, given) if given else None

    def _without_dropouts(self, name: str, voltage_v: Array) -> Array:
        dropouts = (voltage_v <= 0) | (voltage_v == MAVLINK_UNUSED_MV / 1e3)
        if (dropouts | np.isnan(voltage_v)).all():
            advice = ", so none was measured" if self.dialect.name else "; check --voltage-column"
            raise LogError(f"{name} has no voltage above 0{advice}")
        if dropouts.any():
            self.notes.append(f"taken as unknown: {dropouts.sum()} voltages of 0 or less, or 65.535")
        return np.where(dropouts, np.nan, voltage_v)


def _converted(quantity: Quantity, numbers: Numbers, unit: Unit) -> Array:
    values = unit.convert(numbers.values)
    for own, rows in numbers.units.items():
        values[rows] = own.convert(numbers.values[rows])
    # Hours and days are decimal fractions that miss whole seconds by a hair.
    return np.round(values, 3) if quantity == "time" and unit.size > 1 else values
