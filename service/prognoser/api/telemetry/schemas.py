"""Samples as they are on the wire, and the replies about them."""

from typing import Annotated, Any, NotRequired

from pydantic import ConfigDict, Field, StrictBool, with_config
from typing_extensions import TypedDict

from prognoser.api.predictions.schemas import PublishedPrediction
from prognoser.battery.config import ID_PATTERN, MAX_CELLS
from prognoser.battery.fields import CELLS, FIELDS
from prognoser.schema import Number, Schema

_TYPES: dict[str, Any] = {"number": Number, "index": Annotated[Number, Field(ge=0, multiple_of=1)], "flag": StrictBool}
_CELL_VOLTAGES = Annotated[list[Number | None], Field(min_length=1, max_length=MAX_CELLS)]


def _sample_type(name: str, meaning: str, **required: Any) -> Any:
    """A typed dictionary with the fields of a sample, of which only the time must be sent."""
    declared = [(each.name, _TYPES[each.kind], each.meaning) for each in FIELDS]
    declared.append((CELLS, _CELL_VOLTAGES, "Series × parallel of them, string by string."))
    fields: dict[str, Any] = {}
    for field, kind, description in declared:
        described = Field(description=description)
        fields[field] = (
            Annotated[kind, described] if field == "time_s" else NotRequired[Annotated[kind | None, described]]
        )
    declare: Any = TypedDict
    sample = declare(name, fields | required)
    sample.__doc__ = meaning
    return with_config(ConfigDict(extra="forbid", allow_inf_nan=False))(sample)


Sample = _sample_type("Sample", "One reading of the pack. A field that is absent, null or NaN is unknown.")
FleetSample = _sample_type(
    "FleetSample", "A sample that names its battery.", battery=Annotated[str, Field(strict=True, pattern=ID_PATTERN)]
)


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
