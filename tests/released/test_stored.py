"""What a release stored opens whole, and its runs go on."""

import json

import jsonschema_rs
import pytest

from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, predict, start_run
from prognoser.store.batteries import lifecycle
from prognoser.store.errors import Conflict
from prognoser.store.groups import groups
from tests.api.wire import Remote, ok
from tests.live import Server, Worker, until
from tests.released.compatibility import differences
from tests.released.restoring import restore
from tests.store.driver import Store

# A later filter may well give other numbers. One that misread what was stored would be much further off.
MEDIANS_AGREE_WITHIN = 0.15


@pytest.fixture
def stored(release):
    return json.loads((release / "stored.json").read_text())


def assert_like_released(predictions, medians):
    by_time = {each["time_s"]: each for each in predictions}
    for time_s, median_s in medians:
        prediction = by_time[time_s]
        assert prediction["status"] == "ok"
        assert 0 < prediction["rul_lower_s"] < prediction["rul_median_s"] < prediction["rul_upper_s"]
        assert prediction["rul_median_s"] == pytest.approx(median_s, rel=MEDIANS_AGREE_WITHIN)


@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_a_database_opens_whole_and_its_runs_go_on(release, stored, kind, tmp_path):
    location = restore(release / f"{kind}.sql", kind, tmp_path)
    with Server(location, "--no-worker") as server:
        for path, reply in stored["replies"].items():
            assert list(differences(reply, ok(server.http.get(path)), path)) == []
        fleet = ok(server.http.get("/v1/batteries"))
        assert [row["id"] for row in fleet["batteries"]] == sorted(stored["telemetry"])
        components = ok(server.http.get("/openapi.json"))["components"]
        jsonschema_rs.validate({"$ref": "#/components/schemas/FleetPage", "components": components}, fleet)
        old = Remote(server, "cell").get("/predictions/latest")
        assert old.keys() == components["schemas"]["PublishedPrediction"]["properties"].keys()

        with Worker(location):
            for name, stream in stored["telemetry"].items():
                battery, before = Remote(server, name), stored["replies"][f"/v1/batteries/{name}"]
                known = sum(before["samples"] > 0 and sample["time_s"] <= before["time_s"] for sample in stream)
                receipt = battery.send(stream, wait=True)
                assert (receipt["duplicates"], receipt["accepted"]) == (known, len(stream) - known)
                assert receipt["predictions"] == battery.predictions()
                assert_like_released(receipt["predictions"], stored["medians"][name])
                sequences = [each["sequence"] for each in receipt["predictions"]]
                assert sequences == list(range(sequences[0], sequences[-1] + 1))
                assert ok(battery.request("PUT", body=before["config"]))["run"] == before["run"]
            # The alert that was active is not raised a second time.
            assert [alert["code"] for alert in Remote(server, "cell").get("/alerts")["alerts"]] == ["reserve"]
            [ended] = until(lambda: [run for run in Remote(server, "cell").get("/runs")["runs"] if run["summary"]])
            assert (ended["run"], ended["samples"], ended["summary"]["last_time_s"]) == (1, 16, 300)
            assert ended["summary"]["energy_wh"] == pytest.approx(10 * 300 / 3600, rel=0.02)
            assert Remote(server, "new").create({"model": "rover-cell"}).get("/telemetry")["samples"] == []
        assert '"level": "error"' not in server.log, server.log


def test_a_model_file_opens_whole_and_predicts(stored):
    config = stored["replies"]["/v1/batteries/fitted"]["config"]
    battery = Battery(BatteryConfig.model_validate(config))
    assert list(differences(config, battery.config.model_dump(mode="json"))) == []
    _, snapshots = advance(battery, start_run(battery), Samples.from_records(stored["telemetry"]["fitted"]))
    assert_like_released([predict(battery, each).model_dump() for each in snapshots], stored["medians"]["fitted"])


def test_a_battery_joins_a_group_with_the_runs_that_a_release_stored(release, stored, tmp_path):
    with Store(restore(release / "sqlite.sql", "sqlite", tmp_path)) as store:
        store.send(stored["telemetry"]["cell"], "cell")
        store.end_run("cell")
        store.send(stored["telemetry"]["cell"][:1], "cell")
        with pytest.raises(Conflict):
            store.put("cell", model="uav-pack", cutoff_v=None)
        groups.put_group(store.db, "rovers", {"model": "rover-cell"})
        lifecycle.patch_battery(store.db, "cell", {"group": "rovers"})
        store.teach()
        assert [(run.run, run.samples, run.learned_in) for run in store.runs("cell")] == [(1, 16, 1), (2, 61, 2)]
