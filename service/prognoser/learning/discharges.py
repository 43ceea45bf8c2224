"""Finding the discharges in a log that also holds recharges, or hides them between two rows."""

from itertools import pairwise

import numpy as np

from prognoser.learning.series import Mask, charge_level_v, held, step_charges_c, tamed, under_load, working_current_a
from prognoser.schema import Array, Indices

# Charge put back counts as a recharge from this share of the log's deepest discharge. Less is regeneration.
RECHARGE_SHARE = 0.2
# In a short log that share is little, so a recharge must also exceed the working current for this long.
LONGEST_BRAKING_S = 120.0
# Charging for this long with no discharge before it, or none after it, is not regeneration either.
TOP_UP_S = 60.0
# A longer rest after a recharge is left out, but for its last and most settled row.
LONGEST_REST_S = 300.0
# Voltages are compared as means over this much work, which evens out a spiky load.
WINDOW_S = 60.0
# A current or a charge under this share of the log's own is a sensor's offset.
OFFSET_SHARE = 0.01
# A top-up must put back this share of the deepest discharge, so that a drifting sensor does not pass for one.
LEAST_TOP_UP_SHARE = 0.002
# A swap raises the voltage by at least this share, and makes this share of its rise from one row to the next.
LEAST_SWAP_RISE, SUDDEN_SHARE = 0.05, 0.2


def find_discharges(time_s: Array, voltage_v: Array, current_a: Array) -> list[slice]:
    """The rows of each discharge, in order."""
    current_a = tamed(current_a)
    found = []
    for part in _between_recharges(time_s, current_a):
        swaps = _unlogged_recharges(time_s[part], voltage_v[part], current_a[part])
        found += [slice(a, b) for a, b in pairwise([part.start, *(part.start + row for row in swaps), part.stop])]
    return found


def _between_recharges(time_s: Array, current_a: Array) -> list[slice]:
    """The stretches between the recharges that the current shows."""
    used_c = np.cumsum(step_charges_c(time_s, current_a))
    used_c = np.concatenate([[0.0], used_c[:-1]])
    deepest_c = float(np.max(used_c - np.minimum.accumulate(used_c)))
    charging = current_a < -OFFSET_SHARE * working_current_a(current_a)
    if deepest_c <= OFFSET_SHARE * -used_c.min():
        # Nothing is drawn, so the log is either a charge, which has no discharge in it, or a rest.
        return [] if time_s[-1] - time_s[0] >= TOP_UP_S and charging.any() else [slice(0, len(time_s))]
    least_c = float(np.clip(LONGEST_BRAKING_S * working_current_a(current_a), RECHARGE_SHARE * deepest_c, deepest_c))
    swings = _swings(used_c, least_c)
    charging_s = np.concatenate([[0.0], np.cumsum(np.diff(time_s) * charging[:-1])])
    loaded, last = under_load(current_a), len(time_s) - 1

    def recharges(first: int, final: int) -> bool:
        """Whether the charge put back between these rows is more than regeneration."""
        returned_c = used_c[first : final + 1].max() - used_c[final]
        lasts = charging_s[final] - charging_s[first] >= TOP_UP_S
        return bool(returned_c >= least_c or (lasts and returned_c > LEAST_TOP_UP_SHARE * deepest_c))

    parts = []
    for k, (full, empty) in enumerate(swings):
        emptied, refilled = swings[k - 1][1] if k else 0, swings[k + 1][0] if k + 1 < len(swings) else last
        start, stop = 0, last + 1
        if recharges(emptied, full):
            # The discharge starts with the rest before its load, if that rest is short.
            load = full + int(loaded[full : empty + 1].argmax())
            rest = load - int(charging[emptied:load][::-1].argmax())
            start = load - 1 if time_s[load] - time_s[rest] > LONGEST_REST_S else rest
        if recharges(empty, refilled):
            stop = empty + int(charging[empty : refilled + 1].argmax())
        parts.append(slice(start, max(stop, start + 1)))
    return parts


def _swings(used_c: Array, least_c: float) -> list[tuple[int, int]]:
    """The fullest and the emptiest row of each rise in charge used, where rises and falls under `least_c` are noise."""
    direction = np.sign(np.diff(used_c))
    turns = [*(np.flatnonzero(np.diff(direction)) + 1).tolist(), len(used_c) - 1]
    swings, full, empty = [], 0, 0
    for row in turns:
        if used_c[empty] - used_c[full] >= least_c and used_c[empty] - used_c[row] >= least_c:
            swings.append((full, empty))
            full = empty = row
        elif used_c[row] < used_c[full]:
            full = empty = row
        elif used_c[row] > used_c[empty]:
            empty = row
    if used_c[empty] - used_c[full] >= least_c:
        swings.append((full, empty))
    return swings


def climbs_under_load(time_s: Array, voltage_v: Array, current_a: Array) -> int | None:
    """A row by which the voltage has risen, bit by bit and under load, as only charging can raise it."""
    for part in find_discharges(time_s, voltage_v, current_a):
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


def _unlogged_recharges(time_s: Array, voltage_v: Array, current_a: Array) -> list[int]:
    """The first row after each swap of the battery: its voltage leaps from low to high, and stays there under load."""
    level_v = charge_level_v(voltage_v, current_a)
    before_v, after_v = _working_voltages_v(time_s, level_v, current_a)
    near = _recharged(before_v, after_v, current_a)
    if not len(near):
        return []
    rows = []
    for group in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
        best = group[(after_v[group] - before_v[group]).argmax()]
        rise_v = after_v[best] - before_v[best]
        row = int(group[(level_v[group] > after_v[best] - SUDDEN_SHARE * rise_v).argmax()])
        if level_v[row] - level_v[row - 1] > SUDDEN_SHARE * rise_v:
            rows.append(row)
    return rows


def _recharged(before_v: Array, after_v: Array, current_a: Array) -> Indices:
    """The rows where the rise is most of the log's range, and ends above its middle, which no rest can bring about."""
    loaded = under_load(current_a) & ~np.isnan(after_v - before_v)
    if not loaded.any():
        return np.empty(0, np.int64)
    top_v, bottom_v = np.nanmax(after_v), np.nanmin(np.fmin(before_v, after_v))
    least_v = max(LEAST_SWAP_RISE * top_v, 0.5 * (top_v - bottom_v))
    return np.flatnonzero((after_v - before_v > least_v) & (after_v > np.median(after_v[loaded])))


def _working_voltages_v(time_s: Array, level_v: Array, current_a: Array) -> tuple[Array, Array]:
    """At each row, the mean level over the work just before it and over that just after. It is NaN near the ends."""
    charges_c = np.maximum(step_charges_c(time_s, current_a), 0.0)[:-1]
    work_c = np.concatenate([[0.0], np.cumsum(charges_c)])
    energy_j = np.concatenate([[0.0], np.cumsum(charges_c * level_v[:-1])])
    window_c = max(WINDOW_S * working_current_a(current_a), 3 * float(charges_c.max(initial=0.0)), 1e-9)
    earlier, later = (np.interp(work_c + c, work_c, energy_j, left=np.nan, right=np.nan) for c in (-window_c, window_c))
    return (energy_j - earlier) / window_c, (later - energy_j) / window_c
