"""One round of the soak, which has every kind of kill."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.databases import KINDS
from tests.live import environment

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("database", KINDS)
def test_kills_lose_nothing_and_repeat_nothing(database):
    command = [sys.executable, "-m", "benchmarks.soak", "--kills=20", "--batteries=6", f"--database={database}"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    counts = {name: int(count.replace(",", "")) for count, name in re.findall(r"([\d,]+)  (.*)", done.stdout)}
    # A soak in which these never happened would have proved little.
    for name in ("just after storing a revision", "just after publishing", "runs that taught their group"):
        assert counts[name] > 0
    assert counts["copies"] > 0 and counts["webhooks taken, repeats included"] > 0
    assert any(name.startswith("runs ended") and "manual" not in name for name in counts)
    assert counts["samples that were stored although their reply was lost"] > 0
