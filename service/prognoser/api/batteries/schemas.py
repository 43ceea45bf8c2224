"""Bodies of the requests and replies about batteries."""

from typing import Any

from pydantic import Field, create_model

from prognoser.api.predictions.schemas import Alert, PublishedPrediction, Revised
from prognoser.battery.config import ID_PATTERN, BatteryConfig
from prognoser.battery.results import Notice, Status
from prognoser.models.catalogue import ModelInfo
from prognoser.schema import WITHOUT_SOURCE, Number, Schema
from prognoser.tracking.runs.phase import Phase


def _part_of_config(name: str, meaning: str, nullable: bool, **replaced: Any) -> type[Schema]:
    """A config whose fields may all be left out. It only documents: what is checked is the config that results."""

    def optional(field: Any) -> Any:
        kind = field.rebuild_annotation()
        return kind | None if nullable else kind, Field(default_factory=lambda: None, description=field.description)

    fields = {each: optional(field) for each, field in BatteryConfig.model_fields.items()}
    return create_model(name, __base__=Schema, __doc__=meaning, __cls_kwargs__=WITHOUT_SOURCE, **fields | replaced)


MemberConfig = _part_of_config(
    "MemberConfig",
    "A member of a group. Any other field overrides the group's.",
    nullable=False,
    group=(str, Field(pattern=ID_PATTERN, description="The group's name.")),
)
ConfigPatch = _part_of_config("ConfigPatch", "The fields to change. Null takes a setting away.", nullable=True)


class NewCopy(Schema):
    """Which copy to make."""

    id: str = Field(strict=True, pattern=ID_PATTERN)
    """The new battery's."""
    at_time_s: Number | None = None
    """Copy it as it was after its last sample up to this time, in its current run. Default: as it is now."""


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
    is_copy: bool = False
    """It was copied from another battery, and teaches its group nothing."""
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


class Rights(Schema):
    may_write: bool
    """False for the read key."""
    batteries: list[str] | None = None
    """Only for a key that is for named batteries."""
