"""A way's legs as a plan of one cell's load, in few enough steps to simulate quickly."""

import math

import numpy as np

from prognoser.loads.plan import EXCESS, RUNG_SIZE, Peaks, Plan, Steps
from prognoser.motion.costs import Quote
from prognoser.uncertainty.marginals import Marginals

# A longer route is cut into this many stretches of about equal time, and keeps this many of its hardest legs apart.
_STRETCHES, _HARDEST_LEGS = 5, 2
_FOR_EVER_S = 1e12


def peaks_in_watts(plan: Plan | None, voltage_v: float) -> Peaks | None:
    """A learned plan's peaks. Real power swings about what motion is modelled to take, as it does about a mean."""
    if plan is None or plan.peaks is None or plan.is_power:
        return plan.peaks if plan else None
    return plan.peaks._replace(rungs=plan.peaks.rungs * np.where(np.arange(RUNG_SIZE) == EXCESS, voltage_v, 1.0))


def two_steps(level_w: float, peaks: Peaks | None) -> Plan:
    return Plan(True, Steps(Marginals.of([0.0, _FOR_EVER_S]), Marginals.of([level_w, level_w])), peaks=peaks)


def route_plan(quote: Quote, usual_w: float, cells: int, peaks: Peaks | None) -> Plan:
    """After the route, the usual power goes on."""
    durations_s, energies_j = quote.durations_s, quote.energies_j
    if len(durations_s) > _STRETCHES + 2 * _HARDEST_LEGS:
        hardest = np.argsort(energies_j / durations_s)[-_HARDEST_LEGS:]
        stretches = np.searchsorted(durations_s.cumsum(), np.arange(_STRETCHES) * quote.time_s / _STRETCHES)
        starts = np.unique(np.concatenate([stretches, hardest, hardest + 1]).clip(max=len(durations_s) - 1))
        durations_s, energies_j = np.add.reduceat(durations_s, starts), np.add.reduceat(energies_j, starts)
    levels_w = np.append(energies_j / durations_s, usual_w) / cells
    steps = Steps(Marginals.certain(np.append(durations_s, _FOR_EVER_S)), Marginals.certain(levels_w))
    # A delay lowers the power, but for the part that goes on while standing still.
    std = math.hypot(quote.power_std, (1 - quote.standing_share) * quote.time_std)
    return Plan(True, steps, peaks=peaks, shared_std=max(std, 1e-6))
