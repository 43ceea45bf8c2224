"""Flights of ArduCopter's own simulator, through the bridge and a real service, with nothing learned before."""

import json
import subprocess

import numpy as np
import pytest

from prognoser_client.relay.advice import advise
from tests.api.wire import ok
from tests.clients.flights import BRIDGE
from tests.live import environment
from tests.measured import measured

pytestmark = pytest.mark.slow

# On the autopilot's clock.
TURNS_HOME_S, LANDS_S = 114, 237


def bridged(server, name, *flags):
    path, model = measured(f"sitl/arducopter-{name}.tlog"), measured("sitl/pack.json")
    command = [*BRIDGE, path, "--url", server.url, "--battery", name, "--model", model, *flags]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=120)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("name", "cutoff_s", "flags"),
    [("to-cutoff", 343.5, ()), ("idle-then-takeoff", 523.6, ("--no-mission",)), ("17x-wall-stamps", 265.1, ())],
)
def test_in_flight_no_trusted_lower_bound_is_above_the_time_left(server, client, name, cutoff_s, flags):
    bridged(server, name, *flags)
    placed = [sample for sample in client.telemetry(name) if sample.get("altitude_m")]
    lifts_s = next(sample["time_s"] for sample in placed if sample["altitude_m"] > placed[0]["altitude_m"] + 0.3)
    trusted = [each for each in client.predictions(name) if each.trusted and lifts_s <= each.time_s < cutoff_s]
    assert len(trusted) >= 20
    assert [each.time_s for each in trusted if each.rul_lower_s > cutoff_s - each.time_s] == []
    assert any(alert.code == "turn_back" and alert.time_s < cutoff_s for alert in client.alerts(name))


def test_the_way_home_holds_what_the_return_really_took(server, client):
    bridged(server, "rtl", "--every-s", "2")
    turning = min(client.predictions("rtl"), key=lambda each: abs(each.time_s - TURNS_HOME_S))
    flown = [(each["time_s"], each["power_w"]) for each in client.telemetry("rtl", from_s=turning.time_s, to_s=LANDS_S)]
    times_s, powers_w = np.array(flown).T
    took = {"energy_wh": np.diff(times_s) @ powers_w[1:] / 3600, "time_s": LANDS_S - turning.time_s}
    for name, bounds in turning.raw["to_home"].items():
        assert bounds["lower"] < took[name] < bounds["upper"]

    stored = client.battery("rtl")
    assert advise(stored, stored.prediction.time_s).to_home_s == stored.prediction.raw["to_home"]["time_s"]["upper"]
    assert np.isnan(advise(stored, stored.prediction.time_s, home_since_s=np.inf).turn_back_s)


def test_an_uploaded_recording_teaches_its_group_what_motion_costs(server, client):
    client.configure_group("recorded", {"model": json.loads(measured("sitl/pack.json").read_text())})
    content = measured("sitl/arducopter-rtl.tlog").read_bytes()
    ok(server.http.post("/v1/groups/recorded/logs", content=content), 201)
    # Read with no motion, as a release did, it is the same log.
    ok(server.http.post("/v1/groups/recorded/logs", content=content, params={"motion": "none"}), 200)
    assert client.wait_for_learning("recorded").runs == 1
    # WPNAV_SPEED_UP is 250 cm/s.
    assert ok(server.http.get("/v1/groups/recorded/motion"))["steepest_climb_mps"] == pytest.approx(2.5, abs=0.2)
