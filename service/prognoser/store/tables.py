"""The tables as they are now; `migrations/` gets an older database there.

Columns named `*_at` and `*_until` hold Unix time. Writers lock `batteries`, then `groups`, `runs`, `outlooks` and
`feed`, each in a fixed order of rows, so they cannot deadlock.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Select,
    Table,
    Text,
    text,
)

Query = Select[*tuple[Any, ...]]

metadata = MetaData()

# SQLite numbers rows itself only under the name INTEGER, which there has 64 bits.
Serial = BigInteger().with_variant(Integer(), "sqlite")
# Both databases sort these in one order.
Name = Text().with_variant(Text(collation="C"), "postgresql")


def _partial_index(name: str, *columns: str, where: str) -> Index:
    return Index(name, *columns, sqlite_where=text(where), postgresql_where=text(where))


# What telemetry changes.
batteries = Table(
    "batteries",
    metadata,
    Column("key", Serial, primary_key=True),  # never reused, unlike `id`
    Column("id", Name, nullable=False, unique=True),
    Column("version", BigInteger, nullable=False),  # rises with every change
    Column("changed_at", Double, nullable=False),
    Column("received_at", Double),
    Column("digest", Text, nullable=False),  # of the config that the current run uses
    Column("run", BigInteger, nullable=False),
    Column("samples", BigInteger, nullable=False),
    Column("due", BigInteger, nullable=False),  # the sequence of the last snapshot
    Column("tracker", LargeBinary, nullable=False),
    Column("own_digest", Text, nullable=False, server_default=""),  # of its config, or of a member's overrides
    Column("group_key", BigInteger),
    Column("group_version", BigInteger),  # the version of the group's config that `digest` follows
    Column("revision", BigInteger),  # of the group's knowledge, where the current run's model came from there
    Column("pack", BigInteger, nullable=False, server_default="1"),  # the run in which the present pack came in
    Column("started_at", Double),  # when the current run's first sample was stored
    Column("newest_s", Double),  # the highest time among the current run's samples
    # A resend may span the automatic end of a run, so duplicates are also sought in some of the runs before.
    Column("resend_from_run", BigInteger, nullable=False, server_default="1"),
    Column("earlier_s", Double),  # no sample of those earlier runs has a higher time
    # An operator has seen the alerts that were raised up to this sequence.
    Column("acknowledged", BigInteger, nullable=False, server_default="0"),
    _partial_index("batteries_by_group", "group_key", where="group_key IS NOT NULL"),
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
    _partial_index("outlooks_pending", "served_at", where="due > published"),
)

# A battery's own settings, its current run's config, and any earlier one that a snapshot still needs.
configs = Table(
    "configs",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("digest", Text, primary_key=True),  # of `body`
    Column("body", Text, nullable=False),
)

samples = Table(
    "samples",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("run", BigInteger, primary_key=True),
    Column("time_s", Double, primary_key=True),
    Column("number", BigInteger, primary_key=True),  # the order of arrival in the run, from 1
    Column("voltage_v", Double),
    Column("power_w", Double),
    Column("current_a", Double),
    Column("temperature_c", Double),
    Column("leg", Double),
    Column("leg_distance_m", Double),
    Column("cell_voltages_v", LargeBinary),  # little-endian doubles; NaN is unknown
    Column("stored_at", Double, nullable=False),
    # The predictions that this sample made due, if any, for a resend to find.
    Column("first_sequence", BigInteger),
    Column("last_sequence", BigInteger),
    sqlite_with_rowid=False,
)

# What is left of the samples that retention removed last: enough to know them if they are sent again.
fingerprints = Table(
    "fingerprints",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("run", BigInteger, primary_key=True),
    Column("number", BigInteger, primary_key=True),  # the highest among these samples
    Column("earliest_s", Double, nullable=False),
    Column("newest_s", Double, nullable=False),
    Column("content", LargeBinary, nullable=False),
)

# Predictions that are due. Publishing one deletes it.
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
    _partial_index("events_alerts", "battery", "run", "kind", "sequence", "position", where="kind = 'alert'"),
)

# One row: the last position in `events`.
feed = Table("feed", metadata, Column("position", BigInteger, nullable=False))

# Deleted batteries whose history is still being removed.
purges = Table("purges", metadata, Column("battery", Serial, primary_key=True, autoincrement=False))

groups = Table(
    "groups",
    metadata,
    Column("key", Serial, primary_key=True),  # never reused, unlike `name`
    Column("name", Name, nullable=False, unique=True),
    Column("version", BigInteger, nullable=False),  # rises with every change of `config`
    Column("revision", BigInteger, nullable=False),  # the one that a run starting now uses
    Column("first_revision", BigInteger, nullable=False),  # the one that holds the configured model, and no run yet
    Column("last_revision", BigInteger, nullable=False),  # the highest so far, since no number is used twice
    Column("frozen", Boolean, nullable=False),
    Column("served_at", Double, nullable=False),
    Column("leased_until", Double, nullable=False),
    Column("config", Text, nullable=False),
    sqlite_autoincrement=True,
)

# A group's knowledge: as it is now, and some of the steps that led there.
revisions = Table(
    "revisions",
    metadata,
    Column("group_key", BigInteger, primary_key=True),
    Column("revision", BigInteger, primary_key=True),
    Column("runs", BigInteger, nullable=False),  # how many have taught it
    Column("stored_at", Double, nullable=False),
    Column("knowledge", LargeBinary, nullable=False),
)

# Ended runs that had samples, and the discharges in uploaded logs, in the order in which they ended or came.
runs = Table(
    "runs",
    metadata,
    Column("key", Serial, primary_key=True),
    Column("battery", BigInteger),  # null for a log of no known battery
    Column("run", BigInteger),  # null for a log
    Column("pack", BigInteger),  # as in `batteries`
    Column("samples", BigInteger, nullable=False),
    Column("due", BigInteger, nullable=False),  # its last sequence, which must be published before it is summarised
    Column("started_at", Double),
    Column("ended_at", Double, nullable=False),
    Column("ending", Text, nullable=False),
    Column("revision", BigInteger),  # that it ran under
    Column("group_key", BigInteger),  # of the group that it teaches
    Column("pending", Boolean, nullable=False),  # the group is still to learn from it
    Column("excluded", Boolean, nullable=False),
    Column("attempts", BigInteger, nullable=False),  # claims to learn from it whose worker never came back
    Column("learned_in", BigInteger),  # the revision that came of it
    Column("refusal", Text),  # why it taught nothing
    Column("log_name", Text),
    Column("log_digest", Text),
    Column("summary", Text),
    # The tracker goes once the run is summarised, and the other two with retention.
    Column("tracker", LargeBinary),
    Column("config", Text),
    Column("log", LargeBinary),
    Index("runs_by_battery", "battery", "run"),
    Index("runs_by_group", "group_key", "key"),
    _partial_index("runs_pending", "group_key", "key", where="pending"),
    _partial_index("runs_unsummarised", "key", where="summary IS NULL"),
    sqlite_autoincrement=True,
)
