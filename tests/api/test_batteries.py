import csv
import io

import pytest

from tests.api.wire import Remote, codes, ok, refused
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline

STREAM = discharge(41)
HEAVY = {"kind": "constant", "current_a": 2.0}


def table(reply):
    assert reply.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(reply.text)))


def test_the_presets_are_listed(server):
    names = {model["name"] for model in ok(server.http.get("/v1/models"))["models"]}
    assert names >= {"rover-cell", "uav-pack", "two-state-cell"}


def test_a_battery_from_creation_to_deletion(battery):
    new = battery.get()
    assert [new[name] for name in ("time_s", "soc", "prediction", "last_received_age_s")] == [None] * 4
    assert ok(battery.request("PUT", body=CONFIG)) == ok(battery.request("PUT", body=new["config"])) == new

    assert battery.send(STREAM) == {"accepted": 41, "duplicates": 0, "late": 0}
    published = battery.predictions()
    assert numbers_of(published) == predicted_offline(CONFIG, STREAM)
    now = battery.get()
    assert (now["time_s"], now["samples"], now["run"], now["pending_predictions"]) == (400, 41, 1, 0)
    assert now["soc"] == pytest.approx(1 - 400 / 7777, abs=0.1) and now["last_received_age_s"] >= 0
    assert now["prediction"] == battery.get("/predictions/latest") == published[-1]
    assert battery.get("/predictions", after=1, limit=2)["predictions"] == published[1:3]

    refused(battery.request("PUT", body={"model": "two-state-cell"}), 409, "conflict")
    assert ok(battery.request("DELETE"), 204) is None
    refused(battery.request("GET"), 404, "unknown_battery")


def test_before_the_first_prediction_latest_says_why(battery):
    assert "no telemetry" in refused(battery.request("GET", "/predictions/latest"), 404, "no_prediction")["message"]
    battery.send(STREAM[0])
    assert "falls due 100 s" in refused(battery.request("GET", "/predictions/latest"), 404, "no_prediction")["message"]


@pytest.mark.parametrize(("path", "body"), [("/load", HEAVY), ("", CONFIG | {"load": HEAVY})])
def test_a_new_load_holds_from_now_on(battery, path, body):
    battery.send(STREAM[:21])
    assert ok(battery.request("PUT", path, body))["config"]["load"]["current_a"] == 2
    battery.send(STREAM[21:])
    before, after = predicted_offline(CONFIG, STREAM), predicted_offline(CONFIG | {"load": HEAVY}, STREAM)
    assert numbers_of(battery.predictions()) == before[:2] + after[2:]


def test_earlier_runs_stay_readable(battery):
    battery.send(STREAM)
    first = battery.predictions()
    assert ok(battery.request("POST", "/runs"), 201) == ok(battery.request("POST", "/runs", {"run": 2})) == {"run": 2}
    refused(battery.request("POST", "/runs", {"run": 9}), 409, "conflict")
    assert (battery.get()["samples"], battery.get()["prediction"], battery.predictions()) == (0, None, [])
    assert battery.get("/predictions", run=1)["predictions"] == first
    assert battery.get("/predictions/latest", run=1) == first[-1]
    assert len(battery.get("/telemetry", run=1)["samples"]) == 41
    refused(battery.request("GET", "/predictions", run=3), 404, "unknown_run")


def test_what_if_stores_nothing_and_keeps_the_settings_it_is_not_given(create):
    config = {"prediction": {"confidence": 0.8}}
    battery = create(**config)
    battery.send(STREAM)
    published = battery.predictions()
    assert numbers_of([ok(battery.request("POST", "/predictions"))]) == numbers_of(published[-1:])
    asked = ok(battery.request("POST", "/predictions", {"load": HEAVY, "prediction": {"method": "fosm"}}))
    changed = CONFIG | {"load": HEAVY, "prediction": {"confidence": 0.8, "method": "fosm"}}
    assert numbers_of([asked]) == predicted_offline(changed, STREAM)[-1:]
    assert battery.predictions() == published and battery.get()["config"]["load"] == {"kind": "learned"}


def test_what_if_before_any_telemetry_is_unknown_and_not_zero(battery):
    asked = ok(battery.request("POST", "/predictions"))
    assert (asked["status"], asked["rul_lower_s"]) == ("unknown", None) and codes(asked)


def test_chance_and_forecast_agree_with_the_bounds(battery):
    (*_, latest) = battery.send(STREAM, wait=True)["predictions"]
    assert battery.get("/chance", rul_s=latest["rul_lower_s"])["probability"] == pytest.approx(0.05, abs=0.01)
    forecast = battery.get("/forecast", points=30)
    assert (len(forecast["time_s"]), forecast["time_s"][0]) == (30, 400)
    assert forecast["voltage_v"]["median"][-1] == pytest.approx(3.2, abs=0.02)


def test_a_stateless_prediction_matches_charge_over_current(server):
    config = {"model": "rover-cell", "initial_soc": 0.5, "load": {"kind": "constant", "current_a": 1.0}}
    assert ok(server.http.post("/v1/predictions", json=config))["rul_median_s"] == pytest.approx(7777 / 2, rel=0.03)


def test_the_fleet_comes_in_pages(server):
    names = [f"zz-page-{index}" for index in range(5)]
    for name in reversed(names):
        Remote(server, name).create(CONFIG).send(STREAM[:11], wait=True)
    pages = [ok(server.http.get("/v1/batteries", params={"after": after, "limit": 3})) for after in ("zz", names[2])]
    assert [([row["id"] for row in page["batteries"]], page["next"]) for page in pages] == [
        (names[:3], names[2]),
        (names[3:], None),
    ]
    assert {(row["time_s"], row["prediction"]["sequence"]) for row in pages[0]["batteries"]} == {(100, 1)}


def test_lock_step_returns_what_the_request_made_due_even_on_a_resend(battery):
    assert battery.send(STREAM[:5], wait=True)["predictions"] == []
    first = battery.send(STREAM[5:25], wait=True)["predictions"]
    assert numbers_of(first) == predicted_offline(CONFIG, STREAM[:25])
    battery.send(STREAM[25:35])
    assert battery.send(STREAM[5:25], wait=True) == {"accepted": 0, "duplicates": 20, "late": 0, "predictions": first}
    assert [each["time_s"] for each in battery.send(STREAM[15:], wait=True)["predictions"]] == [200, 300, 400]


def test_the_fleets_telemetry_is_stored_whole_or_not_at_all(server, create):
    one, other = create(), create()
    mixed = [sample | {"battery": each.id} for sample in STREAM for each in (one, other)]
    refused(server.http.post("/v1/telemetry", json=[*mixed, STREAM[0] | {"battery": "nobody"}]), 404, "unknown_battery")
    assert one.get()["samples"] == 0
    reply = ok(server.http.post("/v1/telemetry?wait=true", json=mixed + mixed[:1]))
    assert (reply["accepted"], reply["duplicates"]) == (82, 1)
    assert reply["predictions"] == one.predictions() + other.predictions()
    assert numbers_of(other.predictions()) == predicted_offline(CONFIG, STREAM)


def test_history_is_paged_thinned_or_downloaded_whole(create):
    battery, stream = create(prediction={"every_s": 2}), discharge(2501, step_s=1)
    battery.send(stream)
    first = battery.get("/telemetry")
    second = battery.get("/telemetry", after_s=first["next_after_s"], limit=10_000)
    known = [{k: v for k, v in s.items() if v is not None} for s in first["samples"] + second["samples"]]
    assert (known, second["next_after_s"]) == (stream, None)
    assert [s["time_s"] for s in battery.get("/telemetry", from_s=500, max_points=3)["samples"]] == [500, 1500, 2500]

    rows = table(battery.request("GET", "/telemetry", format="csv"))
    assert [{name: float(text) for name, text in row.items() if text} for row in rows] == stream
    published = battery.predictions()
    rows = table(battery.request("GET", "/predictions", format="csv"))
    assert [int(row["sequence"]) for row in rows] == list(range(1, 1251))
    assert [float(row["rul_lower_s"]) for row in rows[:1000]] == [each["rul_lower_s"] for each in published]


def test_cell_voltages_download_as_columns(create):
    battery = create(series=2)
    battery.send([{"time_s": 0, "voltage_v": 8.0}, {"time_s": 1, "cell_voltages_v": [4.0, None]}])
    rows = table(battery.request("GET", "/telemetry", format="csv"))
    assert [(row["voltage_v"], row["cell_0_v"], row["cell_1_v"]) for row in rows] == [("8.0", "", ""), ("", "4.0", "")]
