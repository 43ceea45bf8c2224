"""The units that logs use, and how they are spelled."""

import unicodedata
from dataclasses import dataclass
from typing import Literal

from prognoser.schema import Array

Quantity = Literal["time", "voltage", "current", "power", "temperature"]


@dataclass(frozen=True)
class Unit:
    name: str
    spellings: str
    # The factor is kept in two parts because 4123 / 1000 is the number nearest 4.123, and 4123 * 0.001 is not.
    times: float = 1.0
    over: float = 1.0
    zero: float = 0.0

    @property
    def size(self) -> float:
        return self.times / self.over

    def convert(self, values: Array) -> Array:
        """To s, V, A, W or °C."""
        return (values - self.zero) * self.times / self.over


# The first of each quantity is the product's own.
UNITS: dict[Quantity, tuple[Unit, ...]] = {
    "time": (
        Unit("s", "sec secs second seconds sek ss"),
        Unit("ms", "msec msecs millis millisec millisecond milliseconds msecond mseconds", over=1e3),
        Unit("us", "usec usecs micros microsec microsecond microseconds usecond useconds", over=1e6),
        Unit("ns", "nsec nsecs nanos nanosec nanosecond nanoseconds", over=1e9),
        Unit("min", "mins minute minutes mm", times=60),
        Unit("h", "hr hrs hour hours", times=3600),
        Unit("d", "day days", times=86400),
    ),
    "voltage": (
        Unit("V", "volt volts vdc"),
        Unit("cV", "centivolt centivolts", over=1e2),
        Unit("mV", "millivolt millivolts mvolt mvolts mvdc", over=1e3),
        Unit("uV", "microvolt microvolts uvolt uvolts", over=1e6),
        Unit("kV", "kilovolt kilovolts kvolt kvolts", times=1e3),
    ),
    "current": (
        Unit("A", "amp amps ampere amperes"),
        Unit("cA", "centiamp centiamps", over=1e2),
        Unit("mA", "milliamp milliamps milliampere milliamperes mamp mamps mampere mamperes", over=1e3),
        Unit("uA", "microamp microamps microampere microamperes uamp uamps", over=1e6),
        Unit("kA", "kiloamp kiloamps kamp kamps", times=1e3),
    ),
    "power": (
        Unit("W", "watt watts"),
        Unit("mW", "milliwatt milliwatts mwatt mwatts", over=1e3),
        Unit("kW", "kilowatt kilowatts kwatt kwatts", times=1e3),
    ),
    "temperature": (
        Unit("C", "degc celsius oc"),
        Unit("F", "degf fahrenheit", times=5, over=9, zero=32),
        Unit("K", "kelvin", zero=273.15),
        Unit("cdegC", "", over=100),
    ),
}
_SPELLED = {
    (quantity, spelling): unit
    for quantity, units in UNITS.items()
    for unit in units
    for spelling in (unit.name.lower(), *unit.spellings.split())
}


def plain(text: str) -> str:
    """Text with full-width forms made ordinary and the micro sign made a `u`, also where it was decoded wrongly."""
    return unicodedata.normalize("NFKC", text.replace("Âµ", "µ").replace("Â°", "°")).replace("μ", "u")


def named_unit(quantity: Quantity, name: str) -> Unit:
    return _SPELLED[quantity, name.lower()]


def find_unit(quantity: Quantity, spelling: str) -> Unit | None:
    return _SPELLED.get((quantity, plain(spelling).strip("° ").lower()))
