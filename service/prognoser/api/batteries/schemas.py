"""Bodies of requests and replies, beyond those that the mathematics defines."""

from typing import Annotated, Any

from pydantic import Field, StrictBool, StrictInt, create_model

from prognoser.api.telemetry.samples import Sample
from prognoser.battery.config import ID_PATTERN, BatteryConfig, PredictionSettings
from prognoser.battery.results import Notice, Prediction, Status
from prognoser.loads.specs import Load
from prognoser.models.catalogue import ModelInfo
from prognoser.prediction.alerts import AlertChange
from prognoser.schema import Schema
from prognoser.tracking.runs.phase import Phase

# The largest whole number that every JSON reader keeps exactly.
LARGEST_COUNT = 2**53


def _part_of_config(name: str, meaning: str, nullable: bool, **replaced: Any) -> type[Schema]:
    """A config whose fields may all be left out. It only documents: what is checked is the config that results."""

    def optional(field: Any) -> Any:
        kind = field.rebuild_annotation()
        return kind | None if nullable else kind, Field(default_factory=lambda: None, description=field.description)

    fields = {each: optional(field) for each, field in BatteryConfig.model_fields.items()}
    return create_model(name, __base__=Schema, __doc__=meaning, **fields | replaced)


MemberConfig = _part_of_config(
    "MemberConfig",
    "A member of a group. Any other field overrides the group's.",
    nullable=False,
    group=(str, Field(pattern=ID_PATTERN, description="The group's name.")),
)
ConfigPatch = _part_of_config("ConfigPatch", "The fields to change. Null takes a setting away.", nullable=True)


class NewRun(Schema):
    """How to start a new discharge."""

    keep_health: StrictBool = True
    """Carry the learned capacity and resistance over, if the config has `same_pack`. False: it is now another pack."""
    run: Annotated[StrictInt, Field(ge=1, le=LARGEST_COUNT)] | None = None
    """The new run's number, one more than the current. With it, a retry cannot start a second run."""


class WhatIf(Schema):
    """What to use instead of the battery's own settings."""

    load: Load | None = None
    prediction: PredictionSettings | None = None
    """Fields left out keep the battery's values."""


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
    """An alert that a prediction raised or cleared."""


class Overview(Schema):
    id: str
    group: str | None = None
    run: int
    samples: int
    """Stored in this run."""
    last_received_age_s: float | None
    """Wall-clock time since telemetry was last stored."""
    alerts: list[Alert]
    """The active ones."""
    acknowledged_sequence: int = 0
    """An operator has acknowledged the alerts whose `sequence` is no higher than this."""
    phase: Phase | None = None
    """What the battery was doing at its newest sample. Null where the readings cannot tell."""
    prediction: PublishedPrediction | None
    """The latest of this run."""


class BatteryDetail(Status, Revised, Overview):
    """A battery's config, and what its filter knows now."""

    config: BatteryConfig
    """As it was given. For a member: the group's, with the overrides."""
    overrides: dict[str, Any] | None = None
    """A member's own settings."""
    config_waits_for_next_run: bool = False
    """The config has another model or filter than the current run began with."""
    rated_capacity_ah: float
    """The pack's, by the model in `config`."""
    pending_predictions: int
    """Due, and not yet published."""


class FleetRow(Overview):
    """A battery in brief."""

    time_s: float | None
    soc: float | None
    voltage_v: float | None
    power_w: float | None
    warnings: list[Notice]


class FleetPage(Schema):
    batteries: list[FleetRow]
    next: str | None
    """Pass as `after` for the next page."""
    cursor: str
    """Pass the first page's to `/v1/stream` to follow on with no gap."""


class Models(Schema):
    models: list[ModelInfo]


class Run(Schema):
    run: int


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


class Predictions(Schema):
    predictions: list[PublishedPrediction]


class Alerts(Schema):
    alerts: list[Alert]


class Rights(Schema):
    may_write: bool
    """False for the read key."""


class Probe(Schema):
    status: str


class Detail(Schema):
    field: str
    """A dotted path into the body, or a parameter's name."""
    message: str


class Problem(Schema):
    code: str
    """For programs; it does not change between releases."""
    message: str
    details: list[Detail]


class Error(Schema):
    """Why a request was refused."""

    error: Problem
