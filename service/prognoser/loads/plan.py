"""Every future load comes down to a plan: steps of one cell's load, some of whose lengths and levels are uncertain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from prognoser.schema import Array, Indices
from prognoser.uncertainty.marginals import Marginals

# A cycle is written out to at most this many uncertain values and this many steps. Later repeats use earlier draws
# again, which only widens the bounds.
_MOST_REPEATED_VARIABLES = 2000
_MOST_REPEATED_STEPS = 1_000_000
# A repeating plan that outlasts its first pass is taken to need at least this many.
_FEWEST_PASSES = 3
# The duration, in seconds, of a step that never ends.
FOR_EVER = Marginals.of([1e12])


# The columns of a rung, which holds the peaks of one height: how far above the level they are, for how long, and the
# longest wait for one.
EXCESS, HOLD_S, PERIOD_S, RUNG_SIZE = range(4)
NO_RUNGS = np.empty((0, RUNG_SIZE))


class Peaks(NamedTuple):
    """Bursts above the level. They hardly drain the battery, but the cut-off comes during one."""

    factors: Marginals
    """A factor on each rung's excess, and one on its period."""
    rungs: Array
    """A row each, from the highest and rarest down."""


@dataclass(frozen=True)
class Steps:
    """Levels of load, one after another."""

    durations_s: Marginals
    levels: Marginals

    def __len__(self) -> int:
        return len(self.levels.table)

    def __getitem__(self, which: Indices | slice) -> "Steps":
        return Steps(self.durations_s[which], self.levels[which])

    def __add__(self, later: "Steps") -> "Steps":
        if not (self and later):
            return self or later
        return Steps(self.durations_s + later.durations_s, self.levels + later.levels)

    @cached_property
    def variables(self) -> int:
        """How many of the durations and levels are uncertain."""
        return int(np.count_nonzero(self.durations_s.scale) + np.count_nonzero(self.levels.scale))

    @cached_property
    def ends_s(self) -> Array:
        """When each step ends, if each takes its median time."""
        return self.durations_s.medians.cumsum()

    @property
    def duration_s(self) -> float:
        return float(self.ends_s[-1]) if self else 0.0

    def start_s(self, step: int) -> float:
        return float(self.ends_s[step - 1]) if step else 0.0

    def rotated(self, first: int) -> "Steps":
        """One pass through these steps as a cycle, from the step with this index."""
        return self[np.arange(first, first + len(self)) % len(self)]

    def times(self, factor: float) -> "Steps":
        return Steps(self.durations_s, self.levels.times(factor)) if self else self

    def begun(self, elapsed_s: float) -> "Steps":
        """The same steps, given that the first has already lasted this long."""
        return Steps(self.durations_s.first_exceeding(elapsed_s), self.levels) if elapsed_s > 0 else self


NO_STEPS = Steps(Marginals.of([]), Marginals.of([]))


@dataclass(frozen=True)
class Plan:
    """The lead runs once, and then the cycle repeats for ever. With no cycle, the lead's last level goes on."""

    is_power: bool
    lead: Steps = NO_STEPS
    cycle: Steps = NO_STEPS
    has_end: bool = False
    """Whether the end of the lead is a goal, which the battery may or may not reach."""
    elapsed_s: float = 0.0
    """The part of the very first step that is already over."""
    peaks: Peaks | None = None
    is_provisional: bool = False
    """Whether it was learned from so little that it may be only a take-off climb."""
    awaits_load: bool = False
    """Whether the battery is resting, so that the plan counts from whenever its load comes back."""
    shared_std: float = 0.0
    """The deviation of the logarithm of one factor on all its levels, which must then be certain themselves."""

    @classmethod
    def steady(cls, level: Marginals | float, is_power: bool, peaks: Peaks | None = None) -> Self:
        levels = level if isinstance(level, Marginals) else Marginals.of([level])
        return cls(is_power, Steps(FOR_EVER, levels), peaks=peaks)

    @property
    def rungs(self) -> Array:
        return self.peaks.rungs if self.peaks else NO_RUNGS

    @cached_property
    def first_pass(self) -> Steps:
        """The lead, and then the cycle once."""
        return self.lead if self.cycle is NO_STEPS else self.lead + self.cycle

    @property
    def is_stepped(self) -> bool:
        return len(self.lead) > 1 or bool(self.cycle)

    @cached_property
    def mean_level(self) -> float:
        steps = self.first_pass
        if len(steps) == 1:
            return float(steps.levels.medians[0])
        return float(steps.levels.medians @ steps.durations_s.medians / steps.duration_s)

    def times(self, factor: float) -> "Plan":
        """The same plan with each level multiplied."""
        return self if factor == 1 else replace(self, lead=self.lead.times(factor), cycle=self.cycle.times(factor))

    def steps_to_use(self, amount: float, horizon_s: float) -> float:
        """About how many steps it takes to use `amount` (joules or coulombs) or to reach the horizon."""
        steps = self.first_pass
        used = np.maximum.accumulate((steps.levels.medians * steps.durations_s.medians).cumsum())
        count = 1 + int(min(np.searchsorted(used, amount), np.searchsorted(steps.ends_s, horizon_s + self.elapsed_s)))
        if count <= len(steps) or not self.cycle:
            return min(count, len(steps))
        passes = 0.0
        if self.mean_level > 0:
            passes = min(horizon_s / self.cycle.duration_s, amount / self.mean_level / steps.duration_s)
        return len(steps) * max(passes, _FEWEST_PASSES)

    def drawn_anew(self, steps: float) -> "Plan":
        """The cycle written out to about this many steps, so that each repeat has variables of its own."""
        if not self.cycle.variables:
            return self
        lead, cycle, count = self.lead, self.cycle, len(self.cycle)
        if lead == cycle[-1:]:
            # Such a lead is only the cycle begun one step earlier, and needs no variables of its own.
            lead, cycle = NO_STEPS, cycle.rotated(-1)
        most = min(_MOST_REPEATED_VARIABLES // self.first_pass.variables, _MOST_REPEATED_STEPS // count)
        repeats = max(min(math.ceil(steps / count) + 1, most), 1)
        return replace(self, lead=lead, cycle=cycle[np.tile(np.arange(count), repeats)])

    def after(self, time_s: float) -> "Plan":
        """What is left this long after the start, had each step taken its median time. Before it there is no load."""
        if time_s < 0:
            return replace(self, lead=Steps(Marginals.of([-time_s]), Marginals.of([0.0])) + self.lead)
        steps, lead_s = self.first_pass, self.lead.duration_s
        if self.cycle and time_s > lead_s:
            time_s = lead_s + (time_s - lead_s) % self.cycle.duration_s
        step = int(np.searchsorted(steps.ends_s, time_s, side="right"))
        return self.within(step, time_s - steps.start_s(step))

    def within(self, step: int, elapsed_s: float) -> "Plan":
        """What is left once `elapsed_s` of the step with this number is over."""
        if step < len(self.lead):
            return replace(self, lead=self.lead[step:].begun(elapsed_s), elapsed_s=elapsed_s)
        if not self.cycle:
            return replace(self, lead=Steps(Marginals.of([0.0]), self.lead.levels[-1:]), elapsed_s=0.0)
        # What is known of the step under way holds for this pass alone, so that step becomes the lead.
        cycle = self.cycle.rotated(step - len(self.lead) + 1)
        return replace(self, lead=cycle[-1:].begun(elapsed_s), cycle=cycle, elapsed_s=elapsed_s)
