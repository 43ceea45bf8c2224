"""A battery's config, as users write it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from prognoser.loads.specs import Home, LearnedLoad, Load
from prognoser.models.specs import ModelSpec
from prognoser.schema import NonNegative, Number, Positive, Schema

MAX_CELLS = 512
# For the ids of batteries and the names of groups.
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
# A run's filter cannot go on once one of these has changed.
FILTER_FIELDS = ("model", "series", "parallel", "initial_soc", "discharge_sign", "estimator", "tolerances")

Method = Literal[
    "inverse_form", "form", "fosm", "unscented", "monte_carlo", "latin_hypercube", "stratified", "importance"
]
Probability = Annotated[float, Field(strict=True, ge=1e-6, le=1 - 1e-6)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
_CovarianceRow = Annotated[
    list[Annotated[float, Field(strict=True, ge=-1e24, le=1e24)]], Field(max_length=64, fail_fast=True)
]


class PredictionSettings(Schema):
    """When and how to predict."""

    every_s: Annotated[Positive, Field(ge=0.1)] = 100.0
    """Telemetry time between predictions."""
    method: Method = "inverse_form"
    confidence: Annotated[float, Field(strict=True, gt=0, le=0.99999)] = 0.9
    """The probability between the lower and the upper bound."""
    probabilities: list[Probability] = Field(default_factory=list, max_length=200, fail_fast=True)
    """Quantiles to report beside the bounds and the median."""
    horizon_s: Annotated[Positive, Field(ge=1, le=1e9)] = 604_800.0
    """How far to look ahead. A bound past it is null."""
    samples: Annotated[StrictInt, Field(ge=10, le=1_000_000)] | None = None
    """For the sampling methods and the fallback. Default: 2,000, or fewer on a very long plan."""
    seed: Annotated[StrictInt, Field(ge=0, lt=2**63)] = 0
    verify: StrictBool | None = None
    """Check the bounds against sampling, and fall back where they disagree. Default: on for stepped plans."""

    @property
    def tail(self) -> float:
        """The probability under the lower bound."""
        return round((1 - self.confidence) / 2, 12)


class Tolerances(Schema):
    """How far this battery and its sensors may be from the model, as standard deviations. Default: the model's."""

    capacity: Annotated[Fraction, Field(le=0.5)] | None = None
    """As a fraction of the model's capacity."""
    resistance: Fraction | None = None
    """As a fraction of the model's resistance."""
    voltage_noise_v: Annotated[Positive, Field(ge=1e-6, le=100)] | None = None
    """Noise on one modelled cell's voltage, new with each sample."""
    model_error_v: Annotated[NonNegative, Field(le=100)] | None = None
    """Error in one modelled cell's voltage that persists from sample to sample."""
    cell_correlation: Annotated[Fraction, Field(le=0.95)] | None = None
    """The share of each cell's uncertainty that all cells have in common: 0.9 if tracked, 0 if given as `cells`."""


class AlertSettings(Schema):
    """When to raise an alert."""

    reserve_s: Positive | None = None
    """Alert when the lower bound falls under this."""
    min_completion_probability: Annotated[Fraction, Field(gt=0)] | None = None
    """Alert when the chance of finishing the plan falls under this."""
    silent_s: Positive | None = None
    """Alert when a discharging battery is not heard from for this long, by the service's clock."""

    @property
    def are_set(self) -> bool:
        """With a reserve or a chance, a battery is also alerted at its cut-off, on a surprise and when distrusted."""
        return self.reserve_s is not None or self.min_completion_probability is not None


class BatteryConfig(Schema):
    """Telemetry and loads are the pack's; `cutoff_v` is one modelled cell's."""

    model: ModelSpec
    """A preset's name, a preset with changed parameters, or the content of a model file."""
    series: Annotated[StrictInt, Field(ge=1, le=1000)] = 1
    """Modelled cells in a string. A model fitted to a whole pack is one modelled cell."""
    parallel: Annotated[StrictInt, Field(ge=1, le=1000)] = 1
    """Strings, which share the load equally."""
    cutoff_v: Positive | None = None
    """Default: the model's."""
    cutoff_for_s: Annotated[NonNegative, Field(le=3600)] = 0.0
    """A dip counts as the cut-off only once it has lasted this long."""
    initial_soc: Fraction | None = None
    """Default: found from the first voltages."""
    discharge_sign: Literal["positive", "negative"] = "positive"
    """The sign of discharge in telemetry. In `load`, discharge is always positive."""
    estimator: Literal["ukf", "filterpy"] = "ukf"
    """The compiled filter, or the same filter on filterpy, which is far slower."""
    load: Load = LearnedLoad()
    """The load to come."""
    home: Home | None = None
    """With this, a prediction says what the way home takes, and when to turn back."""
    prediction: PredictionSettings = PredictionSettings()
    tolerances: Tolerances = Tolerances()
    alerts: AlertSettings = AlertSettings()
    group: Annotated[str, Field(strict=True, pattern=ID_PATTERN)] | None = None
    """The group that this battery shares its config and its learning with."""
    same_pack: StrictBool = True
    """True: the id is one pack, whose health carries over between runs. False: it is a vehicle that gets any pack."""
    runs: Literal["auto", "manual"] = "manual"
    """With `auto`, a recharge, a swap or a restarted clock ends a run. In a group the default is `auto`."""

    @model_validator(mode="before")
    @classmethod
    def _groups_run_by_themselves(cls, fields: Any) -> Any:
        return {"runs": "auto"} | fields if isinstance(fields, dict) and fields.get("group") else fields


class StateEstimate(Schema):
    """One modelled cell's state, as a normal distribution. The covariance may be singular."""

    names: list[str] = Field(max_length=64, fail_fast=True)
    mean: list[Number] = Field(max_length=64, fail_fast=True)
    covariance: list[_CovarianceRow] = Field(max_length=64, fail_fast=True)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        size = len(self.names)
        if len(set(self.names)) != size:
            raise ValueError("names must all differ")
        if len(self.mean) != size or len(self.covariance) != size or any(len(r) != size for r in self.covariance):
            raise ValueError(f"{size} names need {size} means and a {size} by {size} covariance")
        return self


class StatedConfig(BatteryConfig):
    """A config with the state to predict from: `state`, `cells`, or else `initial_soc` at rest."""

    state: StateEstimate | None = None
    cells: list[StateEstimate] | None = Field(default=None, max_length=MAX_CELLS, fail_fast=True)
    """A state for each of the series × parallel cells."""
    process_noise: dict[str, NonNegative] = Field(default_factory=dict, max_length=64)
    """Variance a second, by state name."""
