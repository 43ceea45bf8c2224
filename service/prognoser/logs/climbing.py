"""A voltage that climbs under load, which shows a log whose current has one sign in charge and in discharge."""

from itertools import pairwise, starmap

import numpy as np

from prognoser.learning.series import Mask, charge_level_v, held, step_charges_c, tamed, under_load, working_current_a
from prognoser.schema import Array, Indices

# Voltages are compared as means over this much work, which evens out a spiky load.
_WINDOW_S = 60.0
# A recharge raises the voltage by at least this share.
_LEAST_RISE = 0.05
# A rise by this share of the log's range from one row to the next is no climb, but may be a swap.
_LEAP_SHARE = 0.2


def climbs_under_load(time_s: Array, voltage_v: Array, current_a: Array) -> int | None:
    """A row by which the voltage has risen, bit by bit and under load, as only charging can raise it."""
    whole_v = charge_level_v(voltage_v, current_a)
    leaps = np.flatnonzero(np.diff(whole_v) > max(_LEAP_SHARE * np.ptp(whole_v), _LEAST_RISE * whole_v.max() / 2)) + 1
    for part in starmap(slice, pairwise([0, *leaps.tolist(), len(time_s)])):
        level_v = charge_level_v(voltage_v[part], current_a[part])
        before_v, after_v = _working_voltages_v(time_s[part], level_v, current_a[part])
        loaded = under_load(tamed(current_a[part]))
        climbed = _recharged(np.fmin.accumulate(before_v), after_v, current_a[part])
        climbed = climbed[loaded[climbed]]
        # It is enough to look at the first such row of each stretch of load.
        for row in climbed[np.unique(np.cumsum(~loaded)[climbed], return_index=True)[1]].tolist():
            if not _recovers_at_rest(held(voltage_v[part])[row:], loaded[row:]):
                return int(part.start + row)
    return None


def _recovers_at_rest(voltage_v: Array, loaded: Mask) -> bool:
    """Whether the voltage rises when the load that is on at the first row ends. After charging, it falls.

    A cold battery's voltage climbs too as its work warms it, and this tells the two apart.
    """
    working_v, resting_v, *_ = *np.split(voltage_v, np.flatnonzero(np.diff(loaded))[:2] + 1), voltage_v[:0]
    return len(resting_v) > 0 and bool(np.median(resting_v) > np.quantile(working_v, 0.95))


def _recharged(before_v: Array, after_v: Array, current_a: Array) -> Indices:
    """The rows where the rise is most of the log's range, and ends above its middle, which no rest can bring about."""
    loaded = under_load(current_a) & ~np.isnan(after_v - before_v)
    if not loaded.any():
        return np.empty(0, np.int64)
    top_v, bottom_v = np.nanmax(after_v), np.nanmin(np.fmin(before_v, after_v))
    least_v = max(_LEAST_RISE * top_v, 0.5 * (top_v - bottom_v))
    return np.flatnonzero((after_v - before_v > least_v) & (after_v > np.median(after_v[loaded])))


def _working_voltages_v(time_s: Array, level_v: Array, current_a: Array) -> tuple[Array, Array]:
    """At each row, the mean level over the work just before it and over that just after. It is NaN near the ends."""
    charges_c = np.maximum(step_charges_c(time_s, current_a), 0.0)[:-1]
    work_c = np.concatenate([[0.0], np.cumsum(charges_c)])
    energy_j = np.concatenate([[0.0], np.cumsum(charges_c * level_v[:-1])])
    window_c = max(_WINDOW_S * working_current_a(current_a), 3 * float(charges_c.max(initial=0.0)), 1e-9)
    earlier, later = (np.interp(work_c + c, work_c, energy_j, left=np.nan, right=np.nan) for c in (-window_c, window_c))
    return (energy_j - earlier) / window_c, (later - energy_j) / window_c
