"""How far the load that is drawn is from the stated plan.

D and P are the charges drawn and planned, in capacities, summed with exponential forgetting. Their ratio is shrunk
towards 1, in the manner of James and Stein (1961), by how far it stands clear of what a plan that is followed allows:

    z = |D - P| / √(slack² + (spread × P)²)
    ratio = 1 + max(1 - (2 / z)⁴, 0) (D / P - 1)

The spread is that of the plan's own levels, and the slack is for a vehicle that is merely ahead of it or behind.
"""

import math

import numpy as np

from prognoser.compiled.compiling import kernel
from prognoser.compiled.records import Record
from prognoser.loads.plan import Plan
from prognoser.switches import switch

_LEARNS_RATIO = switch("plan_ratio", "A plan is scaled by the ratio of the load drawn to the load planned")

# The slack lies between these shares of the capacity, and no level is taken to be surer than this share of itself.
_LEAST_SLACK, _MOST_SLACK, _LEAST_SPREAD = 0.005, 0.05, 0.03
# The sums span this many times the slack.
_MEMORY_SLACKS = 40.0
# A ratio is believed from this many standard deviations on, and goes no higher than this where the plan says rest.
_BELIEVED_STDS, _HIGHEST_RATIO = 2.0, 10.0


class Leeway(Record):
    slack: float
    spread: float


class Adherence(Record):
    ratio: float = 1.0
    drawn: float
    planned: float
    paused_drawn: float
    """A pause counts only once the work goes on, so that neither the wait for the job nor the rest after it does."""
    paused_planned: float


def fill_leeway(leeway: Leeway, plan: Plan, capacity: float) -> None:
    """`capacity` is in the unit of the plan's levels times seconds."""
    levels, durations_s = plan.first_pass.levels, plan.first_pass.durations_s.medians
    ahead = np.append(0, ((levels.medians - plan.mean_level) * durations_s).cumsum()) / capacity
    stds = levels.at(np.ones((1, len(levels))))[0] - levels.medians
    leeway.slack = np.clip(np.ptp(ahead), _LEAST_SLACK, _MOST_SLACK)
    leeway.spread = math.hypot(_LEAST_SPREAD, stds @ durations_s / max(np.abs(levels.medians) @ durations_s, 1e-300))


@kernel
def compare_with_plan(sums: Adherence, leeway: Leeway, drawn: float, planned: float, is_working: bool) -> None:
    """Take in one step's two charges."""
    if not is_working:
        if sums.drawn != 0:
            sums.paused_drawn, sums.paused_planned = sums.paused_drawn + drawn, sums.paused_planned + planned
        return
    kept = math.exp(-abs(drawn) / (_MEMORY_SLACKS * leeway.slack))
    sums.drawn = kept * sums.drawn + sums.paused_drawn + drawn
    sums.planned = kept * sums.planned + sums.paused_planned + planned
    sums.paused_drawn, sums.paused_planned, sums.ratio = 0.0, 0.0, 1.0
    stds = abs(sums.drawn - sums.planned) / math.hypot(leeway.slack, leeway.spread * sums.planned)
    if _LEARNS_RATIO and stds > _BELIEVED_STDS and sums.drawn > 0:
        ratio = sums.drawn / max(sums.planned, sums.drawn / _HIGHEST_RATIO)
        sums.ratio += (1 - (_BELIEVED_STDS / stds) ** 4) * (ratio - 1)


def forget_plan(sums: Adherence) -> None:
    sums.ratio, sums.drawn, sums.planned, sums.paused_drawn, sums.paused_planned = 1.0, 0.0, 0.0, 0.0, 0.0
