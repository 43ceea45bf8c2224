"""The `prognoser-mavlink` command, between real frames and a real service."""

import math
import re
import socket
import subprocess
import sys

import pytest
from pymavlink.dialects.v20 import common

from prognoser_client.relay.uplink import Uplink
from tests.clients.cell import END_S, samples
from tests.clients.flights import Autopilot, tlog
from tests.live import Process, environment, until

COMMAND = (sys.executable, "-m", "prognoser_client.mavlink.command")


class Bridge(Process):
    def __init__(self, source, server, battery):
        super().__init__(source, "--url", server.url, "--battery", battery, "--send-time-remaining", program=COMMAND)

    def is_ready(self):
        return "Listening" in self.log


def run(server, *arguments):
    command = [*COMMAND, "--url", server.url, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=60)


@pytest.fixture
def radio():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(30)
        yield udp


def transmit(radio, frames):
    for start in range(0, len(frames), 25):
        radio.send(b"".join(frames[start : start + 25]))


def time_remaining(radio):
    while True:
        [reply] = common.MAVLink(None).parse_buffer(radio.recv(300))
        assert reply.get_type() in ("HEARTBEAT", "NAMED_VALUE_FLOAT", "STATUSTEXT")
        assert reply.get_srcSystem() != 0
        if getattr(reply, "name", None) == "RUL_LO":
            return reply.value


def test_a_live_flight_is_answered_and_a_reboot_starts_a_run(server, client, battery, radio):
    pilot = Autopilot()
    with Bridge("udpin:127.0.0.1:0", server, battery) as bridge:
        radio.connect(("127.0.0.1", int(re.search(r"127.0.0.1:(\d+)", bridge.log)[1])))
        transmit(radio, pilot.fly(samples(0, 131)))
        until(lambda: "time left" in bridge.log)
        lower_s = client.battery(battery).prediction.rul_lower_s

        def answer():
            radio.send(pilot.battery([3800], 260))
            return not math.isnan(seconds := time_remaining(radio)) and seconds

        # The prediction is from 120 s on the vehicle's clock, which now stands at 150.5 s.
        assert until(answer) == pytest.approx(lower_s - 30.5)
        assert 0.7 * END_S < lower_s + 100 < END_S

        transmit(radio, pilot.fly(samples(0, 10), boot_s=3))
        assert math.isnan(time_remaining(radio))
        bridge.process.terminate()
        assert bridge.process.wait(30) == 0
    assert [sample["time_s"] for sample in client.telemetry(battery, run=1)] == list(range(20, 151))
    assert [sample["time_s"] for sample in client.telemetry(battery, run=2)] == list(range(4, 13))


def test_the_bridge_can_call_the_vehicle_and_outlasts_the_service(server, client, battery, radio):
    with Bridge(f"udpout:127.0.0.1:{radio.getsockname()[1]}", server, battery):
        data, address = radio.recvfrom(300)
        assert common.MAVLink(None).parse_buffer(data)[0].get_type() == "HEARTBEAT"
        radio.connect(address)
        server.kill()
        try:
            transmit(radio, Autopilot().fly(samples(0, 50)))
            assert math.isnan(time_remaining(radio))
        finally:
            server.start()
        until(lambda: client.battery(battery).samples == 50)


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


@pytest.mark.parametrize(("live", "start_s", "run_number"), [(True, 60, 1), (True, 10, 2), (False, 60, 2)])
def test_a_restarted_bridge_goes_on_only_with_the_same_boot(client, battery, live, start_s, run_number):
    client.send(battery, samples(0, 50))
    uplink = Uplink(client, client.battery(battery), live=live, keep_health=False)
    uplink.send((0, sample) for sample in samples(start_s, start_s + 5))
    assert (client.battery(battery).run, uplink.report.accepted) == (run_number, 5)
