"""All that is remembered of a run: each cell's estimate, the load so far, and what looked wrong."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self, cast

import numpy as np

from prognoser.loads.history import LoadHistory
from prognoser.models.dynamics import SHARED_STATES
from prognoser.records import Record, RecordArray, copy_records, copy_shared_fields, new_records
from prognoser.schema import Array
from prognoser.tracking import first_format, stored
from prognoser.tracking.faults import MEANINGS
from prognoser.tracking.hypotheses import BLEND, ESTIMATE_COUNT
from prognoser.tracking.memory import CellMemory, RunMemory, Tracked


@dataclass(frozen=True, slots=True, eq=False)
class Tracker:
    """A value: nothing changes one that it was given. A snapshot for a prediction is a tracker too.

    It follows one cell that stands for the pack, or every cell once their voltages are sent.
    """

    run_record: RecordArray
    cell_records: RecordArray
    all_means: Array
    """The filter's states, by cell and then by one of the estimates that `hypotheses.py` names."""
    all_covariances: Array
    before_jump: "Tracker | None" = None
    """The tracker before the newest sample, for as long as that sample's time may turn out to be wild."""

    @classmethod
    def blank(cls, state_count: int) -> Self:
        means = np.zeros((1, ESTIMATE_COUNT, state_count))
        return cls(new_records(RunMemory, 1), new_records(CellMemory, 1), means, np.zeros((*means.shape, state_count)))

    @property
    def means(self) -> Array:
        """The estimate to predict from: a row for each cell, in the order of the model's `state_names`."""
        return self.all_means[:, BLEND]

    @property
    def covariances(self) -> Array:
        return self.all_covariances[:, BLEND]

    @property
    def run(self) -> RunMemory:
        return RunMemory(self.run_record[0])

    @property
    def cells(self) -> list[CellMemory]:
        return [CellMemory(record) for record in self.cell_records]

    @property
    def time_s(self) -> float | None:
        """The time of the newest sample."""
        return known(self.run.clock.time_s)

    @property
    def history(self) -> LoadHistory:
        return self.run.history

    def cell(self, index: int) -> CellMemory:
        return CellMemory(self.cell_records[index])

    def present_faults(self) -> list[str]:
        """Their names in `faults.Faults`."""
        faults = self.run_record[0]["faults"]
        return [name for name in MEANINGS if faults[name]["is_present"]]

    def __getitem__(self, field: str) -> float:
        """A number by the name that it had in the first release, for programs written then."""
        return float(first_format.field_of(self.run_record, field)[0])

    def known(self, field: str) -> float | None:
        return known(self[field])

    def for_python(self) -> Tracked:
        """The view through which the hot loop changes this tracker, when it runs as plain Python."""
        return Tracked(self.run, self.cells, self.all_means, self.all_covariances)

    def for_compiled_code(self) -> Tracked:
        records = cast(RunMemory, self.run_record[0]), cast("Sequence[CellMemory]", self.cell_records)
        return Tracked(*records, self.all_means, self.all_covariances)

    def copy(self) -> "Tracker":
        records = copy_records(self.run_record), copy_records(self.cell_records)
        return Tracker(*records, self.all_means.copy(), self.all_covariances.copy(), self.before_jump)

    def snapshot(self) -> "Tracker":
        """A copy of what a prediction needs."""
        return self.copy() if self.before_jump is None else replace(self, before_jump=None).copy()

    def with_cells(self, count: int) -> "Tracker":
        """A copy in which each of `count` cells starts from what is known of the one that stood for them."""
        records = copy_records(self.run_record), copy_records(self.cell_records, count)
        estimates = self.all_means.repeat(count, axis=0), self.all_covariances.repeat(count, axis=0)
        return Tracker(*records, *estimates, self.before_jump)

    def to_bytes(self) -> bytes:
        arrays: stored.Arrays = {"run": self.run_record, "cells": self.cell_records}
        arrays |= {"means": self.all_means, "covariances": self.all_covariances}
        if self.before_jump is not None:
            arrays["before_jump"] = np.frombuffer(self.before_jump.to_bytes(), np.uint8)
        return stored.pack(arrays, tuple(SHARED_STATES))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Fields and states are matched by name. One that the bytes lack gets its first value."""
        version = stored.PREFIX.unpack_from(data)[0]
        if version > stored.VERSION:
            raise ValueError(f"this filter state has version {version}, from a newer prognoser. Upgrade prognoser")
        arrays, shared_states = (first_format if version == first_format.VERSION else stored).unpack(data)
        return cls(
            _as_records(RunMemory, arrays["run"]),
            _as_records(CellMemory, arrays["cells"]),
            *_with_todays_states(arrays["means"], arrays["covariances"], shared_states),
            cls.from_bytes(arrays["before_jump"].tobytes()) if "before_jump" in arrays else None,
        )


def known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _as_records(kind: type[Record], found: RecordArray) -> RecordArray:
    if _is_same_layout(found.dtype, kind.dtype):
        # numba recognises an argument's type far faster by the very same dtype object.
        return np.frombuffer(bytearray(found.tobytes()), kind.dtype)
    records = new_records(kind, len(found))
    copy_shared_fields(records, found)
    return records


@lru_cache(maxsize=64)
def _is_same_layout(first: np.dtype[np.void], second: np.dtype[np.void]) -> bool:
    """This is cached, since numpy compares records field by field."""
    return first == second


def _with_todays_states(means: Array, covariances: Array, shared_states: tuple[str, ...]) -> tuple[Array, Array]:
    """A state that is new since the tracker was stored starts at rest, and gains its doubt from process noise."""
    if shared_states == tuple(SHARED_STATES):
        return means, covariances
    own = [f"own {number}" for number in range(means.shape[-1] - len(shared_states))]
    selection = np.array([[new == old for old in (*own, *shared_states)] for new in (*own, *SHARED_STATES)], float)
    at_rest = np.array([0.0] * len(own) + list(SHARED_STATES.values()))
    return means @ selection.T + at_rest * ~selection.any(axis=1), selection @ covariances @ selection.T
