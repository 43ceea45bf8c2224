"""Version 2's rows of samples become blocks. `tests/released` opens whole databases that the releases wrote."""

import struct
import tracemalloc
from contextlib import contextmanager

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import NullPool, create_engine, text

from prognoser.store import versions
from prognoser.store.engines.pools import parse_location
from prognoser.store.telemetry import history
from tests.store.driver import NO_LIMIT, Store

INSERT = "INSERT INTO samples (battery, run, time_s, number, voltage_v, cell_voltages_v, stored_at)"


@contextmanager
def at_version_2(location):
    with create_engine(parse_location(location), poolclass=NullPool).begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(versions.MIGRATIONS))
        command.upgrade(config, "2")
        yield connection


def test_late_samples_measured_cells_and_the_holes_that_retention_left_come_through(location):
    numbers = [number for number in range(1, 450) if number not in (1, 2, 7)]
    rows = [
        {"t": 0.0 if n == 300 else n / 3, "n": n, "v": 4 - n / 7e3, "c": struct.pack("<2d", n, 2) if n % 2 else None}
        for n in numbers
    ]
    with at_version_2(location) as connection:
        for run in (1, 2):
            connection.execute(text(f"{INSERT} VALUES (5, {run}, :t, :n, :v, :c, 1e9)"), rows)
    wanted = [(row["t"], row["v"], row["c"] and [row["n"], 2]) for row in rows]
    with Store(location) as store:
        for run in (1, 2):
            found = history.in_order_of_arrival(store.db, history.Span(5, run))
            assert [(each["time_s"], each["voltage_v"], each["cell_voltages_v"]) for each in found] == wanted
        in_time = history.page(store.db, history.Span(5, 2, to_s=90), NO_LIMIT)
        assert [each["time_s"] for each in in_time] == sorted(row["t"] for row in rows if row["t"] <= 90)
        every_tenth = history.as_they_came(store.db, history.Span(5, 1), 10).rows[:, 1].tolist()
        assert every_tenth == [row["v"] for row in rows if row["n"] % 10 == 1]


@pytest.mark.slow
def test_it_holds_few_samples_in_memory_at_a_time(location):
    count = 40_000
    numbers = f"WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})"
    with at_version_2(location) as connection:
        connection.execute(text(f"{numbers} {INSERT} SELECT 1, 1, n, n, 4.1, NULL, 1e9 FROM numbers"))
    tracemalloc.start()
    try:
        with Store(location) as store:
            peak_bytes = tracemalloc.get_traced_memory()[1]
            assert store.stored_samples() == count
    finally:
        tracemalloc.stop()
    # All the rows at once would take over 200 bytes each.
    assert peak_bytes < 75 * count
