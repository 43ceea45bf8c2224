"""`serve`, `worker` and `backup` as commands: what they refuse, and how they say so."""

import json
import socket

import pytest
from typer.testing import CliRunner

from prognoser.cli import build_app
from prognoser.store.database import Database
from tests.databases import run_sql


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # In this process, the commands must leave pytest's logging and interpreter alone.
    monkeypatch.setattr("prognoser.cli.hosting.tune_interpreter", lambda: None)
    monkeypatch.setattr("prognoser.observing.service_log.set_up_logging", lambda settings: None)

    def invoke(*arguments, **env):
        env = dict.fromkeys(("PROGNOSER_API_KEY", "PROGNOSER_READ_KEY", "PROGNOSER_DATABASE")) | env
        return CliRunner().invoke(build_app(), list(map(str, arguments)), env=env, catch_exceptions=False)

    return invoke


@pytest.mark.parametrize(
    ("arguments", "env", "cause"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "Set PROGNOSER_API_KEY, or pass --allow-no-key"),
        (["serve"], {"PROGNOSER_HOST": "0.0.0.0", "PROGNOSER_API_KEY": ""}, "--allow-no-key"),
        (["serve"], {"PROGNOSER_PORT": "eighty"}, "PROGNOSER_PORT: "),
        (["serve", "--retention-days", 0], {}, "--retention-days: "),
        (["serve", "--allow-origin", "*"], {}, "is not an origin"),
        (["serve"], {"PROGNOSER_READ_KEY": "hunter2"}, "needs PROGNOSER_API_KEY"),
        (["serve"], {"PROGNOSER_API_KEY": "hunter2\n"}, "PROGNOSER_API_KEY: a key must be printable"),
        (["serve", "--port", 0, "--database", "mysql://me:hunter2@127.0.0.1/x"], {}, "postgresql:// URL"),
        (["worker", "--database", "."], {}, "Cannot use the database"),
        (["backup", "copy.db"], {}, "There is no database at prognoser.db"),
    ],
)
def test_a_wrong_setting_is_named_and_nothing_is_created(run, tmp_path, arguments, env, cause):
    result = run(*arguments, **env)
    assert (result.exit_code, cause in result.stderr, "hunter2" in result.output) == (1, True, False), result.output
    assert list(tmp_path.iterdir()) == []


def test_a_port_in_use_is_explained(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("serve", "--port", taken.getsockname()[1])
    assert result.exit_code == 1 and "in use" in result.stderr


def test_backup_copies_the_database_named_in_the_environment(run):
    Database("fleet.db").close()
    assert run("backup", "copy.db", PROGNOSER_DATABASE="fleet.db").exit_code == 0
    assert run_sql("copy.db", "SELECT position FROM feed") == [(0,)]


def test_the_log_is_one_json_object_a_line(server):
    lines = [json.loads(line) for line in server.log.splitlines()]
    assert all(line.keys() >= {"time", "level", "logger", "message"} for line in lines)
    assert server.url in lines[0]["message"]
