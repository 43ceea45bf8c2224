"""All that is remembered of a run: each cell's estimate, the load so far, and what looked wrong."""

import math
import struct
from collections.abc import Callable
from functools import reduce
from itertools import compress
from operator import itemgetter
from typing import Any, Self

import numpy as np

from prognoser.compiled.records import Record, RecordArray, copy_records, copy_shared_fields, new_records
from prognoser.loads.history import LoadHistory
from prognoser.models.dynamics import SHARED_STATES
from prognoser.motion.memory import Motion
from prognoser.schema import Array
from prognoser.tracking import first_format, stored
from prognoser.tracking.diagnosis.faults import MEANINGS
from prognoser.tracking.filter.hypotheses import BLEND, ESTIMATE_COUNT
from prognoser.tracking.memory import CellMemory, RunMemory, Tracked, TrackedArrays

_LABELS = tuple(SHARED_STATES)
_NO_MOTION = new_records(Motion, 0)
# The layouts that this process has made, by their header. Bytes that open with one can be used as they are.
_TODAYS_LAYOUTS: dict[bytes, stored.Layout] = {}


class Tracker:
    """A value: nothing changes one that it was given. A snapshot for a prediction is a tracker too.

    It follows one cell that stands for the pack, or every cell once their voltages are sent. Its arrays are views of
    its stored form, since each sample of a fleet reads, copies and stores one.
    """

    def __init__(self, layout: stored.Layout, content: bytes | bytearray, before_jump: "Tracker | None" = None) -> None:
        self._layout, self._buffer = layout, bytearray(content)
        run, cells, means, covariances, motion = [*layout.views(self._buffer), _NO_MOTION][:5]
        self.arrays: TrackedArrays = run, cells, means, covariances, motion
        """`memory.Tracked` describes them."""
        self.run_record, self.cell_records, self.all_means, self.all_covariances, self.motion_records = self.arrays
        self._run: RunMemory | None = None
        self.before_jump = before_jump
        """The tracker before the newest sample, for as long as that sample's time may turn out to be wild."""

    @classmethod
    def _of(cls, run: RecordArray, cells: RecordArray, means: Array, covariances: Array, motion: RecordArray) -> Self:
        arrays: stored.Arrays = {"run": run, "cells": cells, "means": means, "covariances": covariances}
        arrays |= {"motion": motion} if len(motion) else {}
        layout = stored.layout_of(arrays, _LABELS)
        return cls(_TODAYS_LAYOUTS.setdefault(layout.header, layout), stored.pack(arrays, _LABELS))

    @classmethod
    def blank(cls, state_count: int) -> Self:
        means = np.zeros((1, ESTIMATE_COUNT, state_count))
        covariances = np.zeros((*means.shape, state_count))
        return cls._of(new_records(RunMemory, 1), new_records(CellMemory, 1), means, covariances, _NO_MOTION)

    @property
    def means(self) -> Array:
        """The estimate to predict from: a row for each cell, in the order of the model's `state_names`."""
        return self.all_means[:, BLEND]

    @property
    def covariances(self) -> Array:
        return self.all_covariances[:, BLEND]

    @property
    def run(self) -> RunMemory:
        if self._run is None:
            self._run = RunMemory(memoryview(self._buffer), len(self._layout.header))
        return self._run

    @property
    def cells(self) -> list[CellMemory]:
        return [self.cell(index) for index in range(len(self.cell_records))]

    @property
    def time_s(self) -> float | None:
        """The time of the newest sample."""
        return known(self.run.clock.time_s)

    @property
    def history(self) -> LoadHistory:
        return self.run.history

    @property
    def motion(self) -> Motion | None:
        return Motion.at(self.motion_records, 0) if len(self.motion_records) else None

    def cell(self, index: int) -> CellMemory:
        return CellMemory.at(self.cell_records, index)

    def present_faults(self) -> list[str]:
        """Their names in `faults.Faults`."""
        return list(compress(MEANINGS, _read_presence(self)))

    def __getitem__(self, field: str) -> float:
        """A number by the name that it had in the first release, for programs written then."""
        return float(first_format.field_of(self.run_record, field)[0])

    def known(self, field: str) -> float | None:
        return known(self[field])

    def for_python(self) -> Tracked:
        """The view through which the hot loop changes this tracker, when it runs as plain Python."""
        return Tracked(self.run, self.cells, self.all_means, self.all_covariances, [self.motion] if self.motion else [])

    def copy(self) -> "Tracker":
        return self.after_jump_from(self.before_jump)

    def snapshot(self) -> "Tracker":
        """A copy of what a prediction needs."""
        return self.after_jump_from(None)

    def after_jump_from(self, before: "Tracker | None") -> "Tracker":
        """A copy with another `before_jump`."""
        return Tracker(self._layout, self._buffer, before)

    def with_cells(self, count: int) -> "Tracker":
        """A copy in which each of `count` cells starts from what is known of the one that stood for them."""
        estimates = self.all_means.repeat(count, axis=0), self.all_covariances.repeat(count, axis=0)
        tracker = Tracker._of(self.run_record, copy_records(self.cell_records, count), *estimates, self.motion_records)
        return tracker.after_jump_from(self.before_jump)

    def with_motion(self) -> "Tracker":
        """Itself, or a copy with room to remember motion if it has none."""
        if len(self.motion_records):
            return self
        return Tracker._of(*self.arrays[:4], new_records(Motion, 1)).after_jump_from(self.before_jump)

    def to_bytes(self) -> bytes:
        return bytes(self._buffer) + (self.before_jump.to_bytes() if self.before_jump else b"")

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Fields and states are matched by name. One that the bytes lack gets its first value."""
        if layout := _TODAYS_LAYOUTS.get(stored.header_of(data)):
            tracker, size = cls(layout, data[: layout.size]), layout.size
        else:
            tracker, size = cls._converted(data)
        if len(data) > size:
            tracker.before_jump = cls.from_bytes(data[size:])
        return tracker

    def refill(self, data: bytes) -> bool:
        """Become the tracker in these bytes, if it is laid out like this one. Only a tracker's owner may do this."""
        if is_alike := len(data) == self._layout.size and data.startswith(self._layout.header):
            self._buffer[:], self.before_jump = data, None
        return is_alike

    @classmethod
    def _converted(cls, data: bytes) -> tuple[Self, int]:
        """The first tracker in some bytes, and how many of them it took."""
        version = stored.PREFIX.unpack_from(data)[0]
        if version > stored.VERSION:
            raise ValueError(f"this filter state has version {version}, from a newer prognoser. Upgrade prognoser")
        is_first = version == first_format.VERSION
        arrays, shared_states = (first_format if is_first else stored).unpack(data)
        records = _as_records(RunMemory, arrays["run"]), _as_records(CellMemory, arrays["cells"])
        estimates = _with_todays_states(arrays["means"], arrays["covariances"], shared_states)
        tracker = cls._of(*records, *estimates, _as_records(Motion, arrays.get("motion", _NO_MOTION)))
        return tracker, len(data) if is_first else stored.read_layout(stored.header_of(data)).size

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling or copying each array by itself would part it from the buffer.
        return Tracker.from_bytes, (self.to_bytes(),)


def known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def reader(paths: str) -> Callable[[Tracker], tuple[Any, ...]]:
    """Reads several numbers of `Tracker.run` in the time that one takes by attribute, since each prediction needs many.

    `paths` is like "clock.time_s load.level".
    """
    run = new_records(RunMemory, 1)
    fields = [reduce(lambda part, name: part[name], path.split("."), run) for path in paths.split()]
    offsets = [field.ctypes.data - run.ctypes.data for field in fields]
    form = "="
    for offset, field in sorted(zip(offsets, fields, strict=True)):
        form += f"{offset - struct.calcsize(form)}x{field.dtype.char.replace('l', 'q')}"
    unpack, in_order = struct.Struct(form).unpack_from, itemgetter(*map(sorted(offsets).index, offsets))
    return lambda tracker: in_order(unpack(tracker._buffer, len(tracker._layout.header)))


_read_presence = reader(" ".join(f"faults.{name}.is_present" for name in MEANINGS))


def _as_records(kind: type[Record], found: RecordArray) -> RecordArray:
    records = new_records(kind, len(found))
    copy_shared_fields(records, found)
    return records


def _with_todays_states(means: Array, covariances: Array, shared_states: tuple[str, ...]) -> tuple[Array, Array]:
    """A state that is new since the tracker was stored starts at rest, and gains its doubt from process noise."""
    if shared_states == _LABELS:
        return means, covariances
    own = [f"own {number}" for number in range(means.shape[-1] - len(shared_states))]
    selection = np.array([[new == old for old in (*own, *shared_states)] for new in (*own, *SHARED_STATES)], float)
    at_rest = np.array([0.0] * len(own) + list(SHARED_STATES.values()))
    return means @ selection.T + at_rest * ~selection.any(axis=1), selection @ covariances @ selection.T
