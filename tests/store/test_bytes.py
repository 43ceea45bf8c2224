"""What a gateway's samples cost on disk. `benchmarks.storage` measures longer runs."""

import sys

import pytest

from benchmarks.storage import measure
from tests.databases import new_database, start_postgres


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux counts the bytes that a process writes.")
def test_a_sample_writes_under_a_kilobyte_and_then_takes_under_sixteen_bytes(tmp_path):
    sizes = measure(new_database("sqlite", tmp_path), batteries=200, seconds=257, every_s=1e6)
    assert sizes.pop("written") < 1000
    # A tracker is twice its size after a first sample, and its shrinking must not count as a saving.
    assert 4 < sum(max(size, 0) for size in sizes.values()) < 16


@pytest.mark.slow
def test_a_sample_writes_under_a_kilobyte_to_postgresql_too():
    # The counts are a whole server's, so no other test's database may be on it.
    server = start_postgres()
    try:
        assert 100 < measure(server.get_uri(), batteries=200, seconds=257, every_s=1e6)["written"] < 1000
    finally:
        server.cleanup()
