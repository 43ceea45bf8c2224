"""Groups: reading them, and creating, changing and deleting them."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import orjson
from pydantic import ValidationError
from sqlalchemy import Connection, delete, func, select, update

from prognoser.learning.knowledge import Knowledge
from prognoser.prognosis import Battery, BatteryConfig, ConfigError
from prognoser.store.batteries.configs import read_body
from prognoser.store.batteries.overrides import Json, overridden, patched
from prognoser.store.batteries.tables import batteries, purges
from prognoser.store.database import Database
from prognoser.store.engines.bulk import insert_if_new
from prognoser.store.errors import Conflict, Superseded, UnknownGroup
from prognoser.store.groups import relearning, revisions, tables
from prognoser.store.groups.tables import groups, runs


class Group(NamedTuple):
    """A group's row, which `tables` explains."""

    key: int
    name: str
    version: int
    revision: int
    first_revision: int
    last_revision: int
    frozen: bool
    stale: bool
    config: str
    pack_prefix: str


class Counts(NamedTuple):
    batteries: int
    runs: int
    pending_runs: int


GROUPS = select(*groups.c[Group._fields])


def find(db: Database, name: str) -> Group:
    with db.read() as connection:
        return read(connection, name)


def read(connection: Connection, name: str, lock: bool = False) -> Group:
    query = GROUPS.where(groups.c.name == name)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise UnknownGroup(name)
    return Group(*row)


def by_key(connection: Connection, key: int) -> Group:
    row = connection.execute(GROUPS.where(groups.c.key == key)).first()
    if row is None:
        raise Superseded("the group was deleted while it was being read")
    return Group(*row)


def page(db: Database, after_name: str, limit: int, name: str | None = None) -> list[tuple[Group, Counts]]:
    """Each with its counts from the same moment, so that no run is both pending and in the revision, or neither."""
    count = select(func.count())
    counts = (
        count.where(batteries.c.group_key == groups.c.key),
        select(tables.revisions.c.runs).where(
            tables.revisions.c.group_key == groups.c.key, tables.revisions.c.revision == groups.c.revision
        ),
        count.where(runs.c.group_key == groups.c.key, revisions.IS_PENDING),
    )
    query = GROUPS.add_columns(*(each.scalar_subquery() for each in counts)).order_by(groups.c.name).limit(limit)
    query = query.where(groups.c.name > after_name if name is None else groups.c.name == name)
    with db.read() as connection:
        rows, size = connection.execute(query).all(), len(Group._fields)
    return [(Group(*row[:size]), Counts(*row[size:])) for row in rows]


def hold_unchanged(connection: Connection, seen: Group) -> None:
    """Lock the group against which a member's settings were checked, so that they still fit at the commit."""
    if read(connection, seen.name, lock=True)[:3] != seen[:3]:
        raise Superseded("the group was changed while it was being read")


def lock_those_taught_by(connection: Connection, battery_key: int) -> None:
    """Whoever changes several of a group's runs holds the group's lock."""
    taught = select(runs.c.group_key).where(runs.c.battery == battery_key)
    connection.execute(select(groups.c.key).where(groups.c.key.in_(taught)).order_by(groups.c.key).with_for_update())


def lock_for_new_runs(connection: Connection, keys: Collection[int]) -> None:
    """A group learns its runs in order of their keys. Under its lock, they are also committed in that order."""
    if keys:
        connection.execute(select(groups.c.key).where(groups.c.key.in_(keys)).order_by(groups.c.key).with_for_update())


def put_group(db: Database, name: str, settings: Json, forget: bool = False) -> bool:
    """Create the group, or give it this config. True if it is new. See `relearning.reconcile` for `forget`."""
    while True:
        try:
            _change(db, name, lambda _: settings, forget)
        except UnknownGroup:
            if _create(db, checked_config(name, settings)):
                return True
        else:
            return False


def patch_group(db: Database, name: str, patch: Json, forget: bool = False) -> None:
    _change(db, name, lambda group: patched(orjson.loads(group.config), patch), forget)


def set_learning(db: Database, name: str, frozen: bool | None, revision: int | None, forget: bool = False) -> None:
    """Freeze or thaw the learning, and roll it back, in one step."""
    with db.write() as connection:
        group = read(connection, name, lock=True)
        if revision is not None:
            revisions.roll_back(connection, group.key, revision)
        if frozen is not None:
            connection.execute(update(groups).where(groups.c.key == group.key).values(frozen=frozen))
        relearning.reconcile(connection, group.key, forget)


def delete_group(db: Database, name: str) -> None:
    """The runs of its former members stay theirs, and can teach another group. Those of deleted members go with it."""
    with db.write() as connection:
        key = read(connection, name, lock=True).key
        members = select(batteries.c.id).where(batteries.c.group_key == key).order_by(batteries.c.id)
        if ids := connection.scalars(members.limit(4)).all():
            listed = ", ".join(f"'{each}'" for each in ids[:3]) + " and more" * (len(ids) > 3)
            raise Conflict(
                f"Group '{name}' still has members: {listed}. Delete them, or PATCH each with {{\"group\": null}}."
            )
        its_runs = runs.c.group_key == key
        is_orphan = its_runs & runs.c.run.is_not(None) & runs.c.battery.not_in(select(batteries.c.key))
        if deleted := connection.scalars(select(runs.c.battery).where(is_orphan).distinct()).all():
            connection.execute(insert_if_new(connection, purges), [{"battery": each} for each in deleted])
        connection.execute(delete(runs).where(is_orphan | its_runs & runs.c.run.is_(None)))
        connection.execute(
            update(runs).where(its_runs).values(revisions.UNLEARNED | {"group_key": None, "pending": False})
        )
        for table in (tables.revisions, tables.pack_aliases):
            connection.execute(delete(table).where(table.c.group_key == key))
        connection.execute(delete(groups).where(groups.c.key == key))


def checked_config(name: str, settings: Json) -> BatteryConfig:
    if settings.get("group") not in (None, name):
        raise ConfigError("group", "A group cannot be a member of another")
    return Battery(BatteryConfig.model_validate(settings | {"group": name})).config


def _create(db: Database, config: BatteryConfig) -> bool:
    """False if someone else was first."""
    row = {"name": config.group, "version": 1, "revision": 0, "first_revision": 0, "last_revision": 0}
    row |= {"frozen": False, "served_at": 0, "leased_until": 0, "config": config.model_dump_json()}
    row["learned_under"] = row["config"]
    knowledge = Knowledge.of(config)
    with db.write() as connection:
        key = connection.scalar(insert_if_new(connection, groups).values(row).returning(groups.c.key))
        if key is not None:
            revisions.store(connection, key, 0, revisions.StoredKnowledge.of(knowledge))
    return key is not None


def _change(db: Database, name: str, settings_for: Callable[[Group], Json], forget: bool) -> None:
    while True:
        seen = find(db, name)
        old, new = BatteryConfig.model_validate_json(seen.config), checked_config(name, settings_for(seen))
        if old == new:
            return
        body = new.model_dump_json()
        with db.read() as connection:
            checked = _check_members(connection, seen.key, body, set())
        with db.write() as connection:
            if read(connection, name, lock=True)[:3] != seen[:3]:
                continue
            _check_members(connection, seen.key, body, checked)
            connection.execute(
                update(groups).where(groups.c.key == seen.key).values(config=body, version=seen.version + 1)
            )
            relearning.reconcile(connection, seen.key, forget)
            return


def _check_members(connection: Connection, key: int, body: str, checked: set[str]) -> set[str]:
    """Raise unless every member's overrides fit this config. Returns their digests, which need no second check."""
    members = select(batteries.c.own_digest, batteries.c.key, batteries.c.id).where(batteries.c.group_key == key)
    by_digest = {member.own_digest: member for member in connection.execute(members)}
    for digest in by_digest.keys() - checked:
        member = by_digest[digest]
        own = orjson.loads(read_body(connection, member.key, digest))
        try:
            Battery(BatteryConfig.model_validate(overridden(orjson.loads(body), own)))
        except (ConfigError, ValidationError) as error:
            raise Conflict(f"This config does not fit the overrides of the member '{member.id}': {error}") from None
    return set(by_digest)
