"""What Kubernetes, Prometheus and SQLite expect of the service."""

import re
import sqlite3
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from pydantic import ValidationError
from sqlalchemy.engine import Connection

import prognoser.api
from prognoser.battery.results import Prediction
from prognoser.settings import ServerSettings, WorkerSettings
from prognoser.store.database import Database
from prognoser.store.engines import sqlite
from prognoser.store.errors import Unavailable


def test_the_variables_that_kubernetes_sets_for_a_service_are_no_ports(monkeypatch):
    for name in ("PROGNOSER_PORT", "PROGNOSER_METRICS_PORT"):
        monkeypatch.setenv(name, "tcp://10.0.0.11:80")
    assert (ServerSettings().port, WorkerSettings().metrics_port, ServerSettings(port=81).port) == (8000, None, 81)
    monkeypatch.setenv("PROGNOSER_PORT", "eighty")
    with pytest.raises(ValidationError):
        ServerSettings()


def test_every_labelled_counter_starts_at_zero():
    show = "import prognoser.observing.monitoring, prometheus_client as p; print(p.generate_latest().decode())"
    metrics = subprocess.run([sys.executable, "-c", show], capture_output=True, text=True, check=True).stdout
    source = "".join(path.read_text() for path in Path(prognoser.api.__file__).parent.rglob("*.py"))
    codes = set(re.findall(r'\(\s*[45]\d\d, "(\w+)"', source))
    series = [f'rejections_total{{code="{code}"}}' for code in codes] + ['learned_runs_total{outcome="failed"}']
    series += [f'predictions_total{{status="{s}"}}' for s in get_args(Prediction.model_fields["status"].annotation)]
    assert len(codes) > 15 and [each for each in series if f"{each} 0.0" not in metrics] == []


def test_which_versions_of_sqlite_have_the_race():
    assert all(map(sqlite.has_reset_race, [(3, 40, 1), (3, 44, 5), (3, 45, 0), (3, 50, 6), (3, 51, 2)]))
    assert not any(map(sqlite.has_reset_race, [(3, 44, 6), (3, 50, 7), (3, 51, 3), (3, 53, 0)]))


def test_no_other_writer_starts_until_a_commit_and_its_checkpoint_are_over(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 46, 1))
    monkeypatch.setattr("prognoser.store.database.LOCK_WAIT_S", 0.01)
    commit, tried = Connection.commit, []

    def commit_and_intrude(connection):
        commit(connection)
        monkeypatch.setattr(Connection, "commit", commit)
        with pytest.raises(Unavailable, match="locked"), other.write():
            pass
        tried.append(True)

    with Database(str(tmp_path / "a.db")) as one, Database(str(tmp_path / "a.db")) as other:
        monkeypatch.setattr(Connection, "commit", commit_and_intrude)
        with one.write():
            pass
        with other.write():
            assert tried
