"""The window method of Daigle and Sankararaman (2013), section 4.2.

load ~ N(the mean, the variance) of the samples in the latest window, and constant until the end
"""

import math

import numpy as np

from prognoser.loads.history import DURATION, SQUARES, TOTAL, LoadHistory, blocks_until_now
from prognoser.loads.plan import Plan
from prognoser.uncertainty.distributions import Normal
from prognoser.uncertainty.marginals import Marginals


def window_plan(history: LoadHistory, window_s: float | None) -> Plan:
    """A constant load, normal with the mean and deviation of the last `window_s`."""
    blocks = blocks_until_now(history, with_pause=True)
    sums = np.vstack([np.zeros(blocks.shape[1]), blocks.cumsum(axis=0)])
    ages_s = sums[:, DURATION]
    span_s = min(window_s or math.inf, ages_s[-1])
    mean, square = (float(np.interp(span_s, ages_s, sums[:, column]) / span_s) for column in (TOTAL, SQUARES))
    level = Normal(mean=mean, std=math.sqrt(max(square - mean**2, 0.0)))
    return Plan.steady(Marginals.of([level]), history.is_power)
