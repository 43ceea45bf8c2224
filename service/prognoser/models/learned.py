"""What earlier runs have taught beyond the curves, as a model carries it. Charge is in the model's capacities."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from prognoser.schema import NonNegative, Number, Positive, Schema

_Share = Annotated[Number, Field(ge=-10, le=10)]
_Std = Annotated[NonNegative, Field(le=10)]


class FirstHealth(Schema):
    """What is expected of a battery before its run starts, as ratios to the model's capacity and resistance."""

    capacity: Annotated[Number, Field(ge=0.1, le=10)]
    capacity_std: Annotated[NonNegative, Field(le=1)]
    resistance: Annotated[Number, Field(ge=0.1, le=100)]
    resistance_std: Annotated[NonNegative, Field(le=100)]
    correlation: Annotated[Number, Field(ge=-1, le=1)] = 0.0


class Opening(Schema):
    """How a run's load up to some point compares with its load from there on, as the logarithm of their ratio."""

    used: _Std
    """The charge drawn by that point."""
    excess: _Share
    """Positive early in a flight, which opens with a climb."""
    std: _Std


class UsualPeak(Schema):
    """Peaks of one height."""

    height: Annotated[NonNegative, Field(le=1000)]
    """Above the mean load, in standard deviations of the load."""
    hold_s: Positive
    period_s: Positive


class UsualLoad(Schema):
    """One modelled cell's load on the usual job."""

    power_w: Positive
    """The median of a run's mean."""
    voltage_v: Annotated[Positive, Field(ge=1e-3)]
    """Turns that into a current, for a run that sends currents."""
    std: Annotated[Positive, Field(ge=1e-6, le=10)]
    """Of the logarithm of a run's mean."""
    swing: Annotated[Positive, Field(le=1000)]
    """The load's standard deviation within a run, over its mean."""
    openings: list[Opening] = Field(min_length=1, max_length=32, fail_fast=True)
    peaks: list[UsualPeak] = Field(max_length=8, fail_fast=True)
    """From the highest and rarest down."""

    @model_validator(mode="after")
    def _openings_are_in_order(self) -> Self:
        if any(later.used <= earlier.used for earlier, later in pairwise(self.openings)):
            raise ValueError("the openings' used must rise")
        return self


class Shift(Schema):
    """The weights in a sum that is added to the charge left. `prediction.calibration` defines what each weighs."""

    constant: _Share = 0.0
    share_left: _Share = 0.0
    share_left_squared: _Share = 0.0
    left: _Share = 0.0
    unsettled: _Share = 0.0
    by_deepest_dip: _Share = 0.0
    by_usual_dip: _Share = 0.0


class Calibration(Schema):
    """How the charge that was really left has compared with the prediction."""

    shift: Shift = Shift()
    most_shift: _Share = 0.0
    """The sum counts up to this, so that it lends no hope to a run unlike any before."""
    state_scale: _Std = 1.0
    """A factor on the spread that comes from the battery's state."""
    load_scale: _Std = 1.0
    """A factor on the spread that comes from a learned load."""
    usual_state_std: _Std = 10.0
    usual_load_std: _Std = 10.0
    """The widest that those two spreads usually are, against the charge left. What is beyond that is not scaled."""
    usual_shortfall: _Std = 10.0
    """How far the filter's estimate for a far-off battery usually lies under its main one. More is believed."""
    error_of_left: _Std = 0.0
    error: _Std = 0.0
    """Two further standard deviations: one in proportion to the charge left, and one that is not."""
    lower_scale: _Std = 1.0
    upper_scale: _Std = 1.0
    """Factors on all that spread, for each side of the median."""
    surplus: _Share = 0.0
    """What this battery has given beyond the others with the same readings. A weak cell makes it negative."""
    surplus_std: _Std = 0.0
    unseen_std: _Std = 0.0
    """The doubt about where the discharge ends, while no run has gone that far."""


class Learned(Schema):
    """What earlier runs have taught, beyond the curves."""

    health: FirstHealth | None = None
    usual_load: UsualLoad | None = None
    under_learned_load: Calibration | None = None
    under_stated_load: Calibration | None = None
    """For every other kind of load. It comes from replaying each run's true load, so it holds no error of the load."""
