"""Checking the time and its unit against the file's other clocks, and against its count of charge.

A wrong unit of time is the worst misreading, because the log still looks sound and every prediction is off by the same
factor. Each other column is a witness to how much time really passed for each second that was read.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from prognoser.learning.log import LogError
from prognoser.logs.clocks import holds_clock, parse_clock
from prognoser.logs.names import ampere_hours_in
from prognoser.logs.numerals import parse_numbers
from prognoser.logs.readings import Basis, Column, Reader
from prognoser.logs.table import Cells
from prognoser.logs.units import UNITS, Unit
from prognoser.schema import Array

# Two measures of one span agree if they are within this factor. Units are at least 24 times apart.
AGREEMENT = 1.2
MILLI = 1e-3
# Clocks are compared over this many spans, so that one reset or gap is outvoted.
CLOCK_SPANS = 8
# A counter is compared over up to this many of its own steps, which evens out its rounding.
COUNTER_STEPS = 10


@dataclass(frozen=True)
class Witness:
    name: str
    stretch: float
    """The time that it shows to have passed, for each second as read."""
    is_certain: bool = False
    """A date or a time of day has no unit that could be wrong."""

    def shows(self, stretch: float) -> bool:
        return _agree(self.stretch, stretch)


@dataclass(frozen=True)
class Evidence:
    """The columns that can confirm a time."""

    clocks: list[Cells]
    counters: list[Cells]
    current: Cells | None


def running_on(time: Column, clocks: list[Cells], reader: Reader) -> Column:
    """The time, or if that starts again, as a cycler's does at each step, another clock that runs through the log."""
    known_s = time.values[~np.isnan(time.values)]
    # One wild time is no restart: the next row must go on from it.
    if not ((known_s[1:-1] < known_s[:-2] / 2) & (known_s[1:-1] <= known_s[2:]) & (known_s[2:] < known_s[:-2])).any():
        return time
    for cells in clocks:
        with contextlib.suppress(LogError):
            other = replace(reader, notes=[]).time(cells, None)
            steps_s = np.diff(other.values[~np.isnan(other.values)])
            # A coarse clock, which stands still for most rows, would be the worse of the two.
            if not other.question and (steps_s >= 0).all() and np.count_nonzero(steps_s) > len(known_s) / 2:
                return replace(other, note=f"{other.note}, since {time.cells.name} starts again")
    return time


def checked(time: Column, evidence: Evidence, reader: Reader) -> Column:
    """The time in the unit that agrees with the evidence. Raises where two readings do, or none is clear."""
    quiet = replace(reader, notes=[])
    current = None
    if evidence.counters and evidence.current:
        with contextlib.suppress(LogError):  # What is wrong with the current is told when it is read for good.
            current = quiet.measurement("current", evidence.current)
    clock = _best([_clock_witness(time, cells, quiet) for cells in evidence.clocks], time)
    counter = _best([_counter_witness(time, current, cells, quiet) for cells in evidence.counters if current], time)

    settled = time
    if time.basis is not Basis.CERTAIN and (witness := _deciding(time, clock, counter)):
        rests_on_current = witness is counter and current is not None and current.unit.name == "A"
        settled = _settle(time, witness, current if rests_on_current else None, reader)
    if settled.question:
        raise settled.question
    if current and counter and counter.shows(MILLI * settled.unit.size / time.unit.size):
        disagreement = f"{counter.name} counts a thousandth of what {current.cells.name} gives in {current.unit.name}"
        if current.basis is Basis.ASSUMED:
            raise LogError(f"{disagreement}; give --current-unit")
        reader.notes.append(f"check the units: {disagreement}")
    return settled


def _deciding(time: Column, clock: Witness | None, counter: Witness | None) -> Witness | None:
    """The witness to go by. Where two numeric clocks differ, the count of charge takes a side."""
    if not (clock and counter) or clock.is_certain:
        return clock or counter
    if counter.shows(clock.stretch):
        return replace(clock, is_certain=True)
    return counter if counter.shows(1) else clock


def _settle(time: Column, witness: Witness, amperes: Column | None, reader: Reader) -> Column:
    """`amperes` is the current, if the witness rests on taking it in A."""
    unit, name = _unit_shown(time, witness.stretch), time.cells.name
    if unit is None or (unit == time.unit and time.basis is not Basis.ASSUMED):
        return time
    if time.basis is Basis.FLAG:
        reader.notes.append(f"check --time-unit: {witness.name} agrees with {unit.name}, not with {time.unit.name}")
        return time
    # Counted charge is current times time, so a factor of a thousand may lie in either.
    unit_if_ma = _unit_shown(time, witness.stretch / MILLI)
    if amperes and unit_if_ma and amperes.basis is Basis.ASSUMED and time.basis is Basis.ASSUMED:
        raise LogError(
            f"neither {name} nor {amperes.cells.name} names a unit, and {witness.name} agrees both with {unit.name} "
            f"and A and with {unit_if_ma.name} and mA; give --current-unit"
        )
    if witness.is_certain or time.basis is Basis.ASSUMED:
        return reader.time_in(time, unit, witness.name)
    span_s = float(np.nanmax(time.values) - np.nanmin(time.values))
    may_be_current = amperes is not None and amperes.basis is not Basis.FLAG and unit_if_ma == time.unit
    raise LogError(
        f"{name} spans {span_s:,.7g} s if it is in {time.unit.name}, but {witness.name} agrees with {unit.name}, which "
        f"gives {span_s * unit.size / time.unit.size:,.7g} s; "
        f"give --time-unit {unit.name} or --time-unit {time.unit.name}"
        + ", or --current-unit mA if the current is in mA"
        * may_be_current
    )


def _best(witnesses: list[Witness | None], time: Column) -> Witness | None:
    """Of those that point to a unit: a certain one first, and then one that agrees with the time as it was read."""
    usable = [witness for witness in witnesses if witness and _unit_shown(time, witness.stretch)]
    return max(usable, key=lambda witness: (witness.is_certain, witness.shows(1)), default=None)


def _agree(one: float, other: float) -> bool:
    return abs(math.log(one / other)) < math.log(AGREEMENT)


def _unit_shown(time: Column, stretch: float) -> Unit | None:
    return next((unit for unit in UNITS["time"] if _agree(stretch, unit.size / time.unit.size)), None)


def _clock_witness(time: Column, cells: Cells, reader: Reader) -> Witness | None:
    timed = np.flatnonzero(~np.isnan(time.values) & (cells.texts != ""))
    if len(timed) < 3:
        return None
    rows = np.unique(timed[np.linspace(0, len(timed) - 1, CLOCK_SPANS + 1).astype(int)])
    try:
        if holds_clock(cells[rows]):
            other_s, is_certain = parse_clock(cells[rows], reader.options.date_order, None), True
        else:
            other = replace(reader, options=replace(reader.options, time_unit=None)).measurement("time", cells[rows])
            if other.basis is Basis.ASSUMED:
                return None
            other_s, is_certain = other.values, other.basis is Basis.CERTAIN
    except LogError:
        return None
    stretch = _steady_ratio(np.diff(other_s), np.diff(time.values[rows]))
    return Witness(cells.name, stretch, is_certain) if stretch else None


def _counter_witness(time: Column, current: Column, cells: Cells, reader: Reader) -> Witness | None:
    counted_c = parse_numbers(cells, reader.decimal_mark).values * 3600 * ampere_hours_in(cells.name)
    known = ~np.isnan(time.values + current.values + counted_c)
    time_s, current_a, counted_c = time.values[known], current.values[known], counted_c[known]
    flowed_c = np.concatenate([[0.0], np.cumsum(np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 2)])
    # Going from one change of the counter to another passes over the rests, and over the rows between its ticks.
    changes = np.flatnonzero(np.diff(counted_c)) + 1
    rows = changes[:: int(np.clip(len(changes) // CLOCK_SPANS, 1, COUNTER_STEPS))]
    stretch = _steady_ratio(np.abs(np.diff(counted_c[rows])), np.abs(np.diff(flowed_c[rows])))
    return Witness(cells.name, stretch) if stretch and len(rows) > CLOCK_SPANS / 2 else None


def _steady_ratio(shown: Array, read: Array) -> float | None:
    """The ratio on which most spans agree. Those in which a counter or a clock starts again are outvoted."""
    usable = (read != 0) & ~np.isnan(shown)
    ratios = shown[usable] / read[usable]
    if len(ratios) < 2 or (ratio := float(np.median(ratios))) <= 0:
        return None
    return ratio if np.mean((ratios > ratio / AGREEMENT) & (ratios < ratio * AGREEMENT)) > 0.5 else None
