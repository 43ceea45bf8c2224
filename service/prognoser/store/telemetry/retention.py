"""Removing history, in steps short enough not to hold up telemetry. Each function yields between its steps."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, case, delete, func, insert, or_, select, true, tuple_, update

from prognoser.store.batteries.tables import batteries, purges
from prognoser.store.database import Database
from prognoser.store.groups.tables import runs
from prognoser.store.predictions.events import NO_BATTERY
from prognoser.store.predictions.tables import events
from prognoser.store.telemetry.duplicates import FINGERPRINT_BYTES, fingerprints_of
from prognoser.store.telemetry.tables import fingerprints, samples

_STEP_ROWS = 5000
# So many of a battery's removed samples are still known if they are sent again: as many as one request can hold.
REMEMBERED_SAMPLES = 100_000
_OLDEST_FIRST = {samples: samples.c["run", "time_s", "number"], events: events.c["run", "sequence", "position"]}
_IS_NEEDED = or_(runs.c.pending, runs.c.summary.is_(None))


def expire(db: Database, before: float) -> Iterator[None]:
    """Remove the samples, events and uploaded logs stored before a Unix time, but none that a worker still needs.

    Filters, latest predictions and the summaries of runs are kept elsewhere.
    """
    with db.read() as connection:
        keys = connection.scalars(select(batteries.c.key)).all()
    for key in keys:
        for table in _OLDEST_FIRST:
            yield from _trim(db, table, key, before, table.c.run < _first_needed_run(key))
    yield from _trim(db, events, NO_BATTERY, before, true())
    is_spent = (runs.c.ended_at < before) & runs.c.config.is_not(None) & ~_IS_NEEDED
    with db.read() as connection:
        spent = connection.scalars(select(runs.c.key).where(is_spent)).all()
    for key in spent:
        with db.write() as connection:
            connection.execute(update(runs).where(runs.c.key == key, is_spent).values(config=None, log=None))
        yield


def purge_deleted(db: Database) -> Iterator[None]:
    """Remove all history of deleted batteries."""
    with db.read() as connection:
        keys = connection.scalars(select(purges.c.battery)).all()
    for key in keys:
        for table in _OLDEST_FIRST:
            yield from _trim(db, table, key, math.inf, true())
        with db.write() as connection:
            connection.execute(delete(fingerprints).where(fingerprints.c.battery == key))
            connection.execute(delete(purges).where(purges.c.battery == key))


def _first_needed_run(key: int) -> ColumnElement[Any]:
    """The earliest run that is still to be summarised or learned from. A member's current run will be."""
    ended = select(func.min(runs.c.run)).where(runs.c.battery == key, _IS_NEEDED).scalar_subquery()
    current = batteries.c.run + case((batteries.c.group_key.is_(None), 1), else_=0)
    return func.coalesce(ended, select(current).where(batteries.c.key == key).scalar_subquery())


def _trim(db: Database, table: Table, key: int, before: float, may_go: ColumnElement[bool]) -> Iterator[None]:
    """Cut from the old end up to the first young row, which needs no index on age."""
    order, limit = _OLDEST_FIRST[table], 1
    oldest = select(table.c.stored_at, *order).where(table.c.battery == key, may_go).order_by(*order)
    while True:
        with db.read() as connection:
            rows = connection.execute(oldest.limit(limit)).all()
        old = list(takewhile(lambda row: row.stored_at < before, rows))
        if not old:
            break
        up_to = tuple_(*order) <= tuple_(*old[-1][1:])
        removal = delete(table).where(table.c.battery == key, up_to, table.c.stored_at < before, may_go)
        with db.write() as connection:
            if table is samples and before < math.inf:
                _remember(connection, key, connection.execute(removal.returning(samples)).all())
            else:
                connection.execute(removal)
        limit = _STEP_ROWS
        yield
    yield


def _remember(connection: Connection, key: int, removed: Sequence[Any]) -> None:
    """Leave the fingerprints of removed samples that may be sent again, and drop the oldest of those."""
    from_run = connection.scalar(select(batteries.c.resend_from_run).where(batteries.c.key == key)) or math.inf
    for run, part in groupby(sorted(removed, key=lambda row: row.run), lambda row: row.run):
        rows = list(part)
        if run >= from_run:
            times = [row.time_s for row in rows]
            place = {"battery": key, "run": run, "number": max(row.number for row in rows)}
            content = b"".join(fingerprints_of(rows))
            connection.execute(
                insert(fingerprints), place | {"earliest_s": min(times), "newest_s": max(times), "content": content}
            )
    order = fingerprints.c["run", "number"]
    sizes = select(fingerprints.c.run, fingerprints.c.number, func.length(fingerprints.c.content))
    sizes = sizes.where(fingerprints.c.battery == key)
    room = REMEMBERED_SAMPLES * FINGERPRINT_BYTES
    for run, number, size in connection.execute(sizes.order_by(*(column.desc() for column in order))).all():
        if room <= 0 or run < from_run:
            up_to = tuple_(*order) <= tuple_(run, number)
            connection.execute(delete(fingerprints).where(fingerprints.c.battery == key, up_to))
            break
        room -= size
