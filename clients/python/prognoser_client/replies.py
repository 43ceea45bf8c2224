"""What the service says, as frozen values. Unknown is None, never 0."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

from prognoser_client.errors import ServiceError


@dataclass(frozen=True, kw_only=True)
class Reply:
    """`raw` is the whole JSON object, with any fields that a newer service has added."""

    raw: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Notice(Reply):
    """A warning. The message says what to do."""

    code: str
    message: str


@dataclass(frozen=True, kw_only=True)
class Quantile(Reply):
    """The remaining time that is undercut with the given probability; None past the horizon."""

    probability: float
    rul_s: float | None
    converged: bool


@dataclass(frozen=True, kw_only=True)
class Bounds(Reply):
    """At the prediction's confidence."""

    lower: float
    median: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Cost(Reply):
    """What a way takes from now."""

    energy_wh: Bounds
    time_s: Bounds


@dataclass(frozen=True, kw_only=True)
class Prediction(Reply):
    """Bounds on the remaining useful life (RUL), counted from `time_s`. Printing one gives a line for people."""

    battery: str | None = None
    run: int | None = None
    sequence: int | None = None
    revision: int | None = None
    time_s: float | None
    status: str
    method: str
    confidence: float
    rul_lower_s: float | None = None
    rul_median_s: float | None = None
    rul_upper_s: float | None = None
    rul_mean_s: float | None = None
    rul_std_s: float | None = None
    quantiles: tuple[Quantile, ...] = ()
    importance: Mapping[str, float] = field(default_factory=dict)
    completion_probability: float | None = None
    weakest_cell: int | None = None
    evaluations: int = 0
    warnings: tuple[Notice, ...] = ()
    trusted: bool = True
    provisional: bool = False
    reason: str = "schedule"
    corrections: tuple[str, ...] = ()
    to_finish: Cost | None = None
    finish_soc: Bounds | None = None
    next_point: int | None = None
    longest_wait_s: float | None = None
    to_home: Cost | None = None
    home_soc: Bounds | None = None
    home_probability: float | None = None
    turn_back_s: float | None = None
    home_importance: Mapping[str, float] | None = None

    def __str__(self) -> str:
        when = "" if self.time_s is None else f"at {self.time_s:6.0f} s: "
        if self.status not in ("ok", "beyond_horizon"):
            return when + self.status
        lower, median, upper = map(_duration, (self.rul_lower_s, self.rul_median_s, self.rul_upper_s))
        line = f"{when}time left {median}, {100 * self.confidence:g}% bounds {lower} to {upper}"
        if self.turn_back_s is None:
            return line
        return f"{line}; turn back {f'in {_duration(self.turn_back_s)}' if self.turn_back_s >= 1 else 'now'}"


def _duration(seconds: float | None) -> str:
    # Rounded down, so that no bound is shown as later than it is.
    return "beyond the horizon" if seconds is None else "{} min {:02} s".format(*divmod(int(seconds), 60))


@dataclass(frozen=True, kw_only=True)
class Alert(Reply):
    """An alert being raised (`active`) or cleared, by the prediction numbered `sequence` or by a silence."""

    battery: str
    run: int
    sequence: int
    time_s: float | None
    code: str
    active: bool
    value: float | None = None
    threshold: float | None = None
    message: str


@dataclass(frozen=True, kw_only=True)
class Receipt(Reply):
    """What became of the samples sent. `predictions` is filled only with `wait=True`."""

    accepted: int = 0
    duplicates: int = 0
    late: int = 0
    predictions: tuple[Prediction, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _Summary(Reply):
    run: int
    samples: int
    group: str | None = None
    time_s: float | None = None
    soc: float | None = None
    voltage_v: float | None = None
    power_w: float | None = None
    last_received_age_s: float | None = None
    warnings: tuple[Notice, ...] = ()
    alerts: tuple[Alert, ...] = ()
    acknowledged_sequence: int = 0
    phase: str | None = None


@dataclass(frozen=True, kw_only=True)
class State(_Summary):
    """A battery's newest readings, as a subscription sends them."""

    battery: str


@dataclass(frozen=True, kw_only=True)
class BatterySummary(_Summary):
    """One row of the fleet. `prediction` is the latest of the current run."""

    id: str
    prediction: Prediction | None = None


@dataclass(frozen=True, kw_only=True)
class Health(Reply):
    """Capacity and resistance as ratios to the model's, with standard deviations."""

    capacity: float
    capacity_std: float
    capacity_ah: float
    resistance: float
    resistance_std: float


@dataclass(frozen=True, kw_only=True)
class Cell(Reply):
    """One measured cell of a pack."""

    voltage_v: float | None
    soc: float
    health: Health
    state: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Battery(BatterySummary):
    """All that is known of a battery now. `config` and `state` can be sent back as they are."""

    config: Mapping[str, Any]
    pending_predictions: int
    revision: int | None = None
    overrides: Mapping[str, Any] | None = None
    config_waits_for_next_run: bool = False
    is_copy: bool = False
    cutoff_v: float
    rated_capacity_ah: float | None = None
    current_a: float | None = None
    soc_std: float | None = None
    health: Health | None = None
    state: Mapping[str, Any] | None = None
    cells: tuple[Cell, ...] | None = None
    weakest_cell: int | None = None


@dataclass(frozen=True, kw_only=True)
class Deleted(Reply):
    """A battery has left the fleet."""

    battery: str


@dataclass(frozen=True, kw_only=True)
class Chance(Reply):
    """The chance that less than `rul_s` is left at `time_s`."""

    time_s: float | None
    rul_s: float
    probability: float | None
    method: str
    evaluations: int = 0
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Band(Reply):
    """Bounds and median at each of a forecast's times."""

    lower: tuple[float, ...]
    median: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Forecast(Reply):
    """Predicted pack voltage and charge, at each of `time_s`."""

    time_s: tuple[float, ...]
    confidence: float
    cutoff_v: float
    voltage_v: Band
    soc: Band
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Model(Reply):
    """A battery model that the service knows by name."""

    name: str
    description: str
    cutoff_v: float
    capacity_ah: float
    state_names: tuple[str, ...]
    parameters: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Key(Reply):
    """A key for named batteries. Only one that was just made has the `key` itself."""

    id: int
    batteries: tuple[str, ...]
    name: str | None = None
    created_at: str
    key: str | None = field(default=None, repr=False)


R = TypeVar("R", bound=Reply)


def parse(kind: type[R], body: Any) -> R:
    """Build a reply from decoded JSON, passing over the fields that this client does not know."""
    known = [f for f in fields(kind) if f.name != "raw"]
    required = {f.name for f in known if f.default is MISSING and f.default_factory is MISSING}
    if not isinstance(body, dict) or not required <= body.keys():
        raise ServiceError(f"the reply is not a {kind.__name__}; is this the service's URL?")
    return kind(raw=body, **{f.name: _convert(f.type, body[f.name]) for f in known if f.name in body})


def _convert(kind: Any, value: Any) -> Any:
    if value is None:
        return None
    if isinstance(kind, UnionType):
        return _convert(get_args(kind)[0], value)
    if get_origin(kind) is tuple:
        return tuple(_convert(get_args(kind)[0], item) for item in value)
    return parse(kind, value) if isinstance(kind, type) and issubclass(kind, Reply) else value
