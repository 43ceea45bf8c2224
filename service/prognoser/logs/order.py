"""Putting a file's rows in time order. Unlike a stream, a file can be sorted and its clock's resets mended."""

import numpy as np

from prognoser.learning.log import LogError
from prognoser.schema import Array, Indices
from prognoser.tracking.runs.wild_times import was_wild

# A row that is out of place by up to this many steps came late. Further off, the clock is at fault.
LATE_STEPS = 10
# A longer leap forward is a clock being set, as when GPS time arrives.
LONGEST_GAP_S = 30 * 86_400.0


def in_time_order(time_s: Array, values: Array, lines: Indices, notes: list[str], carried: int) -> tuple[Array, Array]:
    """Strictly rising times, and a row of `values` for each.

    The first column of `values` is a voltage. The last `carried` go along with their rows, and decide nothing.
    """
    steps_s = np.diff(time_s)
    rises, falls = np.count_nonzero(steps_s > 0), np.count_nonzero(steps_s < 0)
    if not rises + falls:
        raise LogError("its time never moves; give another --time-column")
    if falls > 9 * rises:
        notes.append("the rows run from newest to oldest, and were turned round")
        time_s, values, lines, falls = time_s[::-1], values[::-1], lines[::-1], rises
    if falls > max(1, len(time_s) / 20):
        if len(np.unique(time_s)) < len(time_s) / 3:
            raise LogError(f"its time starts again {falls} times, as a step's own does; give another --time-column")
    elif not (falls and _is_one_even_series(time_s)):
        step_s = float(np.median(np.abs(steps_s[steps_s != 0])))
        stray = _strays(time_s, step_s)
        if stray.any():
            notes.append(f"left out: {stray.sum()} rows with a stray time, the first on line {lines[stray][0]}")
            time_s, values, lines = time_s[~stray], values[~stray], lines[~stray]
        time_s = _run_on(time_s, values[:, 0], lines, step_s, notes)
    if late := np.count_nonzero(np.diff(time_s) < 0):
        notes.append(f"sorted by time, which went back {late} times")
        order = np.argsort(time_s, kind="stable")
        time_s, values = time_s[order], values[order]
    return _without_repeats(time_s, values, notes, carried)


def _is_one_even_series(time_s: Array) -> bool:
    """Whether sorting leaves no overlap and no hole, so that the rows were shuffled and the clock was sound."""
    steps_s = np.diff(np.sort(time_s))
    return bool(steps_s.max() < 1.5 * steps_s.min())


def _strays(time_s: Array, step_s: float) -> np.ndarray:
    """Rows whose time is wild, and too far out of place for them merely to have come late."""
    before, own, after = time_s[:-2], time_s[1:-1], time_s[2:]
    is_far = np.maximum(before - own, own - after) > LATE_STEPS * step_s
    return np.pad(is_far & was_wild(before, own, after, step_s), 1)


def _run_on(time_s: Array, voltage_v: Array, lines: Indices, step_s: float, notes: list[str]) -> Array:
    """Times that carry on one step later wherever the clock was restarted or set."""
    steps_s = np.diff(time_s)
    shifts_s, start = np.zeros(len(time_s)), 0
    for row in (np.flatnonzero((steps_s < -LATE_STEPS * step_s) | (steps_s > LONGEST_GAP_S)) + 1).tolist():
        same = start + int(np.searchsorted(time_s[start:row], time_s[row]))
        # Two exports that overlap repeat the same rows, and sorting mends that.
        if not (start < same < row and time_s[same] == time_s[row] and voltage_v[same] == voltage_v[row]):
            shifts_s[row], start = step_s - steps_s[row - 1], row
    if not shifts_s.any():
        return time_s
    jumps = lines[shifts_s != 0]
    notes.append(
        f"the clock was reset {len(jumps)} times, first on line {jumps[0]}; time carries on from the row before"
    )
    return np.round(time_s + np.cumsum(shifts_s), 6)


def _without_repeats(time_s: Array, values: Array, notes: list[str], carried: int) -> tuple[Array, Array]:
    is_first = np.diff(time_s, prepend=-np.inf) > 0
    if is_first.all():
        return time_s, values
    first, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    # Rows that only copy the first of their time, or fill in its blanks, say nothing new.
    readings = values[:, : values.shape[1] - carried]
    differs = (np.abs(readings - readings[first][group]) > 0).any(axis=1)
    if differs.sum() > len(first) / 2:
        _refuse_two_batteries(values[:, 0], first, differs)
        tick_s = float(np.median(np.diff(time_s[first])))
        if tick_s >= 1:
            notes.append(
                f"the clock ticks only every {tick_s:g} s, so the rows of each tick were spread evenly over it"
            )
            return _spread(time_s, first, group, tick_s), values
    notes.append(f"{len(time_s) - len(first)} rows repeat a time; the first reading of each time was kept")
    merged = values[first]
    for column in range(values.shape[1]):
        known = np.flatnonzero(~np.isnan(values[:, column]))
        groups, earliest = np.unique(group[known], return_index=True)
        merged[groups, column] = values[known[earliest], column]
    return time_s[first], merged


def _refuse_two_batteries(voltage_v: Array, first: Indices, differs: np.ndarray) -> None:
    within_v = np.nan_to_num(np.abs(np.diff(voltage_v))[differs[1:]])
    between_v = np.nan_to_num(np.abs(np.diff(voltage_v[first])))
    if np.median(within_v) > max(5 * np.median(between_v), 0.002 * np.nanmedian(voltage_v)):
        raise LogError(
            "each time has several rows with different voltages, as if from several batteries; "
            "give --instance-column for the column that tells them apart, and --instance"
        )


def _spread(time_s: Array, first: Indices, group: Indices, tick_s: float) -> Array:
    counts = np.diff(first, append=len(time_s))
    place = np.arange(len(time_s)) - first[group]
    # The log starts part of the way through its first tick, and stops part of the way through its last.
    slots = counts.copy()
    slots[[0, -1]] = np.maximum(slots[[0, -1]], int(np.median(counts)))
    place[: counts[0]] += slots[0] - counts[0]
    lengths_s = np.minimum(np.diff(time_s[first], append=np.inf), tick_s)
    return np.asarray(time_s + place * lengths_s[group] / slots[group])
