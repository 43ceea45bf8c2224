"""What the product says about a battery. Unknown is None, never 0 or NaN."""

from typing import Any, Literal

from pydantic import model_validator

from prognoser.battery.config import Method, StateEstimate
from prognoser.schema import Schema

Reason = Literal["schedule", "cutoff", "fault", "surprise", "reserve", "clock", "plan", "turn_back"]


class Notice(Schema):
    """A warning. The message says what to do."""

    code: str
    message: str


class Quantile(Schema):
    """The RUL that is undercut with the given probability."""

    probability: float
    rul_s: float | None
    """Null past the horizon."""
    converged: bool


class Bounds(Schema):
    """At the prediction's confidence."""

    lower: float
    median: float
    upper: float


class Cost(Schema):
    """What a way takes from now."""

    energy_wh: Bounds
    time_s: Bounds


class Prediction(Schema):
    """Bounds on the remaining useful life (RUL), counted from `time_s`."""

    time_s: float | None
    """Telemetry time of the sample predicted from; null where there is none."""
    status: Literal["ok", "depleted", "beyond_horizon", "unknown"]
    """With `unknown`, every number is null and a warning gives the reason."""
    method: Method
    """What produced the numbers."""
    confidence: float
    rul_lower_s: float | None = None
    rul_median_s: float | None = None
    rul_upper_s: float | None = None
    rul_mean_s: float | None = None
    rul_std_s: float | None = None
    quantiles: tuple[Quantile, ...] = ()
    importance: dict[str, float] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Shares of the spread: `state`, `parameters`, `load`, `route` and `process_noise`, where uncertain."""
    completion_probability: float | None = None
    """The chance of outlasting a plan that has an end."""
    weakest_cell: int | None = None
    """Index into `cell_voltages_v` of the cell most likely to end the discharge."""
    evaluations: int = 0
    """Simulations to the cut-off that this took."""
    warnings: tuple[Notice, ...] = ()
    trusted: bool = True
    """False if the status is `unknown`, or a warning says not to rely on the bounds."""
    provisional: bool = False
    """True while a learned load may be only a take-off climb. The bounds are then likely too short."""
    reason: Reason = "schedule"
    """Why it was made: on its schedule, or between two of those because of news."""
    corrections: tuple[str, ...] = ()
    """What was applied beside `method`, such as `line_sampling` and `calibration`."""
    to_finish: Cost | None = None
    """For a route whose power is learned. This and the rest are null where they are unknown or not asked for."""
    finish_soc: Bounds | None = None
    """The state of charge at the route's end."""
    next_point: int | None = None
    """Index of the point or the leg that the vehicle is heading for. After the last, their number."""
    longest_wait_s: float | None = None
    """For a what-if with `wait_at`: how much longer the vehicle may wait there and still finish."""
    to_home: Cost | None = None
    """If the vehicle turns now, here and in the next two."""
    home_soc: Bounds | None = None
    home_probability: float | None = None
    """The chance of getting home with the reserve."""
    turn_back_s: float | None = None
    """How much longer it may go on and still get home, as surely as the lower bound holds. 0 is now."""
    home_importance: dict[str, float] | None = None
    """Like `importance`, for `turn_back_s`."""

    @model_validator(mode="before")
    @classmethod
    def _unknown_is_not_trusted(cls, fields: Any) -> Any:
        return fields | {"trusted": False} if isinstance(fields, dict) and fields.get("status") == "unknown" else fields


class Chance(Schema):
    """The chance that the RUL is below a given time."""

    time_s: float | None
    rul_s: float
    probability: float | None
    method: Method
    evaluations: int = 0
    warnings: tuple[Notice, ...] = ()


class Band(Schema):
    """Bounds and median at each of a forecast's times."""

    lower: list[float]
    median: list[float]
    upper: list[float]


class Forecast(Schema):
    """Predicted pack voltage and charge. A discharge that has ended stays at the cut-off. Empty if unknown."""

    time_s: list[float]
    """Telemetry time."""
    confidence: float
    cutoff_v: float
    """The pack's: one cell's cut-off times `series`."""
    voltage_v: Band
    soc: Band
    warnings: tuple[Notice, ...] = ()


class Health(Schema):
    """Capacity and resistance as ratios to the model's, with standard deviations."""

    capacity: float
    capacity_std: float
    capacity_ah: float
    """Of the pack, or of the cell in a list of cells."""
    resistance: float
    resistance_std: float


class CellStatus(Schema):
    """One measured cell of a pack."""

    voltage_v: float | None
    soc: float
    health: Health
    state: StateEstimate


class Status(Schema):
    """What the filter knows now."""

    time_s: float | None
    voltage_v: float | None
    """The pack's last accepted voltage."""
    current_a: float | None
    """Discharge is positive, here and in `power_w`."""
    power_w: float | None
    cutoff_v: float
    """The pack's: one cell's cut-off times `series`."""
    soc: float | None
    """State of charge, 0 to 1. This, `health` and `state` are the weakest cell's where cells are measured."""
    soc_std: float | None
    health: Health | None
    state: StateEstimate | None
    cells: list[CellStatus] | None
    weakest_cell: int | None
    warnings: tuple[Notice, ...]
