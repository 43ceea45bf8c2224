"""The tables of samples."""

from sqlalchemy import BigInteger, Column, Double, Index, Integer, LargeBinary, Table

from prognoser.store.schema import metadata

# A run's samples in order of arrival, a few hundred at most in a row.
blocks = Table(
    "blocks",
    metadata,
    Column("battery", BigInteger, primary_key=True),
    Column("run", BigInteger, primary_key=True),
    Column("first_number", BigInteger, primary_key=True),  # of the sample that it began with
    Column("last_number", BigInteger, nullable=False),
    Column("samples", Integer, nullable=False),  # how many it holds, since retention may have taken its first
    Column("earliest_s", Double, nullable=False),  # no sample of it lies outside these two times
    Column("newest_s", Double, nullable=False),
    # The longest time that it, or an earlier block of the run, spans. A search by time starts that far back.
    Column("reach_s", Double, nullable=False),
    Column("stored_at", Double, nullable=False),  # of the first sample that it holds
    Column("content", LargeBinary, nullable=False),  # as in `codec.py`
    Index("blocks_by_time", "battery", "run", "earliest_s", "first_number"),
)

# Recent samples: an entry for each battery in each commit. A row holds one, or those of some neighbours, and stays
# until the next sweep after all of them are packed.
journal = Table(
    "journal",
    metadata,
    Column("stamp", BigInteger, primary_key=True),  # Unix time in microseconds
    Column("battery", BigInteger, primary_key=True),  # the lowest key among its entries
    Column("previous", BigInteger),  # the stamp of each battery's entry before it, unless that was packed by then
    Column("content", LargeBinary, nullable=False),  # as in `journal.py`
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
