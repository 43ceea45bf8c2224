"""The default load where earlier runs are known: the usual job at first, and more and more this run's own load.

This is shrinkage in a normal hierarchical model, on the logarithms of mean loads. Jobs vary by τ about the usual μ, and
the run's mean so far is a look y at its own job, with the variance v, once the usual excess of an opening is taken off:

    level = μ + B (y - μ),    B = τ² / (τ² + v),    variance = B v + that of the load still to come

τ grows for a run that is far from μ, as under a prior with heavy tails.
"""

import math
from typing import NamedTuple

import numpy as np

from prognoser.compiled.compiling import allocating, brief, inlined
from prognoser.compiled.records import passable
from prognoser.loads.history import IDLE_LEVEL, LoadHistory
from prognoser.loads.learned import PEAK_FACTORS, Level, like_the_past, may_be_a_climb, working_past
from prognoser.loads.plan import EXCESS, FOR_EVER, RUNG_SIZE, Peaks, Plan, Steps
from prognoser.loads.stretches import WAITING_USE, Stretch
from prognoser.models.learned import UsualLoad
from prognoser.schema import Array
from prognoser.uncertainty.marginals import Marginals

# The load is still rising to its level until about this share of the capacity is drawn.
_RISING_USE = 0.005
# A run whose load is more than this many deviations from the usual is on another job, and the usual fades fast.
_ANOTHER_JOB_STDS = 2.0
# This run's own swing, and its own peaks, count for half once it has drawn these shares of the capacity.
_OWN_SWING_USE, _OWN_PEAKS_USE = 0.12, 0.3
# Runs whose mean loads differ by more than this share are different jobs, whose peaks say less of each other.
_ONE_JOB_STD = 0.12
# No load is in doubt by more than a factor of e² or so, and far more would overflow.
_MOST_LOG_VARIANCE = 4.0


class Job(NamedTuple):
    """A `UsualLoad` for compiled code, with what it takes to compare a run with it."""

    power_w: float
    """0 where there is no usual load."""
    voltage_v: float
    std: float
    swing: float
    openings: Array
    """A row for each: the charge used, the excess and its deviation."""
    peaks: Array
    """Like rungs, but their excess is in deviations of the load."""
    capacity_c: float

    @classmethod
    def of(cls, usual: UsualLoad, capacity_c: float) -> "Job":
        openings = np.array([(each.used, each.excess, each.std) for each in usual.openings], dtype=float)
        peaks = np.array([(each.height, each.hold_s, each.period_s) for each in usual.peaks], dtype=float)
        peaks = peaks.reshape(-1, RUNG_SIZE)
        return cls(usual.power_w, usual.voltage_v, usual.std, usual.swing, openings, peaks, capacity_c)


NO_JOB = Job(0.0, 0.0, 0.0, 0.0, np.empty((0, 3)), np.empty((0, RUNG_SIZE)), 0.0)


def learned_plan(history: LoadHistory, available: float, job: Job = NO_JOB) -> Plan:
    """`available` is roughly what the battery has left, in the load's unit times seconds."""
    median, log_variance, rungs, awaits_load, is_provisional = _expected(passable(history), float(available), job)
    steps = Steps(FOR_EVER, Marginals.lognormal(median, log_variance))
    # Peaks call for line sampling. A group's skewed errors need that too, even where its job has no peaks.
    peaks = Peaks(PEAK_FACTORS, rungs) if len(rungs) or (job.power_w and log_variance) else None
    return Plan(history.is_power, steps, peaks=peaks, is_provisional=is_provisional, awaits_load=awaits_load)


@brief
def _expected(history: LoadHistory, available: float, job: Job) -> tuple[float, float, Array, bool, bool]:
    """The fields of a `Level`, and whether it is provisional."""
    past, has_job = working_past(history), job.power_w > 0
    level = like_the_past(history, past, available)
    if has_job:
        level = _with_usual_load(level, history, past, job)
    is_provisional = may_be_a_climb(history, past, available) and not (has_job and level.awaits_load)
    return level.median, level.log_variance, level.rungs, level.awaits_load, is_provisional


@allocating
def _with_usual_load(own: Level, history: LoadHistory, past: Stretch, job: Job) -> Level:
    """`own` is what this run's history gives by itself."""
    unit = job.voltage_v if history.is_power else 1.0
    usual_level, used = job.power_w / job.voltage_v * unit, past.total / (job.capacity_c * unit)
    # A vehicle that is not at work is taken to wait for its usual job, unless it already draws more than that.
    if own.median < usual_level * (IDLE_LEVEL * (abs(used) < WAITING_USE) if history.count else 1.0):
        rungs = _rungs(job, job.swing * usual_level, own.rungs, 0.0)
        return Level(usual_level, min(job.std**2, _MOST_LOG_VARIANCE), rungs, True)
    if used <= 0 or not own.log_variance > 0:
        return own

    # The run's mean so far is a noisy look at its job, and its mean from here on will be another. All is in logarithms.
    excess, std = _opening_at(job.openings, used)
    look_variance = (std**2 + own.log_variance) / 4
    noise = look_variance + job.std**2 * (_RISING_USE / used) ** 4
    departure = math.log(own.median / usual_level) - excess
    doubt = job.std**2 * max(departure**2 / (job.std**2 + 2 * noise) / _ANOTHER_JOB_STDS**2, 1.0) ** 2
    trust = doubt / (doubt + noise)
    # On another job the load need not ease as it usually does, and to count on that would be hopeful.
    level = usual_level * math.exp(trust * (departure + (1 - job.std**2 / doubt) * max(excess, 0.0)))

    own_swing = max(math.sqrt(past.variance) / past.mean, 1e-3)
    swing = job.swing * (own_swing / job.swing) ** (used / (used + _OWN_SWING_USE))
    own_share = used / (used + _OWN_PEAKS_USE * min(_ONE_JOB_STD**2 / doubt, 1.0))
    rungs = _rungs(job, level * swing, own.rungs, own_share)
    return Level(level, min(trust * noise + look_variance, _MOST_LOG_VARIANCE), rungs, own.awaits_load)


@inlined
def _opening_at(openings: Array, used: float) -> tuple[float, float]:
    """The excess and its deviation, interpolated."""
    later = 0
    while later < len(openings) - 1 and openings[later, 0] < used:
        later += 1
    before, after = openings[max(later - 1, 0)], openings[later]
    share = min((used - before[0]) / (after[0] - before[0]), 1.0) if later else 0.0
    return before[1] + share * (after[1] - before[1]), before[2] + share * (after[2] - before[2])


@allocating
def _rungs(job: Job, load_std: float, own: Array, own_share: float) -> Array:
    """The usual ones for a load with this deviation, blended with the run's own if it has as many."""
    rungs = np.empty(job.peaks.shape)
    for rung in range(len(rungs)):
        for column in range(RUNG_SIZE):
            usual = job.peaks[rung, column] * (load_std if column == EXCESS else 1.0)
            rungs[rung, column] = usual + own_share * (own[rung, column] - usual) if len(own) == len(rungs) else usual
    return rungs
