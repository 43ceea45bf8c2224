"""The queue of due predictions: claiming them, and publishing each once and in order.

A worker leases a battery, computes outside any transaction, and publishes only if nobody has published for that
battery since. The lease merely saves work: when it runs out, a second worker computes the same numbers, and
whichever is done first publishes them.

A claim that is never ended may have killed its worker. Its snapshots are then claimed one at a time, so that only the
guilty one goes on losing claims, and that one is put on trial in a process of its own.
"""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection, and_, bindparam, case, delete, func, select, update

from prognoser.prognosis import Battery
from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.engines.bulk import chunks, update_rows
from prognoser.store.predictions import events
from prognoser.store.predictions.events import Event
from prognoser.store.predictions.tables import outlooks, snapshots

# Batteries whose predictions take longer than this have a queue of their own, where they delay only each other.
SLOW_S = 0.05
# One of that queue's threads passes over those that take longer than this, so that they cannot starve the rest of it.
HEAVY_S = 2.0
# How much work one claim aims for.
CLAIM_S = 0.15
MAX_CLAIM = 256
# After this many lost claims in a row, a snapshot goes on trial. Fewer are too often chance to be worth a new process.
TRIAL_AFTER_ATTEMPTS = 3


class Snapshot(NamedTuple):
    sequence: int
    run: int
    time_s: float
    digest: str
    stored_at: float
    tracker: bytes
    revision: int | None
    alert: str | None = None


@dataclass
class Job:
    """A leased battery's oldest snapshots. The worker adds to `events`, and keeps `run` to `attempts` current."""

    key: int
    battery_id: str
    published: int
    run: int
    alerts: str
    cost_s: float
    attempts: int
    """How many claims in a row were lost before this one."""
    claimed: int
    """The last sequence that was in a lost claim."""
    snapshots: list[Snapshot] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    @property
    def is_suspect(self) -> bool:
        return self.claimed > self.published or self.attempts > 0


_PENDING = outlooks.c.due > outlooks.c.published
_BACKLOG = select(func.coalesce(func.sum(outlooks.c.due - outlooks.c.published), 0)).where(_PENDING)
_WAITING = (
    select(
        outlooks.c.battery, batteries.c.id, *outlooks.c["published", "run", "alerts", "cost_s", "attempts", "claimed"]
    )
    .join_from(outlooks, batteries, batteries.c.key == outlooks.c.battery)
    .where(_PENDING, outlooks.c.leased_until < bindparam("now"))
    .order_by(outlooks.c.served_at)
)
_IS_SLOW = (outlooks.c.cost_s >= SLOW_S) | (outlooks.c.attempts >= TRIAL_AFTER_ATTEMPTS)
_LANES = {False: _WAITING.where(~_IS_SLOW).limit(MAX_CLAIM), True: _WAITING.where(_IS_SLOW).limit(1)}
_LEASE = ("leased_until", "attempts", "claimed")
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
    plan, sampled = battery.planner.whole, battery.config.prediction.samples
    stepped = plan is not None and plan.is_stepped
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


def claim(db: Database, slow: bool, lease_s: float, but: Collection[int] = (), light_only: bool = False) -> list[Job]:
    """Lease the batteries that were served longest ago, with an equal share of snapshots from each.

    It passes over the keys in `but`, and with `light_only` over the batteries that take more than `HEAVY_S`.
    """
    query = _CLAIMS[slow].where(outlooks.c.battery.not_in(but)) if but else _CLAIMS[slow]
    query = query.where(outlooks.c.cost_s < HEAVY_S) if light_only else query
    with db.write() as connection:
        now = time.time()
        waiting = [Job(*row) for row in connection.execute(query, {"now": now})]
        if not waiting:
            return []
        jobs, cost_s = _one_claim(waiting)
        share = 1 if waiting[0].is_suspect else max(1, int(CLAIM_S / cost_s))
        for key, *snapshot in sorted(connection.execute(_OLDEST, {"keys": list(jobs), "share": share})):
            jobs[key].snapshots.append(Snapshot(*snapshot))
        # Each attempt gets a longer lease, in case the last was not lost but only slow.
        until = now + lease_s * (1 + waiting[0].attempts) + 2 * cost_s
        leases = [
            (until, job.attempts + 1, max(job.claimed, job.published + len(job.snapshots)), job.key)
            for job in jobs.values()
        ]
        update_rows(connection, outlooks, _LEASE, leases)
    return list(jobs.values())


def _one_claim(waiting: Sequence[Job]) -> tuple[dict[int, Job], float]:
    """The first of the waiting jobs, by key, and the cost of one prediction for each. A suspect goes alone."""
    jobs: dict[int, Job] = {}
    cost_s = 0.0
    for job in waiting:
        if jobs and job.is_suspect:
            break
        jobs[job.key] = job
        cost_s += max(job.cost_s, CLAIM_S / MAX_CLAIM)
        if cost_s >= CLAIM_S or job.is_suspect:
            break
    return jobs, cost_s


def publish(db: Database, jobs: Sequence[Job]) -> list[Job]:
    """Publish the jobs' events and end their leases. Returns the jobs that no other worker had overtaken."""
    with db.write() as connection:
        jobs = _not_overtaken(connection, jobs)
        update_rows(connection, outlooks, _LEASE, [_ended_lease(job) for job in jobs if not job.events])
        jobs = [job for job in jobs if job.events]
        now, rows = time.time(), []
        for job in jobs:
            last, latest = job.events[-1].sequence, _latest_prediction(connection, job)
            rows.append((last, latest, job.run, job.alerts, job.cost_s, now, *_ended_lease(job)))
        names = ("published", "prediction", "run", "alerts", "cost_s", "served_at", *_LEASE)
        update_rows(connection, outlooks, names, rows)
        if not db.is_sqlite:
            connection.execute(_DONE_ALL, {"keys": [job.key for job in jobs]})
        elif rows:
            connection.execute(_DONE_ONE, [{"key": key, "last": last} for last, *_, key in rows])
        events.append(connection, [event for job in jobs for event in job.events])
    return jobs


def _latest_prediction(connection: Connection, job: Job) -> str | None:
    """That of the job's run. A job may hold nothing but an alert, and then the stored one stands."""
    for event in reversed(job.events):
        if event.kind == "prediction" and event.run == job.run:
            return event.body
    stored = select(case((outlooks.c.run == job.run, outlooks.c.prediction))).where(outlooks.c.battery == job.key)
    body: str | None = connection.scalar(stored)
    return body


def release(db: Database, jobs: Sequence[Job]) -> None:
    """End a claim with nothing published, so that it does not count as lost."""
    with db.write() as connection:
        update_rows(connection, outlooks, _LEASE, [_ended_lease(job) for job in _not_overtaken(connection, jobs)])


def _not_overtaken(connection: Connection, jobs: Sequence[Job]) -> list[Job]:
    published = lock_outlooks(connection, [job.key for job in jobs])
    return [job for job in jobs if published.get(job.key) == job.published]


def _ended_lease(job: Job) -> tuple[float, int, int, int]:
    return 0.0, job.attempts, job.claimed, job.key


def end_leases(db: Database) -> None:
    with db.write() as connection:
        connection.execute(update(outlooks).where(_PENDING).values(leased_until=0.0))
