"""Bodies of the requests and replies about predictions and alerts."""

from typing import Annotated

from pydantic import Field, StrictInt

from prognoser.api.web.schemas import LARGEST_COUNT
from prognoser.battery.results import Prediction
from prognoser.prediction.alerts import AlertChange
from prognoser.schema import Schema


class AlertsSeen(Schema):
    """Which alerts an operator acknowledges."""

    sequence: Annotated[StrictInt, Field(ge=0, le=LARGEST_COUNT)]
    """That of the newest alert that was seen. Any that was raised later stays unacknowledged."""


class OfRun(Schema):
    battery: str
    run: int


class Published(OfRun):
    sequence: int
    """The prediction's number: from 1, rising across the battery's runs."""


class Revised(Schema):
    revision: int | None = None
    """Of the group's knowledge that the run uses. Null if its model did not come from a group."""


class WhatIfPrediction(Prediction, Revised, OfRun):
    """A prediction that was not stored."""


class PublishedPrediction(Prediction, Revised, Published):
    """Bounds on the remaining useful life (RUL), counted from `time_s`."""


class Alert(AlertChange, Published):
    """An alert that was raised or cleared. `sequence` is its prediction's, or its own for `silent`."""


class Predictions(Schema):
    predictions: list[PublishedPrediction]


class Alerts(Schema):
    alerts: list[Alert]


class AlertPage(Alerts):
    next: str | None
    """Pass as `after` for the next page."""
