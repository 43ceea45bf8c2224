"""What is wrong is refused by name with nothing stored, or else taken with a warning."""

import json
import math

import pytest

from prognoser.api.web import limits
from tests.api.wire import Remote, codes, ok, refused
from tests.discharges import CONFIG, discharge

STREAM = discharge(101)
GOOD = '{"time_s": 0, "voltage_v": 4, "current_a": 1}'


def changed(samples, where, **fields):
    return [sample | fields if index in where else sample for index, sample in enumerate(samples)]


def medians(battery):
    return [prediction["rul_median_s"] for prediction in battery.predictions()]


@pytest.fixture
def calm(create):
    """The medians that the untouched stream gives."""
    battery = create()
    battery.send(STREAM)
    return medians(battery)


@pytest.mark.parametrize(
    ("wrong", "field", "cause"),
    [
        ('{"time_s": 1, "voltage_v": 4', "body", "Not valid JSON"),
        ('{"time_s": 1, "voltage_v": "\\ud800"}', "body", "Not valid JSON"),
        ("[" * 300 + "]" * 300, "body", "Nested too deeply"),
        ("4", "1", "JSON object"),
        ('{"time_s": 1, "volts": 4}', "1.volts", "Unknown field"),
        ('{"voltage_v": 4}', "1.time_s", "required"),
        ('{"time_s": null}', "1.time_s", "number"),
        ('{"time_s": NaN}', "1.time_s", "number"),
        ('{"time_s": 1.7e15}', "1.time_s", "less than"),
        ('{"time_s": 1, "voltage_v": Infinity}', "1.voltage_v", "finite"),
        ('{"time_s": 1, "power_w": -Infinity}', "1.power_w", "finite"),
        ('{"time_s": 1, "current_a": 1e999}', "1.current_a", "finite"),
        ('{"time_s": 1, "current_a": 1' + "0" * 400 + "}", "1.current_a", "number"),
        ('{"time_s": 1, "voltage_v": true}', "1.voltage_v", "number"),
        ('{"time_s": 1, "voltage_v": "4.0"}', "1.voltage_v", "number"),
        ('{"time_s": 1, "voltage_v": "NaN"}', "1.voltage_v", "number"),
        ('{"time_s": 1, "cell_voltages_v": [Infinity]}', "1.cell_voltages_v.0", "finite"),
        ('{"time_s": 1, "cell_voltages_v": [4, 4]}', "cell_voltages_v", "has 1 cells"),
        (
            '{"time_s": 1, "cell_voltages_v": [4]}, {"time_s": 2, "cell_voltages_v": [4, 4]}',
            "cell_voltages_v",
            "1 to 2",
        ),
        ('{"time_s": 1, "leg": 0.5}', "1.leg", "multiple of 1"),
    ],
    ids=lambda value: value[:48],
)
def test_a_wrong_sample_refuses_its_whole_batch(battery, wrong, field, cause):
    body = f"[{GOOD}, {wrong}]"
    error = refused(battery.request("POST", "/telemetry", body), 422, "invalid")
    assert error["details"][0]["field"] == field and field in error["message"] and cause in error["message"]
    with battery.stream() as stream:
        assert stream.ask(body) == {"type": "error", "status": 422, **error}
        assert battery.get()["samples"] == 0
        assert stream.ask(GOOD)["accepted"] == 1


def test_the_index_of_a_wrong_sample_counts_from_the_start_of_a_long_batch(battery):
    body = changed(discharge(5000), {4321}, voltage_v="x")
    assert (
        refused(battery.request("POST", "/telemetry", body), 422, "invalid")["details"][0]["field"] == "4321.voltage_v"
    )


def test_an_empty_array_is_fine_and_an_empty_body_is_not(battery):
    assert battery.send([], wait=True) == {"accepted": 0, "duplicates": 0, "late": 0, "predictions": []}
    assert "required" in refused(battery.request("POST", "/telemetry", ""), 422, "invalid")["message"]
    assert battery.send(b"\xef\xbb\xbf" + GOOD.encode())["accepted"] == 1


@pytest.mark.parametrize(
    ("config", "field"),
    [
        ({"model": "no-such-cell"}, "model"),
        ({"model": {"preset": "rover-cell", "parameters": {"q_max": "big"}}}, "model.parameters.q_max"),
        ({"model": {"preset": "rover-cell", "colour": "red"}}, "model.colour"),
        ({"cutoff_v": 30.0}, "cutoff_v"),
        ({"cutoff_v": math.nan}, "cutoff_v"),
        ({"series": 0}, "series"),
        ({"load": {"kind": "constant"}}, "load"),
        ({"load": {"kind": "constant", "power_w": {"kind": "normal", "mean": 1}}}, "load.power_w.std"),
        ({"load": {"kind": "segments", "segments": [{"duration_s": 1, "watts": 1}]}}, "load.segments.0.watts"),
        ({"load": {"kind": "segments", "segments": []}}, "load.segments"),
        ({"prediction": {"confidence": 1.5}}, "prediction.confidence"),
    ],
    ids=str,
)
def test_an_impossible_config_is_refused_by_its_field(server, config, field):
    battery = Remote(server, "never-made")
    assert refused(battery.request("PUT", body=CONFIG | config), 422, "invalid")["details"][0]["field"] == field
    assert battery.request("GET").status_code == 404


def test_a_model_file_from_a_newer_release_says_so(server):
    reply = Remote(server, "never-made").request("PUT", body={"model": {"format_version": 99, "novel": 1}})
    assert "newer" in refused(reply, 422, "invalid")["message"]


@pytest.mark.parametrize("name", ["-a", ".a", "a b", "ä", "a" * 65, "a%0A", "a%00"])
def test_a_wrong_id_is_refused(server, name):
    for method, path in (("PUT", ""), ("GET", ""), ("POST", "/telemetry")):
        assert (
            refused(Remote(server, name).request(method, path, CONFIG), 422, "invalid")["details"][0]["field"] == "id"
        )


def test_an_id_may_be_called_nan(server):
    battery = Remote(server, "NaN").create(CONFIG)
    ok(server.http.post("/v1/telemetry", content='{"battery": "NaN", "time_s": 0, "voltage_v":NaN}'))
    assert battery.get("/telemetry")["samples"][0]["voltage_v"] is None


def test_an_unknown_battery_is_404_everywhere(server):
    nobody = Remote(server, "nobody")
    reads = ("", "/telemetry", "/predictions", "/predictions/latest", "/forecast", "/chance", "/alerts")
    writes = [("DELETE", "", None), ("PUT", "/load", {"kind": "learned"}), ("POST", "/telemetry", [])]
    for call in [*(("GET", path) for path in reads), *writes, ("POST", "/runs"), ("POST", "/predictions")]:
        assert "'nobody'" in refused(nobody.request(*call, rul_s=1), 404, "unknown_battery")["message"]
    with nobody.stream() as stream:
        assert stream.close_code() == 4404


@pytest.mark.parametrize(
    ("method", "path", "name", "value"),
    [
        ("GET", "/predictions", "limit", 1001),
        ("GET", "/predictions", "after", 10**30),
        ("GET", "/telemetry", "from_s", "nan"),
        ("GET", "/chance", "rul_s", "inf"),
        ("POST", "/telemetry", "wait", "perhaps"),
    ],
)
def test_a_wrong_parameter_is_refused_by_name(battery, method, path, name, value):
    assert refused(battery.request(method, path, [], **{name: value}), 422, "invalid")["details"][0]["field"] == name


def test_a_wrong_route_or_method_has_the_same_shape(server):
    refused(server.http.get("/v1/nothing"), 404, "not_found")
    refused(server.http.delete("/v1/models"), 405, "method_not_allowed")


@pytest.mark.parametrize("unknown", [None, math.nan])
@pytest.mark.parametrize("field", ["voltage_v", "current_a"])
def test_an_unknown_reading_is_bridged(battery, calm, field, unknown):
    assert battery.send(changed(STREAM, range(45, 55), **{field: unknown}))["accepted"] == 101
    assert medians(battery) == pytest.approx(calm, rel=0.03)
    assert codes(battery.get()) == [] and battery.get("/telemetry")["samples"][50][field] is None


def test_a_resend_changes_nothing(battery, calm):
    battery.send(STREAM[:60])
    assert battery.send(STREAM) == {"accepted": 41, "duplicates": 60, "late": 0}
    assert medians(battery) == calm


def test_late_samples_are_kept_unfiltered_and_warn_if_they_go_on(battery, calm):
    late = discharge(20, start_s=1.0, current_a=3.0)
    battery.send(STREAM[:60])
    assert battery.send(late[0]) == {"accepted": 0, "duplicates": 0, "late": 1}
    assert codes(battery.get()) == []
    battery.send(late[1:])
    assert codes(battery.get()) == ["clock_went_back"]
    battery.send(STREAM[60:])
    # After a clock's fault the filter checks the next voltage as it does after a gap, and here finds nothing amiss.
    assert medians(battery) == pytest.approx(calm, rel=2e-4)
    assert len(battery.get("/telemetry")["samples"]) == 121


def test_one_late_sample_changes_no_prediction(battery, calm):
    battery.send([*STREAM[:60], *discharge(1, start_s=1.0, current_a=3.0), *STREAM[60:]])
    assert medians(battery) == calm


def test_unix_time_gives_the_same_bounds(battery, calm):
    battery.send(discharge(101, start_s=1_765_000_000.25))
    assert medians(battery) == pytest.approx(calm, rel=1e-6)


def test_uneven_steps_and_a_gap_make_one_prediction_for_the_gap(battery, calm):
    battery.send([STREAM[index] for index in (0, 1, 4, 5, 11, 12, 13, 20, 57, 58, 61, 100)])
    assert [each["time_s"] for each in battery.predictions()] == [110, 200, 570, 610, 1000]
    assert medians(battery)[-1] == pytest.approx(calm[-1], rel=0.1) and codes(battery.get()) == []


def test_rest_and_charging_are_ordinary(battery):
    battery.send(STREAM)
    rested_v, used = STREAM[-1]["voltage_v"] + 0.12, battery.get()["soc"]
    battery.send([{"time_s": 1000 + 600 * k, "voltage_v": rested_v, "current_a": 0} for k in range(1, 19)])
    charging = [
        {"time_s": 11_800 + 10 * k, "voltage_v": rested_v + 0.12 + k / 1070, "current_a": -1} for k in range(1, 51)
    ]
    battery.send(charging)
    assert battery.get()["soc"] == pytest.approx(used + 500 / 7777, abs=0.03) and codes(battery.get()) == []
    assert "unknown" not in {each["status"] for each in battery.predictions()}


def test_samples_past_the_cut_off_are_depleted(create):
    battery = create(cutoff_v=4.0)
    assert battery.send(STREAM)["accepted"] == 101
    last = battery.predictions()[-1]
    assert (last["status"], last["rul_lower_s"], last["rul_median_s"], last["rul_upper_s"]) == ("depleted", 0, 0, 0)


@pytest.mark.parametrize("voltage_v", [0, 65.535, 3.0])
def test_an_impossible_voltage_is_left_out_with_a_warning(battery, calm, voltage_v):
    battery.send(changed(STREAM, {50}, voltage_v=voltage_v))
    assert medians(battery) == pytest.approx(calm, rel=0.01)
    assert codes(battery.predictions()[4]) == ["voltage_rejected"]


def test_a_lasting_change_of_voltage_is_followed(battery, calm):
    battery.send(STREAM[:50] + [sample | {"voltage_v": sample["voltage_v"] - 0.4} for sample in STREAM[50:]])
    assert battery.get()["voltage_v"] == STREAM[-1]["voltage_v"] - 0.4
    assert medians(battery)[-1] < 0.7 * calm[-1]


def test_the_wrong_sign_of_current_is_suspected(create, calm):
    wrong, told = create(), create(discharge_sign="negative")
    for battery in (wrong, told):
        battery.send([sample | {"current_a": -sample["current_a"]} for sample in STREAM])
    assert "current_sign_suspect" in codes(wrong.get()) and "current_sign_suspect" in codes(wrong.predictions()[-1])
    assert medians(told) == calm


@pytest.mark.parametrize(("field", "factor"), [("voltage_v", 3), ("voltage_v", 1000), ("current_a", 1000)])
def test_another_pack_or_unit_is_a_model_mismatch(battery, field, factor):
    battery.send([sample | {field: sample[field] * factor} for sample in STREAM])
    assert "model_mismatch" in codes(battery.get()) and "model_mismatch" in codes(battery.predictions()[-1])


def test_no_load_is_beyond_the_horizon(battery):
    battery.send(discharge(11, current_a=0.0))
    (only,) = battery.predictions()
    assert (only["status"], only["rul_median_s"], only["rul_upper_s"]) == ("beyond_horizon", None, None)


def test_extreme_numbers_give_no_nan_and_no_failure(battery):
    extremes = (1e12, -1e12, 5e-324, 0.0, 4.0)
    battery.send([{"time_s": -1e12, "voltage_v": 4.0, "power_w": 4.0}])
    fields = ("voltage_v", "power_w", "current_a", "temperature_c", "leg_distance_m")
    readings = [{field: value} for field in fields for value in extremes]
    battery.send([{"time_s": 1e3 * 2**index, "voltage_v": 4.0} | each for index, each in enumerate(readings)])
    assert not any("prediction_failed" in codes(prediction) for prediction in battery.predictions())
    assert battery.get()["samples"] == 26 and "time_s" in battery.get("/forecast")


def test_a_body_over_the_limit_is_refused_however_it_is_sent(server, battery):
    padding = [b" " * 2**20] * 16
    refused(battery.request("POST", "/telemetry", b"".join([GOOD.encode(), *padding])), 413, "too_large")
    refused(server.http.post(f"{battery.path}/telemetry", content=iter([GOOD.encode(), *padding])), 413, "too_large")
    with battery.stream() as stream:
        assert stream.ask(b"".join([GOOD.encode(), *padding]))["code"] == "too_large"
        assert stream.ask(GOOD.encode().ljust(limits.BODY_BYTES))["accepted"] == 1


def test_the_most_samples_are_taken_and_one_more_is_not(create):
    battery, samples = create(prediction={"every_s": 1000}), discharge(limits.SAMPLES + 1, step_s=0.05)
    assert "100,000" in refused(battery.request("POST", "/telemetry", samples), 413, "too_large")["message"]
    assert battery.send(samples[:-1])["accepted"] == limits.SAMPLES


def test_too_many_segments_or_too_much_work_is_refused(server, battery):
    segments = [{"duration_s": 1, "power_w": 4}] * 100_001
    error = refused(battery.request("PUT", "/load", {"kind": "segments", "segments": segments}), 422, "invalid")
    assert error["details"][0]["field"] == "segments"
    work = {"load": {"kind": "segments", "segments": segments[:5000]}}
    work["prediction"] = {"method": "monte_carlo", "samples": 1_000_000}
    for reply in (
        battery.request("PUT", body=CONFIG | work),
        battery.request("POST", "/predictions", work),
        server.http.post("/v1/predictions", json=CONFIG | work | {"initial_soc": 1.0}),
    ):
        assert "limit" in refused(reply, 422, "invalid")["message"]


def test_a_refusal_does_not_echo_a_huge_body(battery):
    reply = battery.request("POST", "/telemetry", json.dumps({f"{key}" * 1000: 1 for key in range(1000)}))
    assert reply.status_code == 422 and len(reply.content) < 20_000
