"""Samples in compressed blocks and a journal, trackers apart with their checkpoints, and what relearning needs."""

import json
import time
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op

from prognoser.battery.samples import Samples
from prognoser.store.telemetry import codec

revision = "3"
down_revision = "2"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
READINGS = ("time_s", "voltage_v", "power_w", "current_a", "temperature_c", "leg", "leg_distance_m")
BOOKKEEPING = ("stored_at", "first_sequence", "last_sequence")
LEARNED_UNDER = ("model", "series", "parallel", "cutoff_v", "tolerances", "same_pack")
BLOCK_SAMPLES = 200


def _required(kind: Any, *names: str, default: Any = None) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, server_default=default) for name in names]


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)


def _rows(query: str) -> Iterator[Any]:
    """A query's rows, of which only a few are in memory at a time."""
    connection = op.get_bind()
    if connection.dialect.name == "sqlite":
        yield from connection.exec_driver_sql(query)
        return
    connection.exec_driver_sql(f"DECLARE migrating NO SCROLL CURSOR FOR {query}")
    # A prepared FETCH would remember the columns of the cursor that last had this name.
    while rows := connection.exec_driver_sql(f"FETCH 1000 FROM migrating /* {zlib.crc32(query.encode())} */").all():
        yield from rows
    connection.exec_driver_sql("CLOSE migrating")


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        # Sorting the samples takes as long as there are samples.
        op.execute("SET LOCAL statement_timeout = 0")
    _pack_the_samples()
    _move_the_trackers()
    _prepare_for_relearning()
    _add_what_operators_say_and_hear()
    _add_webhooks()
    _add_keys()
    _prepare_for_imports()


def _pack_the_samples() -> None:
    blocks = op.create_table(
        "blocks",
        *_required(sa.BigInteger, "battery", "run", "first_number", "last_number"),
        *_required(sa.Integer, "samples"),
        *_required(sa.Double, "earliest_s", "newest_s", "reach_s", "stored_at"),
        *_required(sa.LargeBinary, "content"),
        sa.PrimaryKeyConstraint("battery", "run", "first_number"),
    )
    op.create_index("blocks_by_time", "blocks", ["battery", "run", "earliest_s", "first_number"])
    run, reach_s = None, 0.0
    for rows in _stretches():
        times_s, samples = [row.time_s for row in rows], _samples(rows)
        reach_s = max(reach_s if rows[0][:2] == run else 0.0, max(times_s) - min(times_s))
        run = rows[0][:2]
        place = *run, rows[0].number, rows[-1].number, len(rows)
        values = (
            *place,
            min(times_s),
            max(times_s),
            reach_s,
            float(samples.extras["stored_at"][0]),
            codec.encode(samples),
        )
        op.get_bind().execute(blocks.insert(), dict(zip(blocks.c.keys(), values, strict=True)))
    op.drop_table("samples")
    op.create_table(
        "journal",
        *_required(sa.BigInteger, "stamp", "battery"),
        sa.Column("previous", sa.BigInteger),
        *_required(sa.LargeBinary, "content"),
        sa.PrimaryKeyConstraint("stamp", "battery"),
        sqlite_with_rowid=False,
    )


def _stretches() -> Iterator[list[Any]]:
    """Rows for one block each. Retention went by a sample's time, so it may have left holes among the numbers."""
    columns = ", ".join(("battery", "run", "number", *READINGS, *BOOKKEEPING, "cell_voltages_v"))
    stretch: list[Any] = []
    # The key 0 is no battery's. A trial of writing may have left a row under it.
    for row in _rows(f"SELECT {columns} FROM samples WHERE battery > 0 ORDER BY battery, run, number"):
        if stretch and (len(stretch) == BLOCK_SAMPLES or row[:3] != (*stretch[-1][:2], stretch[-1].number + 1)):
            yield stretch
            stretch = []
        stretch.append(row)
    if stretch:
        yield stretch


def _samples(rows: Sequence[Any]) -> Samples:
    values = np.array([row[3:-1] for row in rows], dtype=float)
    cells_v = np.full((len(rows), max(len(row[-1] or b"") for row in rows) // 8), np.nan)
    for index, row in enumerate(rows):
        if row[-1]:
            cells_v[index] = np.frombuffer(row[-1], "<f8")
    extras = dict(zip(BOOKKEEPING, values[:, len(READINGS) :].T, strict=True))
    extras["stored_at"] = np.ceil(extras["stored_at"] * 1000) / 1000
    return Samples(np.hstack([values[:, : len(READINGS)], cells_v]), extras)


def _move_the_trackers() -> None:
    """A run under way gets its first checkpoint where it stands now."""
    op.create_table(
        "trackers",
        sa.Column("battery", SERIAL, primary_key=True, autoincrement=False),
        *_required(sa.LargeBinary, "content"),
    )
    op.execute("INSERT INTO trackers SELECT key, tracker FROM batteries")
    checkpoints = op.create_table(
        "checkpoints",
        *_required(sa.BigInteger, "battery", "run", "number"),
        *_required(sa.Text, "digest"),
        *_required(sa.Double, "stored_at"),
        *_required(sa.LargeBinary, "tracker"),
        sa.PrimaryKeyConstraint("battery", "run", "number"),
    )
    for *place, tracker in _rows("SELECT key, run, samples, digest, tracker FROM batteries WHERE samples > 0"):
        values = *place, time.time(), zlib.compress(tracker, 1)
        op.get_bind().execute(checkpoints.insert(), dict(zip(checkpoints.c.keys(), values, strict=True)))
    op.execute("ALTER TABLE batteries DROP COLUMN tracker")
    if op.get_bind().dialect.name == "postgresql":
        _move_to_the_end(
            *_required(sa.BigInteger, "version", "samples"),
            *_required(sa.Double, "changed_at"),
            *(sa.Column(name, sa.Double) for name in ("received_at", "newest_s")),
        )
    _add(
        "batteries",
        *_required(sa.BigInteger, "packed", default="0"),
        sa.Column("journal_from", sa.BigInteger),
        *_required(sa.BigInteger, "journal_to", default="0"),
    )
    op.execute("UPDATE batteries SET packed = samples")


def _move_to_the_end(*columns: sa.Column[Any]) -> None:
    """The columns of `batteries` that every sample changes take less of the write-ahead log side by side."""
    for column in columns:
        op.alter_column("batteries", column.name, new_column_name="moved")
        op.add_column("batteries", sa.Column(column.name, column.type))
        op.execute(f"UPDATE batteries SET {column.name} = moved")
        op.alter_column("batteries", column.name, nullable=column.nullable)
        op.drop_column("batteries", "moved")


def _prepare_for_relearning() -> None:
    """Nothing says what held when a run was learned, so today's config and overrides stand for it."""
    _add(
        "groups", *_required(sa.Text, "learned_under", default=""), *_required(sa.Boolean, "stale", default=sa.false())
    )
    op.execute("UPDATE groups SET learned_under = config")
    _add("runs", sa.Column("overrides", sa.Text))
    change = sa.text("UPDATE runs SET overrides = :overrides WHERE battery = :key AND group_key = :group_key")
    members = "SELECT key, group_key, body FROM batteries JOIN configs ON battery = key AND configs.digest = own_digest"
    for key, group_key, body in _rows(f"{members} WHERE group_key IS NOT NULL"):
        if overrides := {name: value for name, value in json.loads(body).items() if name in LEARNED_UNDER}:
            op.get_bind().execute(change, {"key": key, "group_key": group_key, "overrides": json.dumps(overrides)})


def _add_what_operators_say_and_hear() -> None:
    _add("runs", sa.Column("log_prefixes", sa.LargeBinary), *_required(sa.Boolean, "gave_out", default=sa.false()))
    _add("snapshots", sa.Column("alert", sa.Text))
    _add("batteries", sa.Column("load_key", sa.Text), sa.Column("silent_s", sa.Double), sa.Column("silence", sa.Text))
    _add("batteries", sa.Column("copy_of", sa.BigInteger))
    is_watched = sa.text("silent_s IS NOT NULL")
    op.create_index("batteries_watched", "batteries", ["key"], sqlite_where=is_watched, postgresql_where=is_watched)


def _add_webhooks() -> None:
    op.create_table(
        "webhooks", sa.Column("digest", sa.Text, primary_key=True), *_required(sa.Double, "named_at", "leased_until")
    )
    op.create_table(
        "outbox",
        *_required(sa.Text, "webhook"),
        *_required(sa.BigInteger, "position", "battery"),
        *_required(sa.Text, "body"),
        sa.PrimaryKeyConstraint("webhook", "position"),
    )


def _add_keys() -> None:
    op.create_table(
        "battery_keys",
        sa.Column("id", SERIAL, primary_key=True),
        *_required(sa.Text, "digest"),
        sa.Column("name", sa.Text),
        *_required(sa.Text, "batteries"),
        *_required(sa.Double, "created_at"),
        sqlite_autoincrement=True,
    )


def _prepare_for_imports() -> None:
    _add("groups", *_required(sa.Text, "pack_prefix", default=""))
    _add("runs", sa.Column("pack_name", sa.Text))
    op.create_table(
        "pack_aliases",
        *_required(sa.BigInteger, "group_key", "battery", "pack"),
        *_required(sa.Text, "name"),
        sa.PrimaryKeyConstraint("group_key", "battery", "pack"),
    )
