"""Both clients against a real service."""

import asyncio
import inspect
import math
import pickle
from dataclasses import fields

import httpx
import numpy as np
import pytest

import prognoser_client as pc
from prognoser.battery import results
from prognoser.prognosis import WhatIf
from prognoser_client import AsyncClient, Client, bodies
from prognoser_client import client as routes
from tests.clients.cell import CONFIG, END_S, samples
from tests.live import free_port


def test_lock_step_brings_bounds_around_the_true_end(client, battery):
    receipt = client.send(battery, samples(0, 1001), wait=True)
    assert (receipt.accepted, receipt.duplicates, receipt.late) == (1001, 0, 0)
    assert [prediction.time_s for prediction in receipt.predictions] == list(range(100, 1001, 100))
    last = receipt.predictions[-1]
    assert last.rul_lower_s < END_S - 1000 < last.rul_upper_s
    assert last.quantiles[1].rul_s == last.rul_median_s
    assert client.battery(battery).prediction == last
    assert client.predictions(battery, after=8) == list(receipt.predictions[8:])


def test_the_async_client_gives_the_same_answers(server, client, battery):
    async def run():
        async with AsyncClient(server.url) as other:
            await other.configure("async", CONFIG)
            async with other.subscribe("async") as events:
                receipt = await other.send("async", samples(0, 101), wait=True)
                async for event in events:
                    if isinstance(event, pc.Prediction):
                        assert event == receipt.predictions[0]
                        break
                while await events.receive(0.05):
                    pass
        # As in a notebook, where the blocking client is used while a loop runs.
        return event, client.send(battery, samples(0, 101), wait=True).predictions[0]

    theirs, ours = asyncio.run(run())
    assert theirs.quantiles == ours.quantiles


def test_both_clients_have_the_same_methods():
    def methods(kind):
        return {name: inspect.signature(f).parameters for name, f in inspect.getmembers(kind) if name[0] != "_"}

    assert methods(Client) == methods(AsyncClient)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(pc.Battery, results.Status), (pc.Cell, results.CellStatus)]
    + [(getattr(pc, name), getattr(results, name)) for name in ("Prediction", "Forecast", "Health", "Chance")]
    + [(pc.Bounds, results.Bounds), (pc.Cost, results.Cost)],
)
def test_replies_name_every_field_of_the_service(ours, theirs):
    assert {field.name for field in fields(ours)} >= theirs.model_fields.keys()


def test_a_what_if_can_ask_all_that_the_service_takes():
    assert inspect.signature(Client.what_if).parameters.keys() >= WhatIf.model_fields.keys()


def test_questions_about_the_future(client, battery):
    client.send(battery, samples(0, 600))
    left_s = END_S - 599
    assert client.what_if(battery).rul_median_s == pytest.approx(left_s, rel=0.03)
    gentle = {"kind": "constant", "power_w": 5.0}
    assert client.what_if(battery, load=gentle, prediction={"method": "fosm"}).rul_median_s > 2 * left_s
    assert client.chance_below(battery, 0.5 * left_s).probability < 0.01
    assert client.chance_below(battery, 1.5 * left_s).probability > 0.99
    forecast = client.forecast(battery, points=10)
    assert forecast.voltage_v.median[0] > forecast.voltage_v.median[-1] >= forecast.cutoff_v - 1e-6
    assert client.predict({**CONFIG, "initial_soc": 1.0}).rul_median_s == pytest.approx(END_S, rel=0.01)
    client.set_load(battery, gentle)
    assert client.battery(battery).config["load"]["power_w"] == 5
    assert "rover-cell" in [model.name for model in client.models()]


def test_long_input_is_batched_and_long_output_is_paged(client, battery, monkeypatch):
    monkeypatch.setattr(bodies, "BATCH_SAMPLES", 70)
    monkeypatch.setattr(routes, "PAGE", 2)
    receipt = client.send(battery, iter(samples(0, 501)), wait=True)
    assert (receipt.accepted, len(receipt.predictions)) == (501, 5)
    assert client.predictions(battery) == list(receipt.predictions)
    assert [sample["time_s"] for sample in client.telemetry(battery, from_s=68, to_s=72)] == [68, 69, 70, 71, 72]
    for name in "abc":
        client.configure(f"page-{name}", CONFIG)
    assert [row.id for row in client.batteries() if row.id.startswith("page-")] == ["page-a", "page-b", "page-c"]


def test_a_refused_batch_says_what_is_stored(client, battery, monkeypatch):
    monkeypatch.setattr(bodies, "BATCH_SAMPLES", 10)
    with pytest.raises(pc.InvalidRequestError, match="voltage_v") as caught:
        client.send(battery, [*samples(0, 25), {"time_s": 25, "voltage_v": math.inf}])
    assert "first 20 samples are stored" in caught.value.__notes__[0]
    assert client.battery(battery).samples == 20


def test_numpy_values_and_nan(client, battery):
    client.send(battery, {"time_s": np.int64(1), "voltage_v": np.float32("nan"), "current_a": np.float32(2)})
    assert client.send_fleet([{"battery": battery, "time_s": 2, "cell_voltages_v": np.array([4.0])}]).accepted == 1
    first, second = client.telemetry(battery)
    assert (first.get("voltage_v"), first["current_a"], second["cell_voltages_v"]) == (None, 2, [4])


def test_each_refusal_has_its_error(client, battery):
    with pytest.raises(pc.NotFoundError):
        client.delete("absent")
    with pytest.raises(pc.InvalidRequestError, match="series") as caught:
        client.configure("bad", {**CONFIG, "series": 0})
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.status, copy.details[0]["field"]) == (422, "series")
    client.send(battery, samples(0, 2))
    with pytest.raises(pc.ConflictError):
        client.configure(battery, {"model": "uav-pack"})


@pytest.mark.parametrize("name", ["", "..", "{}/runs", "{}?x", "{}#", "{} "])
def test_an_odd_id_reaches_no_other_battery(client, battery, name):
    with pytest.raises((pc.InvalidRequestError, pc.NotFoundError)):
        client.delete(name.format(battery))
    assert client.battery(battery).run == 1


class LosesFirstReplies(httpx.HTTPTransport):
    """Each write reaches the service twice, since its first reply never comes back."""

    lose = False

    def handle_request(self, request):
        response = super().handle_request(request)
        self.lose = request.method != "GET" and not self.lose
        if self.lose:
            response.close()
            raise httpx.ReadError("lost")
        return response


def test_a_retry_does_nothing_twice(server, battery):
    with Client(server.url, transport=LosesFirstReplies()) as client:
        receipt = client.send(battery, samples(0, 101), wait=True)
        assert (receipt.duplicates, len(receipt.predictions), client.battery(battery).samples) == (101, 1, 101)
        assert client.start_run(battery) == client.battery(battery).run == 2
        assert client.predictions(battery, run=1) == list(receipt.predictions)
        client.delete(battery)
        assert battery not in [row.id for row in client.batteries()]


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_ignores_proxy_variables(server, battery, monkeypatch, host):
    for name in ("http_proxy", "https_proxy", "all_proxy", "HTTP_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    url = f"http://{host}:{server.port}/"

    async def connects():
        async with AsyncClient(url, retry_for_s=0) as client, client.subscribe(battery) as events:
            return events.connected

    with Client(url, retry_for_s=0) as client, client.subscribe(battery) as events:
        assert events.connected
    assert asyncio.run(connects())
