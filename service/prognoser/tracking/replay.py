"""Going through an ended run again, to be told by the tracker which rows count and where each discharge lies."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.config import AlertSettings, BatteryConfig, PredictionSettings
from prognoser.battery.samples import TIME, Samples
from prognoser.loads.history import LONG_PAUSE_S
from prognoser.schema import Array, Indices
from prognoser.tracking.advance import start_run, take_samples
from prognoser.tracking.diagnosis.screening import IDLE_RATE
from prognoser.tracking.filter.noise_model import BRAKING_S
from prognoser.tracking.loop import BELIEVED_A, NEXT_FROM_S
from prognoser.tracking.runs.clock import READING_SPAN_S
from prognoser.tracking.runs.cutoff import reached_s
from prognoser.tracking.runs.endings import BEGUN
from prognoser.tracking.tracker import Tracker, known

# A replay is one run, and nothing is published from it.
_QUIET = {"runs": "manual", "group": None, "alerts": AlertSettings(), "prediction": PredictionSettings(every_s=1e12)}


class Replay(NamedTuple):
    tracker: Tracker
    """After the last row."""
    rows: Indices
    """Those that were neither late nor wild. Their times rise."""
    discharges: list[slice]
    """Of `rows`, without the charging around them. Rows that never discharge are one, unless they charge."""
    reached_s: float | None
    """When the cut-off was first reached."""


def replay(config: BatteryConfig, samples: Samples) -> Replay:
    battery = Battery(config.model_copy(update={**_QUIET, "estimator": "ukf"}))
    progress = take_samples(battery, start_run(battery), samples, lambda _: math.nan, keeps_ledger=True)
    tracker, rows = progress.tracker, np.flatnonzero(~np.isnan(progress.ledger[:, BELIEVED_A]))
    if tracker.before_jump and tracker.run.clock.gap_s > 0 and math.isnan(tracker.run.crossing.voltage_v):
        # No sample came to bear out the last one's time.
        tracker, rows = tracker.before_jump, rows[:-1]
    discharges = _discharges(samples.rows[rows, TIME], progress.ledger[rows], battery.cell.capacity_c)
    return Replay(tracker, rows, discharges, known(reached_s(tracker.run.crossing.watch)))


def _discharges(time_s: Array, ledger: Array, capacity_c: float) -> list[slice]:
    if not len(time_s):
        return []
    steps_s = np.diff(time_s, prepend=time_s[0])
    # As in the filter, a reading does not speak for a gap before it.
    steps_s = np.minimum(steps_s, max(READING_SPAN_S, float(np.quantile(steps_s, 0.9))))
    rates = ledger[:, BELIEVED_A] / capacity_c
    starts_s = ledger[~np.isnan(ledger[:, NEXT_FROM_S]), NEXT_FROM_S]
    edges, found = np.unique([0, *np.searchsorted(time_s, starts_s), len(time_s)]), []
    for start, stop in pairwise(edges.tolist()):
        if stop - start > 1 and (part := _without_charging(time_s[start:stop], steps_s[start:stop], rates[start:stop])):
            found.append(slice(start + part.start, start + part.stop))
    return found or ([] if steps_s[rates < -IDLE_RATE].sum() >= BRAKING_S else [slice(0, len(time_s))])


def _without_charging(time_s: Array, steps_s: Array, rates: Array) -> slice | None:
    """The rows between a charger's work at either end, or None if none discharge. `rates` are capacities a second."""
    used = np.cumsum(rates * steps_s)
    empty = int(np.argmax(used - np.minimum.accumulate(used)))
    full = int(np.argmin(used[: empty + 1]))
    if used[empty] - used[full] <= BEGUN:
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
