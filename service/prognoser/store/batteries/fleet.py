"""Reading batteries as they are stored."""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from sqlalchemy import Connection, bindparam, case, func, or_, select

from prognoser.store.batteries.tables import batteries, trackers
from prognoser.store.database import Database
from prognoser.store.engines.bulk import IS_NAMED, chunks, select_named
from prognoser.store.errors import UnknownBattery
from prognoser.store.groups.tables import groups
from prognoser.store.predictions.tables import outlooks


class Record(NamedTuple):
    """A battery's row, which `tables` explains, and then what other tables say of it."""

    key: int
    id: str
    version: int
    received_at: float | None
    digest: str
    run: int
    samples: int
    due: int
    own_digest: str
    group_key: int | None
    group_version: int | None
    revision: int | None
    pack: int
    started_at: float | None
    newest_s: float | None
    resend_from_run: int
    earlier_s: float | None
    acknowledged: int
    packed: int
    journal_from: int | None
    journal_to: int
    load_key: str | None
    silent_s: float | None
    silence: Literal["alerted", "expected"] | None
    copy_of: int | None

    packed_tracker: bytes
    published: int
    cost_s: float
    group: str | None
    latest_group_version: int | None
    latest_revision: int | None
    # Only readers fetch these: the last that was published, as JSON if it is of the current run.
    published_run: int = 0
    alerts: str = "[]"
    prediction: str | None = None

    @property
    def stamp(self) -> tuple[int, str]:
        """Differs whenever the battery's state does."""
        return self.version, self.alerts

    @property
    def is_behind_group(self) -> bool:
        """Whether the group has changed its config since, or has learned more before this run's first sample."""
        has_learned = not self.samples and self.revision not in (None, self.latest_revision)
        return has_learned or self.group_version != self.latest_group_version


_JOINED = batteries.join(outlooks, outlooks.c.battery == batteries.c.key)
_FOR_WRITERS = select(
    *(batteries.c[name] for name in Record._fields if name in batteries.c),
    trackers.c.content,
    *outlooks.c["published", "cost_s"],
    *groups.c["name", "version", "revision"],
).select_from(
    _JOINED.join(trackers, trackers.c.battery == batteries.c.key).outerjoin(
        groups, groups.c.key == batteries.c.group_key
    )
)
_IS_CURRENT = outlooks.c.run == batteries.c.run
_ALERTS = case((_IS_CURRENT, outlooks.c.alerts), else_="[]")
_RECORDS = _FOR_WRITERS.add_columns(outlooks.c.run, _ALERTS, case((_IS_CURRENT, outlooks.c.prediction)))
_BY_ID = _RECORDS.where(batteries.c.id == bindparam("id"))
_NAMED = _FOR_WRITERS.where(IS_NAMED)
_LOCK_NAMED = {
    wait: select(batteries.c.id).where(IS_NAMED).order_by(batteries.c.id).with_for_update(skip_locked=not wait)
    for wait in (False, True)
}


def find(db: Database, battery_id: str) -> Record:
    with db.read() as connection:
        return read(connection, battery_id)


def read(connection: Connection, battery_id: str) -> Record:
    row = connection.execute(_BY_ID, {"id": battery_id}).first()
    if row is None:
        raise UnknownBattery(battery_id)
    return Record(*row)


def lock(connection: Connection, battery_id: str) -> Record:
    # Apart from the read, whose joins would show the other tables as they were before the wait for the lock.
    locking = select(batteries.c.key).where(batteries.c.id == battery_id).with_for_update()
    while True:
        key, record = connection.scalar(locking), read(connection, battery_id)
        # A reset during the wait leaves the id with another row, which is not locked yet.
        if record.key == key:
            return record


def named(connection: Connection, ids: Collection[str]) -> list[Record]:
    """Those of these batteries that exist, without what only readers fetch."""
    return [Record(*row) for row in select_named(connection, _NAMED, ids)]


def lock_named(connection: Connection, ids: Collection[str], *, wait: bool) -> list[Record]:
    """As `lock`, for many. Without `wait`, those that another transaction has locked are left out."""
    return named(connection, [row[0] for row in select_named(connection, _LOCK_NAMED[wait], ids)])


def page(db: Database, after_id: str, limit: int, group_key: int | None = None) -> list[Record]:
    query = _RECORDS.where(batteries.c.id > after_id).order_by(batteries.c.id).limit(limit)
    if group_key is not None:
        query = query.where(batteries.c.group_key == group_key)
    with db.read() as connection:
        return [Record(*row) for row in connection.execute(query)]


def alerted(db: Database, after_id: str, limit: int) -> list[tuple[str, str]]:
    """The batteries that have active alerts, in order of id, each with those as JSON."""
    query = select(batteries.c.id, outlooks.c.alerts).select_from(_JOINED).where(_IS_CURRENT, outlooks.c.alerts != "[]")
    query = query.where(batteries.c.id > after_id).order_by(batteries.c.id).limit(limit)
    with db.read() as connection:
        return [(battery_id, alerts) for battery_id, alerts in connection.execute(query)]


def count_alerted(connection: Connection, code: str) -> int:
    """A message cannot pass for a code, since JSON escapes the quotes in it."""
    has_it = outlooks.c.alerts.contains(f'"code":"{code}"', autoescape=True)
    return int(connection.execute(select(func.count()).select_from(_JOINED).where(_IS_CURRENT, has_it)).scalar_one())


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
