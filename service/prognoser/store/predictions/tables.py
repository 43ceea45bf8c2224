"""The tables of predictions that are due, and of all that has been published."""

from sqlalchemy import BigInteger, Column, Double, Index, LargeBinary, Table, Text

from prognoser.store.schema import Serial, metadata, partial_index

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
    partial_index("outlooks_pending", "served_at", where="due > published"),
)

# Predictions and alerts that are due. Publishing one deletes it.
snapshots = Table(
    "snapshots",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("sequence", BigInteger, primary_key=True),
    Column("run", BigInteger, nullable=False),
    Column("time_s", Double, nullable=False),
    Column("digest", Text, nullable=False),
    Column("stored_at", Double, nullable=False),
    Column("tracker", LargeBinary, nullable=False),
    Column("revision", BigInteger),
    Column("alert", Text),  # JSON of an alert that no prediction raises, which takes its turn here with no tracker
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
    # Without `kind`, SQLite finds the two indexes equally good, and may walk every prediction for the alerts.
    partial_index("events_alerts", "battery", "run", "kind", "sequence", "position", where="kind = 'alert'"),
)

# One row: the last position in `events`.
feed = Table("feed", metadata, Column("position", BigInteger, nullable=False))
