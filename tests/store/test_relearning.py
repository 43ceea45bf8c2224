"""What a group knows is its included runs, learned in the order in which they ended, under its present config."""

import random

import pytest

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import BatteryConfig, Samples
from prognoser.store.batteries import lifecycle
from prognoser.store.errors import Conflict
from prognoser.store.groups import groups, revisions, runs
from prognoser.store.groups.uploads import PackedDischarge, UploadedLog, add_log
from prognoser.store.telemetry import retention
from tests.seasons import GROUP, flight, learned_offline
from tests.store.driver import NO_LIMIT, Fleet

pytestmark = pytest.mark.parametrize(
    "location", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)], indirect=True
)
OTHER_MODEL = {"preset": "rover-cell", "parameters": {"r_s": 0.06}}
CHANGES = [
    *({"cutoff_v": cutoff_v} for cutoff_v in (3.2, 3.3, 3.4)),
    *({"model": model} for model in ("rover-cell", OTHER_MODEL)),
    {"tolerances": {"capacity": 0.1}},
    {"same_pack": False},
    {"alerts": {"reserve_s": 60}},
]


@pytest.fixture
def fleet(location):
    with Fleet(location) as store:
        groups.put_group(store.db, "g", GROUP)
        store.member()
        yield store


def group_of(fleet):
    return groups.find(fleet.db, "g")


def runs_of(fleet):
    return runs.of_group(fleet.db, group_of(fleet).key, 0, NO_LIMIT)


def delete(fleet, battery):
    lifecycle.delete_battery(fleet.db, battery)
    list(retention.purge_deleted(fleet.db))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_after_any_changes_it_knows_what_learning_the_included_runs_afresh_gives(fleet, monkeypatch, seed):
    monkeypatch.setattr(revisions, "KEPT_LATEST", 2)
    rng, packs = random.Random(seed), []
    fleet.member("b")
    for step in range(14):
        action = rng.choice(["fly", "exclude", "exclude", "change", "change", "replace"]) if step > 2 else "fly"
        if action == "fly":
            record = fleet.record(rng.choice("ab"))
            fleet.fly(len(packs), battery=record.id, teach=False)
            packs.append(f"{record.key}.{record.pack}")
        elif action == "exclude":
            run = rng.choice(runs_of(fleet))
            runs.change(fleet.db, run.key, not run.excluded)
        elif action == "change":
            groups.patch_group(fleet.db, "g", rng.choice(CHANGES))
        else:
            delete(fleet, "b")
            fleet.member("b")
        if rng.random() < 0.6:
            fleet.teach()
    fleet.teach()

    group = group_of(fleet)
    config = BatteryConfig.model_validate_json(group.config)
    afresh = Knowledge.of(config)
    for number in (run.key - 1 for run in runs_of(fleet) if not run.excluded):
        afresh = learn(afresh, Run(packs[number], config, Samples.from_records(flight(number)), config.same_pack))
    with fleet.db.read() as connection:
        assert fleet.db.knowledge.load(connection, group.key, group.revision) == afresh
    assert afresh.runs > 0 and not group.stale


def test_a_run_that_is_taken_in_again_is_learned_in_its_place(fleet):
    fleet.fly(1, 2)
    for excluded in (True, False):
        runs.change(fleet.db, fleet.runs()[0].key, excluded)
        fleet.teach()
    assert fleet.model() == learned_offline(1, 2) != learned_offline(2, 1)


def test_the_history_of_a_battery_that_joins_is_learned_in_its_place(fleet):
    fleet.put("late")
    fleet.fly(1, battery="late")
    fleet.fly(2)
    fleet.member("late")
    fleet.teach()
    assert [(run.battery, run.learned_in) for run in runs_of(fleet)] == [("late", 2), ("a", 3)]


def test_a_members_own_cutoff_stays_with_its_runs_when_it_leaves(fleet):
    fleet.member(cutoff_v=3.4)
    fleet.fly(1, 2)
    fleet.patch(group=None)
    runs.change(fleet.db, fleet.runs()[0].key, True)
    fleet.teach()
    assert fleet.model() == learned_offline(2, group=GROUP | {"cutoff_v": 3.4}) != learned_offline(2)


def test_a_frozen_group_keeps_its_knowledge_whatever_its_config_is_asked_to_be(fleet):
    fleet.fly(1)
    groups.set_learning(fleet.db, "g", True, None)
    for change in ({"model": OTHER_MODEL}, {"series": 2}):
        with pytest.raises(Conflict, match="frozen"):
            groups.patch_group(fleet.db, "g", change, forget=True)
    groups.patch_group(fleet.db, "g", {"cutoff_v": 3.4})
    assert (fleet.state(), fleet.model(), group_of(fleet).stale) == ((1, 1, 0), learned_offline(1), True)
    groups.set_learning(fleet.db, "g", False, None)
    fleet.teach()
    assert (fleet.model(), group_of(fleet).stale) == (learned_offline(1, group=GROUP | {"cutoff_v": 3.4}), False)


def test_without_the_samples_a_new_cutoff_loses_nothing_and_says_so(fleet):
    fleet.fly(1)
    fleet.expire()
    fleet.fly(2, 3)
    groups.patch_group(fleet.db, "g", {"cutoff_v": 3.3})
    assert (fleet.state(), group_of(fleet).stale) == ((3, 3, 0), True)
    runs.change(fleet.db, fleet.runs()[2].key, True)
    assert (fleet.model(), group_of(fleet).stale) == (learned_offline(1, 2), True)
    groups.set_learning(fleet.db, "g", None, None, forget=True)
    fleet.teach()
    assert (fleet.model(), group_of(fleet).stale) == (learned_offline(2, group=GROUP | {"cutoff_v": 3.3}), False)


def test_a_deleted_members_runs_stay_with_the_group_until_retention_or_the_group_goes(fleet):
    fleet.member("b")
    fleet.fly(1)
    fleet.fly(2, battery="b")
    fleet.fly(3, battery="b", teach=False)
    fleet.send(flight(4)[:9], "b")
    delete(fleet, "b")
    runs.change(fleet.db, fleet.runs()[0].key, True)
    fleet.teach()
    assert [(run.battery, run.refusal) for run in runs_of(fleet)] == [("a", None), (None, None), (None, None)]
    assert (fleet.state()[1:], fleet.stored_samples()) == ((2, 0), sum(len(flight(n)) for n in (1, 2, 3)))
    fleet.expire()
    assert fleet.stored_samples() == 0
    with pytest.raises(Conflict, match="samples of 1 of them"):
        runs.change(fleet.db, runs_of(fleet)[1].key, True)


def test_a_deleted_group_leaves_nothing_of_its_deleted_members(fleet):
    fleet.fly(1)
    delete(fleet, "a")
    groups.delete_group(fleet.db, "g")
    list(retention.purge_deleted(fleet.db))
    assert (fleet.count("runs"), fleet.stored_samples()) == (0, 0)


def test_a_refused_log_is_never_in_the_track_record(fleet):
    fleet.fly(1)
    group = group_of(fleet)
    before = runs.summaries_of_group(fleet.db, group.key, NO_LIMIT)
    hop = Samples.from_records(flight(2)[:2])
    [log], _ = add_log(fleet.db, "g", None, UploadedLog("hop", "1", group.config, [PackedDischarge.of(hop)]))
    fleet.teach()
    assert runs_of(fleet)[-1].refusal
    for excluded in (False, True, False):
        runs.change(fleet.db, log.key, excluded)
        assert runs.summaries_of_group(fleet.db, group.key, NO_LIMIT) == before
