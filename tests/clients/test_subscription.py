"""Subscriptions, through restarts and dropped connections."""

import json
import threading
from itertools import islice

import httpx
import pytest
from websockets.sync.server import serve

import prognoser_client as pc
from prognoser_client import Client
from tests.clients.cell import CONFIG, samples
from tests.live import Server

KEY = "k3y+/=for-tests-0123456789"


def take(events, count):
    """The next predictions and alerts."""
    found = (e for e in iter(lambda: events.receive(30), None) if isinstance(e, pc.Prediction | pc.Alert))
    return [(type(event).__name__, event.sequence) for event in islice(found, count)]


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("locked") / "locked.db", env={"PROGNOSER_API_KEY": KEY}) as running:
        yield running


@pytest.mark.slow
def test_subscriptions_resume_after_the_service_is_killed(locked, monkeypatch):
    monkeypatch.setenv("PROGNOSER_API_KEY", KEY)
    with Client(locked.url) as client:
        client.configure("b", {**CONFIG, "alerts": {"reserve_s": 10_000}})
        with client.subscribe("b") as one, client.subscribe_fleet() as fleet:
            client.send("b", samples(0, 101), wait=True)
            assert take(one, 1) == take(fleet, 1) == [("Prediction", 1)]
            assert take(one, 1) == take(fleet, 1) == [("Alert", 1)]
            with client.subscribe("b") as silent:
                locked.kill()
                for events in (one, fleet, silent):
                    while events.receive(0.1):
                        pass
                    assert not events.connected
                locked.start()
                client.send("b", samples(101, 301), wait=True)
                for events in (one, fleet, silent):
                    assert take(events, 2) == [("Prediction", 2), ("Prediction", 3)]
        assert [alert.active for alert in client.alerts("b")] == [True]


def test_a_wrong_key_is_not_retried(locked):
    with Client(locked.url, api_key="wrong") as client, pytest.raises(pc.AccessError), client.subscribe_fleet():
        pass


def test_a_subscription_can_start_in_the_past(client, battery):
    with client.subscribe_fleet() as fleet:
        client.send(battery, samples(0, 301), wait=True)
        first = next(event for event in fleet if isinstance(event, pc.Prediction) and event.battery == battery)
    with client.subscribe(battery, after=1) as one, client.subscribe_fleet(cursor=first.raw["cursor"]) as fleet:
        assert take(one, 2) == take(fleet, 2) == [("Prediction", 2), ("Prediction", 3)]


def test_deletion_ends_a_batterys_stream_and_is_news_to_the_fleet(client, battery):
    with client.subscribe(battery) as one, client.subscribe_fleet() as fleet:
        assert one.receive(30).battery == battery
        client.delete(battery)
        with pytest.raises(pc.NotFoundError):
            take(one, 1)
        assert pc.Deleted(battery=battery) in iter(lambda: fleet.receive(30), None)


def test_a_subscription_is_read_only_while_open(client, battery):
    with pytest.raises(pc.InvalidRequestError, match="with"):
        next(client.subscribe(battery))


def test_an_alert_cut_off_from_its_prediction_still_arrives():
    common = {"battery": "b", "run": 1, "time_s": 0}
    prediction = {"type": "prediction", "status": "ok", "method": "form", "confidence": 0.9, **common}
    alert = {"type": "alert", "code": "reserve", "active": True, "message": "m", **common}
    history = [prediction | {"sequence": 1}, alert | {"sequence": 1}, prediction | {"sequence": 2}]
    lengths = iter([1, 2, 3])

    def drop_early(socket):
        after = int(socket.request.path.partition("after=")[2])
        for message in [{"type": "invented_later"}, *(m for m in history[: next(lengths)] if m["sequence"] > after)]:
            socket.send(json.dumps(message))
        socket.close(1013)

    battery = {"id": "b", "run": 1, "samples": 0, "config": {}, "pending_predictions": 0, "cutoff_v": 3}
    with serve(drop_early, "127.0.0.1", 0) as flaky:
        threading.Thread(target=flaky.serve_forever, daemon=True).start()
        http = httpx.MockTransport(lambda request: httpx.Response(200, json=battery))
        url = f"http://127.0.0.1:{flaky.socket.getsockname()[1]}"
        with Client(url, transport=http) as client, client.subscribe("b") as events:
            assert take(events, 3) == [("Prediction", 1), ("Alert", 1), ("Prediction", 2)]
