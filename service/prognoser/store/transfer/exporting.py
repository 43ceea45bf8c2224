"""Writing a group to a file."""

from base64 import b64encode
from typing import Any

import orjson
from sqlalchemy import Connection, select

from prognoser.store.batteries.tables import batteries, configs
from prognoser.store.database import Database
from prognoser.store.errors import Superseded, TooMuchWork
from prognoser.store.groups import groups, tables
from prognoser.store.groups.groups import Group
from prognoser.store.groups.pack_names import pack_name
from prognoser.store.groups.tables import revisions, runs
from prognoser.store.telemetry import codec, history
from prognoser.store.transfer.file import GROUP_COLUMNS, ExportedRun

_RUN_COLUMNS = [name for name in ExportedRun.model_fields if name != "log"]


def export_group(db: Database, name: str, most_bytes: int, with_samples: bool = True) -> bytes:
    """The JSON of a `GroupExport`. Raises `TooMuchWork` past `most_bytes`, since no service would import that."""
    with db.read() as connection:
        group = groups.read(connection, name)
        file, rows = _without_runs(connection, group), _runs(connection, group)
        if groups.read(connection, name) != group:
            raise Superseded("the group was changed while it was being exported")
    size = len(orjson.dumps(file))
    for row in rows:
        log = _packed_samples(db, row) if with_samples and row["config"] else None
        run = {column: row[column] for column in _RUN_COLUMNS}
        run |= {"log": _text(log), "log_prefixes": _text(row["log_prefixes"]), "config": log and row["config"]}
        file["runs"].append(orjson.Fragment(content := orjson.dumps(run)))
        if (size := size + len(content) + 1) > most_bytes:
            raise TooMuchWork(
                f"The export would take over {most_bytes >> 20} MiB. Add ?samples=false to leave those out."
            )
    return orjson.dumps(file)


def _without_runs(connection: Connection, group: Group) -> dict[str, Any]:
    kept = select(*revisions.c["revision", "stored_at", "knowledge"]).where(revisions.c.group_key == group.key)
    has_own = (configs.c.battery == batteries.c.key) & (configs.c.digest == batteries.c.own_digest)
    members = select(*batteries.c["id", "key", "pack"], configs.c.body).join_from(batteries, configs, has_own)
    members = members.where(batteries.c.group_key == group.key, batteries.c.copy_of.is_(None)).order_by(batteries.c.id)
    learned_under = connection.scalar(select(tables.groups.c.learned_under).where(tables.groups.c.key == group.key))
    return {
        "format": "prognoser group",
        "format_version": 1,
        "config": orjson.Fragment(group.config),
        "learned_under": orjson.Fragment(learned_under or group.config),
        **{column: getattr(group, column) for column in GROUP_COLUMNS},
        "revisions": [
            {"revision": revision, "stored_at": stored_at, "knowledge": _text(knowledge)}
            for revision, stored_at, knowledge in connection.execute(kept.order_by(revisions.c.revision))
        ],
        "members": [
            {
                "id": row.id,
                "settings": orjson.Fragment(row.body),
                "pack_name": pack_name(connection, group, row.key, row.pack),
            }
            for row in connection.execute(members).all()
        ],
        "runs": [],
    }


def _runs(connection: Connection, group: Group) -> list[dict[str, Any]]:
    query = select(*runs.c["key", "battery", "run", "pack", *_RUN_COLUMNS]).where(runs.c.group_key == group.key)
    rows = [row._asdict() for row in connection.execute(query.order_by(runs.c.key))]
    for row in rows:
        if row["battery"] is not None and row["pack"] is not None:
            row["pack_name"] = pack_name(connection, group, row["battery"], row["pack"])
    return rows


def _packed_samples(db: Database, row: dict[str, Any]) -> bytes | None:
    """None unless all are there."""
    if row["run"] is None:
        with db.read() as connection:
            log: bytes | None = connection.scalar(select(runs.c.log).where(runs.c.key == row["key"]))
        return log
    samples = history.as_they_came(db, history.Span(row["battery"], row["run"]), every=1)
    return codec.encode(samples) if len(samples) == row["samples"] else None


def _text(content: bytes | None) -> str | None:
    return None if content is None else b64encode(content).decode()
