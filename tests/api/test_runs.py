"""Runs and clocks on the wire."""

import csv
import io

import pytest

from tests.api.wire import ok, refused
from tests.discharges import discharge
from tests.live import until

STREAM = discharge(41)


def test_a_retry_cannot_land_in_the_next_run(server, battery):
    named = [sample | {"battery": battery.id} for sample in STREAM]
    with battery.stream("?run=1") as stream:
        assert stream.ask(STREAM[:5])["accepted"] == battery.send(STREAM[5:10], run=1)["accepted"] == 5
        ok(battery.request("POST", "/runs"), 201)
        assert stream.ask(STREAM)["status"] == 409
    for run in (1, 3):
        assert "in run 2" in refused(battery.request("POST", "/telemetry", STREAM, run=run), 409, "conflict")["message"]
        refused(server.http.post("/v1/telemetry", json=named, params={"run": run}), 409, "conflict")
    assert ok(server.http.post("/v1/telemetry", json=named, params={"run": 2}))["accepted"] == len(STREAM)


@pytest.mark.parametrize("run", ["0", "-1", "1.5", "", "9" * 30])
def test_a_run_that_is_no_number_is_refused(battery, run):
    assert (
        refused(battery.request("POST", "/telemetry", STREAM, run=run), 422, "invalid")["details"][0]["field"] == "run"
    )
    with battery.stream(f"?run={run}") as stream:
        assert stream.close_code() == 4422


def test_a_fleet_post_names_every_unknown_battery(server, battery):
    unknown = [f"unknown-{number}" for number in range(300)]
    samples = [{"battery": name, "time_s": 0} for name in (unknown[0], battery.id, *unknown)]
    error = refused(server.http.post("/v1/telemetry", json=samples), 404, "unknown_battery")
    assert [detail["message"] for detail in error["details"]] == unknown
    assert "'unknown-1'" in error["message"] and battery.get()["samples"] == 0


@pytest.mark.parametrize("limit", [1, 3, 4, 7])
def test_paging_loses_no_sample_that_shares_a_time(battery, limit):
    sent = [{"time_s": t, "voltage_v": 4 - index / 100} for index, t in enumerate([0, 1, 1, 1, 1, 2, 3, 3, 1])]
    battery.send(sent)
    found, page = [], {"next_after_s": -1}
    while page["next_after_s"] is not None:
        page = battery.get("/telemetry", limit=limit, after_s=page["next_after_s"])
        found += page["samples"]
    assert [s["voltage_v"] for s in found] == [s["voltage_v"] for s in sorted(sent, key=lambda s: s["time_s"])]


def test_a_download_can_keep_the_order_of_arrival(battery):
    sent = STREAM + discharge(20, current_a=2.0)
    battery.send(sent)

    def voltages(**query):
        text = battery.request("GET", "/telemetry", format="csv", **query).text
        return [float(row["voltage_v"]) for row in csv.DictReader(io.StringIO(text))]

    assert voltages(order="arrival") == [sample["voltage_v"] for sample in sent]
    assert voltages() == [sample["voltage_v"] for sample in sorted(sent, key=lambda sample: sample["time_s"])]
    refused(battery.request("GET", "/telemetry", order="arrival"), 422, "invalid")


def test_any_batterys_ended_runs_are_listed_with_their_summaries(battery):
    for count in (41, 0, 21):
        battery.send(STREAM[:count])
        ok(battery.request("POST", "/runs"), 201)
    until(lambda: all(run["summary"] for run in battery.get("/runs")["runs"]))
    first = battery.get("/runs", limit=1)
    [run], [last] = first["runs"], battery.get("/runs", after=first["next"])["runs"]
    assert (run["run"], run["samples"], run["ending"], run["learning"], last["run"]) == (1, 41, "manual", None, 3)
    assert run["summary"]["charge_ah"] == pytest.approx(400 / 3600, rel=0.02)
    assert run["started_at"] <= run["ended_at"] <= last["started_at"]
    assert battery.get("/track-record")["runs_to_cutoff"] == 0


def test_a_patch_changes_only_the_fields_given(create):
    battery = create(prediction={"every_s": 50, "confidence": 0.8}, alerts={"reserve_s": 60})
    before = battery.get()["config"]
    after = ok(battery.request("PATCH", body={"prediction": {"every_s": 20}, "alerts": None}))["config"]
    alerts = before["alerts"] | {"reserve_s": None}
    assert after == before | {"prediction": before["prediction"] | {"every_s": 20}, "alerts": alerts}
    for wrong, field in (
        ({"prediction": {"evry_s": 1}}, "prediction.evry_s"),
        ({"model": None}, "model"),
        ({"alerts": {"reserve": None}}, "alerts.reserve"),
        ({"group": "a b"}, "group"),
        ([], "body"),
    ):
        assert refused(battery.request("PATCH", body=wrong), 422, "invalid")["details"][0]["field"] == field
    assert battery.get()["config"] == after
