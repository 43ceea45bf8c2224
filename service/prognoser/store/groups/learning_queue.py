"""The queue of ended runs: each is summarised, and then taught to its group once and in order.

As with predictions, a worker leases a group, learns outside any transaction, and commits only if the group's revision
is still the one that it started from. The lease merely saves work.
"""

import time
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, or_, select, update

from prognoser.store.database import Database
from prognoser.store.groups import relearning, revisions
from prognoser.store.groups.groups import GROUPS, Group, by_key
from prognoser.store.groups.knowledge import read_knowledge
from prognoser.store.groups.revisions import IS_PENDING
from prognoser.store.groups.tables import groups, runs
from prognoser.store.predictions.tables import outlooks

# Runs with more samples than this have a lane of their own, where they delay only each other and their own groups.
LONG_SAMPLES = 20_000


class RunData(NamedTuple):
    """What a worker reads of a row of `runs`."""

    key: int
    battery: int | None
    run: int | None
    pack: int | None
    samples: int
    revision: int | None
    attempts: int
    tracker: bytes | None
    config: str | None
    log: bytes | None
    overrides: str | None
    gave_out: bool
    ending: str
    pack_name: str | None


class Claim(NamedTuple):
    """A leased group's next run."""

    group: Group
    knowledge: bytes
    run: RunData


class Outcome(NamedTuple):
    knowledge: revisions.StoredKnowledge | None
    """None if the run could not be given to `learn` at all."""
    refusal: str | None
    summary: str | None = None
    """For an uploaded log: its summary anew, with the scores of bounds from what the group knew before it."""
    predictions: bytes | None = None
    """Those bounds, packed."""


_RUN_DATA = select(*runs.c[RunData._fields])
_IS_PUBLISHED = or_(runs.c.run.is_(None), outlooks.c.battery.is_(None), outlooks.c.published >= runs.c.due)
_UNSUMMARISED = (
    select(runs.c.key)
    .outerjoin(outlooks, outlooks.c.battery == runs.c.battery)
    .where(runs.c.summary.is_(None), _IS_PUBLISHED)
    # A group waits for its runs' summaries, and nobody waits for the others.
    .order_by(runs.c.pending.desc(), runs.c.key)
)
_NEXT_RUN = select(func.min(runs.c.key)).where(runs.c.group_key == groups.c.key, IS_PENDING).scalar_subquery()
_HEAD = runs.alias("head")
_READY = (
    select(groups.c.key)
    .join_from(groups, _HEAD, _HEAD.c.key == _NEXT_RUN.correlate(groups))
    .where(~groups.c.frozen, _HEAD.c.summary.is_not(None))
    .order_by(groups.c.served_at)
    .limit(1)
)


def unsummarised(db: Database, limit: int, long: bool = False) -> list[int]:
    """The keys of a lane's ended runs that have all their predictions and no summary."""
    with db.read() as connection:
        return list(connection.scalars(_UNSUMMARISED.where(_is_in_lane(runs.c.samples, long)).limit(limit)))


def _is_in_lane(samples: ColumnElement[int], long: bool) -> ColumnElement[bool]:
    return samples > LONG_SAMPLES if long else samples <= LONG_SAMPLES


def run_data(db: Database, key: int) -> RunData | None:
    with db.read() as connection:
        row = connection.execute(_RUN_DATA.where(runs.c.key == key, runs.c.summary.is_(None))).first()
    return RunData(*row) if row else None


def store_summary(db: Database, run: RunData, summary: str) -> None:
    """Workers that race work out the same summary, so this needs no lease. One that an operator outdated is dropped."""
    with db.write() as connection:
        unfinished = update(runs).where(_is_as_read(run), runs.c.summary.is_(None))
        connection.execute(unfinished.values(summary=summary, tracker=None))


def pending_runs(connection: Connection) -> int:
    return int(connection.execute(select(func.count()).select_from(runs).where(IS_PENDING)).scalar_one())


def claim(db: Database, lease_s: float, long: bool = False) -> Claim | None:
    """Lease the group that was served longest ago, of those whose next run is in this lane."""
    with db.read() as connection:
        key = connection.scalar(_READY.where(groups.c.leased_until < time.time(), _is_in_lane(_HEAD.c.samples, long)))
    if key is None:
        return None
    with db.write() as connection:
        now = time.time()
        is_free = (groups.c.key == key) & (groups.c.leased_until < now) & ~groups.c.frozen
        lease = update(groups).where(is_free).values(leased_until=now + lease_s, served_at=now)
        if not connection.execute(lease).rowcount:
            return None
        if relearning.is_out_of_order(connection, key):
            relearning.reconcile(connection, key)
        waiting = _RUN_DATA.add_columns(runs.c.summary).where(runs.c.group_key == key, IS_PENDING)
        head = connection.execute(waiting.order_by(runs.c.key).limit(1)).first()
        if head is None or head.summary is None or (head.samples > LONG_SAMPLES) != long:
            _lease(connection, key, 0.0)
            return None
        group, run = by_key(connection, key), RunData(*head[:-1])
        connection.execute(update(runs).where(runs.c.key == run.key).values(attempts=run.attempts + 1))
        return Claim(group, read_knowledge(connection, key, group.revision), run)


def renew(db: Database, claim: Claim, lease_s: float) -> None:
    """Keep others from the group for this long. A claim that is left at that counts as lost."""
    with db.write() as connection:
        _lease(connection, claim.group.key, time.time() + lease_s)


def release(db: Database, claim: Claim) -> None:
    """End a claim with nothing learned, so that it does not count as lost."""
    with db.write() as connection:
        _lease(connection, claim.group.key, 0.0)
        connection.execute(update(runs).where(runs.c.key == claim.run.key).values(attempts=claim.run.attempts))


def commit(db: Database, claim: Claim, outcome: Outcome) -> bool:
    """False if another worker or an operator got there first, and the outcome is thrown away."""
    key = claim.group.key
    with db.write() as connection:
        row = connection.execute(GROUPS.where(groups.c.key == key).with_for_update()).first()
        if row is None or row.last_revision != claim.group.last_revision:
            return False
        _lease(connection, key, 0.0)
        its_run = update(runs).where(_is_as_read(claim.run), runs.c.group_key == key, IS_PENDING)
        if Group(*row) != claim.group:
            connection.execute(its_run.values(attempts=0))
            return False
        learned: dict[str, Any] = {"pending": False, "attempts": 0, "refusal": outcome.refusal}
        learned["learned_in"] = claim.group.last_revision + 1 if outcome.knowledge else None
        if outcome.summary:
            learned |= {
                "summary": outcome.summary,
                "predictions": outcome.predictions,
                "revision": claim.group.revision,
            }
        if not connection.execute(its_run.values(learned)).rowcount:
            return False
        if outcome.knowledge:
            revisions.add_revision(connection, key, outcome.knowledge)
    return True


def end_leases(db: Database) -> None:
    with db.write() as connection:
        connection.execute(update(groups).where(groups.c.leased_until > 0).values(leased_until=0.0))


def _is_as_read(run: RunData) -> ColumnElement[bool]:
    return (runs.c.key == run.key) & (runs.c.gave_out == run.gave_out) & (runs.c.samples == run.samples)


def _lease(connection: Connection, key: int, until: float) -> None:
    connection.execute(update(groups).where(groups.c.key == key).values(leased_until=until))
