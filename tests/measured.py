"""The measured logs, which live outside the repository."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("MEASURED_LOGS") or Path(__file__).resolve().parents[2] / "shared" / "data")


def unavailable(reason):
    """Skip on a user's machine; in CI every test must run."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def measured(name):
    """The path of a measured log, such as `nasa-rw9/RW9_ref01.csv`."""
    if not DATA.is_dir():
        unavailable("the measured logs are not in ../shared/data, or where MEASURED_LOGS says")
    return DATA / name
