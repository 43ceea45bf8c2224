"""The tables as they are now; `migrations/` gets an older database there.

Columns named `*_at` and `*_until` hold Unix time. Writers lock `batteries`, then `outlooks`, then `feed`, each in a
fixed order of rows, so they cannot deadlock.
"""

from typing import Any

from sqlalchemy import BigInteger, Column, Double, Index, Integer, LargeBinary, MetaData, Select, Table, Text, text

Query = Select[*tuple[Any, ...]]

metadata = MetaData()

# SQLite numbers rows itself only under the name INTEGER, which there has 64 bits.
Serial = BigInteger().with_variant(Integer(), "sqlite")

# What telemetry changes.
batteries = Table(
    "batteries",
    metadata,
    Column("key", Serial, primary_key=True),  # never reused, unlike `id`
    Column("id", Text().with_variant(Text(collation="C"), "postgresql"), nullable=False, unique=True),
    Column("version", BigInteger, nullable=False),  # rises with every change
    Column("changed_at", Double, nullable=False),
    Column("received_at", Double),
    Column("revision", Text, nullable=False),
    Column("run", BigInteger, nullable=False),
    Column("samples", BigInteger, nullable=False),
    Column("due", BigInteger, nullable=False),  # the sequence of the last snapshot
    Column("tracker", LargeBinary, nullable=False),
    sqlite_autoincrement=True,
)

# What workers change: the battery's place in the queue, and the last that was published.
outlooks = Table(
    "outlooks",
    metadata,
    Column("battery", Serial, primary_key=True, autoincrement=False),
    Column("due", BigInteger, nullable=False),  # as in `batteries`, for the index
    Column("published", BigInteger, nullable=False),
    Column("served_at", Double, nullable=False),
    Column("leased_until", Double, nullable=False),
    Column("cost_s", Double, nullable=False),  # of one prediction
    Column("run", BigInteger, nullable=False),
    Column("alerts", Text, nullable=False),
    Column("prediction", Text),
    # A claim raises these two and its end puts them back, so they tell of claims whose worker never came back.
    Column("claimed", BigInteger, nullable=False, server_default="0"),  # the last sequence in such a claim
    Column("attempts", BigInteger, nullable=False, server_default="0"),  # how many of them came in a row
    Index(
        "outlooks_pending", "served_at", sqlite_where=text("due > published"), postgresql_where=text("due > published")
    ),
)

# A battery's config, and any earlier one that a snapshot still needs.
configs = Table(
    "configs",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("revision", Text, primary_key=True),  # a digest of `body`
    Column("body", Text, nullable=False),
)

samples = Table(
    "samples",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("run", BigInteger, primary_key=True),
    Column("time_s", Double, primary_key=True),
    Column("voltage_v", Double),
    Column("power_w", Double),
    Column("current_a", Double),
    Column("temperature_c", Double),
    Column("leg", Double),
    Column("leg_distance_m", Double),
    Column("cell_voltages_v", LargeBinary),  # little-endian doubles; NaN is unknown
    Column("stored_at", Double, nullable=False),
    sqlite_with_rowid=False,
)

# Predictions that are due. Publishing one deletes it.
snapshots = Table(
    "snapshots",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("sequence", BigInteger, primary_key=True),
    Column("run", BigInteger, nullable=False),
    Column("time_s", Double, nullable=False),
    Column("revision", Text, nullable=False),
    Column("stored_at", Double, nullable=False),
    Column("tracker", LargeBinary, nullable=False),
)

# Predictions, alerts and deletions as they were published, in commit order.
events = Table(
    "events",
    metadata,
    Column("position", Serial, primary_key=True, autoincrement=False),
    Column("battery", BigInteger, nullable=False),
    Column("run", BigInteger, nullable=False),
    Column("sequence", BigInteger, nullable=False),
    Column("time_s", Double),
    Column("kind", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("stored_at", Double, nullable=False),
    Index("events_by_battery", "battery", "run", "sequence", "position"),
    Index(
        "events_alerts",
        "battery",
        "run",
        # Without this, SQLite finds the two indexes equally good, and may walk every prediction for the alerts.
        "kind",
        "sequence",
        "position",
        sqlite_where=text("kind = 'alert'"),
        postgresql_where=text("kind = 'alert'"),
    ),
)

# One row: the last position in `events`.
feed = Table("feed", metadata, Column("position", BigInteger, nullable=False))

# Deleted batteries whose history is still being removed.
purges = Table("purges", metadata, Column("battery", Serial, primary_key=True, autoincrement=False))
