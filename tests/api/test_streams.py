import json
import socket
from statistics import mean

import pytest

from tests.api.wire import Remote, Stream, ok
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import until
from tests.measured import measured

STREAM = discharge(41)


def without(message, *names):
    return {name: value for name, value in message.items() if name not in ("type", *names)}


def test_each_message_is_answered_in_order(battery):
    with battery.stream() as stream:
        for message in (STREAM[0], STREAM[:3], {"volts": 4}, STREAM[3:]):
            stream.socket.send(json.dumps(message))
        answers = stream.take(4, "ack", "error")
        assert [(a["type"], a.get("accepted")) for a in answers] == [
            ("ack", 1),
            ("ack", 2),
            ("error", None),
            ("ack", 38),
        ]
        assert numbers_of(stream.take(4, "prediction")) == predicted_offline(CONFIG, STREAM)


def test_what_is_sent_just_before_closing_is_stored(battery):
    with battery.stream(max_queue=None) as stream:
        for sample in STREAM:
            stream.socket.send(json.dumps(sample))
    until(lambda: battery.get()["samples"] == len(STREAM))


def test_a_subscriber_gets_new_predictions_or_resumes_after_one(battery):
    battery.send(STREAM[:31], wait=True)
    with battery.stream() as new, battery.stream("?after=1") as resumed:
        battery.send(STREAM[31:])
        assert new.next("prediction")["sequence"] == 4
        assert [without(message) for message in resumed.take(3, "prediction")] == battery.predictions()[1:]


def test_a_subscriber_follows_into_the_next_run_but_replays_only_the_current(battery):
    with battery.stream() as stream:
        assert stream.next().items() >= {"type": "state", "battery": battery.id, "run": 1, "soc": None}.items()
        battery.send(STREAM[:21])
        ok(battery.request("POST", "/runs"), 201)
        battery.send(STREAM[:11])
        assert [(each["run"], each["sequence"]) for each in stream.take(3, "prediction")] == [(1, 1), (1, 2), (2, 3)]
        assert stream.next("state", run=2, samples=11)["soc"] == battery.get()["soc"]
    with battery.stream("?after=0") as stream:
        assert stream.next("prediction")["sequence"] == 3


def test_an_alert_follows_its_prediction_once(create):
    bounds_s = [prediction["rul_lower_s"] for prediction in predicted_offline(CONFIG, discharge(201))]
    reserve_s = bounds_s[-3] + 1
    first = next(index for index, bound_s in enumerate(bounds_s, 1) if bound_s < reserve_s)
    battery = create(alerts={"reserve_s": reserve_s})
    with battery.stream() as stream:
        battery.send(discharge(201))
        messages = stream.take(21, "prediction", "alert")
    alert = messages[first]
    assert (alert["type"], alert["sequence"], alert["code"], alert["active"]) == ("alert", first, "reserve", True)
    assert battery.get("/alerts")["alerts"] == battery.get()["alerts"] == [without(alert)]


def test_deleting_a_battery_ends_its_stream(battery):
    with battery.stream() as stream:
        ok(battery.request("DELETE"), 204)
        assert stream.close_code() == 4404


def test_the_fleets_stream_resumes_from_any_cursor_with_no_gap(server, create):
    one, other = create(alerts={"reserve_s": 1e6}), create()
    one.send(STREAM[:11], wait=True)
    cursor = ok(server.http.get("/v1/batteries", params={"limit": 1}))["cursor"]
    one.send(STREAM[11:21], wait=True)
    with Stream(server, f"/v1/stream?cursor={cursor}") as stream:
        other.send(STREAM[:21], wait=True)
        ok(other.request("POST", "/runs"), 201)
        ok(one.request("POST", "/runs"), 201)
        one.send(STREAM[:11], wait=True)
        seen = stream.take(5, "prediction", "alert")
        assert "hello" not in [message["type"] for message in stream.skipped]
    assert [(each["type"], each["battery"], each["sequence"]) for each in seen] == [
        ("prediction", one.id, 2),
        ("prediction", other.id, 1),
        ("prediction", other.id, 2),
        ("prediction", one.id, 3),
        ("alert", one.id, 3),
    ]
    for index in range(4):
        with Stream(server, f"/v1/stream?cursor={seen[index]['cursor']}") as stream:
            assert stream.take(4 - index, "prediction", "alert") == seen[index + 1 :]


def test_the_fleets_stream_tells_of_batteries_that_come_change_and_go(server):
    with Stream(server, "/v1/stream") as stream:
        assert stream.next()["type"] == "hello"
        battery = Remote(server, "passing").create(CONFIG)
        assert stream.next("state", battery="passing")["samples"] == 0
        battery.send(STREAM[:5])
        assert stream.next("state", battery="passing")["time_s"] == 40
        assert stream.ask(STREAM[0])["status"] == 422
        ok(battery.request("DELETE"), 204)
        assert stream.next("deleted")["battery"] == "passing"


def test_a_foreign_cursor_starts_from_now_and_a_malformed_one_is_refused(server):
    with Stream(server, f"/v1/stream?cursor={10**15}") as stream:
        assert int(stream.next("hello")["cursor"]) < 10**15
    with Stream(server, "/v1/stream?cursor=x") as stream:
        assert (stream.close_code(), stream.skipped[0]["details"][0]["field"]) == (4422, "cursor")


def test_a_subscriber_that_stops_reading_is_dropped_holds_up_nobody_and_can_resume(server, create):
    # Many quantiles make large messages, which fill the network's buffers soon.
    battery = create(prediction={"every_s": 1, "method": "fosm", "probabilities": [k / 201 for k in range(1, 201)]})
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    narrow.connect(("127.0.0.1", server.port))
    with battery.stream(sock=narrow, max_queue=1) as slow:
        assert len(battery.send(discharge(501, step_s=1), wait=True)["predictions"]) == 500
        until(lambda: "prognoser_slow_subscribers_total 1.0" in server.http.get("/metrics").text)
        assert slow.close_code() == 1013
    seen = [message["sequence"] for message in slow.skipped if message["type"] == "prediction"]
    with battery.stream(f"?after={seen[-1]}") as resumed:
        seen += [message["sequence"] for message in resumed.take(500 - len(seen), "prediction")]
    assert seen == list(range(1, 501))


@pytest.mark.parametrize("name", ["RW9_ref01", "RW9_ref02"])
@pytest.mark.parametrize("over", ["http", "websocket"])
def test_a_measured_discharge_gives_accurate_bounds_every_100_s(battery, name, over, record_property):
    header, *lines = measured(f"nasa-rw9/{name}.csv").read_text().split()
    log = [dict(zip(header.split(","), map(float, line.split(",")), strict=True)) for line in lines]
    end_s = next(sample["time_s"] for sample in log if sample["voltage_v"] <= 3.2)
    with battery.stream() as subscriber, battery.stream(max_queue=None) as sender:
        for start in range(0, len(log), 25):
            (battery.send if over == "http" else sender.ask)(log[start : start + 25])
        published = subscriber.take(int(end_s // 100), "prediction")
    assert [each["time_s"] // 100 for each in published] == list(range(1, len(published) + 1))
    judged = [each for each in published if 0.1 <= each["time_s"] / end_s <= 0.9]
    assert {each["method"] for each in judged} == {"inverse_form"}
    accuracy = mean(1 - abs(each["rul_median_s"] / (end_s - each["time_s"]) - 1) for each in judged)
    record_property("accuracy", accuracy)
    assert accuracy >= 0.95
