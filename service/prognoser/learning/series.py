"""Arithmetic on a log's columns, in which NaN is unknown."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from prognoser.schema import Array

Mask = NDArray[np.bool_]

# A current under this share of the working current is a sensor's offset, or an idling vehicle's draw.
IDLE_SHARE = 0.05
# A change of this share of the working current is a step, large enough to show in the voltage.
STEP_SHARE = 0.25
# Across a gap, a current that is the same at both ends to within this share is taken to have flowed for up to so long.
STEADY_SHARE, LONGEST_STEADY_GAP_S = 0.1, 600.0


def held(values: Array) -> Array:
    """Each unknown replaced by the last known value, or before any by the first. All unknown gives zeros."""
    known = ~np.isnan(values)
    if not known.any():
        return np.zeros_like(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def running_median(values: Array, width: int, ends: Literal["reflect", "symmetric", "edge"]) -> Array:
    """The median of the odd number of values about each one. `ends` says how `np.pad` goes on past both ends."""
    # scipy's `median_filter` will not do: in 1.15 it writes past the end of its array, which kills the process later.
    windows = sliding_window_view(np.pad(values, width // 2, mode=ends), width)
    return np.sort(windows, axis=1)[:, width // 2]


def tamed(current_a: Array) -> Array:
    """The current with no unknowns, and with its few wild readings cut down so that they can't outweigh the rest."""
    current_a = held(current_a)
    # Up to two readings, and one more in each thousand, may be wild. The limit is three times the largest other.
    rank = max(len(current_a) - 3 - len(current_a) // 1000, 0)
    limit_a = 3 * np.partition(np.abs(current_a), rank)[rank]
    return np.clip(current_a, -limit_a, limit_a) if limit_a else current_a


def working_current_a(current_a: Array) -> float:
    """The size of the current while one flows: the mean weighted by itself, which rest does not dilute."""
    size = np.abs(tamed(current_a))
    return float(np.average(size, weights=size)) if size.any() else 0.0


def under_load(current_a: Array) -> Mask:
    """The rows that discharge, leaving out a sensor's offset and an idling vehicle's draw."""
    return current_a > IDLE_SHARE * working_current_a(current_a)


def resistance_ohm(voltage_v: Array, current_a: Array) -> float:
    """What the steps of the load show of it at once, or 0 if there are none."""
    current_a = tamed(current_a)
    rise_a, fall_v = np.diff(current_a), -np.diff(voltage_v)
    steps = (np.abs(rise_a) > STEP_SHARE * working_current_a(current_a)) & ~np.isnan(fall_v)
    return max(float(np.median(fall_v[steps] / rise_a[steps])), 0.0) if steps.any() else 0.0


def charge_level_v(voltage_v: Array, current_a: Array) -> Array:
    """The voltage with the load's immediate drop added back, its dropouts and spikes bridged and its steps kept."""
    if np.isnan(voltage_v).all():
        return np.zeros_like(voltage_v)
    # No battery strays by half from its median voltage. A running median of five rows then removes the spikes.
    possible = np.abs(voltage_v / np.nanquantile(voltage_v, 0.5, method="higher") - 1) < 0.5
    voltage_v = np.where(possible, voltage_v, np.nan)
    return running_median(held(voltage_v + tamed(current_a) * resistance_ohm(voltage_v, current_a)), 5, "reflect")


def step_charges_c(time_s: Array, current_a: Array) -> Array:
    """The charge drawn from each row to the next. Nothing is assumed across a gap, unless both ends agree on it."""
    current_a = tamed(current_a)
    steps_s = np.diff(time_s)
    if not len(steps_s):
        return np.zeros(len(time_s))
    before, after = current_a[:-1], current_a[1:]
    longest_s = np.where(np.abs(after - before) <= STEADY_SHARE * np.abs(before), LONGEST_STEADY_GAP_S, 0.0)
    # Any step of up to three times the log's usual ones is no gap.
    return np.append(before * np.minimum(steps_s, np.maximum(longest_s, 3 * np.quantile(steps_s, 0.9))), 0.0)
