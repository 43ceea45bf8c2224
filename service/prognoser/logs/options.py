"""What a user can say about a log."""

from dataclasses import dataclass
from typing import Literal

from prognoser.logs.units import Quantity


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each is the flag of its name, and is found from the file when None. A column is a name, or a number from 1."""

    time_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    power_column: str | None = None
    temperature_column: str | None = None
    time_unit: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    power_unit: str | None = None
    temperature_unit: str | None = None
    discharge_sign: Literal["positive", "negative"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    instance: str | None = None
    instance_column: str | None = None
    topic: str | None = None
    sheet: str | None = None
    motion: str | None = None

    def column(self, quantity: Quantity) -> str | None:
        given: str | None = getattr(self, f"{quantity}_column")
        return given

    def unit(self, quantity: Quantity) -> str | None:
        given: str | None = getattr(self, f"{quantity}_unit")
        return given
