"""Removing history, in steps short enough not to hold up telemetry. Each function yields between its steps."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, case, delete, func, insert, or_, select, true, tuple_, update

from prognoser.battery.samples import TIME, Samples, concatenate
from prognoser.store.batteries.configs import delete_unused
from prognoser.store.batteries.tables import batteries, checkpoints, purges
from prognoser.store.database import Database
from prognoser.store.groups.tables import runs
from prognoser.store.predictions.events import NO_BATTERY
from prognoser.store.predictions.tables import events
from prognoser.store.telemetry.blocks import NUMBER, STORED_AT, Block, content_of
from prognoser.store.telemetry.fingerprints import FINGERPRINT_BYTES, fingerprints_of
from prognoser.store.telemetry.sweeping import sweep
from prognoser.store.telemetry.tables import blocks, fingerprints

_STEP_ROWS, _STEP_BLOCKS = 5000, 25
# So many of a battery's removed samples are still known if they are sent again: as many as one request can hold.
REMEMBERED_SAMPLES = 100_000
# All of these are orders of arrival, so that no time which a sender gives has a say in what goes.
_OLDEST_FIRST = {
    blocks: blocks.c["run", "first_number"],
    checkpoints: checkpoints.c["run", "number"],
    events: events.c["run", "sequence", "position"],
}
_IS_NEEDED = or_(runs.c.pending, runs.c.summary.is_(None))


def expire(db: Database, before: float) -> Iterator[None]:
    """Remove the samples, checkpoints, events and uploaded logs stored before a Unix time, but none that is needed.

    Filters, latest predictions and the summaries of runs are kept elsewhere.
    """
    yield from sweep(db, before)
    # A deleted member's runs stay with their group.
    with_history = select(batteries.c.key).union(select(runs.c.battery).where(runs.c.run.is_not(None)))
    with db.read() as connection:
        keys = connection.scalars(with_history).all()
    for key in keys:
        yield from _expire_samples(db, key, before)
        for table in (checkpoints, events):
            yield from _trim(db, table, key, before, table.c.run < _first_needed_run(key))
    yield from _trim(db, events, NO_BATTERY, before, true())
    is_spent = (runs.c.ended_at < before) & runs.c.config.is_not(None) & ~_IS_NEEDED
    with db.read() as connection:
        spent = connection.scalars(select(runs.c.key).where(is_spent)).all()
    for key in spent:
        with db.write() as connection:
            its_run = update(runs).where(runs.c.key == key, is_spent)
            connection.execute(its_run.values(config=None, log=None, predictions=None))
        yield


def purge_deleted(db: Database) -> Iterator[None]:
    """Remove all history of deleted batteries, but for the samples of those runs that a group has kept."""
    with db.read() as connection:
        keys = connection.scalars(select(purges.c.battery)).all()
    for key in keys:
        kept_runs = select(runs.c.run).where(runs.c.battery == key, runs.c.run.is_not(None))
        for table in _OLDEST_FIRST:
            yield from _trim(db, table, key, math.inf, blocks.c.run.not_in(kept_runs) if table is blocks else true())
        with db.write() as connection:
            connection.execute(delete(fingerprints).where(fingerprints.c.battery == key))
            connection.execute(delete(purges).where(purges.c.battery == key))


def _first_needed_run(key: int) -> ColumnElement[Any]:
    """The earliest run that is still to be summarised or learned from. A member's current run will be."""
    ended = select(func.min(runs.c.run)).where(runs.c.battery == key, _IS_NEEDED).scalar_subquery()
    current = batteries.c.run + case((batteries.c.group_key.is_(None), 1), else_=0)
    past_all = select(func.max(runs.c.run) + 1).where(runs.c.battery == key).scalar_subquery()
    return func.coalesce(ended, select(current).where(batteries.c.key == key).scalar_subquery(), past_all)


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
        with db.write() as connection:
            if table is checkpoints:
                _lock(connection, key)
            connection.execute(delete(table).where(table.c.battery == key, up_to, table.c.stored_at < before, may_go))
            if table is checkpoints:
                delete_unused(connection, key)
        limit = _STEP_ROWS
        yield
    yield


def _expire_samples(db: Database, key: int, before: float) -> Iterator[None]:
    """As `_trim`, but a block's young samples stay, and the removed ones leave their fingerprints."""
    oldest = select(blocks).where(blocks.c.battery == key, blocks.c.run < _first_needed_run(key))
    oldest = oldest.order_by(*_OLDEST_FIRST[blocks])
    while True:
        with db.read() as connection:
            stored_at = connection.scalar(oldest.with_only_columns(blocks.c.stored_at).limit(1))
        if stored_at is None or stored_at >= before:
            return
        with db.write() as connection:
            from_run, removed = _lock(connection, key), []
            for block in map(Block._make, connection.execute(oldest.limit(_STEP_BLOCKS)).all()):
                if block.stored_at >= before:
                    break
                removed.append((block.run, _remove_old(connection, block, before)))
                if len(removed[-1][1]) < block.samples:
                    break
            _remember(connection, key, removed, from_run)
        yield


def _lock(connection: Connection, key: int) -> float:
    """Keep out the battery's writers. Returns the earliest run in which its duplicates are sought."""
    query = select(batteries.c.resend_from_run).where(batteries.c.key == key).with_for_update()
    return connection.scalar(query) or math.inf


def _remove_old(connection: Connection, block: Block, before: float) -> Samples:
    """Remove, and return, a block's samples up to its first young one."""
    samples = block.unpack()
    is_young = samples.extras[STORED_AT] >= before
    count = int(np.argmax(is_young)) if is_young.any() else len(samples)
    is_it = tuple_(*blocks.primary_key) == tuple_(*block[:3])
    if rest := samples[count:]:
        values = {"samples": len(rest), "stored_at": float(rest.extras[STORED_AT][0]), "content": content_of(rest)}
        connection.execute(update(blocks).where(is_it).values(values))
    else:
        connection.execute(delete(blocks).where(is_it))
    return samples[:count]


def _remember(connection: Connection, key: int, removed: Sequence[tuple[int, Samples]], from_run: float) -> None:
    """Leave the fingerprints of removed samples that may be sent again, and drop the oldest of those."""
    for run, parts in groupby(removed, lambda part: part[0]):
        if run >= from_run:
            samples = concatenate([part for _, part in parts])
            times_s = samples.rows[:, TIME]
            row = {"battery": key, "run": run, "number": int(samples.extras[NUMBER][-1])}
            ends = {"earliest_s": float(times_s.min()), "newest_s": float(times_s.max())}
            connection.execute(insert(fingerprints), {**row, **ends, "content": b"".join(fingerprints_of(samples))})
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
