"""The `prognoser-mavlink` command on files and on bad arguments, with a real service."""

import subprocess

import pytest
from pymavlink import mavutil

from tests.clients.cell import END_S, samples
from tests.clients.flights import BRIDGE, Autopilot, tlog
from tests.live import environment
from tests.measured import measured


def run(server, *arguments):
    command = [*BRIDGE, "--url", server.url, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=60)


def test_a_tlog_of_two_flights(server, client, tmp_path):
    path = tmp_path / "flights.tlog"
    path.write_bytes(tlog(Autopilot().fly(samples(0, 1001)) + Autopilot(version=1).fly(samples(0, 50))))
    done = run(server, path, "--battery", "tlog", "--model", "rover-cell")
    assert done.returncode == 0, done.stderr
    predictions = client.predictions("tlog", run=1)
    assert [prediction.time_s for prediction in predictions] == list(range(30, 1021, 10))
    assert predictions[-1].rul_median_s == pytest.approx(END_S - 1000, rel=0.05)
    assert str(predictions[-1]) in done.stdout
    assert (client.battery("tlog").run, client.battery("tlog").samples) == (2, 49)


def test_a_tlog_of_two_vehicles(server, client, tmp_path):
    frames = zip(Autopilot(4).fly(samples(0, 30)), Autopilot(9).fly(samples(500, 530)), strict=True)
    (tmp_path / "pair.tlog").write_bytes(tlog(frame for pair in frames for frame in pair))
    done = run(server, tmp_path / "pair.tlog", "--battery", "pair-{system}", "--model", "rover-cell")
    assert done.returncode == 0, done.stderr
    assert [client.battery(name).time_s for name in ("pair-4", "pair-9")] == [49, 549]


@pytest.mark.slow
def test_a_group_learns_from_the_flights_of_its_vehicles(server, client, tmp_path):
    client.configure_group("copters", {"model": "rover-cell", "prediction": {"every_s": 500}})
    flight = Autopilot(4).fly(samples())
    (tmp_path / "day.tlog").write_bytes(tlog(flight + Autopilot(4).fly(samples(0, 30), boot_s=5)))
    done = run(server, tmp_path / "day.tlog", "--battery", "copter-{system}", "--group", "copters")
    assert done.returncode == 0, done.stderr
    assert client.wait_for_learning("copters").runs == 1
    member = client.battery("copter-4")
    assert (member.group, member.run, member.samples, member.config["same_pack"]) == ("copters", 2, 29, False)
    assert [ended.samples for ended in client.runs("copter-4")] == [len(samples())]


def test_a_real_flights_tlog_is_read_as_pymavlink_reads_it(server, client):
    path = measured("exports/ardupilot_flight.tlog")
    done = run(server, path, "--battery", "real", "--model", "rover-cell", "--series", "3", "--send", "current")
    assert (done.returncode, done.stderr) == (0, "")
    runs = [client.telemetry("real", run=number) for number in (1, 2)]
    assert [(round(sent[0]["time_s"]), round(sent[-1]["time_s"])) for sent in runs] == [(45, 279), (20, 816)]

    log = mavutil.mavlink_connection(str(path))
    theirs = [
        (m.voltage_battery / 1000, m.current_battery / 100)
        for m in iter(lambda: log.recv_match(type="SYS_STATUS"), None)
    ]
    log.close()
    ours = [(sample["voltage_v"], sample["current_a"]) for sent in runs for sample in sent]
    # Only the readings at the very ends of a run have no tick on one side.
    assert len(theirs) - 10 < len(ours) <= len(theirs)
    remaining = iter(theirs)
    assert all(reading in remaining for reading in ours)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["com3"], "serial:DEVICE:BAUD"),
        (["serial:no-such-port:57600"], "could not open port no-such-port"),
        (["udpin:127.0.0.1:0", "--system", "1", "--system", "2"], "{system}"),
        ([__file__, "--send-time-remaining"], "live link"),
    ],
)
def test_what_cannot_be_done_is_named(server, arguments, cause):
    done = run(server, *arguments, "--battery", "never-made")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([], "no MAVLink"),
        ([Autopilot().clock(1)], "--instance"),
        ([Autopilot().battery([4000])], "SYSTEM_TIME"),
        (Autopilot().fly(samples(0, 2)), "--model"),
    ],
)
def test_what_cannot_be_bridged_is_named(server, tmp_path, frames, cause):
    (tmp_path / "bad.tlog").write_bytes(tlog(frames))
    done = run(server, tmp_path / "bad.tlog", "--battery", "never-made")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert cause in done.stderr
