"""What all tables share. Each resource declares its own in its `tables.py`, and `migrations/` gets there from the past.

Columns named `*_at` and `*_until` hold Unix time. Writers lock `batteries`, then `groups`, `runs`, `outlooks` and
`feed`, each in a fixed order of rows, so they cannot deadlock.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Index,
    Integer,
    MetaData,
    Select,
    Text,
    text,
)

Query = Select[*tuple[Any, ...]]

metadata = MetaData()

# SQLite numbers rows itself only under the name INTEGER, which there has 64 bits.
Serial = BigInteger().with_variant(Integer(), "sqlite")
# Both databases sort these in one order.
Name = Text().with_variant(Text(collation="C"), "postgresql")


def partial_index(name: str, *columns: str, where: str) -> Index:
    return Index(name, *columns, sqlite_where=text(where), postgresql_where=text(where))
