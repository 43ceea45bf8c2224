"""What earlier runs have taught of a vehicle's motion, as a model carries it. Powers are the whole pack's."""

from typing import Annotated, Self

from pydantic import Field, StrictInt, model_validator

from prognoser.schema import NonNegative, Positive, Schema

# The numbers of features in `motion/features.py` and in `motion/pace.py`.
POWER_COUNT, PACE_COUNT = 16, 9

_Value = Annotated[float, Field(strict=True, ge=-1e40, le=1e40)]
_Row = Annotated[list[_Value], Field(max_length=POWER_COUNT, fail_fast=True)]


class Weights(Schema):
    """A regression's weights for a run to come, as a normal distribution."""

    mean: _Row
    covariance: list[_Row] = Field(max_length=POWER_COUNT, fail_fast=True)
    noise: Annotated[_Value, Field(gt=0)]
    """The variance that a second of motion adds."""

    def has_size(self, size: int) -> bool:
        return {len(self.mean), len(self.covariance), *map(len, self.covariance)} == {size}


class Miss(Schema):
    """How what came true has compared with what the weights said."""

    bias: Annotated[float, Field(strict=True, ge=-3, le=3)] = 0.0
    """The logarithm of their ratio."""
    scale: Annotated[Positive, Field(le=10)] = 1.0
    """A factor on the deviation."""


class WayCalibration(Schema):
    """For one kind of way."""

    power: Miss = Miss()
    time: Miss = Miss()


class MotionCosts(Schema):
    """What motion costs in energy and in time."""

    runs: Annotated[StrictInt, Field(ge=0)]
    usual_w: Positive
    usual_mps: Annotated[list[Positive | None], Field(min_length=3, max_length=3)]
    """On the level, climbing and descending. Null for what was never seen."""
    extremes: Annotated[list[NonNegative], Field(min_length=4, max_length=4)]
    """The highest airspeed, rate of climb, rate of descent and payload that were seen."""
    power: Weights
    pace: Weights
    to_finish: WayCalibration = WayCalibration()
    to_home: WayCalibration = WayCalibration()

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        if not (self.power.has_size(POWER_COUNT) and self.pace.has_size(PACE_COUNT)):
            raise ValueError(f"power needs {POWER_COUNT} weights and pace {PACE_COUNT}, each with its covariance")
        return self
