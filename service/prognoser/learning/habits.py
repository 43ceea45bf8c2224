"""The shape of the usual load, from the latest runs: how a run opens, how much its load swings, and its peaks.

Each is the median over the runs. An opening's excess e, with the standard error s, is shrunk by the nonnegative garrote
of Breiman 1995, since where jobs differ a few runs show one by chance alone:

    e = log(the mean load so far / the mean load to come),     believed = e × max(1 - (3 s / e)², 0)
"""

import math
from statistics import median

import numpy as np

from prognoser.learning.columns import Table, blank
from prognoser.loads.history import IDLE_LEVEL, TOTAL, LoadHistory
from prognoser.loads.learned import RUNG_COUNT, looking_back
from prognoser.loads.usual import learned_plan
from prognoser.models.learned import Opening, UsualLoad, UsualPeak
from prognoser.schema import Array

# The load so far is compared with the load to come once these shares of the capacity are drawn.
_OPENING_USES = np.array([0.015, 0.04, 0.1, 0.2, 0.35, 0.6])
# Until runs show otherwise the two agree to within this share.
_FIRST_OPENING_STD = 0.1
# An excess is believed from this many of its standard errors on.
_BELIEVED_ERRORS = 3.0
MOST_HABITS = 40

HABITS = np.dtype(
    [
        ("voltage_v", "<f4"),
        ("swing", "<f4"),
        ("excesses", "<f4", (len(_OPENING_USES),)),
        ("peaks", "<f4", (RUNG_COUNT, len(UsualPeak.model_fields))),
    ]
)


def habit_of(histories: list[LoadHistory], voltage_v: float, capacity_c: float) -> Table:
    """From one run's history at some points, the last of which is its end. `voltage_v` is the run's mean."""
    end, habit = histories[-1], blank(HABITS, 1)
    capacity, (past, whole_mean, rungs) = capacity_c * (voltage_v if end.is_power else 1.0), looking_back(end)
    load_std = max(math.sqrt(past.variance), 1e-3 * past.mean)
    habit["voltage_v"], habit["swing"] = voltage_v, load_std / past.mean
    habit["peaks"][0, :, 0] = 0.0
    habit["peaks"][0, : len(rungs)] = rungs / [load_std, 1.0, 1.0]

    uses, excesses = list[float](), list[float]()
    for history in histories[:-1]:
        if history.count and (rest_s := end.duration_s - history.duration_s) > 0:
            drawn = looking_back(history)[0].total
            so_far = learned_plan(history, max(capacity - drawn, 0.1 * capacity)).mean_level
            to_come = (end.blocks[:, TOTAL].sum() - history.blocks[:, TOTAL].sum()) / rest_s
            # The idling before the job is no part of its opening.
            if so_far > IDLE_LEVEL * to_come > 0 and drawn > capacity * max(uses, default=0.0):
                uses.append(drawn / capacity)
                excesses.append(math.log(so_far / (to_come * whole_mean / past.mean)))
    if uses:
        habit["excesses"] = np.interp(_OPENING_USES, uses, excesses, right=np.nan)
    return habit


def usual_load(habits: Table, log_power_w: float, log_std: float) -> UsualLoad:
    """The mean's logarithm and its deviation are one battery's, and the rest is the group's."""
    peaks = []
    for heights, holds_s, periods_s in habits["peaks"].transpose(1, 2, 0):
        if (height := _median(heights)) > 0:
            peaks.append(UsualPeak(height=min(height, 1000), hold_s=_median(holds_s), period_s=_median(periods_s)))
    return UsualLoad(
        power_w=math.exp(log_power_w),
        voltage_v=_median(habits["voltage_v"]),
        std=log_std,
        swing=min(_median(habits["swing"]), 1000),
        openings=list(map(_opening, _OPENING_USES.tolist(), habits["excesses"].T)),
        peaks=peaks,
    )


def _median(values: Array) -> float:
    """Of those that are known, or else 0. For so few, the standard library takes a tenth of numpy's time."""
    return float(median(values[np.isfinite(values)].tolist() or [0.0]))


def _opening(used: float, excesses: Array) -> Opening:
    excess = _median(excesses)
    distances = excesses[np.isfinite(excesses)] - excess
    count = max(len(distances), 1)
    variance = (float(distances @ distances) + _FIRST_OPENING_STD**2) / count
    believed = excess * max(1 - _BELIEVED_ERRORS**2 * variance / count / excess**2, 0.0) if excess else 0.0
    std = math.sqrt(variance + (excess - believed) ** 2)
    return Opening(used=used, excess=min(max(believed, -10), 10), std=min(std, 10))
