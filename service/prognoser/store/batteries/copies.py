"""Copying a battery as it was at some time of its current run, so that a simulator can branch from there.

A copy has the run's samples and checkpoints up to that time, so it knows a resend and can be copied in turn. Of the
predictions it has only the latest, since the log of events holds each once.
"""

import time
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import orjson
from sqlalchemy import BigInteger, ColumnElement, Connection, Table, func, insert, literal, select, union, update

from prognoser.battery.config import FILTER_FIELDS
from prognoser.battery.samples import TIME, concatenate
from prognoser.store.batteries import creation, fleet, trackers
from prognoser.store.batteries.configs import read_body
from prognoser.store.batteries.fleet import Record
from prognoser.store.batteries.tables import batteries, checkpoints, configs
from prognoser.store.database import Database
from prognoser.store.engines.bulk import insert_rows
from prognoser.store.errors import Conflict
from prognoser.store.predictions import queue
from prognoser.store.predictions.tables import events, outlooks, snapshots
from prognoser.store.telemetry import blocks, journal, tables
from prognoser.store.telemetry.reader import RunReader

_INHERITED = ("run", "pack", "group_version", "revision", "silent_s")


class _Moment(NamedTuple):
    """A battery after so many samples of its current run, when so many sequences had fallen due."""

    start: creation.Start
    samples: int
    due: int


def copy_battery(db: Database, battery_id: str, copy_id: str, at_time_s: float | None = None) -> bool:
    """False if that very copy exists and is untouched, as after a retry. Any other battery of its id is a conflict."""
    while True:
        with db.read() as connection:
            seen = fleet.read(connection, battery_id)
            moment = _moment(db, connection, seen, at_time_s)
        with db.write() as connection:
            source = fleet.lock(connection, battery_id)
            if (source.key, source.run, source.group_key) != (seen.key, seen.run, seen.group_key):
                continue
            columns = {name: getattr(seen, name) for name in _INHERITED}
            columns |= {"samples": moment.samples, "packed": moment.samples, "due": moment.due}
            columns |= {"copy_of": seen.copy_of or seen.key, "resend_from_run": seen.run}
            columns["acknowledged"] = min(seen.acknowledged, moment.due)
            columns["load_key"] = seen.load_key if moment.samples == seen.samples else None
            if creation.add(connection, copy_id, moment.start, **columns) is None:
                _check_is_retry(fleet.read(connection, copy_id), seen, moment)
                return False
            copy = fleet.read(connection, copy_id)
            _copy_outlook(connection, source, copy)
            _copy_history(connection, source, copy, moment)
            return True


def _moment(db: Database, connection: Connection, record: Record, at_time_s: float | None) -> _Moment:
    number = record.samples if at_time_s is None else _samples_up_to(connection, record, at_time_s)
    running, tracker = trackers.at_sample(db, connection, record, record.run, number)
    own = orjson.loads(read_body(connection, record.key, record.own_digest))
    if running.digest != record.digest:
        then, now = orjson.loads(running.body), orjson.loads(read_body(connection, record.key, record.digest))
        changed = {name: value for name, value in then.items() if value != now.get(name, value)}
        if changed.keys() & FILTER_FIELDS:
            raise Conflict(f"The label of battery '{record.id}' was corrected after that time. Give a later one.")
        own |= changed
    stated, own_body = creation.checked(connection, own)
    due = record.due if number == record.samples else _last_due(connection, record, tracker.time_s)
    return _Moment(creation.Start(stated.group, own_body, running, tracker), number, due)


def _samples_up_to(connection: Connection, record: Record, time_s: float) -> int:
    """How many came before the clock passed this time. One sample alone does not show that: its time may be wild."""
    was_past, last_number = False, record.samples
    for part in RunReader(lambda: nullcontext(connection), record.key, record.run).in_order_of_arrival():
        is_past = np.append(was_past, part.rows[:, TIME] > time_s)
        if len(second := np.flatnonzero(is_past[:-1] & is_past[1:])):
            return min(int(part.extras[blocks.NUMBER][second[0]]) - 2, record.samples)
        if len(part):
            was_past, last_number = bool(is_past[-1]), int(part.extras[blocks.NUMBER][-1])
    return min(last_number - was_past, record.samples)


def _last_due(connection: Connection, record: Record, time_s: float | None) -> int:
    """The run's last sequence at or before this time, or 0."""
    last = 0
    # In this order, so that one which is published meanwhile is found in one table or the other.
    for table in (snapshots, events) if time_s is not None else ():
        query = select(func.max(table.c.sequence)).where(_of_run(table, record), table.c.time_s <= time_s)
        last = max(last, connection.scalar(query) or 0)
    return min(last, record.due)


def _check_is_retry(found: Record, source: Record, moment: _Moment) -> None:
    is_fresh_copy = found.version == 1 and found.copy_of == (source.copy_of or source.key) and found.key != source.key
    start = moment.start
    if not (is_fresh_copy and (found.digest, found.packed_tracker) == (start.running.digest, start.tracker.to_bytes())):
        raise Conflict(f"Battery '{found.id}' exists already. Delete it, or give the copy another id.")


def _copy_outlook(connection: Connection, source: Record, copy: Record) -> None:
    """What the source had published by then, and the snapshots that it has yet to."""
    source_published = queue.lock_outlooks(connection, [source.key])[source.key]
    published = min(source_published, copy.due)
    if published == source_published:
        latest = fleet.read(connection, source.id)
        prediction, alerts = latest.prediction, orjson.loads(latest.alerts)
    else:
        by_then = select(events.c.body).where(_of_run(events, source), events.c.sequence <= published)
        last = by_then.where(events.c.kind == "prediction").order_by(events.c.sequence.desc()).limit(1)
        changes = connection.scalars(by_then.where(events.c.kind == "alert").order_by(events.c.sequence))
        alerts = list({alert["code"]: alert for alert in map(orjson.loads, changes)}.values())
        prediction = connection.scalar(last)
    # Nobody has lost touch with a copy that is still to hear its first sample.
    active = [alert | {"battery": copy.id} for alert in alerts if alert["active"] and alert["code"] != "silent"]
    values = {"published": published, "run": copy.run, "alerts": orjson.dumps(active).decode()}
    values["prediction"] = prediction and orjson.dumps(orjson.loads(prediction) | {"battery": copy.id}).decode()
    connection.execute(update(outlooks).where(outlooks.c.battery == copy.key).values(values))

    _copy_rows(connection, snapshots, copy, (snapshots.c.battery == source.key) & (snapshots.c.sequence <= copy.due))
    queued = select(snapshots.c.alert).where(snapshots.c.battery == copy.key, snapshots.c.alert.is_not(None))
    last_alert = connection.scalar(queued.order_by(snapshots.c.sequence.desc()).limit(1))
    if last_alert and orjson.loads(last_alert)["active"]:
        # A silence that is still in the queue will be published for the copy too, so its first sample must clear it.
        connection.execute(update(batteries).where(batteries.c.key == copy.key).values(silence="alerted"))


def _copy_history(connection: Connection, source: Record, copy: Record, moment: _Moment) -> None:
    if copy.samples:
        _copy_samples(connection, source, copy)
        _copy_rows(connection, checkpoints, copy, _of_run(checkpoints, source) & (checkpoints.c.number < copy.samples))
        insert_rows(connection, checkpoints, [trackers.checkpoint_of(copy, moment.start.tracker, time.time())])
    named = union(*(select(table.c.digest).where(table.c.battery == copy.key) for table in (checkpoints, snapshots)))
    is_missing = configs.c.digest.in_(named) & configs.c.digest.not_in([copy.digest, copy.own_digest])
    _copy_rows(connection, configs, copy, (configs.c.battery == source.key) & is_missing)


def _copy_samples(connection: Connection, source: Record, copy: Record) -> None:
    """Whole blocks are copied as they are, and the samples after the last of those are packed anew."""
    stored = tables.blocks
    _copy_rows(connection, stored, copy, _of_run(stored, source) & (stored.c.last_number <= copy.samples))
    highest = select(*map(func.max, stored.c["last_number", "reach_s", "newest_s"])).where(_of_run(stored, copy))
    copied, reach_s, _ = connection.execute(highest).one()
    parts = [blocks.between(connection, source.key, source.run, copied or 0, copy.samples)]
    if copy.samples > source.packed:
        parts.append(journal.unpacked(connection, [source])[source.key][: copy.samples - source.packed])
    insert_rows(connection, stored, list(blocks.pack(copy.key, copy.run, concatenate(parts), reach_s or 0.0)))
    newest_s = source.newest_s if copy.samples == source.samples else connection.execute(highest).one()[2]
    values = {"newest_s": newest_s, "started_at": source.started_at}
    connection.execute(update(batteries).where(batteries.c.key == copy.key).values(values))


def _copy_rows(connection: Connection, table: Table, copy: Record, which: ColumnElement[bool]) -> None:
    values: list[Any] = [literal(copy.key, BigInteger) if each is table.c.battery else each for each in table.c]
    connection.execute(insert(table).from_select(table.c.keys(), select(*values).where(which)))


def _of_run(table: Table, record: Record) -> ColumnElement[bool]:
    return (table.c.battery == record.key) & (table.c.run == record.run)
