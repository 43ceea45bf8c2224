"""The tables of samples, and of the trackers that have taken them."""

from sqlalchemy import BigInteger, Column, Double, LargeBinary, Table

from prognoser.store.schema import metadata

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
