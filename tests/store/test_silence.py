"""The `silent` alert, on a clock that the tests turn."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from prognoser.store.batteries import silence
from prognoser.store.groups import groups
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.store.driver import Fleet

STREAM, WATCHED = discharge(41), {"alerts": {"silent_s": 30}}


def watch(store, after_s=31, listening_s=1e6):
    now = time.time() + after_s
    return silence.watch(store.db, now, now - listening_s)


def told(store, run=None):
    return [(alert["code"], alert["active"]) for alert in store.published(run=run, kind="alert")]


def test_a_silence_is_told_once_by_any_worker_and_changes_no_prediction(store):
    store.put(**WATCHED)
    store.send(STREAM[:25])
    assert not watch(store, after_s=20)
    with ThreadPoolExecutor(3) as threads:
        assert sum(threads.map(lambda _: watch(store), range(3))) == 1
    latest = store.published()[-1]
    store.restart()
    assert not watch(store, after_s=500)
    [alert] = store.published(kind="alert")
    assert (alert["sequence"], alert["time_s"], alert["threshold"]) == (3, 240, 30) and alert["value"] >= 31
    assert '"silent"' in store.record().alerts and f'"sequence":{latest["sequence"]},' in store.record().prediction

    store.send(STREAM[20:25])
    assert told(store) == [("silent", True)]
    store.send(STREAM[25:26])
    assert told(store) == [("silent", True), ("silent", False)] and store.record().alerts == "[]"
    store.send(STREAM[26:])
    assert watch(store)
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)


def test_a_battery_at_rest_may_fall_silent_until_it_works_again(store):
    store.put(**WATCHED)
    assert not watch(store)
    store.send([{"time_s": time_s, "voltage_v": 4.16, "current_a": 0.0} for time_s in range(-50, 0, 10)])
    assert not watch(store)
    store.send(STREAM[:5])
    assert watch(store)


def test_senders_get_time_to_come_back_after_an_outage(store):
    store.put(**WATCHED)
    store.send(STREAM)
    assert not watch(store, after_s=600, listening_s=silence.RECONNECT_S - 1)
    assert watch(store, after_s=600, listening_s=silence.RECONNECT_S + 1)


def test_a_silence_before_the_first_prediction_shows_none_of_the_last_run(store):
    store.put(**WATCHED)
    store.send(STREAM)
    store.end_run()
    store.send(STREAM[:5])
    assert watch(store) and told(store) == [("silent", True)]
    assert store.record().prediction is None


@pytest.mark.parametrize("cause", ["run", "own config", "group's config"])
def test_it_clears_with_its_run_or_its_setting(location, cause):
    with Fleet(location) as store:
        groups.put_group(store.db, "g", CONFIG | WATCHED)
        store.member()
        store.send(STREAM)
        assert watch(store)
        if cause == "run":
            store.end_run()
        elif cause == "own config":
            store.member(alerts={"silent_s": None})
        else:
            groups.put_group(store.db, "g", CONFIG)
        watch(store)
        assert told(store, run=1) == [("silent", True), ("silent", False)]
