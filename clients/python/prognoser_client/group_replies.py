"""What the service says of groups and of ended runs. Unknown is None, never 0, and moments are ISO 8601 text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from prognoser_client.replies import Bounds, Health, Reply


@dataclass(frozen=True, kw_only=True)
class _Scores(Reply):
    early: float | None = None
    late: float | None = None
    accuracy: float | None = None
    interval_score: float | None = None
    usable: float | None = None
    opening: float | None = None
    closing: float | None = None
    proven: float | None = None
    used: float | None = None
    held: float | None = None


@dataclass(frozen=True, kw_only=True)
class RunScores(_Scores):
    """How one run's bounds fared. `early` is the share whose lower bound the battery did not reach."""

    predictions: int


@dataclass(frozen=True, kw_only=True)
class Period(_Scores):
    """The mean of each score over some runs."""

    runs: int
    runs_to_cutoff: int
    early_at_least: float | None = None
    early_at_most: float | None = None


@dataclass(frozen=True, kw_only=True)
class WayScores(Reply):
    """How the bounds on a route or a way home fared. `over` is the share that it took more energy than."""

    over: float
    under: float
    error: float
    timing: float


@dataclass(frozen=True, kw_only=True)
class WayRecord(WayScores):
    """The mean of each over the runs that took such a way."""

    runs: int


@dataclass(frozen=True, kw_only=True)
class TrackRecord(Period):
    """How the bounds fared over many runs, and in consecutive periods of them, oldest first."""

    trend: tuple[Period, ...] = ()
    rehearsal: Period | None = None
    """The runs that stopped short, each scored as if its lowest voltage had been the cut-off."""
    to_finish: WayRecord | None = None
    to_home: WayRecord | None = None


@dataclass(frozen=True, kw_only=True)
class Depth(Reply):
    """How deep a group's runs have gone, and what one supervised run to the cut-off would add to the lower bound."""

    share_seen: float
    charge_ah: float
    resting_voltage_v: float
    supervised_run_gain_s: float | None


@dataclass(frozen=True, kw_only=True)
class SpeedCost(Reply):
    """What one speed takes on the level, in still air, with no payload."""

    speed_mps: float
    power_w: Bounds
    wh_per_km: Bounds


@dataclass(frozen=True, kw_only=True)
class MotionTable(Reply):
    """What a group has learned that motion costs. None is what its runs have not shown."""

    runs: int = 0
    waiting_w: float | None = None
    speeds: tuple[SpeedCost, ...] = ()
    best_speed_mps: float | None = None
    climb_wh_per_m: float | None = None
    descent_wh_per_m: float | None = None
    payload_w_per_kg: float | None = None
    usual_speed_mps: float | None = None
    usual_climb_mps: float | None = None
    usual_descent_mps: float | None = None
    fastest_mps: float | None = None
    steepest_climb_mps: float | None = None


@dataclass(frozen=True, kw_only=True)
class Group(Reply):
    """Batteries that share a config and what their runs have taught."""

    name: str
    config: Mapping[str, Any]
    batteries: int
    revision: int
    runs: int
    pending_runs: int
    frozen: bool
    track_record: TrackRecord
    stale: bool = False
    """It should learn runs again, but is frozen or has lost their samples to retention."""


@dataclass(frozen=True, kw_only=True)
class Revision(Reply):
    """A state of a group's knowledge that it can be rolled back to."""

    revision: int
    runs: int
    made_at: str


@dataclass(frozen=True, kw_only=True)
class RunSummary(Reply):
    """What a run drew, the battery's health at its end, and how its bounds fared."""

    first_time_s: float | None = None
    last_time_s: float | None = None
    duration_s: float | None = None
    end_time_s: float | None = None
    charge_ah: float | None = None
    energy_wh: float | None = None
    reached_cutoff: bool = False
    health: Health | None = None
    scores: RunScores | None = None
    rehearsal: RunScores | None = None
    to_finish: WayScores | None = None
    to_home: WayScores | None = None


@dataclass(frozen=True, kw_only=True)
class EndedRun(Reply):
    """A battery's ended run, or one discharge of an uploaded log. Only a single run is fetched with its `config`."""

    id: int
    battery: str | None
    run: int | None
    log_name: str | None
    started_at: str | None
    ended_at: str
    ending: str
    samples: int
    summary: RunSummary | None
    revision: int | None
    group: str | None
    excluded: bool
    learning: str | None
    learned_in: int | None
    refusal: str | None
    gave_out: bool = False
    config: Mapping[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class LogReceipt(Reply):
    """The runs that an uploaded log became, and how it was read."""

    runs: tuple[EndedRun, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Discharge(Reply):
    """One discharge of a log, in the pack's terms."""

    samples: int
    duration_s: float
    charge_ah: float
    highest_v: float
    lowest_v: float


@dataclass(frozen=True, kw_only=True)
class LogPreview(Reply):
    """What a log shows of its battery, and how it was read."""

    discharges: tuple[Discharge, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Pack(Reply):
    """A pack's health over its latest runs. `resistance` is a ratio to its model's."""

    id: str
    group: str | None
    runs: int
    rated_capacity_ah: float
    capacity_ah: float | None
    resistance: float | None
    capacity_std_ah: float | None = None
    first_capacity_ah: float | None = None


@dataclass(frozen=True, kw_only=True)
class RunCapacity(Reply):
    """A pack's capacity at the end of one run."""

    run: int
    capacity_ah: float
    capacity_std_ah: float
    id: int | None = None
    comparable: bool = True


@dataclass(frozen=True, kw_only=True)
class LogCapacity(Reply):
    """The same for an uploaded log."""

    id: int
    capacity_ah: float
    capacity_std_ah: float
    comparable: bool


@dataclass(frozen=True, kw_only=True)
class CapacityTrend(Reply):
    """Where a pack's capacity stands, and how many more runs it has above `level_ah`. None is "not in sight"."""

    capacity_ah: float
    capacity_std_ah: float
    fade_ah_per_run: float
    level_ah: float
    confidence: float
    runs_left_lower: int | None
    runs_left_median: int | None
    runs_left_upper: int | None


@dataclass(frozen=True, kw_only=True)
class Capacity(Reply):
    """A pack's capacity over its runs."""

    runs: tuple[RunCapacity, ...]
    outlook: CapacityTrend | None
    logs: tuple[LogCapacity, ...] = ()
