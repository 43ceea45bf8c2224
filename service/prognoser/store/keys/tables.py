"""The table of keys for named batteries."""

from sqlalchemy import Column, Double, Table, Text

from prognoser.store.schema import Serial, metadata

# A row never changes, and revoking its key deletes it.
battery_keys = Table(
    "battery_keys",
    metadata,
    Column("id", Serial, primary_key=True),  # never reused
    Column("digest", Text, nullable=False),  # SHA-256, which is enough for a key that is long and random
    Column("name", Text),
    Column("batteries", Text, nullable=False),  # their ids as JSON, so that a key outlasts a reset
    Column("created_at", Double, nullable=False),
    sqlite_autoincrement=True,
)
