"""The `prognoser-rover` command against a real service."""

import pytest
from typer.testing import CliRunner

from prognoser_rover.__main__ import app
from prognoser_rover.mission import simulate
from tests.live import free_port


@pytest.mark.slow
def test_a_mission_with_a_weak_cell_on_a_used_battery(server, client):
    mission = simulate("one-speed", seed=4, weak_cell=17)
    client.configure("rover-1", mission.config)
    client.send("rover-1", mission.samples[:5])
    flags = ["--speed", "inf", "--seed", "4", "--scenario", "one-speed", "--weak-cell", "17"]
    done = CliRunner().invoke(app, ["--url", server.url, *flags])
    assert done.exit_code == 0, done.output
    rover = client.battery("rover-1")
    assert (rover.run, rover.samples, rover.weakest_cell, len(rover.cells)) == (2, len(mission.samples), 17, 24)
    late = client.predictions("rover-1")[-10]
    assert late.weakest_cell == 17
    assert abs(late.time_s + late.rul_median_s - mission.end_s) < 50
    assert str(late) in done.output
    assert "alert reserve" in done.output


def test_an_absent_service_is_named():
    url = f"http://127.0.0.1:{free_port()}"
    done = CliRunner().invoke(app, ["--url", url, "--retry-for-s", "0"])
    assert done.exit_code == 1
    assert f"Error: no answer from {url}" in done.output
