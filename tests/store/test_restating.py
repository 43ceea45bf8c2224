"""What an operator says after the fact: a new plan, a corrected label, and that a battery gave out."""

import json

import pytest

from prognoser.loads.specs import ConstantLoad, SegmentsLoad
from prognoser.store.batteries import lifecycle, trackers
from prognoser.store.batteries.draft import Draft
from prognoser.store.errors import Conflict
from prognoser.store.groups import groups, runs
from prognoser.store.telemetry import fast_path
from tests.discharges import discharge, numbers_of
from tests.seasons import GROUP, flight
from tests.store.driver import Fleet

STREAM = discharge(41)
PLAN = SegmentsLoad(segments=[{"duration_s": 600, "current_a": 1.0}, {"duration_s": 9000, "current_a": 2.0}])


def labelled(capacity_ah):
    return GROUP | {"model": {"chemistry": "li-ion", "capacity_ah": capacity_ah, "cells": 1}}


@pytest.fixture
def fleet(location):
    with Fleet(location) as opened:
        groups.put_group(opened.db, "g", GROUP)
        yield opened


def plan_start_s(store):
    return trackers.resolve(store.db, store.record())[1].run.progress.start_s


def test_a_new_plan_is_published_at_once_but_not_to_a_battery_that_keeps_to_its_schedule(store):
    for name, alerts in (("a", {"reserve_s": 60}), ("plain", {})):
        store.put(name, alerts=alerts)
        store.send(STREAM, name)
        lifecycle.replace_load(store.db, name, ConstantLoad(current_a=4.0))
    *_, before, after = store.published()
    assert (after["reason"], after["time_s"]) == ("plan", 400)
    assert after["rul_median_s"] < 0.3 * before["rul_median_s"]
    assert {each["reason"] for each in store.published("plain")} == {"schedule"}


def test_a_plan_sent_again_under_its_key_goes_on(store):
    store.put()
    store.send(STREAM[:11])
    lifecycle.replace_load(store.db, "a", PLAN, "k")
    store.send(STREAM[11:21])
    store.put(load=PLAN.model_dump(mode="json"), prediction={"every_s": 50})
    store.restart()
    lifecycle.replace_load(store.db, "a", PLAN, "k")
    assert plan_start_s(store) == 100
    with pytest.raises(Conflict, match="another plan"):
        lifecycle.replace_load(store.db, "a", ConstantLoad(current_a=4.0), "k")
    store.put()
    store.send(STREAM[21:31])
    lifecycle.replace_load(store.db, "a", PLAN, "k")
    assert plan_start_s(store) == 300


@pytest.mark.parametrize("whose", ["battery", "group"])
def test_a_doubted_label_is_corrected_in_the_run_under_way(fleet, whose):
    def label(name, capacity_ah):
        if whose == "battery":
            lifecycle.put_battery(fleet.db, name, labelled(capacity_ah))
            return
        with lifecycle.correcting_members(fleet.db, name, False):
            groups.put_group(fleet.db, name, labelled(capacity_ah))
        lifecycle.put_battery(fleet.db, name, {"group": name})

    for name, first_ah in (("a", 2000), ("twin", 2.0)):
        label(name, first_ah)
        fleet.send(flight(1)[:15], name)
        label(name, 2.0)
        fleet.send(flight(1)[15:], name)
    ours, right = (
        [each for each in numbers_of(fleet.published(name)) if each["time_s"] > 420] for name in ("a", "twin")
    )
    assert ours == right and len(right) > 2


def test_a_correction_that_is_asked_for_keeps_the_plan_and_the_samples_that_come_meanwhile(store, monkeypatch):
    for name, capacity_ah in (("a", 2.4), ("twin", 2.1)):
        lifecycle.put_battery(store.db, name, labelled(capacity_ah))
        store.send(STREAM[:11], name)
        lifecycle.replace_load(store.db, name, PLAN)
        store.send(STREAM[11:21], name)
    correct = Draft.correct
    monkeypatch.setattr(Draft, "correct", lambda *given: (correct(*given), store.send(STREAM[21:23])))
    lifecycle.patch_battery(store.db, "a", labelled(2.1), correct=True)
    store.send(STREAM[23:])
    store.send(STREAM[21:], "twin")
    assert plan_start_s(store) == 100
    assert numbers_of(store.published())[-2:] == numbers_of(store.published("twin"))[-2:]


def test_a_correction_needs_the_whole_run(fleet):
    fleet.put()
    fleet.send(STREAM)
    fleet.expire()
    before = fleet.record()
    with pytest.raises(Conflict, match="retention"):
        lifecycle.put_battery(fleet.db, "a", labelled(2.1), correct=True)
    assert fleet.record() == before


def test_giving_out_teaches_the_same_whether_it_is_said_at_once_or_later(fleet):
    models, summaries = [], []
    for at_once in (True, False):
        fleet.member()
        fleet.send(flight(1)[:35])
        lifecycle.begin_run(fleet.db, "a", True, None, gave_out=at_once)
        fleet.teach()
        [run] = fleet.runs()
        assert json.loads(run.summary)["reached_cutoff"] == run.gave_out == at_once
        unsaid = fleet.model()
        runs.change(fleet.db, run.key, gave_out=True)
        fleet.teach()
        assert (fleet.model() == unsaid) == at_once
        models.append(fleet.model())
        summaries.append(fleet.runs()[0].summary)
        lifecycle.delete_battery(fleet.db, "a")
        groups.delete_group(fleet.db, "g")
        groups.put_group(fleet.db, "g", GROUP)
    assert models[0] == models[1] and summaries[0] == summaries[1]


def test_only_a_run_with_its_samples_can_have_given_out(fleet):
    fleet.put()
    with pytest.raises(Conflict, match="no samples"):
        lifecycle.begin_run(fleet.db, "a", True, None, gave_out=True)
    fleet.send(STREAM)
    fleet.end_run()
    fleet.teach()
    fleet.expire()
    with pytest.raises(Conflict, match="Retention"):
        runs.change(fleet.db, fleet.runs()[0].key, gave_out=True)


def test_a_group_learns_again_when_the_cut_off_must_last(fleet):
    fleet.member()
    fleet.fly(1)
    groups.patch_group(fleet.db, "g", {"cutoff_for_s": 10})
    assert fleet.state()[1:] == (0, 1)


def test_on_job_reaches_the_tracker_by_every_way(store, monkeypatch):
    stream = [sample | {"on_job": index >= 6} for index, sample in enumerate(discharge(12, step_s=5.0))]
    for name, most_samples in (("a", 50), ("long", 0)):
        monkeypatch.setattr(fast_path, "_MOST_SAMPLES", most_samples)
        store.put(name)
        for sample in stream:
            store.send([sample], name)
    store.put("unsaid")
    store.send(discharge(12, step_s=5.0), "unsaid")
    assert store.record().journal_from and store.tracker() == store.tracker("long") != store.tracker("unsaid")
    store.restart()
    assert store.tracker() == store.tracker("long")
    with store.db.read() as connection:
        replayed = [trackers.at_sample(store.db, connection, store.record(), 1, n)[1] for n in (6, 7)]
    assert [tracker.run.work.on_job for tracker in replayed] == [0, 1]
