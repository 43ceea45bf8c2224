"""A server with small limits and no worker."""

import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from prognoser.api.web import limits
from tests.api.wire import Remote, Stream, ok, refused
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import Server, Worker, free_port, until

STREAM = discharge(61)
WIDE = b"{" + b",".join(b'"%c":0' % letter for letter in range(97, 123)) + b"}"


def metrics(text):
    families = text_string_to_metric_families(text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return tmp_path_factory.mktemp("limits") / "a.db"


@pytest.fixture(scope="module")
def small(database):
    with Server(database, "--no-worker", "--max-backlog", 30, env={"PROGNOSER_MAX_WEBSOCKETS": "2"}) as server:
        yield server


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "body",
    [
        lambda: b"[" + b"{}," * 5_000_000 + b"{}]",
        lambda: b"[" * 16_000_000,
        lambda: b"[" + b"0.5," * 4_000_000 + b"0]",
        lambda: b"{" + b",".join(b'"%x":0' % key for key in range(1_350_000)) + b"}",
        lambda: b'{"model":"rover-cell","load":{"kind":"segments","segments":[' + b",".join([WIDE] * 50_000) + b"]}}",
        lambda: b'[{"time_s":0,"cell_voltages_v":[' + b"4," * 511 + b"4]}" + b',{"time_s":1}' * 99_000 + b"]",
    ],
    ids=["objects", "nesting", "numbers", "fields", "problems", "cells"],
)
def test_a_body_that_would_swell_is_refused_in_bounded_memory(small, body):
    for path in ("/v1/batteries/nobody/telemetry", "/v1/predictions"):
        assert small.http.post(path, content=body()).status_code in (413, 422)
    peak_kb = int(Path(f"/proc/{small.process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    assert peak_kb < 700_000


def test_large_bodies_share_a_budget_that_small_ones_do_not_need(small):
    battery = Remote(small, "patient").create(CONFIG)
    head = f"POST /v1/telemetry HTTP/1.1\r\nHost: x\r\nContent-Length: {limits.BODY_BYTES}\r\n\r\n".encode()

    def large():
        return battery.request("POST", "/telemetry", b"[]".ljust(2**20))

    with ExitStack() as unfinished:
        for _ in range(limits.LARGE_BODIES_BYTES // limits.BODY_BYTES):
            sender = unfinished.enter_context(socket.create_connection(("127.0.0.1", small.port)))
            sender.sendall(head + b" " * (limits.BODY_BYTES - 1))
            # Once a small request has gone round, the server has read on.
            for _ in range(20):
                battery.send([])
        assert refused(large(), 429, "busy")
        assert battery.send(STREAM[0])["accepted"] == 1
    until(lambda: large().status_code == 200)


def test_websockets_over_the_limit_are_told_to_come_back(small):
    with Stream(small, "/v1/stream") as first, Stream(small, "/v1/stream") as second:
        assert first.next()["type"] == second.next()["type"] == "hello"
        with Stream(small, "/v1/stream") as third:
            assert (third.close_code(), third.skipped[0]["code"]) == (1013, "busy")
    until(lambda: metrics(small.http.get("/metrics").text)["prognoser_websockets",] == 0)


def test_a_backlog_gives_429_until_a_worker_catches_up_and_the_metrics_show_it(small, database):
    battery, before = Remote(small, "behind").create(CONFIG), metrics(small.http.get("/metrics").text)
    battery.send(STREAM[:31] + STREAM[:2])
    reply = battery.request("POST", "/telemetry", STREAM[31:])
    assert refused(reply, 429, "backlog") and reply.headers["retry-after"] == "1"
    with battery.stream() as stream:
        assert stream.ask(STREAM[31:])["retry_after_s"] == 1
    assert (battery.get()["samples"], battery.get()["pending_predictions"]) == (31, 3)
    assert "being computed" in refused(battery.request("GET", "/predictions/latest"), 404, "no_prediction")["message"]
    grown = {name: value - before.get(name, 0) for name, value in metrics(small.http.get("/metrics").text).items()}
    assert [grown["prognoser_samples_total", outcome] for outcome in ("accepted", "duplicates", "late")] == [31, 2, 0]
    assert (grown["prognoser_rejections_total", "backlog"], grown["prognoser_backlog",]) == (2, 3)

    port = free_port()
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(battery.send, STREAM[:31], wait=True)
        with Worker(database, "--metrics-port", port):
            published = waiting.result()["predictions"] + battery.send(STREAM[31:], wait=True)["predictions"]
            assert numbers_of(published) == predicted_offline(CONFIG, STREAM)

            def counted(name):
                return metrics(small.http.get(f"http://127.0.0.1:{port}/metrics").text).get(name)

            until(lambda: counted(("prognoser_predictions_total", "ok")) == 6)
            assert (counted(("prognoser_prediction_seconds_count",)), counted(("prognoser_backlog",))) == (6, 0)


@pytest.mark.slow
def test_a_heavy_upload_and_heavy_predictions_stall_no_other_battery(create):
    calm, plain_python = create(), create(estimator="filterpy", prediction={"every_s": 1e6})
    sampled = create(prediction={"method": "monte_carlo", "samples": 200_000})
    sampled.send(discharge(1001))
    with ThreadPoolExecutor() as threads:
        upload = threads.submit(plain_python.send, discharge(1500, step_s=1))
        for start in range(0, 60, 20):
            assert calm.send(STREAM[start : start + 21], wait=True)["predictions"]
        assert not upload.done() and sampled.get()["pending_predictions"]
        ok(sampled.request("DELETE"), 204)
        assert upload.result()["accepted"] == 1500


def test_a_log_may_be_larger_than_any_other_body_but_not_endless(server):
    ok(server.http.put("/v1/groups/large-logs", json=CONFIG), 201)
    form = {
        "data": {"padding": "x" * (limits.BODY_BYTES + 1)},
        "files": [("a", ("a.csv", b"1")), ("b", ("b.csv", b"2"))],
    }
    assert "one file" in refused(server.http.post("/v1/groups/large-logs/logs", **form), 422, "invalid")["message"]
    with closing(HTTPConnection("127.0.0.1", server.port)) as connection:
        connection.request("POST", "/v1/groups/large-logs/logs", headers={"Content-Length": limits.LOG_BYTES + 1})
        assert connection.getresponse().status == 413
