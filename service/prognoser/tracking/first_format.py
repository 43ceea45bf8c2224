"""Trackers in version 1 of the stored form, which did not describe itself. This file does it for them."""

import struct

import numpy as np

from prognoser.tracking.stored import Arrays

VERSION = 1
SHARED_STATES = ("capacity", "resistance", "voltage_error_v")

# The head's numbers in their order, each with the place that it has now.
FIELDS = {
    "first_time_s": ("clock", "first_time_s"),
    "time_s": ("clock", "time_s"),
    "load": ("load", "level"),
    "history_is_power": ("history", "is_power"),
    "voltage_v": ("voltage", "mean_v"),
    "newest_lowest_v": ("voltage", "newest_lowest_v"),
    "start_temperature_c": ("start", "temperature_c"),
    "health_temperature_c": ("start", "health_temperature_c"),
    "rejected_time_s": ("voltage", "rejected_time_s"),
    "sign_suspect_time_s": ("symptoms", "sign_suspect_time_s"),
    "load_rejected_time_s": ("load", "rejected_time_s"),
    "start_soc": ("start", "soc"),
    "plan_start_s": ("progress", "start_s"),
    "leg": ("progress", "leg"),
    "leg_distance_m": ("progress", "leg_distance_m"),
    "leg_time_s": ("progress", "leg_time_s"),
    "started": ("start", "has_estimate"),
    "load_is_power": ("load", "is_power"),
    "current_a": ("load", "current_a"),
    "late_streak": ("clock", "late_streak"),
    "rejected_count": ("voltage", "rejected_count"),
    "impossible_voltage_streak": ("voltage", "impossible_streak"),
    "odd_load_streak": ("load", "odd_streak"),
    "overfull_streak": ("symptoms", "overfull_streak"),
    "initial_soc_suspect": ("start", "initial_soc_suspect"),
    "initial_soc_unchecked": ("start", "initial_soc_unchecked"),
    "step_s": ("clock", "usual_step_s"),
    "smoothed_a": ("load", "smoothed_a"),
    "highest_a": ("load", "highest_a"),
    "used_c": ("load", "used_c"),
    "misfit_v": ("symptoms", "misfit_v"),
    "charged_c": ("symptoms", "charged_c"),
    "before_charge_v": ("symptoms", "before_charge_v"),
    "before_charge_a": ("symptoms", "before_charge_a"),
}
_PREFIX = struct.Struct("<HHI")
_HEAD = np.dtype(
    [
        *(("/".join(place), "<f8") for place in FIELDS.values()),
        ("start/health", "<f8", (2,)),
        ("start/health_covariance", "<f8", (2, 2)),
        ("history/count", "<i8"),
        ("history/duration_s", "<f8"),
        ("history/smoothed", "<f8"),
        ("history/pause", "<f8", (5,)),
        ("history/rests", "<i8"),
        ("history/rests_s", "<f8"),
        ("history/rests_total", "<f8"),
        ("history/longest_rest_s", "<f8"),
        ("history/blocks", "<f8", (40, 5)),
    ]
)
_CELL_NOTES = ("last_v", "last_miss_v", "surprise_streak")


def unpack(data: bytes) -> tuple[Arrays, tuple[str, ...]]:
    """What `stored.unpack` would give, had the tracker been stored with a description."""
    _, state_count, cell_count = _PREFIX.unpack_from(data)
    run = np.frombuffer(bytearray(data), _nested(_HEAD), 1, _PREFIX.size)
    # Every field was a float, and this flag was NaN until the first load.
    run["history"]["is_power"] = run["history"]["is_power"] == 1
    # Each cell was one matrix: its mean, its covariance, and last a row of notes.
    cells = np.frombuffer(data, "<f8", offset=_PREFIX.size + _HEAD.itemsize).reshape(cell_count, -1, state_count)
    notes = cells[:, -1, : len(_CELL_NOTES)].copy().view([(name, "<f8") for name in _CELL_NOTES]).ravel()
    estimates = {"means": cells[:, 0].copy(), "covariances": cells[:, 1:-1].copy()}
    return {"run": run, "cells": notes, **estimates}, SHARED_STATES


def _nested(flat: np.dtype[np.void]) -> np.dtype[np.void]:
    """The same memory, with each field `part/name` found as `name` within `part`."""
    parts: dict[str, dict[str, tuple[np.dtype[np.generic], int]]] = {}
    for path, (dtype, offset, *_) in (flat.fields or {}).items():
        part, name = path.split("/")
        parts.setdefault(part, {})[name] = dtype, offset
    return np.dtype({part: (np.dtype(fields), 0) for part, fields in parts.items()})  # type: ignore[call-overload,no-any-return]
