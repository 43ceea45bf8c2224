"""A run cut down to a few dozen rows, which is all that a group keeps of its voltages."""

import numpy as np

from prognoser.learning.columns import Table, blank
from prognoser.learning.fitting.curves import OWN_COUNT, READINGS
from prognoser.learning.fitting.discharge import prepare
from prognoser.learning.log import Log

ROWS = 64
_FEWEST_ROWS = 10
# Rows count down to this share of the cut-off. What a pack does far below it says little of the way there.
_LOWEST_SHARE = 0.97

SKETCH = np.dtype(
    [
        ("number", "<i8"),
        ("reached_cutoff", "?"),
        ("temperature_c", "<f4"),
        ("row_count", "<i8"),
        # One modelled cell's readings. The currents are as measured, and through the fast and the slow lag.
        ("used_c", "<f4", (ROWS,)),
        ("voltage_v", "<f4", (ROWS,)),
        ("currents_a", "<f4", (ROWS, 3)),
        # What the latest fit found: the run's own values, and its misses from row to row and lasting.
        ("own", "<f8", (OWN_COUNT,)),
        ("noise_v", "<f8"),
        ("error_v", "<f8"),
    ]
)


def sketch(log: Log, cutoff_v: float, lags_s: tuple[float, float], number: int) -> Table:
    """One record from one modelled cell's log. Raises `FitError` where the log shows no discharge to fit."""
    whole = prepare(log.until_cutoff(_LOWEST_SHARE * cutoff_v) or log, cutoff_v, lags_s, _FEWEST_ROWS)
    # The weights favour rows where the voltage moves, as it does at a step of the load and at the knee.
    rows = np.searchsorted(whole.weights.cumsum(), np.linspace(0, 1, ROWS)[1:-1])
    rows = np.unique([0, *rows, len(whole.weights) - 1])
    record = blank(SKETCH, 1)
    record["number"], record["reached_cutoff"], record["row_count"] = number, whole.reaches_cutoff, len(rows)
    record["temperature_c"] = np.nan if whole.temperature_c is None else whole.temperature_c
    rows = np.pad(rows, (0, ROWS - len(rows)), mode="edge")
    for name in READINGS:
        record[name] = getattr(whole, name)[rows]
    return record
