"""Ended runs and uploaded logs: reading them, and changing what is said of a run."""

import io
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from sqlalchemy import ColumnElement, Connection, func, select, true, tuple_, update

from prognoser.battery.samples import Samples
from prognoser.store.batteries.tables import batteries, checkpoints
from prognoser.store.database import Database
from prognoser.store.errors import Conflict, UnknownRun
from prognoser.store.groups import groups, relearning, tables
from prognoser.store.groups.revisions import UNLEARNED
from prognoser.store.groups.tables import revisions, runs
from prognoser.store.schema import Query
from prognoser.store.telemetry import codec

# A plan this long is left out of the config that is kept with each run. A route of some 700 points still fits.
_LONGEST_CONFIG = 128 * 2**10

# A log that the learning refused is not of its group's kind, and nobody ever relied on bounds for it.
_IS_UNFIT_LOG = (runs.c.ending == "log") & runs.c.refusal.is_not(None) & runs.c.learned_in.is_not(None)
# The runs and logs that speak of the pack that a battery is now.
IS_OF_PRESENT_PACK = (
    (runs.c.battery == batteries.c.key)
    & (func.coalesce(runs.c.run, runs.c.pack) >= batteries.c.pack)
    & ~runs.c.excluded
    & ~_IS_UNFIT_LOG
)


class Summarised(NamedTuple):
    key: int
    run: int | None
    summary: str


class Ended(NamedTuple):
    """A row of `runs`, which `tables` explains, with the names of its battery and its group."""

    key: int
    run: int | None
    samples: int
    started_at: float | None
    ended_at: float
    ending: str
    revision: int | None
    pending: bool
    excluded: bool
    learned_in: int | None
    refusal: str | None
    log_name: str | None
    summary: str | None
    gave_out: bool
    battery: str | None
    group: str | None


_ENDED = select(*runs.c[Ended._fields[:-2]], batteries.c.id, tables.groups.c.name).select_from(
    runs.outerjoin(batteries, batteries.c.key == runs.c.battery).outerjoin(
        tables.groups, tables.groups.c.key == runs.c.group_key
    )
)


def config_to_keep(body: str, route_set_s: float | None = None) -> str:
    """A route that was set under way says when, so that learning follows it from there."""
    if route_set_s is not None:
        config = orjson.loads(body)
        config["load"]["start_s"] = max(route_set_s, config["load"].get("start_s") or route_set_s)
        body = orjson.dumps(config).decode()
    if len(body) <= _LONGEST_CONFIG:
        return body
    return orjson.dumps({name: value for name, value in orjson.loads(body).items() if name != "load"}).decode()


def unpack_samples(content: bytes) -> Samples:
    """Releases up to version 2 of the database stored a log's rows in NumPy's format, which is a ZIP file."""
    if not content.startswith(b"PK"):
        return codec.decode(content)
    with np.load(io.BytesIO(content)) as file:
        return Samples(file["rows"])


def find(db: Database, key: int) -> tuple[Ended, str | None]:
    """With the config that it ran under, unless retention has removed that."""
    with db.read() as connection:
        row = connection.execute(_ENDED.add_columns(runs.c.config).where(runs.c.key == key)).first()
    if row is None:
        raise unknown_run(key)
    values: list[Any] = list(row)
    return Ended(*values[:-1]), values[-1]


def of_battery(db: Database, key: int, after_run: int, limit: int) -> list[Ended]:
    return _read(db, _ENDED.where(runs.c.battery == key, runs.c.run > after_run).order_by(runs.c.run).limit(limit))


def of_battery_with_logs(db: Database, key: int, after_key: int, limit: int) -> list[Ended]:
    return _read(db, _ENDED.where(runs.c.battery == key, runs.c.key > after_key).order_by(runs.c.key).limit(limit))


def of_group(db: Database, key: int, after_key: int, limit: int) -> list[Ended]:
    return _read(db, _ENDED.where(runs.c.group_key == key, runs.c.key > after_key).order_by(runs.c.key).limit(limit))


def summaries_of_group(db: Database, key: int, limit: int) -> list[str]:
    """Of the latest runs whose bounds came from the group, oldest first. Excluding a run does not hide its misses."""
    found = _summaries(db, limit, True, runs.c.group_key == key, runs.c.revision.is_not(None), ~_IS_UNFIT_LOG)
    return [each.summary for each in found]


def summaries_of_battery(db: Database, key: int, limit: int, logs: bool) -> list[str]:
    return [each.summary for each in _summaries(db, limit, logs, runs.c.battery == key, ~_IS_UNFIT_LOG)]


def summaries_of_pack(db: Database, key: int, limit: int, logs: bool) -> list[Summarised]:
    return _summaries(db, limit, logs, batteries.c.key == key, IS_OF_PRESENT_PACK)


def with_keys(connection: Connection, keys: Sequence[int]) -> list[Ended]:
    return [Ended._make(row) for row in connection.execute(_ENDED.where(runs.c.key.in_(keys)).order_by(runs.c.key))]


def kept_revisions(db: Database, group_key: int) -> Sequence[Any]:
    query = select(*revisions.c["revision", "runs", "stored_at"]).where(revisions.c.group_key == group_key)
    with db.read() as connection:
        return connection.execute(query.order_by(revisions.c.revision)).all()


def change(
    db: Database, key: int, excluded: bool | None = None, gave_out: bool | None = None, forget: bool = False
) -> None:
    """Exclude a run or take it in again, and say whether it gave out. See `relearning.reconcile` for `forget`."""
    name = find(db, key)[0].group
    with db.write() as connection:
        group = groups.read(connection, name, lock=True) if name else None
        before = _lock(connection, key)
        if gave_out in (None, before.gave_out) and excluded in (None, before.excluded):
            return
        if gave_out not in (None, before.gave_out):
            _restate_end(connection, before, forget)
        if excluded not in (None, before.excluded):
            _toggle_excluded(connection, _lock(connection, key))
        if group:
            relearning.reconcile(connection, group.key, forget)


def _toggle_excluded(connection: Connection, run: Any) -> None:
    values = {"excluded": not run.excluded, "pending": run.group_key is not None and run.excluded, "attempts": 0}
    if run.refusal is not None:
        # It taught nothing, so there is nothing to undo. A refused log's scores must not come back with that.
        values |= UNLEARNED | ({"revision": None} if run.run is None and run.learned_in else {})
    connection.execute(update(runs).where(runs.c.key == run.key).values(values))


def _restate_end(connection: Connection, run: Any, forget: bool) -> None:
    """Turn `gave_out` over, and have the run summarised and learned again."""
    if not connection.scalar(select(relearning.IS_HELD).where(runs.c.key == run.key)):
        raise Conflict(f"Retention has removed samples of run {run.key}, so it cannot be judged again.")
    if run.learned_in is not None:
        relearning.unlearn(connection, run.group_key, run.learned_in, forget)
    values = UNLEARNED | {"gave_out": not run.gave_out, "summary": None}
    values["pending"] = run.group_key is not None and not run.excluded
    if run.run is None:
        values["revision"] = None  # A log is scored when it is learned without one.
    else:
        # The run's last tracker has the health that it inherited, which filtering it afresh would not find.
        is_last = tuple_(*checkpoints.primary_key) == tuple_(run.battery, run.run, run.samples)
        if packed := connection.scalar(select(checkpoints.c.tracker).where(is_last)):
            values["tracker"] = zlib.decompress(packed)
    connection.execute(update(runs).where(runs.c.key == run.key).values(values))


def _lock(connection: Connection, key: int) -> Any:
    names = "key", "battery", "run", "samples", "excluded", "gave_out", "group_key", "learned_in", "refusal"
    if (run := connection.execute(select(*runs.c[names]).where(runs.c.key == key).with_for_update()).first()) is None:
        raise unknown_run(key)
    return run


def unknown_run(key: int) -> UnknownRun:
    return UnknownRun(f"No ended run has the id {key}. A battery's or a group's list of runs gives their ids.")


def _read(db: Database, query: Query) -> list[Ended]:
    with db.read() as connection:
        return [Ended(*row) for row in connection.execute(query)]


def _summaries(db: Database, limit: int, logs: bool, *conditions: ColumnElement[bool]) -> list[Summarised]:
    query = select(*runs.c[Summarised._fields]).where(runs.c.summary.is_not(None), *conditions)
    query = query.where(true() if logs else runs.c.run.is_not(None)).order_by(runs.c.key.desc()).limit(limit)
    with db.read() as connection:
        return [Summarised(*row) for row in reversed(connection.execute(query).all())]
