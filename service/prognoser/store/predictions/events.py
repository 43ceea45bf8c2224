"""The log of what was published: predictions, alerts, deletions and resets."""

import time
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, literal_column, select, tuple_, update

from prognoser.store.database import Database
from prognoser.store.engines.bulk import insert_rows
from prognoser.store.predictions.tables import events, feed, outlooks
from prognoser.store.schema import Query
from prognoser.store.webhooks import outbox

# Deletions and resets are filed under this key, which no battery has, so that they outlive their battery's history.
NO_BATTERY = 0
_PAGE = 1000


class Event(NamedTuple):
    """`body` is the JSON that subscribers get."""

    battery: int
    run: int
    sequence: int
    time_s: float | None
    kind: Literal["prediction", "alert", "deleted", "reset"]
    body: str


_FIELDS = [events.c[name] for name in Event._fields]
_IN_ORDER = (events.c.run, events.c.sequence, events.c.position)
_OF_BATTERY = (
    select(*_FIELDS).where(events.c.battery == bindparam("key")).order_by(*_IN_ORDER).limit(bindparam("limit"))
)
_OF_RUN = _OF_BATTERY.where(events.c.run == bindparam("run"), events.c.sequence > bindparam("after"))
# The kind is written out, since a planner cannot match a parameter to a partial index.
_BY_KIND = {kind: _OF_RUN.where(events.c.kind == literal_column(f"'{kind}'")) for kind in ("prediction", "alert")}
_BETWEEN = _OF_BATTERY.where(
    events.c.run.in_(bindparam("runs", expanding=True)),
    events.c.sequence.between(bindparam("first"), bindparam("last")),
    events.c.kind == "prediction",
)
_FOLLOWING = _OF_BATTERY.where(tuple_(events.c.run, events.c.sequence) > tuple_(bindparam("run"), bindparam("after")))
_PAST = events.c.position > bindparam("position")
_FEED = select(events.c.position, *_FIELDS).where(_PAST).order_by(events.c.position).limit(bindparam("limit"))
_TOUCHED = _FEED.with_only_columns(events.c.position, events.c.battery, events.c.sequence)
_RESERVE = update(feed).values(position=feed.c.position + bindparam("count")).returning(feed.c.position)
_PUBLISHED = select(outlooks.c.published).where(outlooks.c.battery == bindparam("key"))


def removal(kind: Literal["deleted", "reset"], key: int, battery_id: str) -> Event:
    return Event(NO_BATTERY, 0, key, None, kind, orjson.dumps({"battery": battery_id}).decode())


def append(connection: Connection, new: Sequence[Event]) -> None:
    """Call this last in a transaction.

    The counter stays locked until the commit, so positions become visible in order, and a reader that has seen one
    has missed none before it. A database sequence would not promise that.
    """
    if new:
        first = connection.execute(_RESERVE, {"count": len(new)}).scalar_one() - len(new) + 1
        now = time.time()
        insert_rows(connection, events, [(position, *event, now) for position, event in enumerate(new, first)])
        if any(event.kind == "alert" for event in new):
            outbox.enqueue(connection, first)


def last_position(db: Database) -> int:
    with db.read() as connection:
        return int(connection.execute(select(feed.c.position)).scalar_one())


def of_fleet(db: Database, position: int, limit: int) -> list[tuple[int, Event]]:
    """Events past `position`, each with its own."""
    with db.read() as connection:
        rows = connection.execute(_FEED, {"position": position, "limit": limit})
        return [(row[0], Event(*row[1:])) for row in rows]


def touched(db: Database, position: int) -> tuple[int, set[int]]:
    """A later position, and the keys of the batteries with events up to there."""
    with db.read() as connection:
        rows = connection.execute(_TOUCHED, {"position": position, "limit": 10_000}).all()
    keys = {sequence if battery == NO_BATTERY else battery for _, battery, sequence in rows}
    return rows[-1][0] if rows else position, keys


def last_published(db: Database, key: int) -> int | None:
    """The battery's newest sequence; None once it is deleted."""
    with db.read() as connection:
        published: int | None = connection.scalar(_PUBLISHED, {"key": key})
    return published


def of_run(db: Database, kind: str, key: int, run: int, after: int, limit: int) -> list[Event]:
    return _whole_sequences(_read(db, _BY_KIND[kind], key=key, run=run, after=after, limit=limit + 1), limit)


def all_of_run(db: Database, kind: str, key: int, run: int, after: int) -> Iterator[Event]:
    """Read a page at a time."""
    while page := of_run(db, kind, key, run, after, _PAGE):
        yield from page
        after = page[-1].sequence


def last_prediction(db: Database, key: int, run: int) -> str | None:
    newest_first = _BY_KIND["prediction"].order_by(None).order_by(*(column.desc() for column in _IN_ORDER))
    return next((event.body for event in _read(db, newest_first, key=key, run=run, after=0, limit=1)), None)


def predictions_numbered(db: Database, key: int, runs: Sequence[int], sequences: Sequence[int]) -> list[Event]:
    """The predictions with these sequences, which rise and all lie in `runs`."""
    wanted = set(sequences)
    found = _read(db, _BETWEEN, key=key, runs=runs, first=sequences[0], last=sequences[-1], limit=2**31 - 1)
    return [event for event in found if event.sequence in wanted]


def following(db: Database, key: int, run: int, after: int, limit: int) -> list[Event]:
    """One battery's events past a sequence of `run`, and on into later runs."""
    return _whole_sequences(_read(db, _FOLLOWING, key=key, run=run, after=after, limit=limit + 1), limit)


def _read(db: Database, query: Query, **parameters: object) -> list[Event]:
    with db.read() as connection:
        return [Event(*row) for row in connection.execute(query, parameters)]


def _whole_sequences(found: list[Event], limit: int) -> list[Event]:
    """Readers resume by sequence, so a page must not end between two events that share one."""
    return found if len(found) <= limit else [event for event in found if event.sequence != found[-1].sequence]
