"""What particular systems leave unsaid in their column names."""

import re
from dataclasses import dataclass, field
from typing import Literal

from prognoser.logs.units import Quantity


@dataclass(frozen=True)
class Format:
    """`signatures` are sets of field names, any one of which marks the format."""

    name: str
    signatures: tuple[str, ...]
    discharge_sign: Literal["positive", "negative"] | None = None
    units: dict[str, str] = field(default_factory=dict)
    """By field name."""
    unknown: dict[Quantity, float] = field(default_factory=dict)
    """The raw value that stands for no reading."""
    instance: str | None = None
    """The field that tells batteries apart, where its name alone would not say so."""


FORMATS = (
    Format(
        "PX4 battery_status",
        tuple(f"timestamp voltage_v current_a {own}" for own in ("discharged_mah", "voltage_filtered_v", "cell_count")),
        "positive",
        {"timestamp": "us"},
        {"current": -1},
    ),
    Format("ArduPilot CURR", ("timems volt curr", "timeus volt curr vcc"), "positive", {"volt": "cV", "curr": "cA"}),
    Format("ArduPilot BAT", ("timeus volt curr",), "positive"),
    Format(
        "MAVLink",
        ("voltage_battery current_battery", "voltages current_battery"),
        "positive",
        {"voltage_battery": "mV", "voltages": "mV", "current_battery": "cA", "temperature": "cdegC"},
        {"voltage": 65535, "current": -1, "temperature": 32767},
        instance="id",
    ),
    Format(
        "ROS BatteryState",
        ("%time voltage current", "voltage current power_supply_status", "voltage current percentage"),
        "negative",
        {"%time": "ns"},
    ),
    Format("Battery Data Format", ("test_time_second voltage_volt", "test_time_/_s voltage_/_v"), "negative"),
)
UNKNOWN_FORMAT = Format("", ())


def field_name(name: str) -> str:
    """A column's name without the message or topic before it: `BAT.Volt` gives `volt`."""
    return re.split(r"\.|(?<! )/", name.partition(" (")[0])[-1].lower().replace(" ", "_")


def recognise(names: list[str]) -> Format:
    fields = {field_name(name) for name in names}
    return next((f for f in FORMATS if any(set(s.split()) <= fields for s in f.signatures)), UNKNOWN_FORMAT)
