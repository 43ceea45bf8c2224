"""Checking a battery's settings, and writing the rows that a new battery starts with."""

import re
import time
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, insert

from prognoser.battery.config import ID_PATTERN
from prognoser.prognosis import ConfigError, Tracker, start_run
from prognoser.store.batteries.configs import StoredConfig, digest_of
from prognoser.store.batteries.draft import Stated
from prognoser.store.batteries.overrides import Json, own_settings
from prognoser.store.batteries.tables import batteries, configs, trackers
from prognoser.store.database import Database
from prognoser.store.engines.bulk import insert_if_new
from prognoser.store.groups import groups
from prognoser.store.predictions.queue import guess_cost_s
from prognoser.store.predictions.tables import outlooks


class Start(NamedTuple):
    """What a battery is made from."""

    group: groups.Group | None
    own_body: str
    running: StoredConfig
    tracker: Tracker


def checked(connection: Connection, settings: Json) -> tuple[Stated, str]:
    """What the settings come to, and the JSON to store them as."""
    name = settings.get("group")
    if name is not None and not (isinstance(name, str) and re.fullmatch(ID_PATTERN, name)):
        raise ConfigError("group", "Not a group's name")
    group = groups.read(connection, name) if name else None
    stated = Stated.of(settings, group)
    if group is None:
        return stated, stated.config.model_dump_json()
    own = own_settings(settings, stated.config.model_dump(mode="json"), orjson.loads(group.config))
    return stated, orjson.dumps(own).decode()


def fresh_start(db: Database, settings: Json) -> Start:
    """A long plan is slow to resolve, so call this before taking any lock."""
    with db.read() as connection:
        stated, own_body = checked(connection, settings)
    running = db.configs.resolve(stated.config)
    return Start(stated.group, own_body, running, start_run(running.battery))


def add(connection: Connection, battery_id: str, start: Start, **columns: Any) -> int | None:
    """Returns its key, or None if the id is taken. `columns` replace the first values of its row."""
    running, group, own_digest = start.running, start.group, digest_of(start.own_body.encode())
    row = {"id": battery_id, "version": 1, "changed_at": time.time(), "digest": running.digest}
    # With no `group_version`, a member is behind its group, and takes the learned model when it is first used.
    row |= {"own_digest": own_digest, "group_key": group.key if group else None}
    row |= {"run": 1, "samples": 0, "due": 0} | columns
    key: int | None = connection.scalar(insert_if_new(connection, batteries).values(row).returning(batteries.c.key))
    if key is None:
        return None
    if group:
        groups.hold_unchanged(connection, group)
    connection.execute(insert(trackers).values(battery=key, content=start.tracker.to_bytes()))
    bodies = {running.digest: running.body, own_digest: start.own_body}
    connection.execute(insert(configs), [{"battery": key, "digest": d, "body": b} for d, b in bodies.items()])
    outlook = {"battery": key, "due": row["due"], "published": row["due"], "served_at": 0, "leased_until": 0, "run": 0}
    connection.execute(insert(outlooks), outlook | {"alerts": "[]", "cost_s": guess_cost_s(running.battery)})
    return key
