"""A measured discharge, made ready for a fit: its charge, its lagged currents, and a weight for each usable row.

With the current i[k] over the step Δt[k] before row k, and a lag of time constant τ, as `models.tables` steps them:

    q[k] = q[k - 1] + i[k] Δt[k]        y[k] = a y[k - 1] + (1 - a) i[k],  a = exp(-Δt[k] / τ)
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from prognoser.learning.log import Log
from prognoser.learning.series import running_median, tamed
from prognoser.models.datasheet import FAST_S, SLOW_S
from prognoser.schema import Array, Indices

_FEWEST_ROWS = 30
# More rows than this add time and no knowledge, since the error that matters persists for minutes.
_MOST_ROWS = 20_000
# Of the cut-off: how far under it the curve is still worth knowing.
_LOWEST_V = 0.85
_MOVES_SHARE = 0.4
_GAP_S = 60.0


class FitError(ValueError):
    """The logs cannot support a fit, or a run must teach nothing. The message says why."""


@dataclass(frozen=True)
class Discharge:
    name: str
    voltage_v: Array
    used_c: Array
    currents_a: Array
    """A column each: as measured, and through the fast and the slow lag."""
    weights: Array
    """They add up to 1, so that a long or densely sampled log counts no more than another."""
    reaches_cutoff: bool
    temperature_c: float | None = None
    """At the start."""
    gap_c: float = 0.0
    """How much more or less charge may have flowed where the log has gaps."""


def _lagged(current_a: Array, steps_s: Array, time_constant_s: float) -> Array:
    """The steps are uneven, so no linear filter will do, and the recursion is solved as one banded system."""
    kept = np.exp(-steps_s / time_constant_s)
    bands = np.array([np.ones(len(kept)), np.append(-kept[1:], 0.0)])
    lagged: Array = solve_banded((1, 0), bands, (1 - kept) * current_a)
    return lagged


def _through_gaps(current_a: Array, voltage_v: Array, steps_s: Array) -> tuple[Array, float]:
    """The current over the step before each row, and the charge that is in doubt.

    In a gap the load is taken to have been off, unless it was on at both ends and the voltage fell.
    """
    before_a, before_s = np.roll(current_a, 1), np.roll(steps_s, 1)
    gaps = steps_s > np.maximum(_GAP_S, 5 * np.maximum(np.median(steps_s), np.minimum(before_s, np.roll(steps_s, -1))))
    fell = voltage_v < 0.997 * np.roll(voltage_v, 1)
    flowing_a = np.where(gaps, fell * np.minimum(before_a, current_a).clip(0), current_a)
    return flowing_a, float(np.abs(before_a[gaps]) @ steps_s[gaps])


def prepare(
    log: Log, cutoff_v: float, lags_s: tuple[float, float] = (FAST_S, SLOW_S), fewest_rows: int = _FEWEST_ROWS
) -> Discharge:
    known = np.isfinite(log.current_a)
    if np.count_nonzero(known & np.isfinite(log.voltage_v)) < fewest_rows:
        raise FitError(f"{log.name} has fewer than {fewest_rows} rows with both a voltage and a current")
    time_s, voltage_v, current_a = log.time_s[known], log.voltage_v[known], tamed(log.current_a[known])
    steps_s = np.diff(time_s, prepend=time_s[0])
    flowing_a, gap_c = _through_gaps(current_a, voltage_v, steps_s)
    used_c = (flowing_a * steps_s).cumsum()
    if used_c.max() <= 0:
        raise FitError(f"{log.name} draws no charge; if discharge is negative in it, say so with the sign flag")
    currents_a = np.column_stack([current_a, *(_lagged(flowing_a, steps_s, lag_s) for lag_s in lags_s)])
    # A cycler stops on the cut-off, so its last reading may be a hair above.
    reaches_cutoff = log.until_cutoff(1.002 * cutoff_v) is not None
    rows = _sound_rows(log.name, voltage_v, cutoff_v)
    rows = rows[voltage_v[rows] > cutoff_v * (_LOWEST_V if reaches_cutoff else 1.0)]
    if not (used_c[rows] > 0).any():
        raise FitError(f"{log.name} has no usable voltage from after it began to draw charge")
    # What follows the last real draw is a recovery, which says nothing of the way down.
    drawing = rows[(used_c[rows] >= 0.999 * used_c[rows].max())]
    rows = rows[rows <= drawing[np.argmin(voltage_v[drawing])]]
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    if len(rows) < fewest_rows:
        raise FitError(f"{log.name} has fewer than {fewest_rows} usable rows before its end")
    if not currents_a[rows].any(axis=0).all():
        raise FitError(f"{log.name} has no usable voltage under load")
    weights = _weights(time_s[rows], voltage_v[rows], np.abs(currents_a[rows, 2]))
    return Discharge(
        log.name, voltage_v[rows], used_c[rows], currents_a[rows], weights, reaches_cutoff, _temperature_c(log), gap_c
    )


def _sound_rows(name: str, voltage_v: Array, cutoff_v: float) -> Indices:
    """Those whose voltage is no glitch. The first must suit the cut-off."""
    rows = np.flatnonzero(np.isfinite(voltage_v))
    nearby_v = running_median(voltage_v[rows], 5, "edge")
    start, advice = f"{name} starts at {nearby_v[0]:.4g} V", "give the cut-off of the whole battery that was logged"
    if nearby_v[0] <= cutoff_v:
        raise FitError(f"{start}, which is not above the cut-off of {cutoff_v:g} V; {advice}")
    if cutoff_v < 0.3 * nearby_v[0]:
        raise FitError(f"{start}, so {cutoff_v:g} V cannot be its cut-off; {advice}, not one cell's")
    return rows[np.abs(voltage_v[rows] - nearby_v) < 0.25 * nearby_v]


def _weights(time_s: Array, voltage_v: Array, load_a: Array) -> Array:
    spans_s = np.gradient(time_s)
    # A row at rest counts too, but hours of rest must not outweigh the discharge.
    weights = np.minimum(spans_s, 20 * np.median(spans_s)) * (0.2 + load_a / load_a.mean())
    # Where the voltage moves, a few rows hold all that is known of the resistance and of the curve's two ends.
    moves_v = np.convolve(np.abs(np.diff(voltage_v)), [1, 1])
    weights = (1 - _MOVES_SHARE) * weights / weights.sum() + _MOVES_SHARE * moves_v / max(moves_v.sum(), 1e-30)
    return np.asarray(weights / weights.sum())


def _temperature_c(log: Log) -> float | None:
    first_c = math.nan if log.temperature_c is None else next(filter(math.isfinite, log.temperature_c), math.nan)
    return float(first_c) if -60 < first_c < 100 else None
