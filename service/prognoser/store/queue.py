"""The queue of due predictions: claiming them, and publishing each once and in order.

A worker leases a battery, computes outside any transaction, and publishes only if nobody has published for that
battery since. The lease merely saves work: when it runs out, a second worker computes the same numbers, and
whichever is done first publishes them.
"""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, and_, bindparam, delete, func, select, update

from prognoser.prognosis import Battery
from prognoser.store import events
from prognoser.store.bulk import chunks, update_rows
from prognoser.store.database import Database
from prognoser.store.events import Event
from prognoser.store.tables import batteries, outlooks, snapshots

# Batteries whose predictions take longer than this have a queue of their own, where they delay only each other.
SLOW_S = 0.05
# How much work one claim aims for.
CLAIM_S = 0.05
MAX_CLAIM = 128


class Snapshot(NamedTuple):
    sequence: int
    run: int
    time_s: float
    revision: str
    stored_at: float
    tracker: bytes


@dataclass
class Job:
    """A leased battery's oldest snapshots. The worker adds to `events`, and keeps `run`, `alerts`, `cost_s` current."""

    key: int
    battery_id: str
    published: int
    run: int
    alerts: str
    cost_s: float
    snapshots: list[Snapshot] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


_PENDING = outlooks.c.due > outlooks.c.published
_BACKLOG = select(func.coalesce(func.sum(outlooks.c.due - outlooks.c.published), 0)).where(_PENDING)
_WAITING = (
    select(outlooks.c.battery, batteries.c.id, *outlooks.c["published", "run", "alerts", "cost_s"])
    .join_from(outlooks, batteries, batteries.c.key == outlooks.c.battery)
    .where(_PENDING, outlooks.c.leased_until < bindparam("now"))
    .order_by(outlooks.c.served_at)
)
_LANES = {
    False: _WAITING.where(outlooks.c.cost_s < SLOW_S).limit(MAX_CLAIM),
    True: _WAITING.where(outlooks.c.cost_s >= SLOW_S).limit(1),
}
_CLAIMS = {slow: query.with_for_update(of=outlooks, skip_locked=True) for slow, query in _LANES.items()}
_AMONG = outlooks.c.battery.in_(bindparam("keys", expanding=True))
_OLDEST = (
    select(snapshots.c.battery, *snapshots.c[Snapshot._fields])
    .join_from(
        outlooks,
        snapshots,
        and_(
            snapshots.c.battery == outlooks.c.battery,
            snapshots.c.sequence.between(outlooks.c.published + 1, outlooks.c.published + bindparam("share")),
        ),
    )
    .where(_AMONG)
)
_LOCK = select(outlooks.c.battery, outlooks.c.published).where(_AMONG).order_by(outlooks.c.battery).with_for_update()
# SQLite cannot join in a DELETE, and PostgreSQL is better off with one statement.
_DONE_ONE = delete(snapshots).where(snapshots.c.battery == bindparam("key"), snapshots.c.sequence <= bindparam("last"))
_DONE_ALL = delete(snapshots).where(
    _AMONG, snapshots.c.battery == outlooks.c.battery, snapshots.c.sequence <= outlooks.c.published
)


def guess_cost_s(battery: Battery) -> float:
    """Until a prediction has been timed, whatever can be slow is taken to be."""
    stepped, sampled = battery.config.load.kind in ("segments", "waypoints"), battery.config.prediction.samples
    return SLOW_S if stepped or sampled or battery.cell.is_python or battery.cell_count > 100 else 0.001


def backlog(connection: Connection) -> int:
    return int(connection.execute(_BACKLOG).scalar_one())


def lock_outlooks(connection: Connection, keys: Collection[int]) -> dict[int, int]:
    """Returns the last published sequence of each."""
    locked = (connection.execute(_LOCK, {"keys": chunk}).all() for chunk in chunks(sorted(keys)))
    return {key: published for rows in locked for key, published in rows}


def has_work(db: Database, slow: bool) -> bool:
    """Cheaper than an empty claim: it takes no lock."""
    with db.read() as connection:
        return connection.execute(_LANES[slow], {"now": time.time()}).first() is not None


def claim(db: Database, slow: bool, lease_s: float) -> list[Job]:
    """Lease the batteries that were served longest ago, with an equal share of snapshots from each."""
    with db.write() as connection:
        now = time.time()
        jobs: dict[int, Job] = {}
        cost_s = 0.0
        for row in connection.execute(_CLAIMS[slow], {"now": now}).all():
            jobs[row.battery] = Job(*row)
            cost_s += max(row.cost_s, CLAIM_S / MAX_CLAIM)
            if cost_s >= CLAIM_S:
                break
        if not jobs:
            return []
        share = max(1, int(CLAIM_S / cost_s))
        for key, *snapshot in sorted(connection.execute(_OLDEST, {"keys": list(jobs), "share": share})):
            jobs[key].snapshots.append(Snapshot(*snapshot))
        update_rows(connection, outlooks, ("leased_until",), [(now + lease_s + 2 * cost_s, key) for key in jobs])
    return list(jobs.values())


def publish(db: Database, jobs: Sequence[Job]) -> list[Job]:
    """Publish the jobs' events and end their leases. Returns the jobs that no other worker had overtaken."""
    with db.write() as connection:
        published = lock_outlooks(connection, [job.key for job in jobs])
        jobs = [job for job in jobs if published.get(job.key) == job.published]
        update_rows(connection, outlooks, ("leased_until",), [(0.0, job.key) for job in jobs if not job.events])
        jobs = [job for job in jobs if job.events]
        now, rows = time.time(), []
        for job in jobs:
            last = next(event for event in reversed(job.events) if event.kind == "prediction")
            rows.append((last.sequence, last.body, job.run, job.alerts, job.cost_s, now, 0.0, job.key))
        names = ("published", "prediction", "run", "alerts", "cost_s", "served_at", "leased_until")
        update_rows(connection, outlooks, names, rows)
        if not db.is_sqlite:
            connection.execute(_DONE_ALL, {"keys": [job.key for job in jobs]})
        elif rows:
            connection.execute(_DONE_ONE, [{"key": key, "last": last} for last, *_, key in rows])
        events.append(connection, [event for job in jobs for event in job.events])
    return jobs


def end_leases(db: Database) -> None:
    with db.write() as connection:
        connection.execute(update(outlooks).where(_PENDING).values(leased_until=0.0))
