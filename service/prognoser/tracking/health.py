"""What a run has shown of a battery's health, and what of that the next run may start from.

    next = first + w (shown - first),    var next = (1 - w) var first + w var shown + drift

The filter's estimate of capacity rests on the model's curve, whose error is the same in every run. So short runs are
no independent looks at it, and the believed share w rises from 0 to 1 only as a run gets into the knee of the curve.
"""

import math

import numpy as np

from prognoser.battery import noise
from prognoser.battery.battery import Battery
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import state_of_charge
from prognoser.tracking.filter.hypotheses import leader
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.scales import TELLING_SPAN
from prognoser.tracking.tracker import Tracker

HEALTH = slice(CAPACITY, RESISTANCE + 1)

# The filter's capacity is believed not at all from a run that stopped above the first state of charge, and wholly from
# one that got into the knee of the curve, under the second.
_PLATEAU_SOC, _KNEE_SOC = 0.3, 0.08


def shown_health(tracker: Tracker, index: int) -> Estimate:
    """One cell's capacity and resistance. Past the cut-off, it holds no more than it gave."""
    mean, cell = tracker.means[index, HEALTH].copy(), tracker.cell(index)
    if not math.isnan(cell.shown_capacity):
        mean[:] = min(mean[0], cell.shown_capacity), cell.usual_resistance
    return Estimate(mean, tracker.covariances[index, HEALTH, HEALTH])


def carried_health(battery: Battery, previous: Tracker, index: int, is_sound: bool) -> Estimate:
    """One cell's health at the start of the next run. A run whose readings were not sound teaches nothing."""
    cell, shown = previous.cell(index), shown_health(previous, index)
    first = Estimate(cell.first_health, cell.first_health_covariance)
    if not first.mean.any():
        first = Estimate(*battery.first_health) if previous.run.start.has_estimate and not is_sound else shown
    # The blend hedges between the hypotheses, but the next run should start from the likelier if that is the weaker.
    shown.mean[0] = min(shown.mean[0], previous.all_means[index, leader(cell), CAPACITY])
    shares = np.zeros(2)
    if is_sound:
        shares[:] = _believed_share(battery, previous, index, first, shown), 1.0
    # Each quantity goes its share of the way, and keeps the doubt of the part that is not believed.
    kept, taken = np.sqrt(1 - shares), np.sqrt(shares)
    covariance = first.covariance * np.outer(kept, kept) + shown.covariance * np.outer(taken, taken)
    return Estimate(
        first.mean + shares * (shown.mean - first.mean), noise.carried_covariance(battery.spread, covariance)
    )


def _believed_share(battery: Battery, previous: Tracker, index: int, first: Estimate, shown: Estimate) -> float:
    if not math.isnan(previous.cell(index).shown_capacity):
        return 1.0
    soc = state_of_charge(battery.cell.vector, previous.means[index])
    span = previous.run.count.from_soc - soc
    depth = (_PLATEAU_SOC - soc) / (_PLATEAU_SOC - _KNEE_SOC) if span > TELLING_SPAN else 0.0
    # A clear sign of weakness is believed from any run, since to be wrong about that is safe.
    weakness_stds = (first.mean[0] - shown.mean[0]) / max(math.sqrt(first.covariance[0, 0]), 1e-9)
    return float(np.clip(max(depth, weakness_stds - 1), 0.0, 1.0))
