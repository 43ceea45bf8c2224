"""The `prognoser-mavlink` command, between a stand-in autopilot on each kind of link and a real service."""

import math
import re
from contextlib import closing

import pytest

from tests.clients.autopilot import Copter, Flying, SerialEnd, TcpEnd, UdpEnd
from tests.clients.cell import CONFIG, END_S, samples
from tests.clients.flights import BRIDGE
from tests.live import Process, until

HARMLESS = {"HEARTBEAT", "COMMAND_LONG", "PARAM_REQUEST_READ", "REQUEST_DATA_STREAM", "NAMED_VALUE_FLOAT", "STATUSTEXT"}
HARMLESS |= {"MISSION_REQUEST_LIST"}


class Bridge(Process):
    def __init__(self, source, server, battery, *flags):
        super().__init__(source, "--url", server.url, "--battery", battery, *flags, program=BRIDGE)

    def is_ready(self):
        return "Listening" in self.log

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)


def voltages(sent):
    return [round(sample["voltage_v"], 3) for sample in sent]


def is_known(value):
    return value is not None and not math.isnan(value)


@pytest.mark.parametrize(
    "kind", ["udpin", *(pytest.param(k, marks=pytest.mark.slow) for k in ("udpout", "tcp", "serial"))]
)
def test_two_flights_with_a_reboot_between(server, client, battery, tmp_path, kind):
    client.configure(battery, CONFIG | {"alerts": {"reserve_s": 5000}})
    end = SerialEnd(tmp_path / "usb-autopilot") if kind == "serial" else TcpEnd() if kind == "tcp" else UdpEnd()
    source = "udpin:127.0.0.1:0" if kind == "udpin" else end.source
    copter = Copter(fly_to=111)
    with closing(end), Bridge(source, server, battery, "--send-time-remaining") as bridge:
        if kind == "udpin":
            end.bridge = "127.0.0.1", int(re.search(r"127.0.0.1:(\d+)", bridge.log)[1])
        with Flying(end, copter) as first:
            until(lambda: client.battery(battery).samples == 111 and is_known(first.newest("RUL_LO")))
            until(lambda: any("Battery alert: reserve" in getattr(message, "text", "") for message in first.heard))
        lower_s = client.battery(battery).prediction.rul_lower_s
        assert 0.7 * END_S < lower_s + 100 < END_S
        assert lower_s - 60 < first.newest("RUL_LO") <= lower_s
        assert first.newest("RUL_LO") < first.newest("RUL_MED") < first.newest("RUL_HI")

        end.unplug()
        copter.reboot(fly_to=10, boot_s=3)
        with Flying(end, copter) as second:
            until(lambda: client.battery(battery).run == 2 and client.battery(battery).samples == 9)
            until(lambda: second.newest("RUL_LO") is not None and math.isnan(second.newest("RUL_LO")))
        assert bridge.stop() == 0

    # Every reading came whole, at its time, and none of the gimbal's.
    flown = client.telemetry(battery, run=1)
    assert ([s["time_s"] for s in flown], voltages(flown)) == (list(range(20, 131)), voltages(samples(0, 111)))
    assert [s["time_s"] for s in client.telemetry(battery, run=2)] == list(range(4, 13))
    assert {message.get_type() for message in first.heard + second.heard} <= HARMLESS
    assert {(m.get_srcSystem(), m.get_srcComponent()) for m in first.heard + second.heard} == {(1, 191), (249, 191)}


@pytest.mark.slow
def test_several_vehicles_on_one_link_of_which_one_is_old_and_one_refused(server, client, battery):
    client.configure(f"{battery}-3", CONFIG | {"series": 4})
    client.send(f"{battery}-3", {"time_s": 0, "voltage_v": 16})
    copters = Copter(1, fly_to=25), Copter(2, fly_to=35, old=True, boot_s=900), Copter(3, fly_to=25)
    flags = "--model", "rover-cell", "--series", 1, "--send-time-remaining"
    with closing(UdpEnd()) as end, Bridge(end.source, server, battery + "-{system}", *flags) as bridge:
        with Flying(end, *copters) as flying:
            until(lambda: is_known(flying.newest("RUL_LO", 1)) and is_known(flying.newest("RUL_LO", 2)))
            until(lambda: client.battery(f"{battery}-2").samples == 35)
        assert bridge.stop() == 1
        assert f"{battery}-2: at    910 s: time left" in bridge.log
        assert "system 3 is no longer sent to the service" in bridge.log
    assert voltages(client.telemetry(f"{battery}-1")) == voltages(samples(0, 25))
    assert voltages(client.telemetry(f"{battery}-2")) == voltages(samples(0, 35))
    assert math.isnan(flying.newest("RUL_LO", 3))


@pytest.mark.slow
def test_the_bridge_outlasts_the_service(server, client, battery):
    copter = Copter(fly_to=50)
    with closing(UdpEnd()) as end, Bridge(end.source, server, battery, "--send-time-remaining"):
        server.kill()
        try:
            with Flying(end, copter) as flying:
                until(lambda: copter.flown == 50)
                heard = len(flying.heard)
                until(lambda: len(flying.heard) > heard)
            assert math.isnan(flying.newest("RUL_LO"))
        finally:
            server.start()
        until(lambda: client.battery(battery).samples == 50)
