"""`prognoser replay` against a real service."""

import json

import pytest
from typer.testing import CliRunner

from prognoser.cli import build_app
from tests.clients.cell import END_S, samples


@pytest.fixture
def replay(server, tmp_path):
    def run(rows, battery, *flags, exit_code=0):
        lines = [",".join(rows[0]), *(",".join(str(row[name]) for name in rows[0]) for row in rows)]
        (tmp_path / "log.csv").write_text("\n".join(lines))
        done = invoke("replay", tmp_path / "log.csv", "--url", server.url, "--battery", battery, *flags)
        assert done.exit_code == exit_code, done.output
        return done

    return run


def invoke(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)


def test_it_gives_the_offline_numbers_and_is_safe_to_repeat(replay, client, tmp_path):
    first = replay(samples(), "twice", "--model", "rover-cell")
    second = replay(samples(), "twice", "--model", "rover-cell")
    assert first.stdout == second.stdout
    assert "0 samples accepted, 2659 already stored" in second.stderr
    online = client.predictions("twice", run=1)
    assert online[9].rul_median_s == pytest.approx(END_S - 1000, rel=0.05)
    offline = invoke("predict", tmp_path / "log.csv", "--model", "rover-cell", "--json").stdout.splitlines()
    assert [p.raw["quantiles"] for p in online] == [json.loads(line)["quantiles"] for line in offline]
    assert client.battery("twice").run == 1


def test_it_goes_on_from_where_it_stopped(replay, client):
    replay(samples(0, 500), "resumed", "--model", "rover-cell", "--send", "power")
    assert "200 samples accepted" in replay(samples(0, 700), "resumed", "--send", "power", "--speed", "2000").stderr
    assert (client.battery("resumed").run, client.battery("resumed").samples) == (1, 700)


def test_another_log_with_the_same_times_is_another_run(replay, client):
    replay(samples(0, 300), "other", "--model", "rover-cell")
    lower = [{**row, "voltage_v": row["voltage_v"] - 0.01} for row in samples(0, 300)]
    assert "300 samples accepted" in replay(lower, "other").stderr
    assert "300 samples accepted" in replay(lower, "other", "--new-run").stderr
    assert client.battery("other").run == 3


def test_motion_is_sent_too_unless_the_run_was_begun_without_it(replay, client):
    rows = [row | {"east_m": row["time_s"] / 2, "north_m": 0} for row in samples(0, 60)]
    replay(rows[:50], "moving", "--model", "rover-cell", "--motion", "none")
    assert "10 samples accepted, 50 already stored" in replay(rows, "moving").stderr
    replay(rows, "moving", "--new-run")
    assert [sample["east_m"] for sample in client.telemetry("moving", run=2)] == [row["east_m"] for row in rows]


def test_each_discharge_is_a_run(replay, client):
    charge = [{"time_s": 2700 + t, "voltage_v": 3.3 + t / 4000, "current_a": -2.2} for t in range(0, 3400, 10)]
    rows = samples() + charge + [{**row, "time_s": row["time_s"] + 6200} for row in samples()]
    replay(rows, "cycles", "--model", "rover-cell")
    assert "0 samples accepted" in replay(rows, "cycles").stderr
    assert client.battery("cycles").run == 2


def test_a_batterys_own_settings_stay(replay, client):
    config = {"model": "rover-cell", "discharge_sign": "negative", "alerts": {"reserve_s": 60}}
    client.configure("kept", {**config, "prediction": {"confidence": 0.8}})
    replay(samples(0, 1001), "kept", "--every-s", "500")
    kept = client.battery("kept")
    assert (kept.config["alerts"]["reserve_s"], kept.prediction.confidence, kept.prediction.sequence) == (60, 0.8, 2)
    assert kept.power_w == pytest.approx(10)
    assert "Error" in replay(samples(0, 50), "kept", "--model", "uav-pack", exit_code=1).stderr


def test_a_new_battery_needs_a_model(replay):
    assert "--model" in replay(samples(0, 50), "unmade", exit_code=1).stderr
