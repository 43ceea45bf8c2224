"""Arithmetic on a log's columns, in which NaN is unknown."""

import numpy as np
from numpy.typing import NDArray

from prognoser.schema import Array

Mask = NDArray[np.bool_]


def held(values: Array) -> Array:
    """Each unknown replaced by the last known value, or before any by the first. All unknown gives zeros."""
    known = ~np.isnan(values)
    if not known.any():
        return np.zeros_like(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def working_current_a(current_a: Array) -> float:
    """The size of the current while one flows: the mean weighted by itself, which rest does not dilute."""
    size = np.abs(current_a)
    total = np.nansum(size)
    return float(np.nansum(size**2) / total) if total else 0.0


def under_load(current_a: Array) -> Mask:
    """The rows that discharge, leaving out a sensor's offset and an idling vehicle's draw."""
    return current_a > 0.05 * working_current_a(current_a)


def step_resistances_ohm(voltage_v: Array, current_a: Array, rows: int = 1) -> Array:
    """The fall in voltage over the rise in current, at each large step of the current across `rows` rows."""
    rise_a, fall_v = current_a[rows:] - current_a[:-rows], voltage_v[:-rows] - voltage_v[rows:]
    steps = (np.abs(rise_a) > 0.25 * working_current_a(current_a)) & ~np.isnan(fall_v)
    return np.asarray(fall_v[steps] / rise_a[steps])


def unloaded_voltage_v(voltage_v: Array, current_a: Array) -> Array:
    """The voltage with the immediate drop under load added back, so that it follows the charge and not the load."""
    current_a = held(current_a)
    resistances = step_resistances_ohm(voltage_v, current_a)
    return voltage_v + current_a * (max(float(np.median(resistances)), 0.0) if len(resistances) else 0.0)


def step_charges_c(time_s: Array, current_a: Array) -> Array:
    """The charge drawn from each row to the next. Nothing is assumed across a gap, unless both ends agree on it."""
    current_a = held(current_a)
    steps_s = np.diff(time_s)
    if not len(steps_s):
        return np.zeros(len(time_s))
    before, after = current_a[:-1], current_a[1:]
    longest_s = np.where(np.abs(after - before) <= 0.1 * np.abs(before), 600.0, 0.0)
    return np.append(before * np.minimum(steps_s, np.maximum(longest_s, 3 * np.quantile(steps_s, 0.9))), 0.0)
