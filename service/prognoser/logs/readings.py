"""From a table's cells to measurements in the product's units."""

from dataclasses import dataclass, replace

import numpy as np

from prognoser.learning.log import LogError
from prognoser.logs import scales
from prognoser.logs.clocks import holds_clock, parse_clock
from prognoser.logs.formats import Format, field_name
from prognoser.logs.names import unit_in
from prognoser.logs.numerals import parse_lists, parse_numbers
from prognoser.logs.options import LogOptions
from prognoser.logs.table import Cells, too_many
from prognoser.logs.units import UNITS, Quantity, Unit, find_unit
from prognoser.schema import Array

MAVLINK_UNUSED_MV = 65535


@dataclass
class Reader:
    """Reads the columns of one file, and notes what it made of each."""

    options: LogOptions
    known: Format
    decimal_mark: str
    notes: list[str]
    seconds_assumed: bool = False

    def time_s(self, cells: Cells, part: Cells | None) -> Array:
        """NaN for a row that has no time. `part` is the date of a clock, or the nanoseconds of whole seconds."""
        if part and not holds_clock(cells) and holds_clock(part) and self.options.time_column:
            cells, part = part, cells
        if holds_clock(cells):
            if part and not holds_clock(part):
                cells = Cells(f"{part.name} and {cells.name}", part.texts + " " + cells.texts, cells.lines)
            self.notes.append(f"time: {cells.name}, a clock, counted in seconds from its start")
            return parse_clock(cells, self.options.date_order, self._stated_unit("time", cells))
        time_s = self.measurement("time", cells)
        if part and (self.options.time_column or "sec" in part.name.lower()):
            self.notes[-1] += f", and {part.name} in ns"
            time_s = np.round(time_s + parse_numbers(part, ".").values / 1e9, 6)
        return time_s

    def voltage_v(self, cells: Cells, more_cells: Cells | None) -> Array:
        """`more_cells` is MAVLink's `voltages_ext`."""
        if field_name(cells.name.strip('"')) == "voltages" and self.known.name == "MAVLink":
            parts_mv = np.hstack([parse_lists(column) for column in (cells, more_cells) if column])
            voltage_v = np.nansum(np.where(parts_mv == MAVLINK_UNUSED_MV, 0, parts_mv), axis=1) / 1e3
            self.notes.append(f"voltage: the sum of {cells.name} in mV")
        else:
            voltage_v = self.measurement("voltage", cells)
        return self._without_dropouts(cells.name, voltage_v)

    def cell_voltages_v(self, columns: list[Cells]) -> Array | None:
        if len(columns) == 1:
            cells_v = parse_lists(columns[0])
        else:
            cells_v = np.column_stack([parse_numbers(cells, self.decimal_mark).values for cells in columns])
        if np.isnan(cells_v).all():
            return None
        self.notes.append(f"cell voltages: {cells_v.shape[1]}, from {columns[0].name}, in V")
        return self._without_dropouts(columns[0].name, cells_v)

    def temperature_c(self, cells: Cells) -> Array | None:
        """None where the column is of no use: a temperature is never worth refusing a file for."""
        trial = replace(self, notes=[])
        try:
            values = trial.measurement("temperature", cells)
        except LogError:
            if self.options.temperature_column or self.options.temperature_unit:
                raise
            return None
        unstated = self._stated_unit("temperature", cells) is None
        typical = float(np.nanmedian(values))
        if unstated and not np.nan_to_num(values).any():
            return None  # autopilots write 0 when they have no sensor
        if not scales.BATTERY_C[0] <= typical <= (60 if unstated else scales.BATTERY_C[1]):
            self.notes.append(
                f"temperature: left out, as {cells.name} would be {typical:.4g} C; give --temperature-unit"
            )
            return None
        self.notes += trial.notes
        return np.where((values >= scales.BATTERY_C[0]) & (values <= scales.BATTERY_C[1]), values, np.nan)

    def measurement(self, quantity: Quantity, cells: Cells) -> Array:
        numbers = parse_numbers(cells, self.decimal_mark, quantity)
        raw, bad = numbers.values, numbers.unreadable
        if too_many(len(bad), len(raw)) and quantity != "time":
            raise LogError(f"{cells.name} has {cells.example(bad[0])}, not a number; check --{quantity}-column")
        raw[raw == self.known.unknown.get(quantity)] = np.nan
        if np.isnan(raw).all():
            raise LogError(
                f"{cells.name} has no readings, only the like of {cells.example(0)}; check --{quantity}-column"
            )
        unit, source = self._stated_unit(quantity, cells) or next(iter(numbers.units), None), ""
        if unit is None:
            unit, source = self._unstated_unit(quantity, cells, raw)
        values = unit.convert(raw)
        for own, rows in numbers.units.items():
            values[rows] = own.convert(raw[rows])
        self.notes.append(f"{quantity}: {cells.name} in {unit.name}{source}")
        if bad and quantity != "time":
            self.notes.append(f"taken as unknown: {len(bad)} cells of {cells.name}, such as {cells.example(bad[0])}")
        # Hours and days are decimal fractions that miss whole seconds by a hair.
        return np.round(values, 3) if quantity == "time" and unit.times > 1 else values

    def _stated_unit(self, quantity: Quantity, cells: Cells) -> Unit | None:
        """The flag's, or else the name's."""
        if given := getattr(self.options, f"{quantity}_unit"):
            if unit := find_unit(quantity, given):
                return unit
            raise LogError(f"--{quantity}-unit {given} is not one of {', '.join(u.name for u in UNITS[quantity])}")
        return unit_in(quantity, cells.name.strip('"'))

    def _unstated_unit(self, quantity: Quantity, cells: Cells, raw: Array) -> tuple[Unit, str]:
        """The format's, or else the only one that fits; and where it came from."""
        name, source = self.known.units.get(field_name(cells.name.strip('"'))), ", as in this format"
        # These formats count in whole numbers, so fractions show that some tool has converted them already.
        if name is None or np.nansum(raw % 1):
            name, source = scales.assume_unit(quantity, cells.name, raw), f" (assumed; --{quantity}-unit changes that)"
            self.seconds_assumed |= name == "s"
        return next(unit for unit in UNITS[quantity] if unit.name == name), source

    def _without_dropouts(self, name: str, voltage_v: Array) -> Array:
        dropouts = (voltage_v <= 0) | (voltage_v == MAVLINK_UNUSED_MV / 1e3)
        if (dropouts | np.isnan(voltage_v)).all():
            raise LogError(f"{name} has no voltage above 0; check --voltage-column")
        if dropouts.any():
            self.notes.append(f"taken as unknown: {dropouts.sum()} voltages of 0 or less, or 65.535")
        voltage_v = np.where(dropouts, np.nan, voltage_v)
        scales.check_voltage(name, voltage_v)
        return voltage_v
