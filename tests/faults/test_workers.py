"""A server with no worker of its own, and two worker processes."""

import signal
import sys
from pathlib import Path

import pytest

from prognoser_client import Client
from tests.api.wire import Remote, codes
from tests.databases import KINDS, new_database
from tests.discharges import CONFIG, numbers_of, predicted_offline
from tests.faults.calm import STREAM, assert_as_in_a_calm_run, assert_saw_each_once
from tests.faults.saboteur import Saboteur
from tests.live import Server, Worker, together, until
from tests.seasons import GROUP, flight, learned_offline

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saboteur(tmp_path_factory):
    return Saboteur(tmp_path_factory.mktemp("saboteur"))


@pytest.fixture(scope="module", params=KINDS)
def cluster(request, saboteur, tmp_path_factory):
    """They start at the same moment on an empty database, so they also race to migrate it."""
    database = new_database(request.param, tmp_path_factory.mktemp("workers"))
    workers = [Worker(database, "--lease-s", 0.5, **saboteur.options) for _ in range(2)]
    with together(Server(database, "--no-worker"), *workers) as processes:
        yield processes


@pytest.fixture
def processes(cluster):
    """Those that an earlier test ended are started again."""
    for each in cluster:
        if each.process.poll() is not None:
            each.start()
    return cluster


def test_a_prediction_that_raises_is_reported_and_holds_up_nothing(processes, saboteur):
    server, *workers = processes
    battery = Remote(server, "raising").create(CONFIG)
    saboteur.arm("predict", "raise")
    published, calm = numbers_of(battery.send(STREAM, wait=True)["predictions"]), predicted_offline(CONFIG, STREAM)
    failed = published.pop(2)
    assert (failed["time_s"], failed["status"], failed["rul_lower_s"]) == (300, "unknown", None)
    assert "prediction_failed" in codes(failed)
    assert published == calm[:2] + calm[3:]
    log = saboteur.victim(workers)[0].log
    assert "ArithmeticError: sabotage" in log and '"battery": "raising", "sequence": 3' in log


def test_a_frozen_worker_is_overtaken_and_publishes_nothing_when_it_thaws(processes, saboteur):
    server, *workers = processes
    battery = Remote(server, "frozen").create(CONFIG)
    saboteur.arm("predict", "SIGSTOP")
    with battery.stream() as subscriber:
        battery.send(STREAM[:61])
        frozen, _ = saboteur.victim(workers)
        assert len(battery.predictions()) == 6
        # It finishes the claim that it holds before it leaves, so what follows comes after its try at publishing.
        frozen.process.send_signal(signal.SIGCONT)
        frozen.process.terminate()
        assert frozen.process.wait(30) == 0
        battery.send(STREAM[61:])
        assert_saw_each_once(subscriber, battery)
    assert_as_in_a_calm_run(battery)


def test_a_worker_killed_in_mid_prediction_loses_nothing(processes, saboteur):
    server, *workers = processes
    battery = Remote(server, "killed").create(CONFIG)
    saboteur.arm("predict", "SIGKILL")
    with battery.stream() as subscriber:
        battery.send(STREAM)
        assert saboteur.victim(workers)[0].process.wait(30) == -signal.SIGKILL
        assert_saw_each_once(subscriber, battery)
    assert_as_in_a_calm_run(battery)


def children_of(process):
    threads = Path(f"/proc/{process.process.pid}/task").iterdir()
    return [int(pid) for thread in threads for pid in (thread / "children").read_text().split()]


def has_ended(pid):
    """A process whose parent is gone may stay a zombie where nothing collects it."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGCONT], ids=["killed", "thawed"])
def test_a_worker_that_stops_just_after_learning_is_overtaken_and_nothing_is_learned_twice(processes, saboteur, fate):
    server, *workers = processes
    with Client(server.url) as client:
        group = client.configure_group(fate.name, GROUP).name
        client.configure(group, {"group": group})
        saboteur.arm("commit", "SIGSTOP")
        for number in (1, 2, 3):
            client.send(group, flight(number))
            client.start_run(group)
        frozen, _ = saboteur.victim(workers)
        [learner] = children_of(frozen)
        client.wait_for_learning(group)
        frozen.process.send_signal(fate)
        frozen.process.terminate()
        frozen.process.wait(30)
        until(lambda: has_ended(learner))
        assert [run.learned_in for run in client.runs(group)] == [1, 2, 3] and client.group(group).revision == 3
        assert client.group_model(group, battery=group) == learned_offline(1, 2, 3).model_dump(
            mode="json", exclude_none=True
        )
