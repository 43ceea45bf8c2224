"""Predictions between the scheduled ones, faulty clocks and automatic ends, as a sender meets them."""

import csv
import io

import numpy as np
import pytest

from tests import circuit
from tests.api.wire import codes

ALERTS = {"alerts": {"reserve_s": 500}, "prediction": {"every_s": 300}}
AUTO = ALERTS | {"runs": "auto"}
STEP_S = 30


def driven(currents_a, seed=0):
    """A full `rover-cell` under these currents, one for each step."""
    columns = circuit.discharge(STEP_S * np.arange(len(currents_a)), currents_a, seed=seed)
    return [dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)]


def later(samples, by_s):
    return [sample | {"time_s": sample["time_s"] + by_s} for sample in samples]


# It passes the cut-off a few samples before its end.
FLIGHT, NEXT_FLIGHT = driven([0] + [4] * 59), driven([0] + [4] * 24, seed=1)
WILD = [sample | {"time_s": 1.79e9} if index == 15 else sample for index, sample in enumerate(FLIGHT)]
RESTARTED = FLIGHT[:30] + later(FLIGHT[30:], 1 - 30 * STEP_S)
# Name: changes to the config, the samples, and why each run but the last ends.
STORIES = {
    "down to the cut-off": (ALERTS, FLIGHT, []),
    "one wild time": (AUTO, WILD, []),
    "restarted clock": (ALERTS, RESTARTED, []),
    "restart that ends a run": (AUTO, RESTARTED, ["clock_restart"]),
    "restart with a full pack": (AUTO, FLIGHT[:40] + later(NEXT_FLIGHT, -1), ["clock_restart"]),
    "swap": (AUTO, FLIGHT[:40] + later(NEXT_FLIGHT, 5000), ["swap"]),
    "recharge": (AUTO, driven([0] + [4] * 30 + [-4] * 28 + [4] * 20), ["recharge"]),
}


def without_id(events):
    return [{name: value for name, value in event.items() if name != "battery"} for event in events]


def history_of(battery):
    """For each run: its samples, predictions and alerts."""
    battery.predictions()
    runs = range(1, battery.get()["run"] + 1)
    kinds = {"telemetry": "samples", "predictions": "predictions", "alerts": "alerts"}
    return [{name: without_id(battery.get(f"/{kind}", run=run)[name]) for kind, name in kinds.items()} for run in runs]


@pytest.mark.parametrize(("config", "stream", "endings"), STORIES.values(), ids=STORIES)
def test_any_batching_and_resending_gives_the_same_runs_predictions_and_alerts(create, config, stream, endings):
    whole, live, hurried = (create(**config) for _ in range(3))
    at_once = whole.send(stream, wait=True)
    # In lock-step each prediction is published before the next sample, whose countdown then starts from that one.
    one_by_one = [live.send(sample, wait=True) for sample in stream]
    for start in range(0, len(stream), 7):
        hurried.send(stream[max(0, start - 5) : start + 7])

    history = history_of(whole)
    assert history == history_of(live) == history_of(hurried)
    assert [run["ending"] for run in whole.get("/runs")["runs"]] == endings
    assert sum(len(run["samples"]) for run in history) == len(stream)
    assert [sum(reply[count] for reply in one_by_one) for count in ("accepted", "late")] == [
        at_once["accepted"],
        at_once["late"],
    ]
    published = [prediction for run in history for prediction in run["predictions"]]
    assert (
        without_id(at_once["predictions"])
        == without_id(p for reply in one_by_one for p in reply["predictions"])
        == published
    )

    assert whole.send(stream, wait=True) == at_once | {"accepted": 0, "late": 0, "duplicates": len(stream)}
    for sample, reply in zip(stream, one_by_one, strict=True):
        if reply["predictions"]:
            for battery in (live, whole):
                assert without_id(battery.send(sample, wait=True)["predictions"]) == without_id(reply["predictions"])


def test_the_reserve_and_the_cutoff_do_not_wait_for_the_schedule(create):
    battery = create(**ALERTS)
    predictions = battery.send(FLIGHT, wait=True)["predictions"]
    news = {each["reason"]: each for each in predictions if each["reason"] != "schedule"}
    crossing_s = next(sample["time_s"] for sample in FLIGHT if sample["voltage_v"] <= 3.2)
    assert news["cutoff"]["status"] == "depleted" and 0 <= news["cutoff"]["time_s"] - crossing_s <= STEP_S
    raised = {alert["code"]: alert["sequence"] for alert in battery.get()["alerts"]}
    assert raised == {code: news[code]["sequence"] for code in ("reserve", "cutoff")}
    rows = csv.DictReader(io.StringIO(battery.request("GET", "/predictions", format="csv").text))
    assert [(row["reason"], row["trusted"]) for row in rows] == [(p["reason"], str(p["trusted"])) for p in predictions]


def test_a_restarted_clock_is_published_at_once_with_an_alert(create):
    battery = create(**ALERTS)
    battery.send(RESTARTED[:30], wait=True)
    reply = battery.send(RESTARTED[30:45], wait=True)
    [prediction] = reply["predictions"]
    assert (reply["late"], prediction["status"], prediction["trusted"]) == (15, "unknown", False)
    assert "clock_went_back" in codes(prediction)
    assert ("untrusted", prediction["sequence"]) in [
        (each["code"], each["sequence"]) for each in battery.get()["alerts"]
    ]


def test_with_no_alerts_a_restarted_clock_publishes_nothing_but_the_latest_is_unknown(server, battery):
    published = battery.send(RESTARTED[:30], wait=True)["predictions"]
    assert battery.send(RESTARTED[30:45], wait=True)["predictions"] == []
    assert battery.predictions() == published and published[-1]["status"] == "ok"
    rows = server.http.get("/v1/batteries", params={"limit": 1000}).json()["batteries"]
    [row] = [each for each in rows if each["id"] == battery.id]
    for latest in (battery.get()["prediction"], battery.get("/predictions/latest"), row["prediction"]):
        assert (latest["status"], latest["rul_lower_s"], codes(latest)) == ("unknown", None, ["clock_went_back"])


@pytest.mark.parametrize("config", [{}, ALERTS], ids=["plain", "with alerts"])
def test_one_wild_time_costs_one_sample(create, config):
    wild, calm = create(**config), create(**config)
    predictions = wild.send(WILD[:40], wait=True)["predictions"]
    assert without_id(predictions) == without_id(calm.send(WILD[:15] + WILD[16:40], wait=True)["predictions"])
    assert (wild.get()["time_s"], wild.get()["samples"]) == (39 * STEP_S, 40)
    assert without_id(wild.get("/alerts")["alerts"]) == without_id(calm.get("/alerts")["alerts"])
