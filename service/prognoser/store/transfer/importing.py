"""Making a group from its exported file, whole or not at all."""

from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson
from sqlalchemy import Connection, insert

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.summary import RunSummary
from prognoser.prognosis import BatteryConfig, ConfigError, start_run
from prognoser.store.batteries import creation
from prognoser.store.batteries.configs import digest_of
from prognoser.store.database import Database
from prognoser.store.engines.bulk import insert_if_new
from prognoser.store.errors import Conflict, StoreError
from prognoser.store.groups import groups, tables
from prognoser.store.groups.runs import unpack_samples
from prognoser.store.transfer.file import GROUP_COLUMNS, ExportedMember, ExportedRevision, ExportedRun, GroupExport


def import_group(db: Database, name: str, file: GroupExport) -> bool:
    """False if the group was made from this very file, as after a retry. Any other group of that name is a conflict.

    Each member whose id is free is made too, with no samples, and the group knows its pack.
    """
    row, revisions, runs = _group_row(name, file), [], []
    for index, revision in enumerate(file.revisions):
        with _part(f"revisions.{index}"):
            revisions.append(_revision_row(revision))
    for index, run in enumerate(file.runs):
        with _part(f"runs.{index}"):
            runs.append(_run_row(run))
    with db.write() as connection:
        key = connection.scalar(insert_if_new(connection, tables.groups).values(row).returning(tables.groups.c.key))
        if key is None:
            if groups.read(connection, name).pack_prefix != row["pack_prefix"]:
                raise Conflict(f"Group '{name}' exists already. Delete it, or import this under another name.")
            return False
        for table, rows in ((tables.revisions, revisions), (tables.runs, runs)):
            if rows:
                connection.execute(insert(table), [each | {"group_key": key} for each in rows])
        for index, member in enumerate(file.members):
            with _part(f"members.{index}"):
                start = _start_of(db, connection, name, member)
            if battery := creation.add(connection, member.id, start):
                alias = {"group_key": key, "battery": battery, "pack": 1, "name": member.pack_name}
                connection.execute(insert(tables.pack_aliases), alias)
    return True


@contextmanager
def _part(field: str) -> Iterator[None]:
    """A decoder raises whatever the damage happens to lead to."""
    try:
        yield
    except StoreError:
        raise
    except Exception as error:
        raise ConfigError(field, f"This part is damaged, or needs what this service lacks: {error}") from None


def _group_row(name: str, file: GroupExport) -> dict[str, Any]:
    kept = [each.revision for each in file.revisions]
    learned = [run.learned_in for run in file.runs if run.learned_in is not None]
    is_in_order = kept == sorted(set(kept)) and kept[-1] == file.revision <= file.last_revision
    if not (is_in_order and all(kept[0] < revision <= file.revision for revision in learned)):
        raise ConfigError("revisions", "They do not fit the group's revision and its runs")
    row = {column: getattr(file, column) for column in GROUP_COLUMNS}
    for column in ("config", "learned_under"):
        with _part(column):
            row[column] = groups.checked_config(name, getattr(file, column) | {"group": name}).model_dump_json()
    prefix = digest_of(file.model_dump_json().encode())
    return row | {"name": name, "version": 1, "served_at": 0, "leased_until": 0, "pack_prefix": f"{prefix}."}


def _revision_row(revision: ExportedRevision) -> dict[str, Any]:
    content = b64decode(revision.knowledge, validate=True)
    return revision.model_dump() | {"knowledge": content, "runs": Knowledge.from_bytes(content).runs}


def _run_row(run: ExportedRun) -> dict[str, Any]:
    log, prefixes = (None if text is None else b64decode(text, validate=True) for text in (run.log, run.log_prefixes))
    if (log is None) != (run.config is None) or (log is not None and len(unpack_samples(log)) != run.samples):
        raise ValueError("its samples are not all there")
    # What is stored as JSON goes out in replies unparsed, so it must be what it claims to be.
    if run.config is not None:
        BatteryConfig.model_validate_json(run.config)
    if run.summary is not None:
        RunSummary.model_validate_json(run.summary)
    if not isinstance(orjson.loads(run.overrides or "{}"), dict):
        raise ValueError("its overrides are no object")
    return run.model_dump() | {"log": log, "log_prefixes": prefixes, "due": 0, "attempts": 0}


def _start_of(db: Database, connection: Connection, name: str, member: ExportedMember) -> creation.Start:
    stated, own_body = creation.checked(connection, member.settings | {"group": name})
    running = db.configs.resolve(stated.config)
    return creation.Start(stated.group, own_body, running, start_run(running.battery))
