"""Snapshots whose claims are lost. tests/faults/test_deadly_snapshot.py has one that kills real processes."""

import pytest

from prognoser.prognosis import Battery, BatteryConfig, Tracker
from prognoser.store.errors import Unavailable
from prognoser.store.predictions import queue
from prognoser.worker import publishing
from tests.databases import fail_writes, new_database
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.store.driver import Store

STREAM = discharge(201)


class Killed(BaseException):
    """Like the death of a process, it lets the worker tidy nothing."""


def lose_claims(store, count):
    for _ in range(count):
        assert queue.claim(store.db, False, lease_s=60) or queue.claim(store.db, True, lease_s=60)
        queue.end_leases(store.db)


def test_only_the_snapshots_that_kill_are_given_up(store, monkeypatch):
    real, deaths = publishing.predict, 0

    def deadly(battery, tracker):
        if battery.config.prediction.seed == 13 and tracker.time_s in (1200, 1300):
            raise Killed
        return real(battery, tracker)

    def on_trial(config_json, tracker):
        try:
            return deadly(Battery(BatteryConfig.model_validate_json(config_json)), Tracker.from_bytes(tracker))
        except Killed:
            return None

    monkeypatch.setattr(publishing, "predict", deadly)
    monkeypatch.setattr(publishing, "predict_on_trial", on_trial)
    for name, seed in (("before", 0), ("guilty", 13), ("after", 0)):
        store.put(name, prediction={"seed": seed})
        store.send(STREAM, name)
    while store.count("snapshots"):
        try:
            store.work()
        except Killed:
            deaths += 1
            queue.end_leases(store.db)
        assert deaths <= 1 + queue.TRIAL_AFTER_ATTEMPTS
    calm, guilty = predicted_offline(CONFIG, STREAM), numbers_of(store.published("guilty"))
    assert numbers_of(store.published("before")) == numbers_of(store.published("after")) == calm
    assert guilty[:11] + guilty[13:] == calm[:11] + calm[13:]
    for given_up in guilty[11:13]:
        assert (given_up["status"], given_up["rul_lower_s"]) == ("unknown", None)
        assert "ended the process" in given_up["warnings"][-1]["message"]


def test_a_snapshot_that_was_only_unlucky_gets_its_numbers_from_a_real_trial(tmp_path):
    with Store(new_database("sqlite", tmp_path)) as store:
        store.put()
        store.send(STREAM[:41])
        lose_claims(store, publishing.GIVE_UP_AFTER_ATTEMPTS - 1)
        assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM[:41])
        store.send(STREAM[41:])
        assert len(queue.claim(store.db, False, lease_s=60)[0].snapshots) > 1


def test_a_snapshot_whose_trials_kill_the_worker_too_is_given_up(store):
    store.put()
    store.send(STREAM[:11])
    lose_claims(store, publishing.GIVE_UP_AFTER_ATTEMPTS)
    assert [prediction["status"] for prediction in store.published()] == ["unknown"]


def test_an_outage_does_not_count_against_a_snapshot(store):
    store.put()
    store.send(STREAM[:11])
    mend = fail_writes(store.location, "events")
    for _ in range(publishing.GIVE_UP_AFTER_ATTEMPTS):
        with pytest.raises(Unavailable):
            publishing.work(store.db, False, lease_s=60)
    mend()
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM[:11])
