"""Copies and resets, each held to a battery that was simply sent the same samples."""

import json

import pytest

from prognoser.loads.specs import ConstantLoad
from prognoser.store.batteries import lifecycle
from prognoser.store.batteries.copies import copy_battery
from prognoser.store.errors import Conflict, UnknownBattery
from prognoser.store.groups import groups
from prognoser.store.telemetry import retention
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.seasons import GROUP, flight
from tests.store.driver import Fleet, counts

STREAM = discharge(260, step_s=2.0)
ALERTED = {"alerts": {"reserve_s": 1e5}}


def branch_from(count):
    return [sample | {"current_a": 1.2 * sample["current_a"]} for sample in STREAM[count:]]


def outlook(store, name):
    record = store.record(name)
    return json.loads(f"[{record.prediction or 'null'}, {record.alerts}]".replace(f'"battery":"{name}",', ""))


@pytest.mark.parametrize("is_published", [True, False])
def test_a_copy_goes_on_as_a_battery_that_went_that_way_from_the_start(store, is_published):
    store.put(**ALERTED)
    for part in (STREAM[:240], STREAM[240:244], STREAM[244:248]):
        store.send(part)
    assert store.record().journal_from
    if is_published:
        store.work()
    for count in (0, 120, 220, 246, 248):
        copy, twin = f"copy-{count}", f"twin-{count}"
        assert copy_battery(store.db, "a", copy, None if count == 248 else 2.0 * count - 1)
        store.put(twin, **ALERTED)
        store.send(STREAM[:count], twin)
        store.work()
        assert outlook(store, copy) == outlook(store, twin)
        due = store.record(copy).due
        receipts = [counts(store.send(STREAM[:count] + branch_from(count), name)) for name in (copy, twin)]
        assert receipts == [(260 - count, count, 0)] * 2
        ours, right = ([each for each in store.published(name) if each["sequence"] > due] for name in (copy, twin))
        assert numbers_of(ours) == numbers_of(right) != []
        assert (store.tracker(copy), store.times(copy)) == (store.tracker(twin), store.times(twin))


def test_a_copy_has_the_plan_of_its_time_and_outlives_its_source(store):
    store.put()
    store.send(STREAM[:120])
    lifecycle.replace_load(store.db, "a", ConstantLoad(current_a=4.0))
    store.send(STREAM[120:])
    copy_battery(store.db, "a", "later", 400)
    lifecycle.delete_battery(store.db, "a")
    list(retention.purge_deleted(store.db))
    store.restart()
    copy_battery(store.db, "later", "b", 199)
    store.send(STREAM[100:], "b")
    store.end_run("b")
    store.send(STREAM, "b")
    assert numbers_of(store.published("b", run=1))[-4:] == predicted_offline(CONFIG, STREAM)[-4:]
    assert store.db.resolve(store.record("b").key, store.record("b").digest).battery.config.load.kind == "learned"


def test_neither_a_wild_time_nor_a_late_sample_moves_the_moment(store):
    wild, late = STREAM[10] | {"time_s": 1e6}, STREAM[20] | {"time_s": 41.0}
    store.put()
    store.send([*STREAM[:10], wild, *STREAM[10:50], late])
    copy_battery(store.db, "a", "b", 60)
    assert store.times("b") == [*range(0, 62, 2), 1e6]


def test_only_a_retry_may_name_a_battery_that_exists(store):
    store.put()
    store.send(STREAM)
    assert copy_battery(store.db, "a", "b", 100) and not copy_battery(store.db, "a", "b", 101)
    for source, copy, time_s in (("a", "b", 102), ("a", "a", None), ("b", "b", None)):
        with pytest.raises(Conflict, match="exists already"):
            copy_battery(store.db, source, copy, time_s)


def test_a_copy_uses_what_its_group_knows_of_the_pack_and_teaches_nothing(location):
    with Fleet(location) as fleet:
        groups.put_group(fleet.db, "g", GROUP)
        fleet.member()
        fleet.fly(1)
        copy_battery(fleet.db, "a", "b")
        fleet.fly(2, battery="b")
        assert fleet.now("b").model == fleet.now("a").model
        lifecycle.reset_battery(fleet.db, "b", None)
        fleet.fly(3, battery="b")
        fleet.put("b")
        fleet.member("b")
        assert fleet.state() == (1, 1, 0)

        fleet.send(flight(2))
        lifecycle.reset_battery(fleet.db, "a", None)
        fleet.member("new")
        assert fleet.state() == (1, 1, 0) and fleet.now("a").model == fleet.now("new").model


def test_a_reset_forgets_all_that_came_before(store):
    with pytest.raises(UnknownBattery):
        lifecycle.reset_battery(store.db, "a", None)
    assert lifecycle.reset_battery(store.db, "a", {"model": "two-state-cell"} | ALERTED)
    for _ in range(2):
        store.end_run()
        store.send(STREAM)
        lifecycle.replace_load(store.db, "a", ConstantLoad(current_a=4.0), "k")
    last = store.published()[-1]
    for config in (CONFIG, None):
        assert not lifecycle.reset_battery(store.db, "a", config)
        list(retention.purge_deleted(store.db))
        assert (outlook(store, "a"), store.runs(), store.stored_samples()) == ([None, []], [], 0)
        store.send(STREAM)
        published = store.published()
        assert numbers_of(published) == predicted_offline(CONFIG, STREAM)
        assert (published[0]["run"], published[0]["sequence"]) == (last["run"] + 1, last["sequence"] + 1)
        last = published[-1]
