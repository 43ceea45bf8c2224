"""What an operator's tools ask of the service, through the Python client."""

import pytest

from prognoser_client import Client, InvalidRequestError
from tests.discharges import discharge


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


def test_an_acknowledgement_reaches_subscribers_and_leaves_the_alert_active(client, create):
    battery = create(alerts={"reserve_s": 1e6})
    battery.send(discharge(11), wait=True)
    [alert] = client.battery(battery.id).alerts
    with battery.stream() as stream:
        assert stream.next("state")["acknowledged_sequence"] == 0
        assert client.acknowledge(alert).alerts == (alert,)
        assert stream.next("state", acknowledged_sequence=alert.sequence)["phase"] == "discharging"
    assert client.may_write()


def test_a_ready_battery_has_the_endurance_of_its_stated_load(client, create):
    battery = create(load={"kind": "constant", "current_a": 1.0})
    battery.send({"time_s": 0, "voltage_v": 4.15, "current_a": 0})
    ready = client.battery(battery.id)
    assert (ready.phase, ready.prediction) == ("ready", None)
    assert client.endurance(battery.id).rul_median_s == pytest.approx(3600 * ready.rated_capacity_ah, rel=0.15)
    assert [pack.capacity_ah for pack in client.packs() if pack.id == battery.id] == [None]


def test_a_log_is_previewed_with_no_group(client):
    rows = "".join(f"{10 * k},{16.4 - 0.02 * k:.2f},18\n" for k in range(101))
    [shown] = client.preview_log(f"time_s,voltage_v,current_a\n{rows}".encode()).discharges
    assert (shown.duration_s, shown.charge_ah, shown.lowest_v) == pytest.approx((1000, 5.0, 14.4))
    assert shown.highest_v == pytest.approx(16.4, abs=0.03)
    with pytest.raises(InvalidRequestError):
        client.preview_log(b"no log at all")
