"""Creating, changing, resetting and deleting a battery, starting its runs, and acknowledging its alerts."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, delete, insert, select, update

from prognoser.battery.config import FILTER_FIELDS
from prognoser.loads.specs import Load
from prognoser.prognosis import Battery, BatteryConfig
from prognoser.store.batteries import creation, fleet
from prognoser.store.batteries.configs import digest_of, read_body
from prognoser.store.batteries.corrections import is_label_doubted
from prognoser.store.batteries.draft import Draft, Stated
from prognoser.store.batteries.overrides import KIND_FIELDS, Json, learning_overrides, patched
from prognoser.store.batteries.tables import batteries, configs, purges, trackers
from prognoser.store.database import Database
from prognoser.store.errors import Conflict, UnknownBattery
from prognoser.store.groups import groups
from prognoser.store.groups.tables import runs
from prognoser.store.predictions import events
from prognoser.store.predictions.tables import outlooks, snapshots
from prognoser.store.telemetry.tables import fingerprints


class _NewPlan(NamedTuple):
    key: str | None


def put_battery(
    db: Database, battery_id: str, settings: Json, with_history: bool = True, correct: bool = False
) -> bool:
    """Create the battery, or give it these settings: a config, or a `group` and what overrides its config.

    True if it is new. If it joins a group `with_history`, the group learns from its earlier runs. With `correct`, a
    new filter applies to the run under way, as it does anyway where that run's label is doubted.
    """
    while True:
        try:
            _change(db, battery_id, lambda _: settings, with_history, correct)
        except UnknownBattery:
            if _create(db, battery_id, settings):
                return True
        else:
            return False


def patch_battery(db: Database, battery_id: str, patch: Json, with_history: bool = True, correct: bool = False) -> None:
    def settings(draft: Draft) -> Json:
        own, group = draft.own_settings(), patch.get("group", draft.record.group)
        if group is None and draft.record.group:
            own = draft.stated().config.model_dump(mode="json")
        elif group != draft.record.group:
            # It joins for the group's model, and of the rest keeps only what somebody chose.
            if not draft.record.group:
                own = BatteryConfig.model_validate(own).model_dump(mode="json", exclude_defaults=True)
                own |= {"load": draft.own_settings()["load"]} if "load" in own else {}
            own = {name: value for name, value in own.items() if name not in KIND_FIELDS}
        return patched(own, patch)

    _change(db, battery_id, settings, with_history, correct)


def replace_load(db: Database, battery_id: str, load: Load, key: str | None = None) -> None:
    """The plan starts now, even if it is the one already set, unless `key` is that of the plan in force."""
    change = {"load": load.model_dump(mode="json")}
    _change(db, battery_id, lambda draft: draft.own_settings() | change, plan=_NewPlan(key))


@contextmanager
def correcting_members(db: Database, name: str, correct: bool) -> Iterator[None]:
    """Around a change of a group: apply a new filter to the runs under way whose label is doubted, or to all.

    A member that cannot be filtered again waits for its next run, as its `config_waits_for_next_run` shows.
    """

    def filter_settings() -> list[object]:
        configs = [orjson.loads(group.config) for group, _ in groups.page(db, "", 1, name)]
        return [config.get(field) for config in configs for field in FILTER_FIELDS]

    before = filter_settings()
    yield
    if not correct and filter_settings() == before:
        return
    with db.read() as connection:
        is_member = batteries.c.group_key == groups.read(connection, name).key
        ids = connection.scalars(select(batteries.c.id).where(is_member, batteries.c.samples > 0)).all()
    for battery_id in ids:
        with suppress(Conflict, UnknownBattery):
            _change(db, battery_id, Draft.own_settings, correct=correct, group_changed=True)


def begin_run(
    db: Database, battery_id: str, keep_health: bool, run: int | None, gave_out: bool = False
) -> tuple[int, bool]:
    """The current run's number afterwards, and whether this call started it."""
    with db.write() as connection:
        record = fleet.lock(connection, battery_id)
        if run == record.run:
            return record.run, False
        if run not in (None, record.run + 1):
            raise Conflict(
                f"Battery '{battery_id}' is in run {record.run}, so the next is {record.run + 1}, not {run}."
            )
        if gave_out and not record.samples:
            raise Conflict(
                f"Run {record.run} of battery '{battery_id}' has no samples, so it cannot have given out. "
                "Say that of an ended run with PATCH /v1/runs/RUN_ID."
            )
        draft = Draft(db, connection, record)
        draft.end_run("manual", keep_health, gave_out)
        draft.finish()
        Draft.lock_groups(connection, [draft])
        Draft.save(connection, [draft])
        return draft.record.run, True


def acknowledge_alerts(db: Database, battery_id: str, sequence: int) -> None:
    """An operator has seen the alerts raised up to this prediction. One that was raised since stays new."""
    with db.write() as connection:
        record = fleet.lock(connection, battery_id)
        if sequence > record.published:
            raise Conflict(f"Battery '{battery_id}' has published up to sequence {record.published}, not {sequence}.")
        if sequence > record.acknowledged:
            # The new version is what sends a state to every subscriber.
            values = {"acknowledged": sequence, "version": record.version + 1, "changed_at": time.time()}
            connection.execute(update(batteries).where(batteries.c.key == record.key).values(values))


def delete_battery(db: Database, battery_id: str) -> int:
    """Returns its key. The history, which may be long, is left for `retention.purge_deleted`."""
    with db.write() as connection:
        key = fleet.lock(connection, battery_id).key
        _remove(connection, key)
        events.append(connection, [events.removal("deleted", key, battery_id)])
    return key


def reset_battery(db: Database, battery_id: str, settings: Json | None) -> bool:
    """Put a new battery in this one's place, with these settings or else its own. True if there was none before.

    Its numbers of runs and sequences go on rising, so that no subscriber or late retry takes the new for the old.
    """
    while True:
        try:
            with db.read() as connection:
                seen = fleet.read(connection, battery_id)
                own = settings or orjson.loads(read_body(connection, seen.key, seen.own_digest))
            start = creation.fresh_start(db, own)
            with db.write() as connection:
                old = fleet.lock(connection, battery_id)
                if not settings and old.own_digest != seen.own_digest:
                    continue
                _remove(connection, old.key)
                run = old.run + 1
                numbers = {"run": run, "pack": run, "resend_from_run": run, "due": old.due, "acknowledged": old.due}
                # A copy stays one, but of no pack that its group knows, since no other battery has the old key.
                creation.add(connection, battery_id, start, **numbers, copy_of=old.copy_of and old.key)
                events.append(connection, [events.removal("reset", old.key, battery_id)])
            return False
        except UnknownBattery:
            if not settings:
                raise
            if _create(db, battery_id, settings):
                return True


def _remove(connection: Connection, key: int) -> None:
    connection.execute(delete(batteries).where(batteries.c.key == key))
    groups.lock_those_taught_by(connection, key)
    # A group keeps the runs that it includes, with their samples, since it may have to learn them again.
    connection.execute(delete(runs).where(runs.c.battery == key, runs.c.group_key.is_(None) | runs.c.excluded))
    for table in (trackers, outlooks, snapshots, configs, fingerprints):
        connection.execute(delete(table).where(table.c.battery == key))
    connection.execute(insert(purges).values(battery=key))


def _create(db: Database, battery_id: str, settings: Json) -> bool:
    """False if someone else was first."""
    start = creation.fresh_start(db, settings)
    with db.write() as connection:
        return creation.add(connection, battery_id, start) is not None


def _change(
    db: Database,
    battery_id: str,
    settings_for: Callable[[Draft], Json],
    with_history: bool = True,
    correct: bool = False,
    plan: _NewPlan | None = None,
    group_changed: bool = False,
) -> None:
    """A long plan is slow to resolve, so the change is worked out before any lock is taken."""
    while True:
        with db.read() as connection:
            seen = fleet.read(connection, battery_id)
            draft = Draft(db, connection, seen)
            stated, own_body = creation.checked(connection, settings_for(draft))
            is_same = digest_of(own_body.encode()) == seen.own_digest
            keeps_load = is_same or orjson.loads(own_body).get("load") == draft.own_settings().get("load")
            if plan and plan.key is not None and plan.key == seen.load_key:
                if keeps_load:
                    return
                raise Conflict(f"Battery '{battery_id}' has another plan under this key. Give a new plan a new key.")
            may_correct = correct or group_changed or not (is_same or plan)
            if may_correct and (corrected := _corrected(Draft(db, connection, seen), stated, correct)):
                draft = corrected
            elif is_same and not plan:
                return
            else:
                _check_change(draft, stated)
                draft.restate(stated)
            draft.set_own(own_body)
        if plan:
            draft.restart_plan()
        if plan or not keeps_load:
            draft.record = draft.record._replace(load_key=plan.key if plan else None)
        with db.write() as connection:
            if not draft.catch_up_with(connection, fleet.lock(connection, battery_id), seen):
                continue
            if stated.group:
                groups.hold_unchanged(connection, stated.group)
            if (
                stated.learning_group
                and with_history
                and not seen.copy_of
                and seen.group_key != stated.learning_group.key
            ):
                history = update(runs).where(runs.c.battery == seen.key, runs.c.group_key.is_(None))
                connection.execute(
                    history.values(
                        group_key=stated.learning_group.key,
                        pending=~runs.c.excluded,
                        overrides=learning_overrides(orjson.loads(own_body)),
                    )
                )
            draft.finish()
            Draft.save(connection, [draft])
            return


def _corrected(draft: Draft, stated: Stated, is_asked: bool) -> Draft | None:
    """The draft with its run filtered again, if there is cause. Only a correction that `is_asked` for is refused."""
    if not draft.record.samples or draft.has_filter_of(stated):
        return None
    if not (is_asked or is_label_doubted(draft.battery, draft.tracker)):
        return None
    try:
        draft.correct(stated)
    except Conflict:
        if is_asked:
            raise
        return None
    return draft


def _check_change(draft: Draft, stated: Stated) -> None:
    """Where runs end by themselves there is no moment between two, so there a new filter waits for the next run."""
    record, running = draft.record, draft.battery.config
    if not record.samples or draft.has_filter_of(stated):
        return
    may_wait = record.group or stated.group or "auto" in (running.runs, stated.config.runs)
    # A change that is already waiting must not get every later one refused.
    if not may_wait and draft.has_filter_of(draft.stated()):
        raise Conflict(
            f"Battery '{record.id}' has telemetry in this run, so its model, series, parallel, discharge_sign, "
            f"initial_soc, estimator and tolerances cannot change. First POST /v1/batteries/{record.id}/runs, "
            "or add ?correct=true to filter this run again."
        )
    Battery(stated.config)  # Raises now what the next run would.
