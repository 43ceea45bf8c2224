"""Groups and ended runs, acknowledged alerts, samples that may share a time, and the queue's count of lost claims."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
READINGS = ("voltage_v", "power_w", "current_a", "temperature_c", "leg", "leg_distance_m")


def _required(kind: Any, *names: str, default: str | None = None) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False, server_default=default) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)


def _partial_index(name: str, table: str, columns: list[str], where: str) -> None:
    op.create_index(name, table, columns, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        # Copying the samples takes as long as there are samples.
        op.execute("SET LOCAL statement_timeout = 0")
    for table in ("batteries", "configs", "snapshots"):
        op.execute(f"ALTER TABLE {table} RENAME COLUMN revision TO digest")
    _add("outlooks", *_required(sa.BigInteger, "claimed", "attempts", default="0"))
    _add("snapshots", *_optional(sa.BigInteger, "revision"))
    _number_the_samples()
    _extend_the_batteries()
    _create_the_groups()
    _list_the_ended_runs()


def _number_the_samples() -> None:
    """Version 1 kept the order of commits, and a prediction had the time of the one sample that made it due."""
    op.create_table(
        "numbered_samples",
        *_required(sa.BigInteger, "battery", "run"),
        *_required(sa.Double, "time_s"),
        *_required(sa.BigInteger, "number"),
        *_optional(sa.Double, *READINGS),
        *_optional(sa.LargeBinary, "cell_voltages_v"),
        *_required(sa.Double, "stored_at"),
        *_optional(sa.BigInteger, "first_sequence", "last_sequence"),
        sa.PrimaryKeyConstraint("battery", "run", "time_s", "number"),
        sqlite_with_rowid=False,
    )
    op.execute(f"""
        INSERT INTO numbered_samples
        SELECT battery, run, time_s, row_number() OVER (PARTITION BY battery, run ORDER BY stored_at, time_s),
            {", ".join(READINGS)}, cell_voltages_v, stored_at, sequence, sequence
        FROM samples LEFT JOIN (
            SELECT battery, run, time_s, sequence FROM events WHERE kind = 'prediction'
            UNION SELECT battery, run, time_s, sequence FROM snapshots
        ) AS due USING (battery, run, time_s)
    """)
    op.drop_table("samples")
    op.rename_table("numbered_samples", "samples")
    op.create_table(
        "fingerprints",
        *_required(sa.BigInteger, "battery", "run", "number"),
        *_required(sa.Double, "earliest_s", "newest_s"),
        *_required(sa.LargeBinary, "content"),
        sa.PrimaryKeyConstraint("battery", "run", "number"),
    )


def _extend_the_batteries() -> None:
    _add(
        "batteries",
        *_required(sa.Text, "own_digest", default=""),
        *_optional(sa.BigInteger, "group_key", "group_version", "revision"),
        *_required(sa.BigInteger, "pack", "resend_from_run", default="1"),
        *_optional(sa.Double, "started_at", "newest_s", "earlier_s"),
        *_required(sa.BigInteger, "acknowledged", default="0"),
    )
    _partial_index("batteries_by_group", "batteries", ["group_key"], "group_key IS NOT NULL")
    of_this_run = "FROM samples WHERE samples.battery = batteries.key AND samples.run = batteries.run"
    op.execute(f"""
        UPDATE batteries SET own_digest = digest, resend_from_run = run,
            started_at = (SELECT min(stored_at) {of_this_run}), newest_s = (SELECT max(time_s) {of_this_run})
    """)


def _create_the_groups() -> None:
    op.create_table(
        "groups",
        sa.Column("key", SERIAL, primary_key=True),
        sa.Column("name", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False, unique=True),
        *_required(sa.BigInteger, "version", "revision", "first_revision", "last_revision"),
        *_required(sa.Boolean, "frozen"),
        *_required(sa.Double, "served_at", "leased_until"),
        *_required(sa.Text, "config"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "revisions",
        *_required(sa.BigInteger, "group_key", "revision", "runs"),
        *_required(sa.Double, "stored_at"),
        *_required(sa.LargeBinary, "knowledge"),
        sa.PrimaryKeyConstraint("group_key", "revision"),
    )


def _list_the_ended_runs() -> None:
    """A worker then summarises them. In version 1 a battery's model could not change, so its config serves for all."""
    op.create_table(
        "runs",
        sa.Column("key", SERIAL, primary_key=True),
        *_optional(sa.BigInteger, "battery", "run", "pack"),
        *_required(sa.BigInteger, "samples", "due"),
        *_optional(sa.Double, "started_at"),
        *_required(sa.Double, "ended_at"),
        *_required(sa.Text, "ending"),
        *_optional(sa.BigInteger, "revision", "group_key"),
        *_required(sa.Boolean, "pending", "excluded"),
        *_required(sa.BigInteger, "attempts"),
        *_optional(sa.BigInteger, "learned_in"),
        *_optional(sa.Text, "refusal", "log_name", "log_digest", "summary"),
        *_optional(sa.LargeBinary, "tracker"),
        *_optional(sa.Text, "config"),
        *_optional(sa.LargeBinary, "log"),
        sqlite_autoincrement=True,
    )
    op.create_index("runs_by_battery", "runs", ["battery", "run"])
    op.create_index("runs_by_group", "runs", ["group_key", "key"])
    _partial_index("runs_pending", "runs", ["group_key", "key"], "pending")
    _partial_index("runs_unsummarised", "runs", ["key"], "summary IS NULL")
    op.execute("""
        INSERT INTO runs
            (battery, run, pack, samples, due, started_at, ended_at, ending, pending, excluded, attempts, config)
        SELECT seen.battery, seen.run, 1, seen.count, batteries.due, first_at, last_at, 'manual', false, false, 0, body
        FROM (
            SELECT battery, run, count(*) AS count, min(stored_at) AS first_at, max(stored_at) AS last_at
            FROM samples GROUP BY battery, run
        ) AS seen
        JOIN batteries ON batteries.key = seen.battery AND batteries.run > seen.run
        JOIN configs ON configs.battery = batteries.key AND configs.digest = batteries.digest
        ORDER BY last_at, seen.run
    """)
