"""What a simulator or an operator asks for beyond telemetry, through the client and a real server."""

import re

import pytest

from prognoser_client import Alert, ConflictError, InvalidRequestError, Prediction
from tests.discharges import CONFIG, discharge

STREAM = discharge(41)


def next_of(events, kind):
    while not isinstance(event := events.receive(30), kind):
        assert event is not None
    return event


def test_a_copy_and_a_reset_give_the_first_bounds_again_and_subscribers_stay(client, battery):
    first = client.send(battery.id, STREAM, wait=True).predictions
    copy = client.copy(battery.id, f"{battery.id}.copy", at_time_s=205)
    assert (copy.is_copy, copy.time_s, copy.prediction.quantiles) == (True, 200, first[1].quantiles)
    assert client.send(copy.id, STREAM, wait=True).predictions[-1].quantiles == first[-1].quantiles
    with pytest.raises(ConflictError):
        client.copy(battery.id, copy.id)
    with client.subscribe(battery.id) as events:
        assert client.reset(battery.id).samples == 0
        client.send(battery.id, STREAM)
        again = next_of(events, Prediction)
    assert (again.run, again.sequence, again.quantiles) == (2, 5, first[0].quantiles)


def test_silence_reaches_a_subscriber_and_a_run_can_be_said_to_have_given_out(client, create):
    name = create(alerts={"silent_s": 0.1}).id
    with client.subscribe(name) as events:
        client.send(name, STREAM)
        raised = next_of(events, Alert)
        assert client.battery(name).alerts == (raised,)
        client.start_run(name, gave_out=True)
        assert (raised.code, raised.active, next_of(events, Alert).active) == ("silent", True, False)
    [run] = client.runs(name)
    assert run.gave_out and not client.mark_gave_out(run.id, False).gave_out


def test_a_model_changes_under_way_only_as_a_correction(client, battery):
    client.send(battery.id, STREAM)
    with pytest.raises(ConflictError, match="correct=true"):
        client.configure(battery.id, CONFIG | {"parallel": 2})
    corrected = client.configure(battery.id, CONFIG | {"parallel": 2}, correct=True)
    assert (corrected.samples, corrected.time_s, corrected.config_waits_for_next_run) == (41, 400, False)


def test_the_fleets_active_alerts_are_listed_and_counted(server, client, create, monkeypatch):
    def gauge():
        return float(re.search(r'prognoser_active_alerts\{code="reserve"} (.*)', server.http.get("/metrics").text)[1])

    monkeypatch.setattr("prognoser_client.client.PAGE", 2)
    before, names = gauge(), [create(alerts={"reserve_s": 1e6}).id for _ in range(4)]
    for name in names:
        client.send(name, STREAM, wait=True)
    client.start_run(names.pop())
    listed = [alert for alert in client.active_alerts() if alert.battery in names]
    assert listed == [alert for name in sorted(names) for alert in client.battery(name).alerts]
    assert len(listed) == gauge() - before == 3


def test_a_group_is_imported_once_and_only_from_an_export(client):
    client.configure_group("moving", CONFIG)
    exported = client.export_group("moving")
    assert client.import_group("moved", exported) == client.import_group("moved", exported)
    assert client.group("moved").config == client.group("moving").config | {"group": "moved"}
    with pytest.raises(ConflictError):
        client.import_group("moving", exported)
    with pytest.raises(InvalidRequestError, match="format_version"):
        client.import_group("newer", exported | {"format_version": 2})
