"""The node's ROS parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, Self, get_args, get_origin

from prognoser_client.address import DEFAULT_URL
from prognoser_client.errors import InvalidRequestError

# In `battery`, this stands for the pack's serial number.
SERIAL = "{serial}"

_IN_WORDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false"}


@dataclass(frozen=True, kw_only=True)
class Settings:
    battery: str
    url: str = DEFAULT_URL
    group: str | None = None
    model: str | None = None
    series: int | None = None
    parallel: int | None = None
    cutoff_v: float | None = None
    every_s: float | None = None
    location: str | None = None
    send: Literal["power", "current"] = "power"
    discharge_sign: Literal["negative", "positive"] = "negative"
    cell_voltages: bool = False
    keep_health: bool = False
    position: Literal["none", "odometry", "pose", "fix"] = "none"

    @property
    def names_packs(self) -> bool:
        """Whether each pack is a battery of its own in the service. If not, the battery is the robot."""
        return SERIAL in self.battery

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """From parameters as ROS has read them; None is not given."""
        if given.get("battery") is None:
            raise InvalidRequestError("name the battery: --ros-args -p battery:=ID")
        known = [field for field in fields(cls) if given.get(field.name) is not None]
        return cls(**{field.name: _checked(field.name, field.type, given[field.name]) for field in known})


def _checked(name: str, kind: Any, value: Any) -> Any:
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise InvalidRequestError(f"the parameter {name} must be {' or '.join(get_args(kind))}, not {value!r}")
        return value
    kind = (get_args(kind) or [kind])[0]
    # ROS reads parameters as YAML, in which a cut-off of 13 and a slot named 2 are both whole numbers.
    if type(value) is kind or (type(value) is int and kind in (float, str)):
        return kind(value)
    raise InvalidRequestError(f"the parameter {name} must be {_IN_WORDS[kind]}, not {value!r}")
