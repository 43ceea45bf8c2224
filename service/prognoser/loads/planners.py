"""How each kind of load makes its plan. A new kind needs a spec in `specs.py` and a planner here, and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, assert_never

import numpy as np

from prognoser.loads.history import DURATION, LoadHistory
from prognoser.loads.plan import Plan, Steps
from prognoser.loads.specs import (
    ConstantLoad,
    LearnedLoad,
    Level,
    Load,
    RouteLoad,
    SegmentsLoad,
    WaypointsLoad,
    WindowLoad,
)
from prognoser.loads.usual import Job, learned_plan
from prognoser.loads.window import window_plan
from prognoser.schema import ConfigError
from prognoser.uncertainty.marginals import Marginals

# A shorter step would be lost to rounding when it is added to the time.
_SHORTEST_STEP_S = 1e-6


class Wiring(NamedTuple):
    """How many cells share the pack's load."""

    series: int
    parallel: int


class Position(NamedTuple):
    """Where on its route the vehicle last said that it was, and when."""

    leg: float
    distance_m: float
    time_s: float


class RunSoFar(NamedTuple):
    """What a run's telemetry says about the load to come."""

    time_s: float | None
    """The time of the newest sample, or None before the first."""
    load_set_s: float
    """When the load was set, or else the time of the run's first sample."""
    position: Position | None
    history: LoadHistory
    available: float
    """Roughly what the weakest cell has left, in the unit of the history's load times seconds."""
    job: Job
    """What earlier runs say of the load, if the model carries that."""

    @property
    def has_load(self) -> bool:
        return bool(self.history.count > 0 or self.history.pause[DURATION] > 0)


class Planner(ABC):
    """One battery's load, checked once and ready to give one cell's plan at any time."""

    whole: Plan | None = None
    """The plan from its first step, or None for a load that comes from telemetry."""
    is_learned = False
    """Whether the plan is the product's own guess, so that a calibration answers for the load's error too."""
    start_s: float | None = None
    """When that plan starts, if the load says so itself."""
    follows_legs: bool = False
    """Whether its steps are the legs that samples report."""

    @abstractmethod
    def remaining(self, run: RunSoFar) -> Plan | None:
        """The plan from the newest sample on, or None while the telemetry is too little to make one."""

    def from_time_zero(self) -> Plan | None:
        """The plan for a prediction with no telemetry, or None if this load needs some."""
        return self.whole


def planner_for(load: Load, wiring: Wiring) -> Planner:
    """Raises `ConfigError` for a load that cannot be planned."""
    match load:
        case LearnedLoad():
            return LEARNED
        case WindowLoad():
            return _Window(load)
        case ConstantLoad():
            return _Constant(load, wiring)
        case SegmentsLoad():
            return _Segments(load, wiring)
        case WaypointsLoad() if any(leg.is_given for leg in load.legs):
            return _Waypoints(load, wiring)
        case WaypointsLoad() | RouteLoad():
            # The run's own load gives the peaks, and stands in while the route's power is unknown.
            return LEARNED
        case _:
            assert_never(load)


class _Learned(Planner):
    is_learned = True

    def remaining(self, run: RunSoFar) -> Plan | None:
        return learned_plan(run.history, run.available, run.job) if run.has_load else None


LEARNED = _Learned()


class _Window(Planner):
    def __init__(self, load: WindowLoad) -> None:
        self._window_s = load.window_s

    def remaining(self, run: RunSoFar) -> Plan | None:
        return window_plan(run.history, self._window_s) if run.has_load else None


class _Stated(Planner):
    whole: Plan

    def remaining(self, run: RunSoFar) -> Plan:
        """A vehicle that draws more than its plan is expected to go on so. To count on less would be hopeful."""
        return self._as_stated(run).times(max(float(run.history.adherence.ratio), 1.0))

    @abstractmethod
    def _as_stated(self, run: RunSoFar) -> Plan: ...


class _Constant(_Stated):
    def __init__(self, load: ConstantLoad, wiring: Wiring) -> None:
        is_power, level = _cell_levels([load], wiring)
        self.whole = Plan.steady(level, is_power)

    def _as_stated(self, run: RunSoFar) -> Plan:
        return self.whole


class _Segments(_Stated):
    def __init__(self, load: SegmentsLoad, wiring: Wiring) -> None:
        segments = list(load.segments)
        is_power, levels = _cell_levels(segments, wiring)
        steps = _checked_steps(Marginals.of(segment.duration_s for segment in segments), levels)
        self.whole = Plan(is_power, cycle=steps) if load.repeat else Plan(is_power, lead=steps, has_end=True)
        self.start_s = load.start_s

    def _as_stated(self, run: RunSoFar) -> Plan:
        if run.time_s is None:
            return self.whole
        return self.whole.after(run.time_s - (run.load_set_s if self.start_s is None else self.start_s))

    def from_time_zero(self) -> Plan:
        return self.whole.after(-self.start_s) if self.start_s else self.whole


class _Waypoints(_Stated):
    follows_legs = True

    def __init__(self, load: WaypointsLoad, wiring: Wiring) -> None:
        legs = list(load.legs)
        if load.start_s is not None:
            raise ConfigError("load.start_s", "is only for legs that give no power")
        is_power, levels = _cell_levels(legs, wiring)
        self._speeds_mps = np.array([leg.speed_mps for leg in legs])
        durations_s = Marginals.of(leg.distance_m for leg in legs).times(1 / self._speeds_mps)
        self.whole = Plan(is_power, lead=_checked_steps(durations_s, levels), has_end=True)

    def _as_stated(self, run: RunSoFar) -> Plan:
        route, legs = self.whole, self.whole.lead
        if run.time_s is None:
            return route
        # The number after the last leg's says that the vehicle has arrived. A higher one is from another route.
        if run.position is None or run.position.leg > len(legs):
            return route.after(run.time_s - run.load_set_s)
        if run.position.leg == len(legs):
            return route.within(len(legs), 0.0)
        leg, silent_s = int(run.position.leg), run.time_s - run.position.time_s
        on_leg_s = run.position.distance_m / float(self._speeds_mps[leg]) + silent_s
        # A recent report is believed even if the leg runs long. From an old one, the vehicle is reckoned onwards.
        if silent_s < legs.durations_s.medians[leg] / 2:
            return route.within(leg, on_leg_s)
        return route.after(legs.start_s(leg) + on_leg_s)


def _cell_levels(steps: Sequence[Level], wiring: Wiring) -> tuple[bool, Marginals]:
    """Whether the pack's levels are power, and one cell's share of each."""
    is_power = steps[0].power_w is not None
    levels = [level for step in steps if (level := step.power_w if is_power else step.current_a) is not None]
    if len(levels) < len(steps):
        raise ConfigError("load", "give every step as power_w, or every step as current_a")
    return is_power, Marginals.of(levels).times(1 / (wiring.series * wiring.parallel if is_power else wiring.parallel))


def _checked_steps(durations_s: Marginals, levels: Marginals) -> Steps:
    if durations_s.medians.min() < _SHORTEST_STEP_S:
        raise ConfigError("load", "every step must take at least a microsecond")
    return Steps(durations_s, levels)
