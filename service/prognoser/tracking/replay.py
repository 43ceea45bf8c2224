"""Going through an ended run again, to be told by the tracker which rows count and where each discharge lies."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prognoser.battery.battery import Battery
from prognoser.battery.config import AlertSettings, BatteryConfig, PredictionSettings
from prognoser.battery.samples import FIRST_CELL, TIME, VOLTAGE, Samples
from prognoser.loads.history import LONG_PAUSE_S
from prognoser.loads.stretches import WAITING_RATE
from prognoser.schema import Array, Indices
from prognoser.tracking.advance import start_run, take_samples
from prognoser.tracking.diagnosis.faults import SURE
from prognoser.tracking.loop import BELIEVED_A, IS_IMPOSSIBLE, LAST_S, NEXT_FROM_S
from prognoser.tracking.runs.clock import READING_SPAN_S
from prognoser.tracking.runs.cutoff import reached_s
from prognoser.tracking.scales import BRAKING_S, IDLE_RATE, LEAST_CHARGE, NOISE_SHARE
from prognoser.tracking.tracker import Tracker, known

# A load is as heavy as it was while its power is this share of what it was.
_AS_HEAVY = 0.95
# A replay is one run, and nothing is published from it.
_QUIET = {
    "runs": "manual",
    "group": None,
    "alerts": AlertSettings(),
    "home": None,
    "prediction": PredictionSettings(every_s=1e12),
}


class Replay(NamedTuple):
    tracker: Tracker
    """After the last row."""
    rows: Indices
    """Those that were neither late nor wild. Their times rise."""
    is_impossible: NDArray[np.bool_]
    """For each of those, whether its voltage was none that such a battery could have."""
    discharges: list[slice]
    """Of `rows`, without the charging around them. Rows that never discharge are one, unless they charge."""
    only_climbs: bool
    """Whether the voltage climbs in each of those, as on a charger that the sensor does not see."""
    reached_s: float | None
    """When the cut-off was first reached, or else the pack's protection opened."""


def replay(config: BatteryConfig, samples: Samples) -> Replay:
    battery = Battery(config.model_copy(update={**_QUIET, "estimator": "ukf"}))
    progress = take_samples(battery, start_run(battery), samples, keeps_ledger=True)
    tracker, rows = progress.tracker, np.flatnonzero(~np.isnan(progress.ledger[:, BELIEVED_A]))
    if tracker.before_jump and tracker.run.clock.gap_s > 0 and math.isnan(tracker.run.crossing.voltage_v):
        # No sample came to bear out the last one's time.
        tracker, rows = tracker.before_jump, rows[:-1]
    discharges = _discharges(samples.rows[rows, TIME], progress.ledger[rows], battery.cell.capacity_c)
    kept = samples.rows[rows]
    voltage_v = np.where(np.isnan(kept[:, VOLTAGE]), kept[:, FIRST_CELL:].sum(axis=1), kept[:, VOLTAGE])
    rates = progress.ledger[rows, BELIEVED_A] / battery.cell.capacity_c
    falling = [part for part in discharges if not _climbs(voltage_v[part], rates[part])]
    end_s = np.fmin(reached_s(tracker.run.crossing.watch), tracker.run.work.opened_s)
    is_impossible, only_climbs = progress.ledger[rows, IS_IMPOSSIBLE] > 0, bool(discharges) and not falling
    return Replay(tracker, rows, is_impossible, falling or discharges, only_climbs, known(end_s))


def _climbs(voltage_v: Array, rates: Array) -> bool:
    """Whether the last quarter of the loaded rows reads higher than the first, under as heavy a load.

    A cold battery's voltage climbs too as hard work warms it, but not back to where it began.
    """
    loaded = (rates > max(rates.mean(), 0.0) / 2) & (voltage_v > 0)
    may_be_warming = rates.mean() > WAITING_RATE and voltage_v[-1] <= voltage_v[0]
    if (quarter := int(loaded.sum()) // 4) < SURE or may_be_warming:
        return False
    readings = np.column_stack([voltage_v, rates])[loaded]
    voltage_ratio, current_ratio = np.median(readings[-quarter:], axis=0) / np.median(readings[:quarter], axis=0)
    return bool(voltage_ratio > 1 + NOISE_SHARE and voltage_ratio * current_ratio > _AS_HEAVY)


def _discharges(time_s: Array, ledger: Array, capacity_c: float) -> list[slice]:
    if not len(time_s):
        return []
    steps_s = np.diff(time_s, prepend=time_s[0])
    # As in the filter, a reading does not speak for a gap before it.
    if steps_s.max() > READING_SPAN_S:
        steps_s = np.minimum(steps_s, max(READING_SPAN_S, float(np.quantile(steps_s, 0.9))))
    rates = ledger[:, BELIEVED_A] / capacity_c
    found = []
    for start, stop in _between_partings(time_s, ledger[~np.isnan(ledger[:, NEXT_FROM_S])]):
        if part := _without_charging(time_s[start:stop], steps_s[start:stop], rates[start:stop]):
            found.append(slice(start + part.start, start + part.stop))
    return found or ([] if steps_s[rates < -IDLE_RATE].sum() >= BRAKING_S else [slice(0, len(time_s))])


def _between_partings(time_s: Array, partings: Array) -> list[tuple[int, int]]:
    """The stretches of more than one row that these rows of a ledger leave."""
    nexts = np.searchsorted(time_s, partings[:, NEXT_FROM_S])
    # NaN sorts after every time.
    stops = np.minimum(np.searchsorted(time_s, partings[:, LAST_S], side="right"), nexts)
    starts = np.maximum.accumulate(np.append(0, nexts)).tolist()
    return [
        (start, stop) for start, stop in zip(starts, [*stops.tolist(), len(time_s)], strict=True) if stop > start + 1
    ]


def _without_charging(time_s: Array, steps_s: Array, rates: Array) -> slice | None:
    """The rows between a charger's work at either end, or None if none discharge. `rates` are capacities a second."""
    used = np.cumsum(rates * steps_s)
    empty = int(np.argmax(used - np.minimum.accumulate(used)))
    full = int(np.argmin(used[: empty + 1]))
    if used[empty] - used[full] <= LEAST_CHARGE:
        return None
    start, stop, charging = 0, len(used), np.flatnonzero(rates < -IDLE_RATE)
    if steps_s[before := charging[charging <= full]].sum() >= BRAKING_S:
        start = int(before[-1]) + 1
        load = start + int(np.argmax(rates[start:] > IDLE_RATE))
        # Of a long rest only the last row is kept, which is the most settled.
        start = load - 1 if time_s[load] - time_s[start] > LONG_PAUSE_S else start
    if steps_s[after := charging[charging > empty]].sum() >= BRAKING_S:
        stop = int(after[0])
    return slice(start, stop)
