"""The first tables. A released migration never changes."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _partial_index(name: str, table: str, columns: list[str], where: str) -> None:
    op.create_index(name, table, columns, sqlite_where=sa.text(where), postgresql_where=sa.text(where))


def upgrade() -> None:
    op.create_table(
        "batteries",
        sa.Column("key", SERIAL, primary_key=True),
        sa.Column("id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False, unique=True),
        *_required(sa.BigInteger, "version"),
        *_required(sa.Double, "changed_at"),
        sa.Column("received_at", sa.Double),
        *_required(sa.Text, "revision"),
        *_required(sa.BigInteger, "run", "samples", "due"),
        *_required(sa.LargeBinary, "tracker"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "outlooks",
        sa.Column("battery", SERIAL, primary_key=True, autoincrement=False),
        *_required(sa.BigInteger, "due", "published"),
        *_required(sa.Double, "served_at", "leased_until", "cost_s"),
        *_required(sa.BigInteger, "run"),
        *_required(sa.Text, "alerts"),
        sa.Column("prediction", sa.Text),
    )
    _partial_index("outlooks_pending", "outlooks", ["served_at"], "due > published")
    op.create_table(
        "configs",
        *_required(sa.BigInteger, "battery"),
        *_required(sa.Text, "revision", "body"),
        sa.PrimaryKeyConstraint("battery", "revision"),
    )
    readings = ("voltage_v", "power_w", "current_a", "temperature_c", "leg", "leg_distance_m")
    op.create_table(
        "samples",
        *_required(sa.BigInteger, "battery", "run"),
        *_required(sa.Double, "time_s"),
        *(sa.Column(name, sa.Double) for name in readings),
        sa.Column("cell_voltages_v", sa.LargeBinary),
        *_required(sa.Double, "stored_at"),
        sa.PrimaryKeyConstraint("battery", "run", "time_s"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "snapshots",
        *_required(sa.BigInteger, "battery", "sequence", "run"),
        *_required(sa.Double, "time_s"),
        *_required(sa.Text, "revision"),
        *_required(sa.Double, "stored_at"),
        *_required(sa.LargeBinary, "tracker"),
        sa.PrimaryKeyConstraint("battery", "sequence"),
    )
    op.create_table(
        "events",
        sa.Column("position", SERIAL, primary_key=True, autoincrement=False),
        *_required(sa.BigInteger, "battery", "run", "sequence"),
        sa.Column("time_s", sa.Double),
        *_required(sa.Text, "kind", "body"),
        *_required(sa.Double, "stored_at"),
    )
    op.create_index("events_by_battery", "events", ["battery", "run", "sequence", "position"])
    _partial_index("events_alerts", "events", ["battery", "run", "kind", "sequence", "position"], "kind = 'alert'")
    op.create_table("feed", *_required(sa.BigInteger, "position"))
    op.execute("INSERT INTO feed (position) VALUES (0)")
    op.create_table("purges", sa.Column("battery", SERIAL, primary_key=True, autoincrement=False))
