import pytest

from prognoser.logs import reader


@pytest.fixture
def unconfined(monkeypatch):
    """Read binary files in this process, which saves the half second that it takes to start another."""
    monkeypatch.setattr(reader, "confined", lambda read, limits: read())
