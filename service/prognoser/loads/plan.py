"""Every future load comes down to this: steps of one cell's load, some of whose lengths and levels are uncertain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from prognoser.loads.specs import ConstantLoad, Level, Load, SegmentsLoad, WaypointsLoad
from prognoser.schema import Array, ConfigError
from prognoser.uncertainty.distributions import Distribution
from prognoser.uncertainty.inputs import Marginals

# Repeats beyond this many surrogate variables use earlier draws again, which only widens the bounds.
_MOST_REPEATED_VARIABLES = 2000
_FOR_EVER = Marginals.of([1e12])


class Rung(NamedTuple):
    """Peaks of one height: how far above the level, for how long, and the longest wait for one."""

    excess: float
    hold_s: float
    period_s: float


class Peaks(NamedTuple):
    """Bursts above the level. They hardly drain the battery, but the cut-off comes during one."""

    size: Distribution
    """A factor on each rung's excess."""
    wait: Distribution
    """A factor on each rung's period."""
    rungs: tuple[Rung, ...]
    """From the highest and rarest down."""


@dataclass(frozen=True)
class Plan:
    is_power: bool
    durations_s: Marginals
    levels: Marginals
    cycle: int = 0
    """After the last step, this many of the last steps repeat. With 0, the last level goes on."""
    has_end: bool = False
    elapsed_s: float = 0.0
    """The part of the first step that is already over."""
    peaks: Peaks | None = None

    @classmethod
    def steady(cls, level: Distribution, is_power: bool, peaks: Peaks | None = None) -> Self:
        return cls(is_power, _FOR_EVER, Marginals.of([level]), peaks=peaks)

    @cached_property
    def variables(self) -> int:
        return int(np.count_nonzero(self.durations_s.scale) + np.count_nonzero(self.levels.scale))

    @cached_property
    def ends_s(self) -> Array:
        return self.durations_s.medians.cumsum()

    @cached_property
    def mean_level(self) -> float:
        if len(self.levels) == 1:
            return float(self.levels.medians[0])
        return float(self.levels.medians @ self.durations_s.medians / self.ends_s[-1])

    def steps_to_use(self, amount: float, horizon_s: float) -> float:
        """How many steps it takes to use `amount` (joules or coulombs) or to reach the horizon."""
        used = np.maximum.accumulate((self.levels.medians * self.durations_s.medians).cumsum())
        steps = 1 + int(min(np.searchsorted(used, amount), np.searchsorted(self.ends_s, horizon_s + self.elapsed_s)))
        if steps <= len(used) or not self.cycle:
            return min(steps, len(used))
        needed_s = min(horizon_s, amount / self.mean_level) if self.mean_level > 0 else 0.0
        return len(used) * max(needed_s / float(self.ends_s[-1]), 3)

    def drawn_anew(self, steps: float) -> "Plan":
        """A repeating plan written out to about this many steps, so that each repeat has its own variables."""
        if not (self.cycle and self.variables):
            return self
        repeats = min(math.ceil(steps / self.cycle) + 1, _MOST_REPEATED_VARIABLES // self.variables)
        order = np.tile(np.arange(self.cycle), max(min(repeats, 1_000_000 // self.cycle), 1))
        return replace(self, durations_s=self.durations_s[order], levels=self.levels[order], cycle=len(order))

    def after(self, time_s: float) -> "Plan":
        """What is left this long after the start, had each step taken its median time. Before it there is no load."""
        if time_s < 0:
            wait = Marginals.of([-time_s]), Marginals.of([0.0])
            return replace(self, durations_s=wait[0] + self.durations_s, levels=wait[1] + self.levels)
        if self.cycle:
            time_s %= float(self.ends_s[-1])
        step = int(np.searchsorted(self.ends_s, time_s, side="right"))
        return self.within(step, time_s - (float(self.ends_s[step - 1]) if step else 0.0))

    def within(self, step: int, elapsed_s: float) -> "Plan":
        """What is left once `elapsed_s` of a step is over."""
        count = len(self.levels)
        if step >= count:
            return replace(self, durations_s=Marginals.of([0.0]), levels=self.levels[-1:])
        # A repeating plan finishes this step, then cycles from the next.
        order = np.arange(step, step + count + 1) % count if self.cycle else np.arange(step, count)
        durations_s = self.durations_s[order]
        if elapsed_s > 0:
            durations_s = durations_s.first_exceeding(elapsed_s)
        return replace(self, durations_s=durations_s, levels=self.levels[order], elapsed_s=elapsed_s)


def stated_plan(load: Load, series: int, parallel: int) -> Plan | None:
    """One cell's share of a load that the user has stated; None for a load that comes from telemetry."""
    steps: list[Level]
    match load:
        case ConstantLoad():
            steps, durations_s = [load], _FOR_EVER
        case SegmentsLoad():
            steps, durations_s = list(load.segments), Marginals.of(step.duration_s for step in load.segments)
        case WaypointsLoad():
            paces = np.array([1 / leg.speed_mps for leg in load.legs])
            steps, durations_s = list(load.legs), Marginals.of(leg.distance_m for leg in load.legs).times(paces)
        case _:
            return None
    is_power = steps[0].power_w is not None
    levels = [level for step in steps if (level := step.power_w if is_power else step.current_a) is not None]
    if len(levels) < len(steps):
        raise ConfigError("load", "give every step as power_w, or every step as current_a")
    if durations_s.medians.min() < 1e-6:
        raise ConfigError("load", "every step must take at least a microsecond")
    repeats = isinstance(load, SegmentsLoad) and load.repeat
    return Plan(
        is_power,
        durations_s,
        Marginals.of(levels).times(1 / (series * parallel if is_power else parallel)),
        cycle=len(steps) if repeats else 0,
        has_end=not repeats and not isinstance(load, ConstantLoad),
    )
