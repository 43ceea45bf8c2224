"""The tables of groups, their knowledge and the runs that they learn from."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, LargeBinary, Table, Text, false

from prognoser.store.schema import Name, Serial, metadata, partial_index

groups = Table(
    "groups",
    metadata,
    Column("key", Serial, primary_key=True),  # never reused, unlike `name`
    Column("name", Name, nullable=False, unique=True),
    Column("version", BigInteger, nullable=False),  # rises with every change of `config`
    Column("revision", BigInteger, nullable=False),  # the one that a run starting now uses
    Column("first_revision", BigInteger, nullable=False),  # the first that came from the configured model
    Column("last_revision", BigInteger, nullable=False),  # the highest so far, since no number is used twice
    Column("frozen", Boolean, nullable=False),
    Column("served_at", Double, nullable=False),
    Column("leased_until", Double, nullable=False),
    Column("config", Text, nullable=False),
    Column("learned_under", Text, nullable=False, server_default=""),  # the config when its learning last began anew
    Column("stale", Boolean, nullable=False, server_default=false()),  # it should learn runs again, and cannot
    Column("pack_prefix", Text, nullable=False, server_default=""),  # of an imported group: see `pack_names.py`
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
    Column("battery", BigInteger),  # null for a log of no known battery, and kept when a member is deleted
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
    Column("overrides", Text),  # those of its member's own settings that the group learns it under
    Column("log_prefixes", LargeBinary),  # `fingerprints.prefix_digests` of a log's discharge
    Column("pack_name", Text),  # of an imported run, which has no `battery` and holds its samples as a log does
    Column("gave_out", Boolean, nullable=False, server_default=false()),  # as in `learning.run.Run`
    Column("predictions", LargeBinary),  # on which a log was scored, as compressed JSON; they go with retention
    Index("runs_by_battery", "battery", "run"),
    Index("runs_by_group", "group_key", "key"),
    partial_index("runs_pending", "group_key", "key", where="pending"),
    partial_index("runs_unsummarised", "key", where="summary IS NULL"),
    sqlite_autoincrement=True,
)

# The packs that came with an imported group, and what its knowledge calls them.
pack_aliases = Table(
    "pack_aliases",
    metadata,
    Column("group_key", BigInteger, primary_key=True),
    Column("battery", BigInteger, primary_key=True),
    Column("pack", BigInteger, primary_key=True),
    Column("name", Text, nullable=False),
)
