"""Samples as they are on the wire, and the replies about them."""

from typing import Annotated, Any, NotRequired

from pydantic import ConfigDict, Field, StrictBool, with_config
from typing_extensions import TypedDict

from prognoser.api.predictions.schemas import PublishedPrediction
from prognoser.battery.config import ID_PATTERN, MAX_CELLS
from prognoser.battery.fields import CELLS, FIELDS, SampleField
from prognoser.schema import Number, Schema

_TYPES: dict[str, Any] = {"number": Number, "index": Annotated[Number, Field(ge=0, multiple_of=1)], "flag": StrictBool}
_CELL_VOLTAGES = Annotated[list[Number | None], Field(min_length=1, max_length=MAX_CELLS)]


def _described(field: SampleField) -> Any:
    kind = _TYPES[field.kind] if field.name == "time_s" else _TYPES[field.kind] | None
    return Annotated[kind, Field(description=field.meaning)]


# The type of each field, of which only the time and the battery must be sent.
SAMPLE_FIELDS: dict[str, Any] = {each.name: _described(each) for each in FIELDS} | {
    CELLS: Annotated[_CELL_VOLTAGES | None, Field(description="Series × parallel of them, string by string.")]
}
FLEET_FIELDS = SAMPLE_FIELDS | {"battery": Annotated[str, Field(strict=True, pattern=ID_PATTERN)]}
REQUIRED = {"time_s", "battery"}


def _sample_type(name: str, meaning: str, fields: dict[str, Any]) -> Any:
    declare: Any = TypedDict
    sample = declare(name, {field: kind if field in REQUIRED else NotRequired[kind] for field, kind in fields.items()})
    sample.__doc__ = meaning
    return with_config(ConfigDict(extra="forbid", allow_inf_nan=False))(sample)


Sample = _sample_type(
    "Sample", "One reading of the pack. A field that is absent, null or NaN is unknown.", SAMPLE_FIELDS
)
FleetSample = _sample_type("FleetSample", "A sample that names its battery.", FLEET_FIELDS)


class Acknowledgement(Schema):
    """Sent after the commit. The three counts add up to the samples sent."""

    accepted: int
    """Stored and filtered."""
    duplicates: int
    """Ignored, since a sample with the same time and readings was already stored."""
    late: int
    """Stored but not filtered, since their times are out of order."""
    predictions: list[PublishedPrediction] = []  # noqa: RUF012 (pydantic copies defaults)
    """Only with `wait=true`: the predictions made from these samples."""


class TelemetryPage(Schema):
    samples: list[Sample]  # type: ignore[valid-type]
    next_after_s: float | None
    """Pass as `after_s` for the next page."""
