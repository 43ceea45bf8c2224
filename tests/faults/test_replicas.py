"""Two replicas on PostgreSQL."""

import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.api.wire import Remote, Stream, ok, refused
from tests.databases import crashed_postgres, fail_writes, new_database
from tests.discharges import CONFIG
from tests.faults.calm import STREAM, assert_as_in_a_calm_run, assert_saw_each_once
from tests.faults.saboteur import Saboteur
from tests.live import Server, together, until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saboteur(tmp_path_factory):
    return Saboteur(tmp_path_factory.mktemp("saboteur"))


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return new_database("postgresql", tmp_path_factory.mktemp("replicas"))


@pytest.fixture(scope="module")
def replicas(database, saboteur):
    with together(*(Server(database, "--lease-s", 0.5, **saboteur.options) for _ in range(2))) as servers:
        yield servers


def through_each(replicas, name):
    """One new battery, as each replica shows it."""
    return Remote(replicas[0], name).create(CONFIG), Remote(replicas[1], name)


def test_any_replica_takes_any_sample_and_every_subscriber_sees_every_prediction(replicas):
    views = through_each(replicas, "shared")
    with views[0].stream() as one, views[1].stream() as other, Stream(replicas[1], "/v1/stream") as fleet:
        for index, sample in enumerate(STREAM):
            assert views[index % 2].send(sample)["accepted"] == 1
        for subscriber in (one, other, fleet):
            assert_saw_each_once(subscriber, views[0])
    assert_as_in_a_calm_run(views[1])


def test_a_config_changed_on_one_replica_holds_on_the_other(replicas):
    one, other = through_each(replicas, "changed")
    other.send(STREAM[:5])
    ok(one.request("PUT", body=CONFIG | {"prediction": {"confidence": 0.5}}))
    assert other.send(STREAM[5:11], wait=True)["predictions"][0]["confidence"] == 0.5


def test_a_database_restart_gives_503_and_then_recovery_with_no_help(replicas):
    one, other = through_each(replicas, "restarted")
    with other.stream() as subscriber:
        one.send(STREAM[:61])
        with crashed_postgres():
            reply = one.request("POST", "/telemetry", STREAM[61:])
            assert refused(reply, 503, "unavailable") and reply.headers["retry-after"]
            assert subscriber.ask(STREAM[61:])["code"] == "unavailable"
            for server in replicas:
                refused(server.http.get("/readyz"), 503, "unavailable")
                assert server.http.get("/healthz").is_success and server.http.get("/metrics").is_success
        until(lambda: all(server.is_ready() for server in replicas))
        assert one.send(STREAM) == {"accepted": 60, "duplicates": 61, "late": 0}
        assert_saw_each_once(subscriber, one)
    assert_as_in_a_calm_run(other)


def test_a_failed_write_is_not_acknowledged(replicas, database):
    battery, _ = through_each(replicas, "unwritable")
    battery.send(STREAM[:61], wait=True)
    mend = fail_writes(database, "snapshots")
    refused(battery.request("POST", "/telemetry", STREAM[61:]), 503, "unavailable")
    mend()
    assert battery.send(STREAM[61:])["accepted"] == 60
    assert_as_in_a_calm_run(battery)


def test_a_replica_frozen_inside_a_transaction_loses_its_hold_on_the_battery(replicas, saboteur):
    frozen, healthy = through_each(replicas, "held")
    bystander = Remote(replicas[1], "bystander").create(CONFIG)
    frozen.send(STREAM[:31], wait=True)
    saboteur.arm("_run_loop", "SIGSTOP")
    with ThreadPoolExecutor() as threads:
        try:
            stuck = threads.submit(frozen.request, "POST", "/telemetry", STREAM[31:61])
            saboteur.victim(replicas)
            retry = threads.submit(healthy.send, STREAM[31:])
            assert len(bystander.send(STREAM, wait=True)["predictions"]) == 12 and not retry.done()
            assert retry.result()["accepted"] == 90
        finally:
            replicas[0].process.send_signal(signal.SIGCONT)
        refused(stuck.result(), 503, "unavailable")
    assert_as_in_a_calm_run(frozen)


def test_a_replica_killed_in_mid_stream_loses_nothing_acknowledged(replicas, saboteur):
    doomed, survivor = through_each(replicas, "killed")
    saboteur.arm("_run_loop", "SIGKILL")
    acknowledged = 0
    with survivor.stream() as subscriber:
        with pytest.raises(httpx.TransportError):
            for sample in STREAM:
                acknowledged += doomed.send(sample)["accepted"]
        assert acknowledged == 31
        assert survivor.send(STREAM) == {"accepted": 90, "duplicates": 31, "late": 0}
        assert_saw_each_once(subscriber, survivor)
    assert_as_in_a_calm_run(survivor)
    replicas[0].start()
    assert_as_in_a_calm_run(doomed)
