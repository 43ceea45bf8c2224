"""`prognoser demo`, as a process."""

import re
import signal
import socket
import sys
from pathlib import Path

import httpx
import pytest
from typer.testing import CliRunner

from prognoser.cli import build_app, demo
from prognoser.logs import read_log
from prognoser.logs.seasons import read_season
from prognoser_fleet.season import simulate
from tests.cli.commands import run
from tests.live import Process, free_port, until
from tests.programs import output


class Demo(Process):
    def __init__(self, folder, *flags, **env):
        self.port = free_port()
        super().__init__("demo", "--port", self.port, *flags, env={"TMPDIR": str(folder), **env})

    def is_ready(self):
        return "Dashboard" in self.log

    def is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@pytest.mark.slow
def test_the_dashboard_stays_up_until_ctrl_c_and_the_users_settings_are_left_alone(tmp_path):
    settings = {"PROGNOSER_DATABASE": str(tmp_path / "real.db"), "PROGNOSER_API_KEY": "the-real-services-key"}
    with Demo(tmp_path, "--speed", "inf", **settings) as running:
        until(lambda: "until Ctrl-C" in running.log, 120)
        url = re.search(r"Dashboard: (\S+)/#/batteries/rover-1", running.log)[1]
        with httpx.Client(base_url=url, trust_env=False) as http:
            assert "<html" in http.get("/").text
            assert http.get("/v1/batteries/rover-1").json()["alerts"][0]["code"] == "reserve"
        running.process.send_signal(signal.SIGINT)
        assert running.process.wait(30) == 0
        assert running.log.count("time left") > 50
        assert set(re.findall(r"warning (\w+)", running.log)) <= {"fallback"}
        assert not running.is_listening()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_it_can_exit_with_the_mission(tmp_path):
    with Demo(tmp_path, "--speed", "inf", "--scenario", "one-speed", "--seed", "1", "--exit-at-end") as running:
        assert running.process.wait(120) == 0
        assert "reached the cut-off at 5316 s" in running.log
        assert not running.is_listening()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can tie a child's life to its parent's")
def test_a_killed_demo_leaves_no_service(tmp_path):
    with Demo(tmp_path) as running:
        assert running.is_listening()
        running.kill()
        until(lambda: not running.is_listening())


def test_the_fleets_logs_are_written_to_a_new_folder_only(tmp_path):
    run("demo", "--fleet", "--write-logs", tmp_path / "flights")
    runs = read_season(tmp_path / "flights" / "runs.csv")
    assert (len(runs), len({each.battery for each in runs})) == (48, 6)
    assert read_log(runs[0].log).voltage_v.tolist() == [
        sample["voltage_v"] for sample in simulate(days=1)[0][0].samples
    ]
    runs[0].log.write_text("mine")
    run("demo", "--fleet", "--write-logs", tmp_path / "flights", status=2)
    assert runs[0].log.read_text() == "mine"


@pytest.mark.parametrize("flags", [("--fleet", "--weak-cell", 3), ("--write-logs", "flights"), ("--fleet", "--sortie")])
def test_flags_of_the_other_demo_are_refused(flags):
    assert "--fleet" in run("demo", *flags, status=2).output


@pytest.mark.parametrize(("given", "flags"), [("", "--sortie"), ("--weak-cell 3", "--weak-cell 3")])
def test_make_flies_the_sortie_unless_it_is_given_flags(given, flags):
    commands = output("make", "--dry-run", "--directory", Path(__file__).parents[2], "demo", f"ARGS={given}")
    assert f"prognoser demo {flags}\n" in commands


def test_a_busy_port_is_avoided_unless_asked_for(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = taken.getsockname()[1]
        monkeypatch.setattr(demo, "USUAL_PORT", busy)
        assert demo._free_port(None) not in (0, busy)
        done = CliRunner().invoke(build_app(), ["demo", "--port", str(busy)])
    assert done.exit_code == 2
    assert "in use" in done.output
    assert demo._free_port(None) == busy
