"""The ways to describe a future load. Loads are the pack's, and discharge is positive."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, WrapSerializer, model_validator

from prognoser.schema import Number, Positive, Schema
from prognoser.uncertainty.distributions import Distribution, Lognormal, Normal, Uniform

MAX_SEGMENTS = 100_000

# Steps that `packing` has packed are written out as the list that they stand for.
_AS_LIST = WrapSerializer(lambda steps, write: write(list(steps)))


def _require_positive(name: str, value: Distribution) -> None:
    match value:
        case Normal():
            positive = value.mean > 0 and (value.max is None or value.max > 0)
        case Uniform():
            positive = value.min >= 0 and value.max > 0
        case Lognormal():
            positive = True
        case _:
            positive = value > 0
    if not positive:
        raise ValueError(f"{name} must be more than 0")


class Level(Schema):
    """A load level, as power or as current."""

    power_w: Distribution | None = None
    current_a: Distribution | None = None

    @model_validator(mode="after")
    def _has_one_unit(self) -> Self:
        if (self.power_w is None) == (self.current_a is None):
            raise ValueError("give either power_w or current_a")
        return self


class LearnedLoad(Schema):
    """The future is like this run so far, in its mean and in its peaks."""

    kind: Literal["learned"] = "learned"


class WindowLoad(Schema):
    """A constant load with the mean and deviation of recent samples (Daigle and Sankararaman 2013)."""

    kind: Literal["window"] = "window"
    window_s: Annotated[Positive, Field(ge=1e-3)] | None = 500.0
    """How far to look back; null for the whole run."""


class ConstantLoad(Level):
    """One level until the end."""

    kind: Literal["constant"] = "constant"


class Segment(Level):
    """One level for a time."""

    duration_s: Distribution

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        _require_positive("duration_s", self.duration_s)
        return self


class SegmentsLoad(Schema):
    """Levels one after another."""

    kind: Literal["segments"] = "segments"
    segments: Annotated[list[Segment], _AS_LIST] = Field(min_length=1, max_length=MAX_SEGMENTS, fail_fast=True)
    start_s: Number | None = None
    """When the first segment starts, in telemetry time. Default: when the plan is set, or the run's first sample."""
    repeat: StrictBool = False
    """Start over after the last segment, with new draws. Otherwise the last level goes on."""


class Leg(Level):
    """The way to one waypoint."""

    distance_m: Distribution
    speed_mps: Annotated[Positive, Field(ge=1e-6)]

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        _require_positive("distance_m", self.distance_m)
        return self


class WaypointsLoad(Schema):
    """A route. Samples may carry `leg` and `leg_distance_m`; without them, progress is reckoned from time."""

    kind: Literal["waypoints"] = "waypoints"
    legs: Annotated[list[Leg], _AS_LIST] = Field(min_length=1, max_length=MAX_SEGMENTS, fail_fast=True)


Load = Annotated[LearnedLoad | WindowLoad | ConstantLoad | SegmentsLoad | WaypointsLoad, Field(discriminator="kind")]
