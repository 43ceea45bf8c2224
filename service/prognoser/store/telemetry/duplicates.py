"""Telling a sample that was sent again from a new one. A duplicate has the same time and the same readings."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, exists, select

from prognoser.battery.samples import COLUMNS, FIRST_CELL, TIME
from prognoser.schema import Array
from prognoser.store.batteries.fleet import Record
from prognoser.store.engines.bulk import chunks
from prognoser.store.groups.tables import runs
from prognoser.store.telemetry.tables import fingerprints, samples

FINGERPRINT_BYTES = 8

SampleRow = Sequence[Any]
"""A row of the table `samples`."""

_PLACES = {name: place for place, name in enumerate(samples.c.keys())}
_RUN, _TIME, _CELLS, _FIRST, _LAST = (
    _PLACES[name] for name in ("run", "time_s", "cell_voltages_v", "first_sequence", "last_sequence")
)
_READINGS = [_PLACES[name] for name in COLUMNS]
# Where a clock stands still, a time has any number of samples. Those whose readings are out of range stay unread.
_NARROWED_BY = ("voltage_v", "power_w", "current_a")
_AT_TIMES = select(samples).where(
    samples.c.battery == bindparam("key"),
    samples.c.run == bindparam("run"),
    samples.c.time_s.in_(bindparam("times", expanding=True)),
    *(
        samples.c[name].is_(None) | samples.c[name].between(bindparam(f"least_{name}"), bindparam(f"most_{name}"))
        for name in _NARROWED_BY
    ),
)
_EARLIER_RUNS = select(runs.c.run).where(
    runs.c.battery == bindparam("key"),
    runs.c.run >= bindparam("run"),
    exists().where(
        samples.c.battery == runs.c.battery,
        samples.c.run == runs.c.run,
        samples.c.time_s.between(bindparam("from_s"), bindparam("to_s")),
    ),
)
_REMOVED = select(fingerprints.c.content).where(
    fingerprints.c.battery == bindparam("key"),
    fingerprints.c.run >= bindparam("run"),
    fingerprints.c.newest_s >= bindparam("from_s"),
    fingerprints.c.earliest_s <= bindparam("to_s"),
)


class Sifted(NamedTuple):
    rows: Array
    """The new ones, in the order sent."""
    predictions: list[tuple[int, int]]
    """For each prediction that a duplicate made due when it first came: that sample's run, and the sequence."""
    first_run: int
    """The earliest run that holds one of the duplicates, or else the current one."""


class Sieve:
    """Knows the stored samples, and those that the commit under way is about to store."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._added: dict[int, list[SampleRow]] = defaultdict(list)

    def add(self, key: int, rows: Sequence[SampleRow]) -> None:
        self._added[key] += rows

    def sift(self, record: Record, sent: Array) -> Sifted:
        times: list[float] = sent[:, TIME].tolist()
        known_until_s = max(_or_never(record.newest_s), _or_never(record.earlier_s))
        if min(times, default=math.inf) > known_until_s and len(set(times)) == len(times):
            return Sifted(sent, [], record.run)
        suspects = sorted({time_s for time_s in times if time_s <= known_until_s})
        prints = _fingerprints(sent[:, :FIRST_CELL], pack_cells(sent))
        candidates = list(self._candidates(record, suspects, sent))
        originals = dict(zip(fingerprints_of(candidates), candidates, strict=True))
        seen = set(originals)
        if suspects and not seen.issuperset(prints):
            seen.update(self._removed(record, suspects))
        kept = []
        for index, fingerprint in enumerate(prints):
            if fingerprint not in seen:
                seen.add(fingerprint)
                kept.append(index)
        resent = [originals[fingerprint] for fingerprint in originals.keys() & prints]
        causes = (row for row in resent if row[_FIRST] is not None)
        predictions = [(row[_RUN], sequence) for row in causes for sequence in range(row[_FIRST], row[_LAST] + 1)]
        return Sifted(sent[kept], sorted(predictions), min((row[_RUN] for row in resent), default=record.run))

    def _candidates(self, record: Record, times: list[float], sent: Array) -> Iterator[SampleRow]:
        if not times:
            return
        wanted = set(times)
        yield from (r for r in self._added[record.key] if r[_TIME] in wanted and r[_RUN] >= record.resend_from_run)
        searched = [record.run] if times[0] <= _or_never(record.newest_s) else []
        if times[0] <= _or_never(record.earlier_s):
            searched += self._connection.scalars(_EARLIER_RUNS, _within(record, times)).all()
        ranges = {"key": record.key} | _ranges(sent)
        for run in searched:
            for chunk in chunks(times):
                yield from self._connection.execute(_AT_TIMES, ranges | {"run": run, "times": chunk}).all()

    def _removed(self, record: Record, times: list[float]) -> Iterator[bytes]:
        """Read after the samples, so that one which retention removes meanwhile is found in one place or the other."""
        for content in self._connection.scalars(_REMOVED, _within(record, times)).all():
            yield from map(bytes, chunks(content, FINGERPRINT_BYTES))


def sample_rows(key: int, run: int, count_before: int, rows: Array, stored_at: float) -> list[SampleRow]:
    """Some samples of one run as they are stored, each with no predictions made due."""
    numbered = enumerate(zip(rows[:, :FIRST_CELL].tolist(), pack_cells(rows), strict=True), count_before + 1)
    return [(key, run, row[TIME], n, *row[TIME + 1 :], cells, stored_at, None, None) for n, (row, cells) in numbered]


def pack_cells(rows: Array) -> list[bytes | None]:
    """Each row's cell voltages as they are stored."""
    if rows.shape[1] == FIRST_CELL:
        return [None] * len(rows)
    cells = rows[:, FIRST_CELL:].astype("<f8")
    absent = np.isnan(cells).all(axis=1).tolist()
    return [None if missing else voltages.tobytes() for voltages, missing in zip(cells, absent, strict=True)]


def fingerprints_of(rows: Sequence[SampleRow]) -> list[bytes]:
    readings = np.array([[row[place] for place in _READINGS] for row in rows], dtype=float)
    return _fingerprints(readings, [row[_CELLS] for row in rows])


def _fingerprints(readings: Array, cells: Sequence[bytes | None]) -> list[bytes]:
    # A database keeps neither the sign of a zero nor the bits of a NaN.
    plain = np.where(np.isnan(readings), np.nan, readings + 0.0).astype("<f8")
    contents = (row.tobytes() + (voltages or b"") for row, voltages in zip(plain, cells, strict=True))
    return [hashlib.blake2b(content, digest_size=FINGERPRINT_BYTES).digest() for content in contents]


def _ranges(sent: Array) -> dict[str, float]:
    ends = {"least": np.fmin.reduce(sent).tolist(), "most": np.fmax.reduce(sent).tolist()}
    return {f"{end}_{name}": values[COLUMNS.index(name)] for end, values in ends.items() for name in _NARROWED_BY}


def _within(record: Record, times: list[float]) -> dict[str, float]:
    return {"key": record.key, "run": record.resend_from_run, "from_s": times[0], "to_s": times[-1]}


def _or_never(time_s: float | None) -> float:
    return -math.inf if time_s is None else time_s
