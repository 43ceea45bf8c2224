"""Keeping the journal short. Each function yields between its steps, which are too short to hold up telemetry."""

import logging
import time
from collections.abc import Iterator, Sequence

from sqlalchemy import delete, exists, func, select, tuple_
from sqlalchemy.exc import DBAPIError

from prognoser.store.batteries import fleet, trackers
from prognoser.store.batteries.draft import Draft
from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.engines.bulk import chunks
from prognoser.store.telemetry.journal import SHARD_KEYS, STAMPS_A_SECOND
from prognoser.store.telemetry.tables import journal

log = logging.getLogger(__name__)

# The journal is cut from its old end, so one battery that falls silent would hold back all of it for longer than this.
LONGEST_WAIT_S = 120.0
_STEP_BATTERIES, _STEP_ENTRIES = 50, 5000

# A row may hold any battery from its own key to the end of that shard.
_IS_NEEDED = exists().where(
    batteries.c.key.between(journal.c.battery, journal.c.battery.bitwise_or(SHARD_KEYS - 1)),
    journal.c.stamp.between(batteries.c.journal_from, batteries.c.journal_to),
)


def sweep(db: Database, before: float) -> Iterator[None]:
    """Pack the samples that have been in the journal since before a Unix time, and cut off its spent end."""
    stamp = int(before * STAMPS_A_SECOND)
    with db.read() as connection:
        ids = connection.scalars(select(batteries.c.id).where(batteries.c.journal_from < stamp)).all()
    for chunk in chunks(ids, _STEP_BATTERIES):
        _pack(db, chunk)
        yield
    yield from _cut(db, stamp)


def _pack(db: Database, ids: Sequence[str]) -> None:
    with db.write() as connection:
        records, drafts = fleet.lock_named(connection, ids, wait=False), []
        trackers.catch_up(db, connection, records)
        for record in (each for each in records if each.journal_from is not None):
            try:
                draft = Draft(db, connection, record)
                draft.finish()
                drafts.append(draft)
            except DBAPIError:
                raise
            except Exception:
                # Its model may be uninstalled here. Its samples are safe where they are, and its readers report it.
                log.debug("A battery's samples stay in the journal", extra={"battery": record.id}, exc_info=True)
        Draft.save(connection, drafts)


def _cut(db: Database, from_stamp: int) -> Iterator[None]:
    """Remove spent entries up to the oldest that is needed, which frees whole pages and rewrites few.

    Entries from before `from_stamp` that could not be packed are passed over.
    """
    first_needed = select(func.min(batteries.c.journal_from)).where(batteries.c.journal_from >= from_stamp)
    order = journal.c["stamp", "battery"]
    with db.read() as connection:
        end = connection.scalar(first_needed) or int(time.time() * STAMPS_A_SECOND)
    spent = select(*order).where(journal.c.stamp < end, ~_IS_NEEDED).order_by(*order).limit(_STEP_ENTRIES)
    while True:
        with db.read() as connection:
            rows = connection.execute(spent).all()
        if rows:
            with db.write() as connection:
                connection.execute(delete(journal).where(tuple_(*order) <= tuple_(*rows[-1]), ~_IS_NEEDED))
        yield
        if len(rows) < _STEP_ENTRIES:
            return
