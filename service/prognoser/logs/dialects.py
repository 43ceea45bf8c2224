"""What particular systems leave unsaid in their column names."""

import re
from dataclasses import dataclass, field
from typing import Literal

from prognoser.logs.units import Quantity


@dataclass(frozen=True)
class Dialect:
    """The habits of one system's tables, whichever format of file they come in."""

    name: str
    signatures: tuple[str, ...]
    """Sets of field names, any one of which marks the system."""
    discharge_sign: Literal["positive", "negative"] | None = None
    units: dict[str, str] = field(default_factory=dict)
    """The unit of each field whose name does not give it."""
    unknown: dict[Quantity, float] = field(default_factory=dict)
    """The raw value that stands for no reading."""
    instance: str | None = None
    """The field that tells batteries apart, where its name alone would not say so."""


MAVLINK = Dialect(
    "MAVLink",
    ("voltage_battery current_battery", "voltages current_battery"),
    "positive",
    {"voltage_battery": "mV", "voltages": "mV", "current_battery": "cA", "temperature": "cdegC"},
    {"voltage": 65535, "current": -1, "temperature": 32767},
    instance="id",
)
VESC = Dialect("VESC Tool", ("ms_today input_voltage current_in",), "positive")
DIALECTS = (
    Dialect(
        "PX4 battery_status",
        tuple(f"timestamp voltage_v current_a {own}" for own in ("discharged_mah", "voltage_filtered_v", "cell_count")),
        "positive",
        {"timestamp": "us"},
        {"current": -1},
    ),
    Dialect("ArduPilot CURR", ("timems volt curr", "timeus volt curr vcc"), "positive", {"volt": "cV", "curr": "cA"}),
    Dialect("ArduPilot BAT", ("timeus volt curr",), "positive"),
    MAVLINK,
    Dialect(
        "ROS BatteryState",
        ("%time voltage current", "voltage current power_supply_status", "voltage current percentage"),
        "negative",
        {"%time": "ns"},
    ),
    Dialect("Battery Data Format", ("test_time_second voltage_volt", "test_time_/_s voltage_/_v"), "negative"),
    Dialect("Maccor", ("testtime mamps volts",), units={"volts": "mV"}),
    VESC,
)
NO_DIALECT = Dialect("", ())


def field_name(name: str) -> str:
    """A column's name without the message or topic before it: `BAT.Volt` gives `volt`."""
    return re.split(r"\.|(?<! )/", name.strip('"').partition(" (")[0])[-1].lower().replace(" ", "_")


def recognise(names: list[str]) -> Dialect:
    fields = {field_name(name) for name in names}
    return next((d for d in DIALECTS if any(set(s.split()) <= fields for s in d.signatures)), NO_DIALECT)
