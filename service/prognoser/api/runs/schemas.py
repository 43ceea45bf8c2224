"""Bodies of the requests and replies about runs, and about the packs' health that they show."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from prognoser.api.web.schemas import LARGEST_COUNT
from prognoser.battery.config import BatteryConfig
from prognoser.battery.results import Prediction
from prognoser.learning.ageing import CapacityTrend
from prognoser.learning.summary import RunSummary
from prognoser.schema import Schema
from prognoser.tracking.runs.endings import Ending


class NewRun(Schema):
    """How to start a new discharge."""

    keep_health: StrictBool = True
    """Carry the learned capacity and resistance over, if the config has `same_pack`. False: it is now another pack."""
    run: Annotated[StrictInt, Field(ge=1, le=LARGEST_COUNT)] | None = None
    """The new run's number, one more than the current. With it, a retry cannot start a second run."""
    gave_out: StrictBool = False
    """The battery could give no more at the last loaded sample of the run that this ends, whatever its voltage."""


class Run(Schema):
    run: int


class RunChange(Schema):
    """What to say of an ended run. A field that is left out stays as it is."""

    excluded: StrictBool | None = None
    """Whether to leave the run out of its group's learning, and out of its pack's capacity."""
    gave_out: StrictBool | None = None
    """Whether the battery could give no more at the run's last loaded sample, whatever its voltage."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.excluded is None and self.gave_out is None:
            raise ValueError("Give excluded, gave_out or both")
        return self


class EndedRun(Schema):
    """A battery's run that had samples and has ended, or one discharge of an uploaded log."""

    id: int
    battery: str | None
    run: int | None
    """The battery's own number for it. Null for a log."""
    log_name: str | None
    started_at: datetime | None
    """When its first sample was stored."""
    ended_at: datetime
    ending: Ending | Literal["manual", "log"]
    gave_out: bool = False
    """Someone has said that the battery could give no more at its last loaded sample."""
    samples: int
    summary: RunSummary | None
    """Null until a worker has made it."""
    revision: int | None
    """That it ran under, or that a log was scored under. Null if its model did not come from a group."""
    group: str | None
    """The group that it teaches."""
    excluded: bool
    learning: Literal["pending", "learned", "refused", "excluded"] | None
    """Null if it teaches no group."""
    learned_in: int | None
    """The revision that came of it."""
    refusal: str | None
    """Why it taught nothing."""


class RunDetail(EndedRun):
    config: BatteryConfig | None
    """As it was at the run's end, with the model that the run used. Null once retention has removed it."""


class RunPrediction(Prediction):
    """A log's has no battery, run or revision, and its sequence counts from 1."""

    sequence: int
    battery: str | None = None
    run: int | None = None
    revision: int | None = None


class RunPredictions(Schema):
    predictions: list[RunPrediction]


class RunPage(Schema):
    runs: list[EndedRun]
    next: int | None
    """Pass as `after` for the next page."""


class Pack(Schema):
    """A pack's health, as the median of its latest three comparable runs and logs. Null until one has ended."""

    id: str
    group: str | None
    runs: int
    """How many have shown its health."""
    rated_capacity_ah: float
    """By the model in its config."""
    capacity_ah: float | None
    resistance: float | None
    """As a ratio to that of the model that those runs used."""
    capacity_std_ah: float | None = None
    first_capacity_ah: float | None = None
    """By its first three, likewise."""


class PackPage(Schema):
    packs: list[Pack]
    next: str | None
    """Pass as `after` for the next page."""


class LogCapacity(Schema):
    id: int
    """As in a list of runs."""
    capacity_ah: float
    capacity_std_ah: float
    comparable: bool
    """False if the model's capacity has jumped since, so that this is on another scale than the latest."""


class RunCapacity(LogCapacity):
    run: int


class Capacity(Schema):
    """A pack's capacity over its runs."""

    runs: list[RunCapacity]
    logs: list[LogCapacity]
    """Empty unless they are asked for."""
    outlook: CapacityTrend | None
    """Null with no `level_ah`, with under five runs, and for an id that is not one pack."""
