import json
import threading
import time
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

from prognoser.store.batteries import lifecycle
from prognoser.store.errors import Unavailable
from prognoser.store.predictions import events, queue
from prognoser.worker import publishing
from tests.databases import fail_writes, run_sql
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline

STREAM = discharge(41)


def computed(store, jobs):
    for job in jobs:
        for snapshot in job.snapshots:
            publishing._process(store.db, job, snapshot)
    return jobs


def test_a_leased_battery_is_not_claimed_again(store):
    store.put()
    store.send(STREAM)
    assert [job.battery_id for job in queue.claim(store.db, False, lease_s=60)] == ["a"]
    assert not queue.has_work(store.db, False) and queue.claim(store.db, False, lease_s=60) == []
    queue.end_leases(store.db)
    assert queue.has_work(store.db, False)


def test_a_worker_that_was_overtaken_publishes_nothing(store):
    store.put()
    store.send(STREAM)
    frozen = computed(store, queue.claim(store.db, False, lease_s=-1))
    store.work()
    assert queue.publish(store.db, frozen) == []
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)
    assert (store.count("events"), store.count("snapshots")) == (4, 0)


def test_nothing_is_published_for_a_battery_deleted_meanwhile(store):
    store.put()
    store.send(STREAM)
    jobs = computed(store, queue.claim(store.db, False, lease_s=60))
    lifecycle.delete_battery(store.db, "a")
    store.put()
    assert queue.publish(store.db, jobs) == []
    assert [event.kind for _, event in events.of_fleet(store.db, 0, 10)] == ["deleted"]


def test_a_battery_deleted_after_the_claim_does_not_hold_up_the_rest_of_it(store):
    store.put("gone", cutoff_v=3.0)
    store.put("a")
    for name in ("gone", "a"):
        store.send(STREAM, name)
    store.restart()
    jobs = queue.claim(store.db, False, lease_s=60)
    lifecycle.delete_battery(store.db, "gone")
    assert [job.battery_id for job in queue.publish(store.db, computed(store, jobs))] == ["a"]


def test_a_long_queue_of_one_battery_does_not_come_before_the_others(store, monkeypatch):
    # Time runs out after a few predictions, however fast the machine is.
    monkeypatch.setattr(
        publishing, "time", SimpleNamespace(**vars(time) | {"monotonic": partial(next, count(0, 0.05))})
    )
    store.put("flood", prediction={"every_s": 1})
    store.put("calm")
    store.send(discharge(600, step_s=1), "flood")
    store.send(STREAM[:11], "calm")
    publishing.work(store.db, False, lease_s=60)
    assert store.record("calm").published == 1
    assert 0 < store.record("flood").published < store.record("flood").due


def test_what_may_be_slow_waits_in_its_own_queue_until_it_proves_quick(store):
    store.put(prediction={"method": "monte_carlo", "samples": 10})
    store.send(STREAM)
    assert publishing.work(store.db, False, lease_s=60) is None
    assert {each.key for each in publishing.work(store.db, True, lease_s=60)} == {store.record().key}
    assert queue.has_work(store.db, False) and not queue.has_work(store.db, True)


def test_a_failed_publication_leaves_the_snapshots_due(store):
    store.put()
    store.send(STREAM)
    mend = fail_writes(store.location, "events")
    with pytest.raises(Unavailable):
        publishing.work(store.db, False, lease_s=-1)
    assert (store.record().published, store.count("snapshots")) == (0, 4)
    mend()
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)


def test_an_unreadable_snapshot_is_published_as_unknown(store, caplog):
    store.put()
    store.send(STREAM)
    run_sql(store.location, "UPDATE snapshots SET tracker = substr(tracker, 1, 3) WHERE sequence = 2")
    published, calm = numbers_of(store.published()), predicted_offline(CONFIG, STREAM)
    failed = published.pop(1)
    assert (failed["time_s"], failed["status"], failed["rul_lower_s"]) == (200, "unknown", None)
    assert [warning["code"] for warning in failed["warnings"]] == ["prediction_failed"]
    assert published == [calm[0], *calm[2:]]
    assert [record.sequence for record in caplog.records] == [2]


def test_a_later_event_cannot_become_visible_before_an_earlier_one(store):
    def append(name):
        with store.db.write() as connection:
            events.append(connection, [events.removal("deleted", 1, name)])

    later = threading.Thread(target=append, args=["later"])
    with store.db.write() as connection:
        events.append(connection, [events.removal("deleted", 1, "earlier")])
        later.start()
        later.join(0.2)
        assert events.of_fleet(store.db, 0, 10) == []
    later.join()
    assert [json.loads(event.body)["battery"] for _, event in events.of_fleet(store.db, 0, 10)] == ["earlier", "later"]


def test_alerts_are_stored_with_their_prediction_and_start_afresh_in_a_new_run(store):
    store.put(alerts={"reserve_s": 100_000})
    store.send(STREAM[:21])
    store.work()
    store.restart()
    store.send(STREAM[21:])
    (raised,) = store.published(kind="alert")
    assert (raised["sequence"], raised["value"]) == (1, store.published()[0]["rul_lower_s"])
    assert json.loads(store.record().alerts) == [raised]
    lifecycle.begin_run(store.db, "a", True, None)
    assert (store.record().alerts, store.record().prediction) == ("[]", None)
    store.send(STREAM)
    assert [(alert["run"], alert["sequence"]) for alert in store.published(kind="alert")] == [(2, 5)]


def test_a_page_never_parts_a_prediction_from_its_alert(store):
    store.put()
    store.send(STREAM[:21])
    store.put(alerts={"reserve_s": 100_000})
    store.send(STREAM[21:])
    store.work()
    pages = [events.following(store.db, store.record().key, 1, after, limit=3) for after in (0, 2)]
    assert [[(event.sequence, event.kind) for event in page] for page in pages] == [
        [(1, "prediction"), (2, "prediction")],
        [(3, "prediction"), (3, "alert"), (4, "prediction")],
    ]


def test_a_claim_can_pass_over_heavy_batteries_and_those_under_way(store):
    for name in ("heavy", "under-way", "light"):
        store.put(name, prediction={"samples": 10})
        store.send(STREAM, name)
    run_sql(store.location, f"UPDATE outlooks SET cost_s = {queue.HEAVY_S} WHERE battery = {store.record('heavy').key}")
    under_way = [store.record("under-way").key]
    assert [job.battery_id for job in queue.claim(store.db, True, 60, under_way, light_only=True)] == ["light"]
    assert queue.claim(store.db, True, 60, under_way, light_only=True) == []
    assert [job.battery_id for job in queue.claim(store.db, True, 60, under_way)] == ["heavy"]
