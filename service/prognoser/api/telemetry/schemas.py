"""Bodies of the replies about telemetry."""

from prognoser.api.predictions.schemas import PublishedPrediction
from prognoser.api.telemetry.parsing import Sample
from prognoser.schema import Schema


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
    samples: list[Sample]
    next_after_s: float | None
    """Pass as `after_s` for the next page."""
