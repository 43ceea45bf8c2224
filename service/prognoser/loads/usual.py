"""The default load where earlier runs are known: the usual job at first, and more and more this run's own load.

This is shrinkage in a normal hierarchical model, on the logarithms of mean loads. Jobs vary by τ about the usual μ, and
the run's mean so far is a look y at its own job, with the variance v, once the usual excess of an opening is taken off:

    level = μ + B (y - μ),    B = τ² / (τ² + v),    variance = B v + that of the load still to come

τ grows for a run that is far from μ, as under a prior with heavy tails.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prognoser.loads.history import IDLE_LEVEL, LoadHistory
from prognoser.loads.learned import ladder
from prognoser.loads.plan import Plan, Rung
from prognoser.loads.stretches import WAITING_USE, Stretch
from prognoser.models.learned import UsualLoad
from prognoser.uncertainty.marginals import Marginals

# The load is still rising to its level until about this share of the capacity is drawn.
_RISING_USE = 0.005
# A run whose load is more than this many deviations from the usual is on another job, and the usual fades fast.
_ANOTHER_JOB_STDS = 2.0
# This run's own swing, and its own peaks, count for half once it has drawn these shares of the capacity.
_OWN_SWING_USE, _OWN_PEAKS_USE = 0.12, 0.3
# Runs whose mean loads differ by more than this share are different jobs, whose peaks say less of each other.
_ONE_JOB_STD = 0.12


class Job(NamedTuple):
    """The usual load, with what it takes to compare a run with it."""

    usual: UsualLoad
    capacity_c: float


def with_usual_load(own: Plan, history: LoadHistory, past: Stretch, job: Job) -> Plan:
    """`own` is the plan that this run's history gives by itself, from its `working_past`."""
    usual = job.usual
    unit = usual.voltage_v if history.is_power else 1.0
    usual_level = usual.power_w / usual.voltage_v * unit
    used = past.total / (job.capacity_c * unit)
    # A vehicle that is not at work is taken to wait for its usual job, unless it already draws more than that.
    waits_under = usual_level * (IDLE_LEVEL * (abs(used) < WAITING_USE) if history.count else 1.0)
    if own.mean_level < waits_under:
        rungs = _usual_rungs(usual, usual.swing * usual_level)
        plan = Plan.steady(_lognormal(usual_level, usual.std**2), history.is_power, ladder(rungs))
        return replace(plan, awaits_load=True)
    if used <= 0 or not own.lead.levels.scale[0]:
        return own

    # The run's mean so far is a noisy look at its job, and its mean from here on will be another. All is in logarithms.
    excess, std = (
        float(np.interp(used, [each.used for each in usual.openings], [getattr(each, name) for each in usual.openings]))
        for name in ("excess", "std")
    )
    look_variance = (std**2 + float(own.lead.levels.scale[0]) ** 2) / 4
    noise = look_variance + usual.std**2 * (_RISING_USE / used) ** 4
    departure = math.log(own.mean_level / usual_level) - excess
    doubt = usual.std**2 * max(departure**2 / (usual.std**2 + 2 * noise) / _ANOTHER_JOB_STDS**2, 1.0) ** 2
    trust = doubt / (doubt + noise)
    # On another job the load need not ease as it usually does, and to count on that would be hopeful.
    level = usual_level * math.exp(trust * (departure + (1 - usual.std**2 / doubt) * max(excess, 0.0)))

    own_swing = max(math.sqrt(past.variance) / past.mean, 1e-3)
    rungs = _usual_rungs(usual, level * usual.swing * (own_swing / usual.swing) ** (used / (used + _OWN_SWING_USE)))
    if own.peaks and len(own.peaks.rungs) == len(rungs):
        share = used / (used + _OWN_PEAKS_USE * min(_ONE_JOB_STD**2 / doubt, 1.0))
        rungs = [Rung(*row) for row in (share * np.array(own.peaks.rungs) + (1 - share) * np.array(rungs)).tolist()]
    plan = Plan.steady(_lognormal(level, trust * noise + look_variance), history.is_power, ladder(rungs))
    return replace(plan, awaits_load=own.awaits_load)


def _usual_rungs(usual: UsualLoad, load_std: float) -> list[Rung]:
    return [Rung(peak.height * load_std, peak.hold_s, peak.period_s) for peak in usual.peaks]


def _lognormal(median: float, log_variance: float) -> Marginals:
    # No load is in doubt by more than a factor of e² or so, and far more would overflow.
    return Marginals.lognormal(median, min(log_variance, 4.0))
