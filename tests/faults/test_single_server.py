"""One server on SQLite, as it is by default."""

import itertools
import json
import resource
import signal
import socket
import threading
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from tests.api.wire import Remote, refused
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.faults.calm import STREAM, assert_as_in_a_calm_run, assert_saw_each_once
from tests.faults.saboteur import Saboteur
from tests.live import Server, until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saboteur(tmp_path_factory):
    return Saboteur(tmp_path_factory.mktemp("saboteur"))


@pytest.fixture(scope="module")
def server(tmp_path_factory, saboteur):
    # A lease this long would fail the tests if a restart had to wait for it.
    with Server(tmp_path_factory.mktemp("single") / "a.db", "--lease-s", 600, **saboteur.options) as running:
        yield running


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits another process's files")
def test_a_full_disk_gives_503_and_is_not_ready_until_there_is_room(server):
    battery = Remote(server, "full").create(CONFIG)
    battery.send(STREAM[:61], wait=True)
    soft, hard = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, hard))
    refused(battery.request("POST", "/telemetry", STREAM[61:]), 503, "unavailable")
    assert not server.is_ready() and not server.is_ready()
    assert battery.get()["samples"] == 61
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (soft, hard))
    assert server.is_ready()
    assert battery.send(STREAM[61:])["accepted"] == 60
    assert_as_in_a_calm_run(battery)


def test_a_restart_after_sigkill_resumes_each_filter_and_each_due_prediction(server, saboteur):
    batteries = [Remote(server, f"killed-{index}").create(CONFIG) for index in range(6)]
    acknowledged = dict.fromkeys(batteries, 0)

    def stream(battery):
        with suppress(httpx.TransportError):
            for sample in STREAM:
                acknowledged[battery] += battery.send(sample)["accepted"]

    saboteur.arm("predict", "SIGKILL")
    senders = [threading.Thread(target=stream, args=[battery]) for battery in batteries]
    for sender in senders:
        sender.start()
    assert server.process.wait(30) == -signal.SIGKILL
    for sender in senders:
        sender.join()
    assert max(acknowledged.values()) >= 30 and min(acknowledged.values()) < len(STREAM)

    server.start()
    for battery, count in acknowledged.items():
        assert battery.get()["samples"] in (count, count + 1)
        assert numbers_of(battery.predictions()) == predicted_offline(
            CONFIG, STREAM[: max(1, battery.get()["samples"])]
        )
        with battery.stream("?after=0") as subscriber:
            battery.send(STREAM[count:])
            assert_saw_each_once(subscriber, battery)
        assert_as_in_a_calm_run(battery)


def test_while_it_compiles_it_is_alive_but_not_ready_and_can_be_stopped(tmp_path):
    with ExitStack() as stack:
        cold = stack.push(Server(tmp_path / "a.db", env={"NUMBA_CACHE_DIR": str(tmp_path)}))
        cold.launch()
        until(lambda: "Serving" in cold.log)
        assert cold.http.get("/healthz").is_success
        refused(cold.http.get("/readyz"), 503, "starting")
        cold.process.terminate()
        assert cold.process.wait(30) == 0


def test_a_crash_in_machine_code_leaves_tracebacks_in_the_log(server):
    if hasattr(resource, "prlimit"):
        resource.prlimit(server.process.pid, resource.RLIMIT_CORE, (0, 0))
    server.process.send_signal(signal.SIGABRT)
    assert server.process.wait(30) == -signal.SIGABRT
    assert "Fatal Python error: Aborted" in server.log and "in _repeat" in server.log
    server.start()


def test_sigterm_finishes_the_request_under_way_and_exits(server):
    battery, body = Remote(server, "drained").create(CONFIG), json.dumps(STREAM).encode()
    head = f"POST {battery.path}/telemetry?wait=true HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n"
    with socket.create_connection(("127.0.0.1", server.port)) as sender, battery.stream() as subscriber:
        sender.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
        assert sender.recv(100).startswith(b"HTTP/1.1 100")
        server.process.terminate()
        assert subscriber.close_code() == 1012
        until(lambda: not server.is_ready())
        sender.sendall(body)
        with sender.makefile("rb") as reply:
            published = json.loads(reply.read().partition(b"\r\n\r\n")[2])["predictions"]
    assert numbers_of(published) == predicted_offline(CONFIG, STREAM)
    assert server.process.wait(30) == 0
    server.start()
    assert_as_in_a_calm_run(battery)


def test_a_busy_server_starts_a_helper_that_predicts_the_same_and_ends_with_it(tmp_path):
    stream = discharge(10_000, step_s=1.0, current_a=0.2)
    with Server(tmp_path / "a.db", "--helpers", 1) as server:
        own, numbers, batteries = psutil.Process(server.process.pid), itertools.count(), []

        def send_another():
            batteries.append(Remote(server, f"b{next(numbers)}").create(CONFIG))
            return batteries[-1].send(stream, wait=True)["predictions"]

        def helpers_that_publish():
            send_another()
            # Starting writes next to nothing, and each batch's predictions take some hundred kB.
            return [child for child in own.children() if child.io_counters().write_chars > 500_000]

        (helper,) = until(helpers_that_publish, 120)
        assert numbers_of(send_another()) == predicted_offline(CONFIG, stream)
        counted = f'prognoser_predictions_total{{status="ok"}} {99.0 * len(batteries)}'
        until(lambda: counted in server.http.get("/metrics").text)
        server.process.terminate()
        assert server.process.wait(30) == 0
        assert not helper.is_running()
