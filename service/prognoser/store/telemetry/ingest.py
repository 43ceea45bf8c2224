"""Storing telemetry: samples, filter states and due snapshots, in one commit."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack

from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from prognoser.store.batteries import fleet
from prognoser.store.batteries.draft import Draft
from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.engines.bulk import IS_NAMED, insert_rows, select_named, update_rows
from prognoser.store.errors import Rejected, TooMuchWork, Unavailable
from prognoser.store.predictions import queue
from prognoser.store.predictions.tables import outlooks, snapshots
from prognoser.store.telemetry.changes import NEW_CONFIG_S, Changes, Receipt, Upload
from prognoser.store.telemetry.fast_path import FastPath, Row

# How long one upload, and all that share a commit, may be expected to filter while others wait for the commit.
_UPLOAD_S = 0.02
_SHARED_S = 0.25
# Only filtering shows how many runs an upload ends.
_UPLOAD_ENDED_RUNS = round(_UPLOAD_S / NEW_CONFIG_S)
_UNLOCKED_TRIES = 3
# SQLite's driver hands the GIL over at every value that it reads, so two threads that each read many batteries take
# several times as long as one after the other. They take turns, but no upload waits long for one that is slow.
_TURN, _MANY_BATTERIES, _TURN_WAIT_S = threading.Lock(), 100, 1.0

Outcome = dict[str, Receipt] | Exception | None

_LOCKED = select(*batteries.c["key", "version"]).where(IS_NAMED).order_by(batteries.c.id).with_for_update().subquery()
_LOCK_AND_SUM = select(func.count(), func.sum(_LOCKED.c.key), func.sum(_LOCKED.c.version))


def ingest_shared(db: Database, uploads: Sequence[Upload], max_backlog: int) -> list[Outcome]:
    """Commit many small uploads together. Each gets its receipts, or why it was refused.

    One that would hold up the rest, being large or for a battery that another replica has locked, gets None, and
    is for `ingest_alone`. One that makes the commit fail is found by halving the uploads, and fails alone.
    """
    try:
        return _commit_shared(db, uploads, max_backlog)
    except Exception as error:
        is_outage = isinstance(error, Unavailable) and not isinstance(error, Rejected)
        if is_outage or len(uploads) <= 1:
            return [error] * len(uploads)
    half = len(uploads) // 2
    return ingest_shared(db, uploads[:half], max_backlog) + ingest_shared(db, uploads[half:], max_backlog)


def _commit_shared(db: Database, uploads: Sequence[Upload], max_backlog: int) -> list[Outcome]:
    outcomes: list[Outcome] = []
    with db.write() as connection:
        fast_path = FastPath(db, connection, uploads, locks=True)
        rests = [fast_path.rest_of(upload) for upload in uploads]
        ids = {battery_id for rest in rests for battery_id in rest.samples}
        changes = Changes(db, connection, fleet.lock_named(connection, ids, wait=False), max_backlog)
        locked = {record.id for record in fleet.named(connection, ids - changes.records.keys())}
        spent_s = 0.0
        for upload, rest in zip(uploads, rests, strict=True):
            if not rest.samples:
                outcomes.append(fast_path.keep(upload, {}))
                continue
            try:
                cost_s = changes.estimate_s(rest) if locked.isdisjoint(rest.samples) else _SHARED_S
                if cost_s > min(_UPLOAD_S, _SHARED_S - spent_s):
                    outcomes.append(None)
                    continue
                spent_s += cost_s
                receipts = changes.add(rest, _UPLOAD_ENDED_RUNS)
                spent_s += NEW_CONFIG_S * sum(receipt.ended_runs for receipt in receipts.values())
                outcomes.append(fast_path.keep(upload, receipts))
            except TooMuchWork:
                outcomes.append(None)
            except DBAPIError:
                raise
            except Exception as error:
                outcomes.append(error)
        fast_path.write(connection)
        _write(connection, changes)
    fast_path.remember()
    return outcomes


def ingest_alone(db: Database, upload: Upload, max_backlog: int) -> dict[str, Receipt]:
    """Filter with no lock held, and commit if the batteries have not changed meanwhile."""
    for _ in range(_UNLOCKED_TRIES):
        with ExitStack() as turn:
            if db.is_sqlite and len(upload.samples) >= _MANY_BATTERIES and _TURN.acquire(timeout=_TURN_WAIT_S):
                turn.callback(_TURN.release)
            with db.read() as connection:
                fast_path = FastPath(db, connection, [upload], locks=False)
                rest = fast_path.rest_of(upload)
                seen = fleet.named(connection, rest.samples)
                changes = Changes(db, connection, seen, max_backlog)
                receipts = fast_path.keep(upload, changes.add(rest))
            with db.write() as connection:
                if not _lock_if_unchanged(connection, [*fast_path.rows_read(), *seen]):
                    continue
                fast_path.write(connection)
                _write(connection, changes)
                # The commit needs no GIL, so the next upload can be filtered meanwhile.
                turn.close()
            fast_path.remember()
            return receipts
    # Others keep writing to the same batteries, and will have to wait.
    with db.write() as connection:
        changes = Changes(db, connection, fleet.lock_named(connection, upload.samples, wait=True), max_backlog)
        receipts = changes.add(upload)
        _write(connection, changes)
    return receipts


def _lock_if_unchanged(connection: Connection, seen: Sequence[Row | fleet.Record]) -> bool:
    """An id's key and version only ever rise, so their sums tell as much as all of them would."""
    sums = select_named(connection, _LOCK_AND_SUM, [row.id for row in seen])
    found = [sum(filter(None, column)) for column in zip(*sums, (0, 0, 0), strict=True)]
    return found == [len(seen), sum([row.key for row in seen]), sum([row.version for row in seen])]


def _write(connection: Connection, changes: Changes) -> None:
    Draft.lock_groups(connection, changes.drafts)
    insert_rows(connection, snapshots, changes.snapshot_rows)
    due = {key: sequence for key, sequence, *_ in changes.snapshot_rows}
    queue.lock_outlooks(
        connection, due.keys() | {draft.record.key for draft in changes.drafts if draft.changes_outlook}
    )
    update_rows(connection, outlooks, ("due",), [(sequence, key) for key, sequence in due.items()])
    Draft.save(connection, changes.drafts)
