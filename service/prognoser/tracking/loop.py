"""The hot loop of `advance`: each sample is judged, filtered and noted, until a prediction falls due."""

import math
from typing import Any

import numpy as np

from prognoser.battery import samples
from prognoser.battery.tuning import Tuning
from prognoser.compiling import compiled, inlined, kernel
from prognoser.schema import Array
from prognoser.tracking import filter, screening
from prognoser.tracking.ukf import scratch_rows

# A step this many times the one before it is a gap, if it is also longer than a reading can speak for.
_GAP_STEPS = 5.0


@inlined
def _prediction_number(head: Any, tuning: Tuning, time_s: float) -> float:
    # The microsecond forgives the rounding of Unix times.
    return float(np.floor((time_s - head["first_time_s"] + 1e-6) / tuning.every_s))


@kernel
def _take_row(
    head: Any, tuning: Tuning, model: Array, noise: Array, cells: Array, row: Array, work: Array, scratch: Array
) -> bool:
    time_s, measured = row[samples.TIME], work[filter.MEASURED]
    if math.isnan(head["time_s"]):
        head["first_time_s"] = head["time_s"] = time_s
    elif time_s <= head["time_s"]:
        head["late_streak"] += 1
        return False
    before_s, before_a = head["time_s"], head["current_a"]
    dt_s = step_s = time_s - before_s
    if step_s > max(screening.READING_SPAN_S, _GAP_STEPS * head["step_s"]):
        dt_s = min(max(head["step_s"], 1.0), screening.READING_SPAN_S)
    head["time_s"], head["late_streak"] = time_s, 0.0
    # One gap does not make the next step of its length ordinary.
    head["step_s"] = min(step_s, _GAP_STEPS * max(head["step_s"], screening.READING_SPAN_S))

    own = screening.read_voltages(head, tuning, model, row, measured)
    measured_v, first = screening.known_mean(measured), math.isnan(head["voltage_v"])
    screening.read_load(head, tuning, model, cells[0, 0], row, measured_v, dt_s, scratch[-1])
    if first and math.isnan(head["start_temperature_c"]) and -60 < row[samples.TEMPERATURE] < 100:
        filter.allow_for_temperature(head, tuning, cells, row[samples.TEMPERATURE])
    if head["started"] and step_s > dt_s:
        for cell in cells:
            filter.cross_gap(model, cell, step_s - dt_s, before_a, head["current_a"], scratch)
    first = first and not math.isnan(measured_v)
    if first:
        filter.take_first_voltages(head, tuning, model, cells, measured, scratch[-1])
    if head["started"]:
        filter.follow(head, tuning, model, noise, cells, own, 0.0 if first else dt_s, work, scratch)
    screening.note_voltages(head, model, measured, dt_s)
    screening.note_load(head, model, before_a, step_s - dt_s, dt_s)
    screening.note_progress(head, row)
    return _prediction_number(head, tuning, time_s) > _prediction_number(head, tuning, before_s)


def track(heads: Any, tuning: Tuning, model: Array, noise: Array, cells: Array, rows: Array) -> tuple[int, bool]:
    """Take in rows, in place, until a prediction falls due. Returns how many were taken, and whether one did."""
    head = heads[0]
    work = np.zeros((filter.WORK_ROWS, len(cells)))
    scratch = np.zeros((scratch_rows(cells.shape[2]) + 1, cells.shape[2]))
    for index in range(len(rows)):
        if _take_row(head, tuning, model, noise, cells, rows[index], work, scratch):
            return index + 1, True
    return len(rows), False


track_compiled = compiled(track)
# Getting the GIL back from a busy thread takes far longer than a few filter steps do.
track_briefly = compiled(track, releases_gil=False)
