"""Reading stored telemetry. Each read in order of time costs what it returns, however long the history is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Double, func, literal, select, tuple_

from prognoser.battery.samples import COLUMNS, FIRST_CELL, Samples
from prognoser.store.database import Database
from prognoser.store.schema import Query
from prognoser.store.telemetry.tables import samples

_FIELDS = (*COLUMNS, "cell_voltages_v")
_IN_TIME = samples.c["time_s", "number"]
_PAGE = 2000
# No index holds the order of arrival, so each page in that order costs a scan of the run, and they are large.
_ARRIVAL_PAGE = 50_000

Sample = dict[str, Any]


@dataclass(frozen=True)
class Span:
    """Part of one run: from `from_s` to `to_s`, both included, and past `after_s`."""

    key: int
    run: int
    from_s: float | None = None
    to_s: float | None = None
    after_s: float | None = None

    def select(self, *columns: ColumnElement[Any]) -> Query:
        query = select(*columns).where(samples.c.battery == self.key, samples.c.run == self.run)
        # An index is searched by one lower limit, so give only the one that binds.
        if self.after_s is not None and (self.from_s is None or self.after_s >= self.from_s):
            query = query.where(samples.c.time_s > self.after_s)
        elif self.from_s is not None:
            query = query.where(samples.c.time_s >= self.from_s)
        return query if self.to_s is None else query.where(samples.c.time_s <= self.to_s)


def page(db: Database, span: Span, limit: int) -> list[Sample]:
    """The earliest samples, as they were sent. Those that share a time are in order of arrival."""
    return list(map(_as_sent, _read(db, span.select(*samples.c[_FIELDS]).order_by(*_IN_TIME).limit(limit))))


def in_order_of_time(db: Database, span: Span) -> Iterator[Sample]:
    for rows in _pages(db, span):
        yield from map(_as_sent, rows)


def in_order_of_arrival(db: Database, span: Span) -> Iterator[Sample]:
    query, number = span.select(*samples.c[_FIELDS], samples.c.number).order_by(samples.c.number), 0
    while rows := _read(db, query.where(samples.c.number > number).limit(_ARRIVAL_PAGE)):
        yield from map(_as_sent, rows)
        number = rows[-1].number


def as_they_came(db: Database, span: Span, every: int) -> Samples:
    """The first of every so many samples, in order of arrival."""
    parts, numbers, cell_count = [], [], measured_cells(db, span)
    for rows in _pages(db, span, (samples.c.number - 1) % every == 0):
        part = np.full((len(rows), FIRST_CELL + cell_count), np.nan)
        part[:, :FIRST_CELL] = np.array([row[:FIRST_CELL] for row in rows], dtype=float)
        for index, row in enumerate(rows):
            if row.cell_voltages_v:
                part[index, FIRST_CELL:] = np.frombuffer(row.cell_voltages_v, "<f8")
        parts.append(part)
        numbers += [row.number for row in rows]
    return Samples(np.concatenate(parts)[np.argsort(numbers)] if parts else np.empty((0, FIRST_CELL)))


def thinned(db: Database, span: Span, points: int) -> list[Sample]:
    """At most `points` samples, evenly spread in time from the first to the last."""
    times = span.select(samples.c.time_s)
    with db.read() as connection:
        fits = connection.scalar(times.order_by(samples.c.time_s).offset(points).limit(1)) is None
        first_s = connection.scalar(times.order_by(samples.c.time_s).limit(1))
        last_s = connection.scalar(times.order_by(samples.c.time_s.desc()).limit(1))
    if fits or first_s is None or last_s is None:
        return page(db, span, points)
    grid = select(literal(0).label("step")).cte("grid", recursive=True)
    grid = grid.union_all(select(grid.c.step + 1).where(grid.c.step < points - 2))
    mark_s = literal(first_s, Double) + grid.c.step * literal((last_s - first_s) / (points - 1), Double)
    run = Span(span.key, span.run)
    at_mark = run.select(samples.c.time_s).where(samples.c.time_s >= mark_s).order_by(samples.c.time_s).limit(1)
    chosen = select(at_mark.correlate(grid).scalar_subquery()).select_from(grid).union(select(literal(last_s, Double)))
    tick = samples.alias("tick")
    same_time = (tick.c[name] == samples.c[name] for name in ("battery", "run", "time_s"))
    is_first = samples.c.number == select(func.min(tick.c.number)).where(*same_time).scalar_subquery()
    query = run.select(*samples.c[_FIELDS]).where(samples.c.time_s.in_(chosen), is_first).order_by(samples.c.time_s)
    return list(map(_as_sent, _read(db, query)))


def measured_cells(db: Database, span: Span) -> int:
    """How many cell voltages the samples carry; 0 if none does. This one may scan the span."""
    query = span.select(func.length(samples.c.cell_voltages_v)).where(samples.c.cell_voltages_v.is_not(None)).limit(1)
    with db.read() as connection:
        return int(connection.scalar(query) or 0) // 8


def _pages(db: Database, span: Span, *conditions: ColumnElement[bool]) -> Iterator[Sequence[Any]]:
    def query(part: Span) -> Query:
        return part.select(*samples.c[_FIELDS], samples.c.number).where(*conditions).order_by(*_IN_TIME).limit(_PAGE)

    rows, rest = _read(db, query(span)), query(Span(span.key, span.run, to_s=span.to_s))
    while rows:
        yield rows
        last = tuple_(literal(rows[-1].time_s, Double), literal(rows[-1].number))
        rows = _read(db, rest.where(tuple_(*_IN_TIME) > last)) if len(rows) == _PAGE else []


def _read(db: Database, query: Query) -> Sequence[Any]:
    with db.read() as connection:
        return connection.execute(query).all()


def _as_sent(row: Sequence[Any]) -> Sample:
    sample = dict(zip(_FIELDS, row, strict=False))
    if sample["leg"] is not None:
        sample["leg"] = int(sample["leg"])
    if sample["cell_voltages_v"] is not None:
        voltages = np.frombuffer(sample["cell_voltages_v"], "<f8").tolist()
        sample["cell_voltages_v"] = [voltage if voltage == voltage else None for voltage in voltages]
    return sample
