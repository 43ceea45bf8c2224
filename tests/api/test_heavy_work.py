"""Configs that ask for endless or very heavy work, against a real server with the real budget."""

import pytest

from tests.api.wire import Remote, codes, refused
from tests.discharges import CONFIG, discharge
from tests.live import Server
from tests.prediction.test_budget import IDLE, LEAKY, SEE_SAW, cycle

pytestmark = pytest.mark.slow


def test_endless_work_is_refused_or_unknown_and_the_server_still_stops(tmp_path):
    with Server(tmp_path / "a.db") as server:
        leaky = Remote(server, "leaky").create(LEAKY | {"initial_soc": 0.9})
        (published,) = leaky.send([{"time_s": t, "voltage_v": 4} for t in (0, 100)], wait=True)["predictions"]
        assert published["status"] == "unknown" and "prediction_failed" in codes(published)
        idle = Remote(server, "idle").create(CONFIG | {"load": IDLE})
        idle.send(discharge(11))
        for reply in (
            leaky.request("POST", "/predictions"),
            leaky.request("GET", "/chance", rul_s=100),
            idle.request("GET", "/forecast"),
            server.http.post("/v1/predictions", json=LEAKY | {"initial_soc": 0.9}),
        ):
            assert "would pass the limit" in refused(reply, 422, "invalid")["message"]
        server.process.terminate()
        server.process.wait(30)


def test_a_heavy_plan_starves_no_other_planned_battery(tmp_path):
    """The lease runs out long before the heavy prediction is done, which must not draw in the other thread."""
    with Server(tmp_path / "a.db", "--lease-s", 0.1) as server:
        heavy = Remote(server, "heavy").create(CONFIG | {"load": SEE_SAW})
        heavy.send(discharge(201))
        for number in range(10):
            planned = Remote(server, f"planned-{number}").create(CONFIG | {"load": cycle(60, 5, 8)})
            assert planned.send(discharge(11), wait=True)["predictions"][0]["status"] == "ok"
        assert heavy.get()["pending_predictions"] > 15
