"""What a gateway's samples cost on disk. `benchmarks.storage` measures longer runs, on both databases."""

import sys

import pytest

from benchmarks.storage import measure
from tests.databases import new_database


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux counts the bytes that a process writes.")
def test_a_sample_writes_under_a_kilobyte_and_then_takes_under_sixteen_bytes(tmp_path):
    sizes = measure(new_database("sqlite", tmp_path), batteries=200, seconds=257, every_s=1e6)
    assert sizes.pop("written") < 1000
    # A tracker is twice its size after a first sample, and its shrinking must not count as a saving.
    assert 4 < sum(max(size, 0) for size in sizes.values()) < 16
