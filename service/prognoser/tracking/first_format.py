"""Trackers in version 1 of the stored form, which did not describe itself. This file does it for them."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prognoser.compiled.records import RecordArray, new_records
from prognoser.tracking.diagnosis.faults import MEANINGS, SURE
from prognoser.tracking.diagnosis.symptoms import SIGN_MEMORY_S
from prognoser.tracking.filter.hypotheses import ESTIMATE_COUNT
from prognoser.tracking.memory import CellMemory, RunMemory
from prognoser.tracking.stored import Arrays

VERSION = 1

# The head's numbers in their order, each with the place that it has now. Evidence was counted in samples then, too.
_NUMBERS = {
    "first_time_s": "clock.first_time_s",
    "time_s": "clock.time_s",
    "load": "load.level",
    "history_is_power": "history.is_power",
    "voltage_v": "voltage.mean_v",
    "newest_lowest_v": "voltage.newest_lowest_v",
    "start_temperature_c": "start.temperature_c",
    "health_temperature_c": "start.health_temperature_c",
    "rejected_time_s": "voltage.rejected_time_s",
    "sign_suspect_time_s": "symptoms.sign_suspect_time_s",
    "load_rejected_time_s": "load.rejected_time_s",
    "start_soc": "count.from_soc",
    "plan_start_s": "progress.start_s",
    "leg": "progress.leg",
    "leg_distance_m": "progress.leg_distance_m",
    "leg_time_s": "progress.leg_time_s",
    "started": "start.has_estimate",
    "load_is_power": "load.is_power",
    "current_a": "load.current_a",
    "late_streak": "faults.clock_went_back.evidence",
    "rejected_count": "voltage.rejected_count",
    "impossible_voltage_streak": "faults.impossible_voltage.evidence",
    "odd_load_streak": "faults.odd_load.evidence",
    "overfull_streak": "faults.overfull.evidence",
    "initial_soc_suspect": "start.initial_soc_suspect",
    "initial_soc_unchecked": "start.initial_soc_unchecked",
    "step_s": "clock.usual_step_s",
    "smoothed_a": "load.smoothed_a",
    "highest_a": "load.highest_a",
    "used_c": "count.used_c",
    "misfit_v": "symptoms.misfit_v",
    "charged_c": "symptoms.charged_c",
    "before_charge_v": "symptoms.before_charge_v",
    "before_charge_a": "symptoms.before_charge_a",
}
_HISTORY = [
    ("count", "<i8", ()),
    ("duration_s", "<f8", ()),
    ("smoothed", "<f8", ()),
    ("pause", "<f8", (5,)),
    ("rests", "<i8", ()),
    ("rests_s", "<f8", ()),
    ("rests_total", "<f8", ()),
    ("longest_rest_s", "<f8", ()),
    ("blocks", "<f8", (40, 5)),
]
_PREFIX = struct.Struct("<HHI")
_HEALTH = [("first_health", "<f8", (2,)), ("first_health_covariance", "<f8", (2, 2))]
_HEAD = np.dtype([*((name, "<f8") for name in _NUMBERS), *_HEALTH, ("history", _HISTORY)])
_SHARED_STATES = ("capacity", "resistance", "voltage_error_v")


def field_of(run: RecordArray, first_name: str) -> NDArray[Any]:
    """Today's field for one of the head's numbers."""
    for name in _NUMBERS[first_name].split("."):
        run = run[name]
    return run


def unpack(data: bytes) -> tuple[Arrays, tuple[str, ...]]:
    """What `stored.unpack` would give, had the tracker been stored today."""
    _, state_count, cell_count = _PREFIX.unpack_from(data)
    head = np.frombuffer(data, _HEAD, 1, _PREFIX.size)
    # Each cell was one matrix: its mean, its covariance, and last a row of notes.
    matrices = np.frombuffer(data, "<f8", offset=_PREFIX.size + _HEAD.itemsize).reshape(cell_count, 1, -1, state_count)
    cells = new_records(CellMemory, cell_count)
    cells["last_v"], cells["last_miss_v"] = matrices[:, 0, -1, :2].T
    for name, *_ in _HEALTH:
        cells[name] = head[name]
    means, covariances = (part.repeat(ESTIMATE_COUNT, axis=1) for part in (matrices[:, :, 0], matrices[:, :, 1:-1]))
    # The lagging states were the model's own, and were multiplied by capacity and resistance only for the voltage.
    factors, health = np.ones_like(means), means[..., -len(_SHARED_STATES) : -1]
    factors[..., 1 : -len(_SHARED_STATES)] = health.prod(axis=-1, keepdims=True)
    means, covariances = means * factors, covariances * factors[..., None] * factors[..., None, :]
    return {"run": _run(head), "cells": cells, "means": means, "covariances": covariances}, _SHARED_STATES


def _run(head: RecordArray) -> RecordArray:
    run = new_records(RunMemory, 1)
    for name in _NUMBERS:
        field = field_of(run, name)
        # A flag was 1 for true, and 0 or NaN for false.
        field[:] = head[name] == 1 if field.dtype == bool else head[name]
    for name, *_ in _HISTORY:
        run["history"][name] = head["history"][name]
    run["start"]["highest_soc"] = head["start_soc"]
    run["faults"]["wrong_sign"]["evidence"] = SURE * (head["time_s"] - head["sign_suspect_time_s"] <= SIGN_MEMORY_S)
    for name in MEANINGS:
        run["faults"][name]["is_present"] = run["faults"][name]["evidence"] >= SURE
    return run
