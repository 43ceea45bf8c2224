"""The unit of a column whose name gives none. A value that fits two units is a question, not a guess."""

import re

import numpy as np

from prognoser.learning.log import LogError
from prognoser.learning.series import working_current_a
from prognoser.logs.names import GARBLED_UNIT
from prognoser.logs.table import Cells
from prognoser.logs.units import UNITS, Quantity, Unit
from prognoser.schema import Array

# The years 2001 to 2096, in seconds since 1970.
UNIX_TIME_S = (1e9, 4e9)
# The years 2000 to 2099, in the days that spreadsheets count from 1900.
SPREADSHEET_DAYS = (36_526, 73_050)
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# Batteries lie between one flat nickel cell and a rail vehicle's pack.
BATTERY_V = (0.3, 2000.0)
BATTERY_C = (-60.0, 120.0)
# Above this, a temperature with no unit may as well be in °F.
HOTTEST_UNLABELLED_C = 60.0
# Above these, values with no unit may as well be hundredths or thousandths. Whole numbers are suspect sooner.
MOST_UNLABELLED = {"voltage": 1000, "current": 500, "power": 1000}
MOST_UNLABELLED_WHOLE = {"voltage": 100, "current": 200, "power": 1000}
CHOICES = {"voltage": "V, cV (hundredths) or mV", "current": "A, cA (hundredths) or mA", "power": "W or mW"}
# No battery runs down by a tenth of its voltage in less time than this.
QUICKEST_DISCHARGE_S = 150.0


class UnitInDoubtError(LogError):
    """A column's values fit several units."""


def assume_unit(quantity: Quantity, name: str, known: Array) -> str:
    """The unit that these values, none of them NaN, leave no real doubt about."""
    if quantity == "temperature":
        return "C"
    if unknown := GARBLED_UNIT.search(name) or re.search(r"(?<=[(\[])[^\W\d].*(?=[)\]])", name):
        raise UnitInDoubtError(
            f"{name} has {unknown[0]} where a unit would be, and that is none; give --{quantity}-unit"
        )
    if quantity == "time":
        return _counted_time_unit(name, known)
    typical = float(np.median(known)) if quantity == "voltage" else working_current_a(known)
    if typical <= (MOST_UNLABELLED if (known % 1).any() else MOST_UNLABELLED_WHOLE)[quantity]:
        return UNITS[quantity][0].name
    raise UnitInDoubtError(
        f"the unit of {name} is in doubt: its values, about {typical:.4g}, could be {CHOICES[quantity]}; "
        f"give --{quantity}-unit"
    )


def fits_one_unit(quantity: Quantity, name: str, known: Array) -> bool:
    try:
        assume_unit(quantity, name, known)
    except UnitInDoubtError:
        return False
    return True


def _step(times: Array) -> float:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else 1.0


def unix_time_unit(times: Array) -> str | None:
    for unit, count in PER_SECOND.items():
        # Microseconds since boot reach the size of Unix seconds too, but their steps give them away.
        if UNIX_TIME_S[0] <= np.median(times) / count <= UNIX_TIME_S[1] and 1e-4 <= _step(times) / count <= 900:
            return unit
    return None


def _counted_time_unit(name: str, times: Array) -> str:
    # Taken as seconds, a spreadsheet's dates would make a log that is over at once.
    if SPREADSHEET_DAYS[0] <= times.min() and times.max() <= SPREADSHEET_DAYS[1] and np.ptp(times) < 1:
        return "d"
    step = _step(times)
    # Counts of ms or less are whole numbers, and taken as seconds they make a log of days with long steps.
    if step <= 1 or (step <= 90 and (np.ptp(times) <= 100_000 or (times % 1).any())):
        return "s"
    raise UnitInDoubtError(
        f"{name} names no unit, and its steps of {step:g} could be s, ms, us or ns; give --time-unit"
    )


def check_voltage(cells: Cells, voltage_v: Array, unit: Unit, unit_is_flagged: bool) -> None:
    """Refuse a voltage that is no battery's, and name the reading that would be one."""
    typical_v = float(np.nanmedian(voltage_v))
    fitting = [u.name for u in UNITS["voltage"] if BATTERY_V[0] <= typical_v / unit.size * u.size <= BATTERY_V[1]]
    # A cell that was never charged, or a half cell, does have next to no voltage. Nobody would log it in kV.
    if unit.name in fitting or (typical_v < BATTERY_V[0] and unit.name == "V"):
        return
    cause = f"{cells.name} reads as about {typical_v:.4g} V" + f" with --voltage-unit {unit.name}" * unit_is_flagged
    others = " or ".join(name for name in fitting if name != "kV")
    if typical_v > BATTERY_V[1] and any(re.fullmatch(r"\d+[.,]\d{3}", text) for text in cells.texts[:50].tolist()):
        others += ", or check --decimal"
    if not fitting:
        raise LogError(f"{cause}, which is no battery's; check --voltage-column")
    advice = f"it would be one in {others}" if unit_is_flagged else f"give --voltage-unit {others}"
    raise LogError(f"{cause}, which is no battery's; {advice}")


def check_assumed_seconds(name: str, time_s: Array, level_v: Array) -> None:
    """Refuse seconds where they would have the battery run down faster than any can."""
    tenth = len(level_v) // 10 + 1
    span_s = time_s[-1] - time_s[0]
    if span_s < QUICKEST_DISCHARGE_S and np.median(level_v[-tenth:]) < 0.9 * np.median(level_v[:tenth]):
        raise LogError(
            f"{name} names no unit, and in seconds the battery would run down in {span_s:.3g} s; "
            "give --time-unit (s, min, h or d)"
        )
