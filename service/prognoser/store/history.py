"""Reading stored telemetry. Each read costs what it returns, however long the history is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Double, func, literal, select

from prognoser.battery.samples import COLUMNS
from prognoser.store.database import Database
from prognoser.store.tables import Query, samples

_FIELDS = (*COLUMNS, "cell_voltages_v")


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


def page(db: Database, span: Span, limit: int) -> list[dict[str, Any]]:
    """The earliest samples, as they were sent."""
    return _read(db, span.select(*samples.c[_FIELDS]).order_by(samples.c.time_s).limit(limit))


def thinned(db: Database, span: Span, points: int) -> list[dict[str, Any]]:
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
    return _read(db, run.select(*samples.c[_FIELDS]).where(samples.c.time_s.in_(chosen)).order_by(samples.c.time_s))


def measured_cells(db: Database, span: Span) -> int:
    """How many cell voltages the samples carry; 0 if none does. This one may scan the span."""
    query = span.select(func.length(samples.c.cell_voltages_v)).where(samples.c.cell_voltages_v.is_not(None)).limit(1)
    with db.read() as connection:
        return int(connection.scalar(query) or 0) // 8


def _read(db: Database, query: Query) -> list[dict[str, Any]]:
    with db.read() as connection:
        found = [dict(zip(_FIELDS, row, strict=True)) for row in connection.execute(query).all()]
    for sample in found:
        if sample["leg"] is not None:
            sample["leg"] = int(sample["leg"])
        if sample["cell_voltages_v"] is not None:
            voltages = np.frombuffer(sample["cell_voltages_v"], "<f8").tolist()
            sample["cell_voltages_v"] = [voltage if voltage == voltage else None for voltage in voltages]
    return found
