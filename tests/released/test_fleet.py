"""What a release's groups learned opens whole, and the fleet goes on from there."""

import json
from pathlib import Path

import pytest

from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, predict, start_run
from prognoser.store.groups import groups, runs
from tests.api.wire import Remote, ok
from tests.live import Server
from tests.released import fleet
from tests.released.compatibility import differences
from tests.released.restoring import restore
from tests.store.driver import Store

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/fleet.json"))
# A later calibration may well give other numbers. One that misread what was stored would be much further off.
MEDIANS_AGREE_WITHIN = 0.1
WIDEST_RATIO = 2

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture
def stored(release):
    return json.loads((release / "fleet.json").read_text())


def assert_like_released(bounds, released):
    by_time = {time_s: rest for time_s, *rest in bounds}
    shared = [row for row in released if row[0] in by_time]
    assert len(shared) >= 2
    for time_s, lower_s, median_s, upper_s in shared:
        lower_now_s, median_now_s, upper_now_s = by_time[time_s]
        assert median_now_s == pytest.approx(median_s, rel=MEDIANS_AGREE_WITHIN)
        assert 0 < upper_now_s - lower_now_s < WIDEST_RATIO * (upper_s - lower_s)


@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def test_a_fleet_opens_whole_and_goes_on(release, stored, kind, tmp_path):
    with Server(restore(release / f"fleet-{kind}.sql", kind, tmp_path), "--no-worker") as server:
        for path, reply in stored["replies"].items():
            assert list(differences(reply, ok(server.http.get(path)), path)) == []
        for name in ("expired", "first"):
            receipt = Remote(server, name).send(fleet.run_of(100 if name == "expired" else 300, fleet.UNDER_WAY))
            assert (receipt["accepted"], receipt["duplicates"]) == (0, fleet.UNDER_WAY)
        ok(fleet.upload(server, "curves", 200, file_name="bench.csv"), 200)

        server.command.remove("--no-worker")
        for name, bounds in fleet.carry_on(server).items():
            assert_like_released(bounds, stored["bounds"][name])
        learning = [run["learning"] for run in ok(server.http.get("/v1/groups/curves/runs"))["runs"]]
        assert learning == ["learned"] * 3 + ["excluded"] + ["learned"] * 4
        assert '"level": "error"' not in server.log, server.log


def test_a_learned_model_file_opens_whole_and_predicts(stored):
    config = {"model": stored["models"]["first"], "cutoff_v": 3.0} | fleet.SETTINGS
    battery = Battery(BatteryConfig.model_validate(config))
    assert list(differences(config, battery.config.model_dump(mode="json"))) == []
    _, snapshots = advance(battery, start_run(battery), Samples.from_records(fleet.run_of(300, 55)))
    found = [predict(battery, each) for each in snapshots]
    bounds = [[each.time_s, each.rul_lower_s, each.rul_median_s, each.rul_upper_s] for each in found]
    assert_like_released(bounds, stored["bounds"]["first"])


@pytest.mark.slow
def test_a_group_learns_the_runs_and_logs_that_a_release_stored_again(release, tmp_path):
    with Store(restore(release / "fleet-sqlite.sql", "sqlite", tmp_path)) as store:
        groups.patch_group(store.db, "curves", {"tolerances": {"capacity": 0.11}})
        store.teach()
        group = groups.find(store.db, "curves")
        included = [run for run in runs.of_group(store.db, group.key, 0, 100) if not run.excluded]
        assert not group.stale and any(run.log_name for run in included)
        assert [run.learned_in for run in included] == list(range(group.revision + 1))[-len(included) :]
        assert [run.refusal for run in included] == [None] * len(included)
