"""Creating, changing and deleting a battery, and starting its runs."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from prognoser.battery.config import BatteryConfig
from prognoser.loads.specs import Load
from prognoser.prognosis import Battery, Tracker, restart_plan, start_run
from prognoser.store import events, fleet
from prognoser.store.configs import Revision
from prognoser.store.database import Database
from prognoser.store.errors import Conflict, UnknownBattery
from prognoser.store.queue import guess_cost_s
from prognoser.store.tables import batteries, configs, outlooks, purges, snapshots


def put_battery(db: Database, battery_id: str, config: BatteryConfig) -> bool:
    """Create the battery, or bring it to `config`. True if it is new."""
    new = db.configs.add(Revision.of(Battery(config)))
    while True:
        try:
            record = fleet.find(db, battery_id)
        except UnknownBattery:
            if _create(db, battery_id, new):
                return True
            continue
        old, _ = fleet.resolve(db, record)
        if old.config == new.battery.config or _revise(db, record, new, _carry_over(battery_id, old, new.battery)):
            return False


def replace_load(db: Database, battery_id: str, load: Load) -> None:
    """The plan starts now, even if it is the one already set."""
    while True:
        record = fleet.find(db, battery_id)
        battery = fleet.resolve(db, record)[0].with_changes(load=load)
        if _revise(db, record, db.configs.add(Revision.of(battery)), partial(_with_new_plan, battery)):
            return


def begin_run(db: Database, battery_id: str, keep_health: bool, run: int | None) -> tuple[int, bool]:
    """The current run's number afterwards, and whether this call started it."""
    with db.write() as connection:
        row = _lock(connection, battery_id)
        if run == row.run:
            return row.run, False
        if run not in (None, row.run + 1):
            raise Conflict(f"Battery '{battery_id}' is in run {row.run}, so the next is {row.run + 1}, not {run}.")
        battery = db.configs.load(connection, row.key, row.revision).battery
        tracker = start_run(battery, _tracker(row) if keep_health else None)
        _change(connection, row, run=row.run + 1, samples=0, tracker=tracker.to_bytes())
        return row.run + 1, True


def delete_battery(db: Database, battery_id: str) -> int:
    """Returns its key. The history, which may be long, is left for `retention.purge_deleted`."""
    with db.write() as connection:
        key: int = _lock(connection, battery_id).key
        connection.execute(delete(batteries).where(batteries.c.key == key))
        for table in (outlooks, snapshots, configs):
            connection.execute(delete(table).where(table.c.battery == key))
        connection.execute(insert(purges).values(battery=key))
        events.append(connection, [events.deletion(key, battery_id)])
    return key


def _create(db: Database, battery_id: str, new: Revision) -> bool:
    """False if someone else was first."""
    row = {"id": battery_id, "version": 1, "changed_at": time.time(), "revision": new.digest}
    row |= {"run": 1, "samples": 0, "due": 0, "tracker": start_run(new.battery).to_bytes()}
    statement = _insert_if_new(db, batteries).values(row).returning(batteries.c.key)
    with db.write() as connection:
        key = connection.scalar(statement)
        if key is None:
            return False
        connection.execute(insert(configs), {"battery": key, "revision": new.digest, "body": new.body})
        outlook = {"battery": key, "due": 0, "published": 0, "served_at": 0, "leased_until": 0, "run": 0}
        connection.execute(insert(outlooks), outlook | {"alerts": "[]", "cost_s": guess_cost_s(new.battery)})
    return True


def _carry_over(battery_id: str, old: Battery, new: Battery) -> Callable[[Row[Any]], Tracker]:
    same_filter, same_load = old.same_filter(new), old.config.load == new.config.load

    def tracker_for(row: Row[Any]) -> Tracker:
        if row.received_at is None:
            return start_run(new)
        if not same_filter:
            raise Conflict(
                f"Battery '{battery_id}' has telemetry, so its model, series, parallel, discharge_sign, initial_soc, "
                "estimator and tolerances cannot change. Use another id, or delete this battery first."
            )
        return _tracker(row) if same_load else _with_new_plan(new, row)

    return tracker_for


def _revise(db: Database, seen: fleet.Record, new: Revision, tracker_for: Callable[[Row[Any]], Tracker]) -> bool:
    """False if the config is no longer the one `seen`."""
    with db.write() as connection:
        row = connection.execute(select(batteries).where(batteries.c.key == seen.key).with_for_update()).first()
        if row is None or row.revision != seen.revision:
            return False
        _change(connection, row, revision=new.digest, tracker=tracker_for(row).to_bytes())
        cost_s = guess_cost_s(new.battery)
        connection.execute(update(outlooks).where(outlooks.c.battery == row.key).values(cost_s=cost_s))
        needed = select(snapshots.c.revision).where(snapshots.c.battery == row.key)
        connection.execute(delete(configs).where(configs.c.battery == row.key, configs.c.revision.not_in(needed)))
        connection.execute(_insert_if_new(db, configs).values(battery=row.key, revision=new.digest, body=new.body))
    return True


def _insert_if_new(db: Database, table: Any) -> Any:
    return (sqlite.insert(table) if db.is_sqlite else postgresql.insert(table)).on_conflict_do_nothing()


def _lock(connection: Connection, battery_id: str) -> Row[Any]:
    row = connection.execute(select(batteries).where(batteries.c.id == battery_id).with_for_update()).first()
    if row is None:
        raise UnknownBattery(battery_id)
    return row


def _tracker(row: Row[Any]) -> Tracker:
    return Tracker.from_bytes(row.tracker)


def _with_new_plan(_: Battery, row: Row[Any]) -> Tracker:
    return restart_plan(_tracker(row))


def _change(connection: Connection, row: Row[Any], **values: Any) -> None:
    statement = update(batteries).where(batteries.c.key == row.key)
    connection.execute(statement.values(version=row.version + 1, changed_at=time.time(), **values))
