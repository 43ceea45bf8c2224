"""Telling a sample that was sent again from a new one. A duplicate has the same time and the same readings."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, exists, select

from prognoser.battery.samples import CURRENT, POWER, TIME, VOLTAGE, Samples
from prognoser.schema import Array
from prognoser.store.batteries.fleet import Record
from prognoser.store.engines.bulk import chunks
from prognoser.store.groups.tables import runs
from prognoser.store.telemetry.blocks import FIRST_SEQUENCE, LAST_SEQUENCE
from prognoser.store.telemetry.fingerprints import FINGERPRINT_BYTES, fingerprints_of
from prognoser.store.telemetry.reader import RunReader
from prognoser.store.telemetry.tables import blocks, fingerprints

# Where a clock stands still, a time has any number of samples. Those with readings out of range are not hashed.
_NARROWED_BY = [VOLTAGE, POWER, CURRENT]
# Times that are far apart are looked up separately, unless that takes more searches than this.
_MOST_SEARCHES = 8

_EARLIER_RUNS = select(runs.c.run).where(
    runs.c.battery == bindparam("key"),
    runs.c.run >= bindparam("run"),
    exists().where(
        blocks.c.battery == runs.c.battery,
        blocks.c.run == runs.c.run,
        blocks.c.earliest_s <= bindparam("to_s"),
        blocks.c.newest_s >= bindparam("from_s"),
    ),
)
_REMOVED = select(fingerprints.c.content).where(
    fingerprints.c.battery == bindparam("key"),
    fingerprints.c.run >= bindparam("run"),
    fingerprints.c.newest_s >= bindparam("from_s"),
    fingerprints.c.earliest_s <= bindparam("to_s"),
)


class Sifted(NamedTuple):
    samples: Samples
    """The new ones, in the order sent."""
    predictions: list[tuple[int, int]]
    """For each prediction that a duplicate made due when it first came: that sample's run, and the sequence."""
    first_run: int
    """The earliest run that holds one of the duplicates, or else the current one."""


class Sieve:
    """Knows the stored samples, and those that the commit under way is about to store."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._added: dict[int, list[tuple[int, Samples]]] = defaultdict(list)
        self._stored_runs: dict[int, int] = {}

    def add(self, key: int, by_run: list[tuple[int, Samples]]) -> None:
        self._added[key] += by_run

    def sift(self, record: Record, sent: Samples) -> Sifted:
        self._stored_runs.setdefault(record.key, record.run)
        times: list[float] = sent.rows[:, TIME].tolist()
        known_until_s = max(_or_never(record.newest_s), _or_never(record.earlier_s))
        if min(times, default=math.inf) > known_until_s and len(set(times)) == len(times):
            return Sifted(sent, [], record.run)
        suspects_s = np.unique([time_s for time_s in times if time_s <= known_until_s])
        first_places: dict[bytes, int] = {}
        for place, fingerprint in enumerate(fingerprints_of(sent)):
            first_places.setdefault(fingerprint, place)
        predictions, first_run = list[tuple[int, int]](), record.run
        for run, stored in self._candidates(record, suspects_s, sent):
            is_resent = np.array([first_places.pop(each, None) is not None for each in fingerprints_of(stored)])
            if is_resent.any():
                predictions += ((run, sequence) for sequence in _made_due(stored[is_resent]))
                first_run = min(first_run, run)
        if len(suspects_s) and first_places:
            for fingerprint in self._removed(record, suspects_s):
                first_places.pop(fingerprint, None)
        return Sifted(sent[list(first_places.values())], sorted(predictions), first_run)

    def _candidates(self, record: Record, times_s: Array, sent: Samples) -> Iterator[tuple[int, Samples]]:
        """By run, stored samples among which are all that may equal a sent one."""
        least, most = np.fmin.reduce(sent.rows[:, _NARROWED_BY]), np.fmax.reduce(sent.rows[:, _NARROWED_BY])
        for run, part in self._near(record, times_s) if len(times_s) else ():
            readings, its_times_s = part.rows[:, _NARROWED_BY], part.rows[:, TIME]
            has_time = times_s.take(np.searchsorted(times_s, its_times_s), mode="clip") == its_times_s
            if (may_match := has_time & ~((readings < least) | (readings > most)).any(axis=1)).any():
                yield run, part[may_match]

    def _near(self, record: Record, times_s: Array) -> Iterator[tuple[int, Samples]]:
        yield from ((run, part) for run, part in self._added[record.key] if run >= record.resend_from_run)
        searched = [record.run] if times_s[0] <= _or_never(record.newest_s) else []
        if times_s[0] <= _or_never(record.earlier_s):
            searched += self._connection.scalars(_EARLIER_RUNS, _within(record, times_s)).all()
        # The stored row may be of a run that this commit ends, which `runs` does not list yet.
        if record.resend_from_run <= (stored_run := self._stored_runs[record.key]) < record.run:
            searched.append(stored_run)
        for run in sorted(set(searched), reverse=True):
            reader = RunReader(lambda: nullcontext(self._connection), record.key, run)
            gaps = np.flatnonzero(np.diff(times_s) > reader.reach_s) + 1
            for near_s in np.split(times_s, gaps) if len(gaps) < _MOST_SEARCHES else [times_s]:
                yield from ((run, part) for part in reader.in_any_order(float(near_s[0]), float(near_s[-1])))

    def _removed(self, record: Record, times_s: Array) -> Iterator[bytes]:
        """Read after the samples, so that one which retention removes meanwhile is found in one place or the other."""
        for content in self._connection.scalars(_REMOVED, _within(record, times_s)).all():
            yield from map(bytes, chunks(content, FINGERPRINT_BYTES))


def _made_due(samples: Samples) -> Iterator[int]:
    if FIRST_SEQUENCE in samples.extras:
        for first, last in zip(
            samples.extras[FIRST_SEQUENCE].tolist(), samples.extras[LAST_SEQUENCE].tolist(), strict=True
        ):
            if not math.isnan(first):
                yield from range(int(first), int(last) + 1)


def _within(record: Record, times_s: Array) -> dict[str, float]:
    return {"key": record.key, "run": record.resend_from_run, "from_s": float(times_s[0]), "to_s": float(times_s[-1])}


def _or_never(time_s: float | None) -> float:
    return -math.inf if time_s is None else time_s
