"""Removing history, in steps short enough not to hold up telemetry. Each function yields between its steps."""

import math
from collections.abc import Iterator
from itertools import takewhile

from sqlalchemy import delete, select, tuple_

from prognoser.store.database import Database
from prognoser.store.events import NO_BATTERY
from prognoser.store.tables import batteries, events, purges, samples

_STEP_ROWS = 5000
_OLDEST_FIRST = {samples: samples.c["run", "time_s"], events: events.c["run", "sequence", "position"]}


def expire(db: Database, before: float) -> Iterator[None]:
    """Remove samples and events stored before a Unix time. Filters and latest predictions are kept elsewhere."""
    with db.read() as connection:
        keys = connection.scalars(select(batteries.c.key)).all()
    for key in (*keys, NO_BATTERY):
        yield from _trim(db, key, before)


def purge_deleted(db: Database) -> Iterator[None]:
    """Remove all history of deleted batteries."""
    with db.read() as connection:
        keys = connection.scalars(select(purges.c.battery)).all()
    for key in keys:
        yield from _trim(db, key, math.inf)
        with db.write() as connection:
            connection.execute(delete(purges).where(purges.c.battery == key))


def _trim(db: Database, key: int, before: float) -> Iterator[None]:
    """Cut from the old end up to the first young row, which needs no index on age."""
    for table, order in _OLDEST_FIRST.items():
        oldest = select(table.c.stored_at, *order).where(table.c.battery == key).order_by(*order)
        limit = 1
        while True:
            with db.read() as connection:
                rows = connection.execute(oldest.limit(limit)).all()
            old = list(takewhile(lambda row: row.stored_at < before, rows))
            if not old:
                break
            up_to = tuple_(*order) <= tuple_(*old[-1][1:])
            with db.write() as connection:
                connection.execute(delete(table).where(table.c.battery == key, up_to, table.c.stored_at < before))
            limit = _STEP_ROWS
            yield
    yield
