"""The recent voltage under load, and how far it has dipped below that.

On a plateau it is a dip that reaches the cut-off, and the load's peaks explain real dips only in part. The filter never
reads these numbers. A calibration does, as far as earlier runs have shown them to matter.
"""

import math

from prognoser.compiled.compiling import outlined
from prognoser.compiled.records import Record

# How long the means, the variance and the deepest dip are remembered, in capacities of charge moved.
_MEAN_MEMORY, _VARIANCE_MEMORY, _DEEPEST_MEMORY = 0.03, 0.15, 0.4
# Over this much charge at the start the voltage sags as the load takes hold, which is no dip.
SETTLING = 0.06


class Dips(Record):
    """Of the lowest cell. Time counts by the charge that it moves, so a rest changes nothing."""

    moved: float
    """In capacities."""
    mean_v: float
    mean_a: float
    variance: float
    """Of the voltage about its running mean, in V²."""
    deepest_v: float
    unseen: float
    """The capacities moved since the last voltage."""


@outlined
def note_dips(dips: Dips, voltage_v: float, current_a: float, capacities_per_ampere: float) -> None:
    """Take in one sample. `capacities_per_ampere` is its step over the model's capacity."""
    moved = abs(current_a) * capacities_per_ampere
    if not moved > 0:
        return
    if math.isnan(voltage_v):
        dips.unseen += moved
        return
    moved, dips.unseen = moved + dips.unseen, 0.0
    dips.moved += moved
    # Until a memory has filled, the newest part of what there is counts instead.
    newness = min(moved / dips.moved, 1.0)
    gain = max(1 - math.exp(-moved / _MEAN_MEMORY), min(2 * newness, 1.0))
    dips.mean_v += gain * (voltage_v - dips.mean_v)
    dips.mean_a += gain * (current_a - dips.mean_a)
    dip_v = dips.mean_v - voltage_v
    dips.variance += max(1 - math.exp(-moved / _VARIANCE_MEMORY), min(3 * newness, 1.0)) * (dip_v**2 - dips.variance)
    settled = min(dips.moved / SETTLING, 1.0) ** 2
    dips.deepest_v = max(dips.deepest_v * math.exp(-moved / _DEEPEST_MEMORY), settled * dip_v)
