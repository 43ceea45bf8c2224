"""Reading batteries as they are now."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, case, or_, select

from prognoser.prognosis import Battery, Tracker
from prognoser.store.bulk import chunks
from prognoser.store.database import Database
from prognoser.store.errors import UnknownBattery
from prognoser.store.tables import batteries, outlooks


class Record(NamedTuple):
    """A battery, and the last that was published for its current run, as JSON."""

    key: int
    id: str
    version: int
    received_at: float | None
    revision: str
    run: int
    samples: int
    due: int
    tracker: bytes
    published: int
    published_run: int
    alerts: str
    prediction: str | None

    @property
    def stamp(self) -> tuple[int, str]:
        """Differs whenever the battery's state does."""
        return self.version, self.alerts


_JOINED = batteries.join(outlooks, outlooks.c.battery == batteries.c.key)
_IS_CURRENT = outlooks.c.run == batteries.c.run
_ALERTS = case((_IS_CURRENT, outlooks.c.alerts), else_="[]")
_RECORDS = select(
    *(batteries.c[name] for name in Record._fields[:-4]),
    outlooks.c.published,
    outlooks.c.run,
    _ALERTS,
    case((_IS_CURRENT, outlooks.c.prediction)),
).select_from(_JOINED)
_BY_ID = _RECORDS.where(batteries.c.id == bindparam("id"))


def find(db: Database, battery_id: str) -> Record:
    with db.read() as connection:
        row = connection.execute(_BY_ID, {"id": battery_id}).first()
    if row is None:
        raise UnknownBattery(battery_id)
    return Record._make(row)


def resolve(db: Database, record: Record) -> tuple[Battery, Tracker]:
    return db.resolve(record.key, record.revision).battery, Tracker.from_bytes(record.tracker)


def page(db: Database, after_id: str, limit: int) -> list[Record]:
    query = _RECORDS.where(batteries.c.id > after_id).order_by(batteries.c.id).limit(limit)
    with db.read() as connection:
        return [Record._make(row) for row in connection.execute(query)]


def by_key(db: Database, keys: Sequence[int]) -> list[Record]:
    with db.read() as connection:
        queries = (_RECORDS.where(batteries.c.key.in_(chunk)) for chunk in chunks(keys))
        return [Record._make(row) for query in queries for row in connection.execute(query)]


def stamps(db: Database, changed_after: float, keys: Collection[int] | None) -> dict[int, tuple[int, str]]:
    """`Record.stamp` by key, for the batteries that changed lately: those among `keys`, or else all."""
    recent = or_(batteries.c.changed_at > changed_after, outlooks.c.served_at > changed_after)
    query = select(batteries.c.key, batteries.c.version, _ALERTS).select_from(_JOINED).where(recent)
    queries = [query] if keys is None else [query.where(batteries.c.key.in_(chunk)) for chunk in chunks(list(keys))]
    with db.read() as connection:
        return {key: (version, alerts) for part in queries for key, version, alerts in connection.execute(part)}
