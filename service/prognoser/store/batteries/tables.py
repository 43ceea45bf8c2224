"""The tables of batteries, their trackers and their configs."""

from sqlalchemy import BigInteger, Column, Double, LargeBinary, Table, Text

from prognoser.store.schema import Name, Serial, metadata, partial_index

# What telemetry changes.
batteries = Table(
    "batteries",
    metadata,
    Column("key", Serial, primary_key=True),  # never reused, unlike `id`
    Column("id", Name, nullable=False, unique=True),
    Column("digest", Text, nullable=False),  # of the config that the current run uses
    Column("run", BigInteger, nullable=False),
    Column("due", BigInteger, nullable=False),  # the sequence of the last snapshot
    Column("own_digest", Text, nullable=False, server_default=""),  # of its config, or of a member's overrides
    Column("group_key", BigInteger),
    Column("group_version", BigInteger),  # the version of the group's config that `digest` follows
    Column("revision", BigInteger),  # of the group's knowledge, where the current run's model came from there
    Column("pack", BigInteger, nullable=False, server_default="1"),  # the run in which the present pack came in
    Column("started_at", Double),  # when the current run's first sample was stored
    # A resend may span the automatic end of a run, so duplicates are also sought in some of the runs before.
    Column("resend_from_run", BigInteger, nullable=False, server_default="1"),
    Column("earlier_s", Double),  # no sample of those earlier runs has a higher time
    # An operator has seen the alerts that were raised up to this sequence.
    Column("acknowledged", BigInteger, nullable=False, server_default="0"),
    # Every sample changes the columns from here to `journal_to`. They lie together because PostgreSQL logs a row from
    # its first changed byte to its last.
    Column("version", BigInteger, nullable=False),  # rises with every change
    Column("changed_at", Double, nullable=False),
    Column("received_at", Double),
    Column("samples", BigInteger, nullable=False),
    Column("newest_s", Double),  # the highest time among the current run's samples
    # So many of the current run's samples are in blocks. The rest are in the journal, between these two stamps.
    Column("packed", BigInteger, nullable=False, server_default="0"),
    Column("journal_from", BigInteger),  # null while it has none there
    Column("journal_to", BigInteger, nullable=False, server_default="0"),
    Column("load_key", Text),  # what its sender calls the plan in force
    Column("silent_s", Double),  # as in the current run's config, so that a query can find who is overdue
    Column("silence", Text),  # null until it is overdue, then "alerted", or "expected" if it was not discharging
    Column("copy_of", BigInteger),  # for a copy, which teaches no group: the key that its group knows its pack by
    partial_index("batteries_watched", "key", where="silent_s IS NOT NULL"),
    partial_index("batteries_by_group", "group_key", where="group_key IS NOT NULL"),
    sqlite_autoincrement=True,
)

# Each battery's tracker after its packed samples. It is large, so it lies apart from the row that every sample changes.
trackers = Table(
    "trackers",
    metadata,
    Column("battery", Serial, primary_key=True, autoincrement=False),
    Column("content", LargeBinary, nullable=False),
)

# Earlier trackers, from which a run can be replayed. Its config changes only at one of these.
checkpoints = Table(
    "checkpoints",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("run", BigInteger, primary_key=True),
    Column("number", BigInteger, primary_key=True),  # how many of the run's samples it has taken
    Column("digest", Text, nullable=False),  # of the config for the samples that follow
    Column("stored_at", Double, nullable=False),
    Column("tracker", LargeBinary, nullable=False),  # compressed with zlib
)

# A battery's own settings, its current run's config, and any earlier one that a snapshot or a checkpoint needs.
configs = Table(
    "configs",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("digest", Text, primary_key=True),  # of `body`
    Column("body", Text, nullable=False),
)

# Deleted batteries whose history is still being removed.
purges = Table("purges", metadata, Column("battery", Serial, primary_key=True, autoincrement=False))
