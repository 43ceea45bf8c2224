"""The tables of webhooks, and of their outbox."""

from sqlalchemy import BigInteger, Column, Double, Table, Text

from prognoser.store.schema import metadata

# The addresses that some process has named lately. An address often holds a secret, so only its digest is stored.
webhooks = Table(
    "webhooks",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("named_at", Double, nullable=False),
    Column("leased_until", Double, nullable=False),
)

# Each alert for each address, until that has taken it. These are copies, since retention or a deletion removes events.
outbox = Table(
    "outbox",
    metadata,
    Column("webhook", Text, primary_key=True),
    Column("position", BigInteger, primary_key=True),  # as in `events`
    Column("battery", BigInteger, nullable=False),
    Column("body", Text, nullable=False),
)
