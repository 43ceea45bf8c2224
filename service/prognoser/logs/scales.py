"""The unit of a column whose name gives none. A value that fits two units is a question, not a guess."""

import re

import numpy as np

from prognoser.learning.log import LogError
from prognoser.learning.series import working_current_a
from prognoser.logs.units import Quantity
from prognoser.schema import Array

# The years 2001 to 2096, in seconds since 1970.
UNIX_TIME_S = (1e9, 4e9)
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# Between one flat nickel cell and a rail vehicle's pack.
BATTERY_V = (0.3, 2000.0)
BATTERY_C = (-60.0, 120.0)


def assume_unit(quantity: Quantity, name: str, values: Array) -> str:
    """The unit that these values leave no real doubt about."""
    known = values[~np.isnan(values)]
    if quantity == "time" and (unit := _unix_time_unit(known)):
        return unit
    if quantity != "temperature" and (bracket := re.search(r"[(\[]([^\W\d].*)[)\]]", name)):
        raise LogError(f"{name} is in {bracket[1]}, which is no known unit; give --{quantity}-unit")
    if quantity == "time":
        return _counted_time_unit(name, known)
    typical = float(np.median(known)) if quantity == "voltage" else working_current_a(known)
    whole = bool((known == np.round(known)).all())
    match quantity:
        case "voltage" if typical > (100 if whole else 1000):
            choices = "V, cV (hundredths) or mV"
        case "current" if typical > (200 if whole else 500):
            choices = "A, cA (hundredths) or mA"
        case "power" if typical > 1000:
            choices = "W or mW"
        case _:
            return {"voltage": "V", "current": "A", "power": "W", "temperature": "C"}[quantity]
    raise LogError(
        f"{name} names no unit, and its values, about {typical:.4g}, could be {choices}; give --{quantity}-unit"
    )


def _step(times: Array) -> float:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else 1.0


def _unix_time_unit(times: Array) -> str | None:
    for unit, count in PER_SECOND.items():
        # Microseconds since boot reach the size of Unix seconds too, but their steps give them away.
        if UNIX_TIME_S[0] <= np.median(times) / count <= UNIX_TIME_S[1] and 1e-4 <= _step(times) / count <= 900:
            return unit
    return None


def _counted_time_unit(name: str, times: Array) -> str:
    step = _step(times)
    # Counts of ms or less are whole numbers, and taken as seconds they make a log of days with long steps.
    if step <= 1 or (step <= 90 and (np.ptp(times) <= 100_000 or (times % 1).any())):
        return "s"
    raise LogError(f"{name} names no unit, and its steps of {step:g} could be s, ms, us or ns; give --time-unit")


def check_voltage(name: str, voltage_v: Array) -> None:
    typical = float(np.nanmedian(voltage_v))
    if not BATTERY_V[0] <= typical <= BATTERY_V[1]:
        raise LogError(
            f"{name} reads as about {typical:.4g} V, which is no battery's; give --voltage-unit or --decimal"
        )


def check_assumed_seconds(name: str, time_s: Array, level_v: Array) -> None:
    """Refuse seconds where they would have the battery run down faster than any can."""
    tenth = len(level_v) // 10 + 1
    span_s = time_s[-1] - time_s[0]
    if span_s < 150 and np.median(level_v[-tenth:]) < 0.9 * np.median(level_v[:tenth]):
        raise LogError(
            f"{name} names no unit, and in seconds the battery would run down in {span_s:.3g} s; "
            "give --time-unit (s, min, h or d)"
        )
