"""The default load: the future is like this run so far. One surrogate for the mean, and one for the peaks."""

import math
from typing import Any

import numpy as np

from prognoser.loads.history import (
    DURATION,
    LONG_PAUSE_S,
    TOTAL,
    blocks_until_now,
    running_sum,
)
from prognoser.loads.plan import Plan
from prognoser.uncertainty.distributions import Lognormal

PARTS = 8
UNSEEN = 0.1
LEAST = 0.01


def is_resting(history: Any) -> bool:
    return bool(history["count"] > 0 and history["pause"][DURATION] > LONG_PAUSE_S)


def learned_plan(history: Any, is_power: bool, available: float) -> Plan:
    blocks = blocks_until_now(history, with_pause=not is_resting(history))
    ages_s, totals = running_sum(blocks, DURATION), running_sum(blocks, TOTAL)
    past_s = ages_s[-1]
    mean = totals[-1] / past_s
    if mean <= 0:
        return Plan.steady(float(mean), is_power)
    future_s = max(available / mean, 1.0)
    means = np.diff(np.interp(np.linspace(0, past_s, PARTS + 1), ages_s, totals)) * PARTS / past_s
    variance = means.var(ddof=1) * (1 / PARTS + min(1.0, past_s / PARTS / future_s))
    return Plan.steady(Lognormal(mean=float(mean), std=float(math.sqrt(variance + (LEAST * mean) ** 2))), is_power)
