"""A logger's file that grows, and is sent again."""

import json

import pytest

from prognoser.prognosis import Samples
from prognoser.store.groups import groups
from prognoser.store.groups.uploads import PackedDischarge, UploadedLog, add_log
from prognoser.store.telemetry.fingerprints import log_digest
from prognoser.worker import learning
from tests.databases import run_sql
from tests.seasons import GROUP, flight
from tests.store.driver import Fleet


@pytest.fixture
def fleet(location):
    with Fleet(location) as opened:
        groups.put_group(opened.db, "g", GROUP)
        yield opened


def upload(fleet, *discharges, group="g"):
    samples = [Samples.from_records(each) for each in discharges]
    packed = list(map(PackedDischarge.of, samples))
    log = UploadedLog("log", log_digest(samples), groups.find(fleet.db, group).config, packed)
    added, is_new = add_log(fleet.db, group, None, log)
    return [run.key for run in added], is_new


def model(fleet, name):
    group = groups.find(fleet.db, name)
    with fleet.db.read() as connection:
        return fleet.db.knowledge.load(connection, group.key, group.revision).model()


def test_a_growing_file_teaches_what_the_whole_file_does(fleet):
    cut_short = [*flight(2)[:30], flight(2)[30] | {"voltage_v": 3.0}]
    assert upload(fleet, flight(1), cut_short) == ([1, 2], True)
    fleet.teach()
    assert upload(fleet, flight(1), flight(2), flight(3)) == ([1, 2, 3], True)
    fleet.teach()
    groups.put_group(fleet.db, "whole", GROUP)
    upload(fleet, flight(1), flight(2), flight(3), group="whole")
    fleet.teach()
    assert fleet.state()[1:] == (3, 0) and model(fleet, "g") == model(fleet, "whole")
    assert all(
        json.loads(summary)["reached_cutoff"] for (summary,) in run_sql(fleet.location, "SELECT summary FROM runs")
    )
    fleet.expire()
    assert upload(fleet, flight(1), cut_short) == ([1, 2], False)


def test_a_discharge_is_known_by_its_readings_in_either_form_of_load(fleet):
    as_power = [s | {"current_a": None, "power_w": s["current_a"] * s["voltage_v"]} for s in flight(1)]
    other_load = [sample | {"current_a": 2 * sample["current_a"]} for sample in flight(1)]
    found = [upload(fleet, each) for each in (flight(1), as_power, other_load, flight(1)[:20] + flight(2)[20:])]
    assert found == [([1], True), ([1], False), ([2], True), ([3], True)]
    run_sql(fleet.location, "UPDATE runs SET log_prefixes = NULL")
    assert upload(fleet, flight(1)) == ([1], False)


def test_a_frozen_group_keeps_the_beginning_that_it_has_learned(fleet):
    upload(fleet, flight(1)[:30])
    fleet.teach()
    groups.set_learning(fleet.db, "g", True, None)
    assert upload(fleet, flight(1)) == ([1], False) and fleet.state() == (1, 1, 0)


def test_a_log_is_scored_within_a_budget_whatever_its_group_asks_for(fleet, monkeypatch):
    settings, play = [], learning.play
    monkeypatch.setattr(learning, "play", lambda known, run: settings.append(run.config.prediction) or play(known, run))
    groups.patch_group(fleet.db, "g", {"prediction": {"method": "monte_carlo", "samples": 100_000}})
    upload(fleet, flight(1))
    fleet.teach()
    assert [each.samples for each in settings] == [2000] and fleet.state() == (1, 1, 0)
