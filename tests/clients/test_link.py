"""What the client does with replies that today's healthy service does not give."""

import json
import time
from email.utils import formatdate

import httpx
import pytest

import prognoser_client as pc
from prognoser_client import Client, bodies
from prognoser_client.replies import parse

PREDICTION = {"time_s": 1200.0, "status": "ok", "method": "inverse_form", "confidence": 0.9}


def answering(*responses, **options):
    left = list(responses)
    return Client(transport=httpx.MockTransport(lambda request: left.pop(0)), **options)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    return taken


def test_retries_honour_retry_after_and_otherwise_back_off(pauses):
    refusals = [httpx.Response(429, headers={"Retry-After": "7"})]
    refusals += [httpx.Response(503, headers={"Retry-After": formatdate(time.time() + 20, usegmt=True)})]
    refusals += [httpx.Response(502, text="<html>", headers={"Retry-After": "soon"})] * 8
    with answering(*refusals, httpx.Response(200, json={"accepted": 1})) as client:
        assert client.send("b", {"time_s": 0}).accepted == 1
    assert 7 <= pauses[0] < 7.1
    assert 10 < pauses[1] < 20.2
    assert pauses[2] < pauses[4] < pauses[-1] <= 3


def test_a_wait_longer_than_the_budget_is_the_callers_to_make(pauses):
    with answering(httpx.Response(429, headers={"Retry-After": "600"})) as client:
        with pytest.raises(pc.UnavailableError) as caught:
            client.models()
        assert (caught.value.retry_after_s, pauses) == (600, [])


@pytest.mark.parametrize(
    "response",
    [httpx.Response(200, text="<html>"), httpx.Response(200, json={}), httpx.Response(404), httpx.Response(500)],
)
def test_a_stranger_is_not_taken_for_the_service(response):
    with answering(response) as client, pytest.raises(pc.ServiceError, match="service's URL"):
        client.battery("b")


def test_fields_and_values_added_later_are_tolerated():
    warning = {"code": "new", "message": "m", "severity": 3}
    prediction = {**PREDICTION, "status": "charging", "warnings": [warning], "raw": 1, "extra": {"a": 1}}
    with answering(httpx.Response(200, json={"accepted": 1, "more": 2, "predictions": [prediction]})) as client:
        receipt = client.send("b", {"time_s": 0})
    [got] = receipt.predictions
    assert (got.status, got.rul_lower_s, got.warnings[0].code) == ("charging", None, "new")
    assert (receipt.raw["more"], got.raw["extra"]) == (2, {"a": 1})


@pytest.mark.parametrize(
    "url", ["localhost:8000", "ws://127.0.0.1", "http://", "http://[", "http://a..b", "http://u:p@127.0.0.1"]
)
def test_a_bad_url_is_named(url):
    with pytest.raises(pc.InvalidRequestError, match="URL"):
        Client(url)


def test_a_bad_key_is_never_repeated():
    with pytest.raises(pc.AccessError) as caught:
        Client(api_key="secret\nkey")
    assert "secret" not in str(caught.value)


def test_a_url_may_have_a_path():
    def echo(request):
        assert str(request.url) == "http://127.0.0.1/lab/v1/batteries/b/telemetry?wait=true"
        return httpx.Response(200, json={"accepted": 1})

    with Client("http://127.0.0.1/lab/", transport=httpx.MockTransport(echo)) as client:
        assert client.send("b", {"time_s": 0}, wait=True).accepted == 1


def test_batches_are_bounded_in_bytes_and_are_strict_json():
    wide = [{"time_s": t, "cell_voltages_v": [3.123456789] * 511 + [float("nan")]} for t in range(400)]
    texts = [text for _, text in bodies.batches(wide)]
    assert len(texts) == 3
    assert max(map(len, texts)) <= bodies.BATCH_BYTES + 2
    sent = [sample for text in texts for sample in json.loads(text)]
    assert [(s["time_s"], s["cell_voltages_v"][-1]) for s in sent] == [(t, None) for t in range(400)]


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        (
            {"rul_lower_s": 59.9, "rul_median_s": 4410.8},
            "time left 73 min 30 s, 90% bounds 0 min 59 s to beyond the horizon",
        ),
        ({"status": "unknown"}, "unknown"),
        ({"status": "depleted", "rul_lower_s": 0.0}, "depleted"),
    ],
)
def test_a_printed_prediction_never_shows_unknown_as_zero(changes, text):
    assert str(parse(pc.Prediction, PREDICTION | changes)) == f"at   1200 s: {text}"
