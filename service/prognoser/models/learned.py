"""What earlier runs have taught beyond the curves, as a model carries it. Charge is in the model's capacities."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from prognoser.models.motion import MotionCosts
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
    """The medians of the model's two errors. `prediction.calibration` defines what each weight multiplies."""

    constant: _Share = 0.0
    """Added to the state of charge."""
    margin_v: Number = 0.0
    """Added to the cut-off, along with the next three times the voltages that they weigh."""
    by_deepest_dip: _Share = 0.0
    by_usual_dip: _Share = 0.0
    by_peak: _Share = 0.0
    share_left: _Share = 0.0
    share_left_squared: _Share = 0.0
    left: _Share = 0.0
    unsettled: _Share = 0.0
    """Only files of version 2 set these four. They count as they did halfway through a run."""

    @property
    def of_voltage(self) -> tuple[float, float, float, float]:
        return self.margin_v, self.by_deepest_dip, self.by_usual_dip, self.by_peak

    @property
    def of_charge(self) -> float:
        return self.constant + (self.share_left + self.left) / 2 + self.share_left_squared / 4


class Calibration(Schema):
    """How the ends of earlier runs have compared with their predictions."""

    shift: Shift = Shift()
    state_scale: _Std = 1.0
    """A factor on the spread that comes from the battery's state."""
    load_scale: _Std = 1.0
    """A factor on the spread that comes from a learned load."""
    error_v: NonNegative = 0.0
    """The deviation of the error in voltage."""
    error_of_left: _Std = 0.0
    error: _Std = 0.0
    """Two deviations of the error in the state of charge: one in proportion to what is left, and one that is not."""
    lower_scale: _Std = 1.0
    upper_scale: _Std = 1.0
    """Factors on all that spread, which follow the misses of each bound."""
    opening_scale: _Std = 1.0
    closing_scale: _Std = 1.0
    """Two more for the lower bound, which act near a run's start and near its end, and follow the misses there."""
    usual_shortfall: _Std = 10.0
    """How far the filter's estimate for a far-off battery usually lies under its main one. More is believed."""
    surplus: _Share = 0.0
    """What this battery has given beyond the others with the same readings. A weak cell makes it negative."""
    surplus_std: _Std = 0.0
    seen_soc: Number | None = None
    """The state of charge down to which the group's runs have shown the curve. Null for none."""
    unseen_std: _Std = 0.0
    """The most doubt that the stretch under `seen_soc` can add."""
    ends: NonNegative | None = None
    """How many runs it rests on. One that stopped far from the cut-off counts for a part of one."""
    most_shift: _Share = 0.0
    usual_state_std: _Std = 10.0
    usual_load_std: _Std = 10.0
    """Only files of version 2 set these three limits, which have no effect."""

    @property
    def unseen_under_soc(self) -> float:
        return 1.0 if self.seen_soc is None else self.seen_soc

    @property
    def supported_confidence(self) -> float | None:
        """From n ends, nothing can be said of a tail that is smaller than 1 / (n + 1)."""
        return None if self.ends is None else max(1 - 2 / (self.ends + 1), 0.0)


class Learned(Schema):
    """What earlier runs have taught, beyond the curves."""

    health: FirstHealth | None = None
    usual_load: UsualLoad | None = None
    under_learned_load: Calibration | None = None
    under_stated_load: Calibration | None = None
    """For every other kind of load. It comes from replaying each run's true load, so it holds no error of the load."""
    motion: MotionCosts | None = Field(default=None, exclude_if=lambda motion: motion is None)
