"""The ways to describe a future load. Loads are the pack's, and discharge is positive."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StrictBool, WrapSerializer, model_validator

from prognoser.schema import NonNegative, Number, Positive, Schema
from prognoser.uncertainty.distributions import Distribution, Lognormal, Normal, Uniform

MAX_SEGMENTS, MAX_POINTS = 100_000, 10_000

Speed = Annotated[Positive, Field(ge=1e-3, le=1e3)]
Wait = Annotated[NonNegative, Field(le=1e7)]
Payload = Annotated[NonNegative, Field(le=1e6)]
_Coordinate = Annotated[Number, Field(ge=-1e8, le=1e8)]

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

    is_optional: ClassVar[bool] = False

    power_w: Distribution | None = None
    current_a: Distribution | None = None

    @property
    def is_given(self) -> bool:
        return self.power_w is not None or self.current_a is not None

    @model_validator(mode="after")
    def _has_one_unit(self) -> Self:
        if None not in (self.power_w, self.current_a) or not (self.is_given or self.is_optional):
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
    """The way to one waypoint. If no leg gives its power, that comes from what motion is learned to cost."""

    is_optional = True

    distance_m: Distribution
    speed_mps: Annotated[Positive, Field(ge=1e-6)]
    climb_m: _Coordinate = Field(default=0.0, exclude_if=lambda climb_m: climb_m == 0)
    """Negative for a descent. It counts only where the leg gives no power."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        _require_positive("distance_m", self.distance_m)
        return self


class WaypointsLoad(Schema):
    """A route. Samples may carry `leg` and `leg_distance_m`; without them, progress follows the motion or the time."""

    kind: Literal["waypoints"] = "waypoints"
    legs: Annotated[list[Leg], _AS_LIST] = Field(min_length=1, max_length=MAX_SEGMENTS, fail_fast=True)
    start_s: Number | None = Field(default=None, exclude_if=lambda start_s: start_s is None)
    """As for a `route`. Only legs that give no power can have one."""


class Place(Schema):
    """In the frame of the samples: local, or on the Earth. With no height, it is at the height of the place before."""

    is_optional: ClassVar[bool] = False

    east_m: _Coordinate | None = None
    north_m: _Coordinate | None = None
    up_m: _Coordinate | None = None
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[Number, Field(ge=-180, le=180)] | None = None
    altitude_m: _Coordinate | None = None

    @property
    def is_given(self) -> bool:
        return self.east_m is not None or self.latitude_deg is not None

    @model_validator(mode="after")
    def _is_in_one_frame(self) -> Self:
        given = sum(each is not None for each in (self.east_m, self.north_m, self.latitude_deg, self.longitude_deg))
        is_whole = None not in (self.east_m, self.north_m) or None not in (self.latitude_deg, self.longitude_deg)
        is_left_out = self.is_optional and given == 0 and self.up_m is None and self.altitude_m is None
        if not ((given == 2 and is_whole) or is_left_out):
            raise ValueError("give either east_m and north_m, or latitude_deg and longitude_deg")
        if None not in (self.up_m, self.altitude_m):
            raise ValueError("give either up_m or altitude_m")
        if self.latitude_deg == 0 and self.longitude_deg == 0:
            raise ValueError("latitude 0 and longitude 0 is what a receiver gives before its first fix")
        return self


class Point(Place):
    """A place on a route."""

    speed_mps: Speed | None = None
    """On the way to it. Default: the route's, or else the usual for such a move."""
    wait_s: Wait = 0.0
    payload_kg: Payload | None = None
    """What is carried from this point on."""


class RouteLoad(Schema):
    """Places to go to in turn, from where the vehicle is. Its power comes from what motion is learned to cost."""

    kind: Literal["route"] = "route"
    points: Annotated[list[Point], _AS_LIST] = Field(min_length=1, max_length=MAX_POINTS, fail_fast=True)
    speed_mps: Speed | None = None
    """For the legs that give none, other than those straight up or down."""
    payload_kg: Payload | None = None
    """What is carried at the start. Default: as the samples say."""
    start_s: Number | None = None
    """The telemetry time from which it is followed, as in a log. Default: when it is set, or the run's first sample."""


class Home(Place):
    """How the vehicle goes home. With no place, home is where the run's first fix was."""

    is_optional = True

    way: Literal["straight", "retrace"] = "straight"
    """With `retrace`, it goes back along its own track."""
    speed_mps: Speed | None = None
    climb_mps: Speed | None = None
    descent_mps: Speed | None = None
    """Each of the three speeds is by default the usual one."""
    alternatives: list[Place] = Field(default_factory=list, max_length=100, fail_fast=True)
    """Other places that will do. The cheapest to reach is taken."""
    height_m: Annotated[NonNegative, Field(le=1e5)] | None = None
    """A vehicle that is lower than this above home climbs to it first."""
    wait_s: Wait = 0.0
    """How long it waits over home before it comes down."""
    landing_m: Annotated[NonNegative, Field(le=1e5)] = 0.0
    landing_mps: Speed | None = None
    """The last `landing_m` of the descent are at this speed."""
    reserve_s: Wait = 0.0
    reserve_ah: Annotated[NonNegative, Field(le=1e6)] = 0.0
    """What it must still be able to draw once it is home: for this long, and this much charge on top."""


Load = Annotated[
    LearnedLoad | WindowLoad | ConstantLoad | SegmentsLoad | WaypointsLoad | RouteLoad, Field(discriminator="kind")
]
