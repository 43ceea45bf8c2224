import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from prognoser.loads.packing import Packed
from prognoser.loads.specs import ConstantLoad, SegmentsLoad
from prognoser.prognosis import describe
from prognoser.store.batteries import configs, fleet, lifecycle, trackers
from prognoser.store.errors import Conflict, UnknownBattery
from prognoser.store.telemetry import retention
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline

STREAM = discharge(41)


def test_the_same_config_again_changes_nothing(store):
    assert store.put(load={"kind": "constant", "current_a": 1})
    store.send(STREAM)
    before = store.record()
    store.restart()
    assert not store.put(load={"current_a": 1.0, "kind": "constant"}, series=1)
    assert store.record() == before


def test_of_those_who_create_together_one_is_first(store):
    with ThreadPoolExecutor(4) as threads:
        assert sorted(threads.map(lambda _: store.put(), range(4))) == [False, False, False, True]


def test_the_filter_can_change_only_until_there_is_telemetry(store):
    store.put(model="two-state-cell", cutoff_v=None)
    store.put()
    store.send(STREAM)
    for change in ({"model": "two-state-cell"}, {"series": 2}, {"discharge_sign": "negative"}):
        with pytest.raises(Conflict, match="has telemetry"):
            store.put(**change)
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)


def test_the_filter_can_change_again_between_runs(store):
    store.put(model="two-state-cell", cutoff_v=None)
    store.send(STREAM)
    store.end_run()
    store.put(tolerances={"capacity": 0.1})
    store.send(STREAM)
    assert numbers_of(store.published()) == predicted_offline(CONFIG | {"tolerances": {"capacity": 0.1}}, STREAM)


def test_where_runs_end_by_themselves_a_new_filter_waits_for_the_next(store):
    store.put(runs="auto")
    store.send(STREAM[:21])
    store.put(runs="auto", model="two-state-cell", cutoff_v=None)
    store.send(STREAM[21:])
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)
    for change in ({"runs": "manual"}, {"alerts": {"reserve_s": 60}}):
        lifecycle.patch_battery(store.db, "a", change)
    store.end_run()
    assert trackers.resolve(store.db, store.record())[0].config.model == "two-state-cell"


def test_a_vehicle_that_gets_any_pack_carries_no_health_over(store):
    store.put(same_pack=False)
    store.send(STREAM)
    store.end_run(keep_health=True)
    store.send(STREAM)
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)


def test_snapshots_keep_the_config_they_were_taken_under(store):
    light, heavy = ({"kind": "constant", "current_a": current_a} for current_a in (1.0, 3.0))
    store.put(load=light)
    store.send(STREAM[:21])
    lifecycle.replace_load(store.db, "a", ConstantLoad(current_a=2.0))
    store.put(load=heavy)
    store.send(STREAM[21:])
    store.restart()
    before, after = (predicted_offline(CONFIG | {"load": load}, STREAM) for load in (light, heavy))
    assert store.count("configs") == 3
    assert numbers_of(store.published()) == before[:2] + after[2:]
    list(retention.expire(store.db, time.time() + 1))
    assert store.count("configs") == 1


def test_a_reader_still_finds_the_config_of_a_row_that_has_just_changed(store):
    store.put(cutoff_v=3.1)
    seen = store.record()
    store.put(cutoff_v=3.3)
    store.restart()
    assert trackers.resolve(store.db, seen)[0].cutoff_v == 3.1


def test_a_new_plan_starts_at_the_newest_sample(store):
    segments = [{"duration_s": 1000, "current_a": 4.0}, {"duration_s": 1000, "current_a": 0.5}]
    store.put()
    store.send(STREAM[:26])
    lifecycle.replace_load(store.db, "a", SegmentsLoad(segments=segments))
    store.send(STREAM[26:])
    expected = predicted_offline(CONFIG | {"load": {"kind": "segments", "segments": segments, "start_s": 250}}, STREAM)
    assert numbers_of(store.published())[2:] == expected[2:]


def test_a_new_run_restarts_the_clock_and_not_the_sequence(store):
    store.put()
    store.send(STREAM)
    assert lifecycle.begin_run(store.db, "a", keep_health=False, run=None) == (2, True)
    assert store.send(STREAM[:21]).accepted == store.record().samples == 21
    first, second = store.published(run=1), store.published()
    assert [(each["run"], each["sequence"]) for each in first + second] == [
        (1, 1),
        (1, 2),
        (1, 3),
        (1, 4),
        (2, 5),
        (2, 6),
    ]
    assert numbers_of(second) == numbers_of(first)[:2]
    assert len(store.times(run=1)) == 41


def test_a_numbered_run_can_be_asked_for_twice(store):
    store.put()
    assert [lifecycle.begin_run(store.db, "a", True, 2) for _ in range(2)] == [(2, True), (2, False)]
    for wrong in (1, 4):
        with pytest.raises(Conflict, match="the next is 3"):
            lifecycle.begin_run(store.db, "a", True, wrong)


def test_health_carries_over_unless_told_not_to(store):
    def resistance():
        return describe(*trackers.resolve(store.db, store.record())).health.resistance

    store.put()
    store.send(STREAM[:1])
    new = resistance()
    store.send(discharge(300))
    learned = resistance()
    lifecycle.begin_run(store.db, "a", keep_health=True, run=None)
    store.send(STREAM[:1])
    assert abs(resistance() - learned) < abs(new - learned) / 2
    lifecycle.begin_run(store.db, "a", keep_health=False, run=None)
    store.send(STREAM[:1])
    assert resistance() == new


def test_deleting_leaves_nothing_for_a_namesake_to_inherit(store):
    store.put("a")
    store.put("b")
    for name in "ab":
        store.send(STREAM[:21], name)
    store.work()
    store.send(STREAM[21:])
    lifecycle.delete_battery(store.db, "a")
    with pytest.raises(UnknownBattery):
        store.record()
    store.put()
    assert (store.times(), store.published()) == ([], [])
    list(retention.purge_deleted(store.db))
    left = {
        table: store.count(table) for table in ("trackers", "checkpoints", "snapshots", "configs", "events", "purges")
    }
    assert store.stored_samples() == 21
    assert left == {"trackers": 2, "checkpoints": 1, "snapshots": 0, "configs": 2, "events": 2 + 1, "purges": 0}


def test_the_fleet_is_in_one_order_on_both_databases(store):
    names = ["a", "B", "a-b", "a.b", "a_b", "ab", "9"]
    for name in names:
        store.put(name)
    assert [record.id for record in fleet.page(store.db, "", 10)] == sorted(names)
    assert [record.id for record in fleet.page(store.db, "a", 2)] == ["a-b", "a.b"]


def test_the_config_cache_drops_the_least_recently_used():
    cache, half = configs.ConfigCache(), " " * (configs._CAPACITY // 2)
    for digest in ("old", "idle", "new"):
        cache.get("old")
        cache.add(configs.StoredConfig(digest, half, battery=None))
    assert [digest for digest in ("old", "idle", "new") if cache.get(digest)] == ["old", "new"]


def test_a_long_plan_is_kept_packed_and_is_still_the_same_config(store):
    load = {"kind": "segments", "segments": [{"duration_s": 1 + k, "current_a": 1} for k in range(1500)]}
    store.put(load=load)
    store.send(STREAM)
    first = store.record()
    store.restart()
    assert isinstance(trackers.resolve(store.db, first)[0].config.load.segments, Packed)
    store.put(load=load)
    assert store.record().version == first.version
    store.put(load=load, alerts={"reserve_s": 60})
    assert numbers_of(store.published()) == predicted_offline(CONFIG | {"load": load}, STREAM)
