"""Groups in the store: members and their configs, and learning from each run once and in order."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydantic import ValidationError

from prognoser.loads.specs import ConstantLoad
from prognoser.prognosis import BatteryConfig
from prognoser.store.batteries import lifecycle
from prognoser.store.errors import Conflict, UnknownGroup
from prognoser.store.groups import groups, learning_queue, revisions, runs
from prognoser.worker import learning
from prognoser.worker.child import Died, TimedOut
from prognoser.worker.learning import Learner
from tests.databases import run_sql
from tests.discharges import numbers_of, predicted_offline
from tests.live import until
from tests.seasons import GROUP, flight, learned_offline
from tests.store.driver import Fleet, InProcess, Store

pytestmark = pytest.mark.parametrize(
    "location", ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)], indirect=True
)
OTHER_MODEL = {"preset": "rover-cell", "parameters": {"r_s": 0.06}}


@pytest.fixture
def fleet(location):
    with Fleet(location) as store:
        groups.put_group(store.db, "g", GROUP)
        yield store


def test_a_run_uses_the_revision_that_held_at_its_first_sample(fleet):
    fleet.member("a")
    fleet.member("b")
    fleet.send(flight(9)[:5], "b")
    fleet.fly(1, teach=False)
    assert fleet.state() == (0, 0, 1)
    fleet.teach()
    assert fleet.state() == (1, 1, 0)
    assert fleet.now("a").model == learned_offline(1) != learned_offline()
    fleet.restart()
    fleet.send(flight(2))
    fleet.send(flight(9)[5:], "b")
    for battery, number, flown in (("a", 2, [1]), ("b", 9, [])):
        published, config = fleet.published(battery), GROUP | {"group": "g", "model": learned_offline(*flown)}
        assert {each["revision"] for each in published} == {len(flown)}
        assert numbers_of(published) == predicted_offline(config, flight(number))


def test_workers_that_race_learn_each_run_once_and_in_order(fleet):
    fleet.member()
    fleet.fly(1, 2, 3, teach=False)
    fleet.end_run()  # A run with no samples teaches nothing.
    fleet.work()

    def replica(_):
        with Store(fleet.location) as own:
            learner = Learner(own.db, 60, InProcess())
            while fleet.state()[2]:
                learning_queue.end_leases(own.db)
                learner.work()

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(replica, range(2)))
    assert [(run.run, run.learned_in) for run in fleet.runs()] == [(1, 1), (2, 2), (3, 3)]
    assert fleet.model() == learned_offline(1, 2, 3)


def test_a_lesson_that_an_operator_overtakes_is_thrown_away(fleet):
    fleet.member()
    fleet.fly(1, teach=False)
    fleet.work()
    key = fleet.runs()[0].key

    class Overtaken(InProcess):
        def call(self, *arguments):
            self.act()
            return super().call(*arguments)

    child = Overtaken()
    for child.act, undo in (
        (
            lambda: groups.set_learning(fleet.db, "g", True, None),
            lambda: groups.set_learning(fleet.db, "g", False, None),
        ),
        (lambda: runs.change(fleet.db, key, True), lambda: runs.change(fleet.db, key, False)),
    ):
        Learner(fleet.db, 60, child).work()
        undo()
        assert fleet.state() == (0, 0, 1)
    fleet.teach()
    assert fleet.state() == (1, 1, 0)


@pytest.mark.parametrize(("error", "refusal"), [(TimedOut(), "took over"), (ArithmeticError(), "ArithmeticError")])
def test_a_run_that_breaks_the_learner_holds_up_no_other(fleet, error, refusal):
    class Breaking:
        def call(self, *_):
            raise error

    fleet.member()
    fleet.fly(1, 2, teach=False)
    fleet.work()
    Learner(fleet.db, 60, Breaking()).work()
    fleet.teach()
    assert refusal in fleet.runs()[0].refusal
    assert fleet.model() == learned_offline(2)


@pytest.mark.parametrize("error", [Died(), MemoryError()])
def test_a_run_is_not_refused_for_a_kill_or_a_lack_of_memory(fleet, error):
    class Breaking:
        def call(self, *_):
            raise error

    fleet.member()
    fleet.fly(1, teach=False)
    fleet.work()
    Learner(fleet.db, 60, Breaking()).work()
    assert fleet.state() == (0, 0, 1) and run_sql(fleet.location, "SELECT attempts FROM runs") == [(1,)]
    until(lambda: fleet.teach() or fleet.state() == (1, 1, 0))
    assert fleet.model() == learned_offline(1)


def test_a_long_run_holds_up_only_its_own_group_and_is_learned_alike(fleet, monkeypatch):
    monkeypatch.setattr(learning_queue, "LONG_SAMPLES", 40)
    groups.put_group(fleet.db, "other", GROUP)
    fleet.member()
    fleet.member("b", group="other")
    fleet.fly(1, teach=False)
    fleet.send(flight(2)[:40], "b")
    fleet.end_run("b")
    fleet.work()
    while Learner(fleet.db, 60, InProcess()).work():
        pass
    assert fleet.runs("b")[0].learned_in == 1 and fleet.runs()[0].summary is None
    fleet.teach()
    assert fleet.model() == learned_offline(1) and json.loads(fleet.runs()[0].summary)["reached_cutoff"]


def test_a_run_whose_claims_are_always_lost_is_given_up(fleet):
    fleet.member()
    fleet.fly(1, teach=False)
    run_sql(fleet.location, "UPDATE runs SET summary = '{}'")
    assert learning_queue.claim(fleet.db, lease_s=60) and not learning_queue.claim(fleet.db, lease_s=60)
    learning_queue.end_leases(fleet.db)
    for _ in range(learning.GIVE_UP_AFTER_ATTEMPTS - 1):
        assert learning_queue.claim(fleet.db, lease_s=-1)
    fleet.teach()
    assert fleet.state() == (0, 0, 0) and "ended the process" in fleet.runs()[0].refusal


def test_excluding_a_run_gives_what_never_learning_it_would(fleet, monkeypatch):
    monkeypatch.setattr(revisions, "KEPT_LATEST", 1)
    fleet.member()
    fleet.fly(1, 2, 3)
    assert [row.revision for row in runs.kept_revisions(fleet.db, fleet.record().group_key)] == [0, 3]
    runs.change(fleet.db, fleet.runs()[1].key, True)
    fleet.teach()
    assert (fleet.state(), fleet.model()) == ((5, 2, 0), learned_offline(1, 3))
    assert [run.learned_in for run in fleet.runs()] == [4, None, 5]


def test_freezing_and_rolling_back(fleet):
    fleet.member()
    fleet.fly(1, 2)
    groups.set_learning(fleet.db, "g", frozen=True, revision=1)
    fleet.fly(3)
    assert (fleet.state(), fleet.now().model) == ((1, 1, 1), learned_offline(1))
    assert [(run.excluded, run.revision, bool(run.summary)) for run in fleet.runs()[1:]] == [
        (True, 1, True),
        (False, 1, True),
    ]
    with pytest.raises(Conflict, match="frozen"):
        runs.change(fleet.db, fleet.runs()[0].key, True)
    with pytest.raises(Conflict, match="nearest is 1"):
        groups.set_learning(fleet.db, "g", frozen=False, revision=2)
    groups.set_learning(fleet.db, "g", frozen=False, revision=None)
    fleet.teach()
    assert (fleet.state(), fleet.model()) == ((3, 2, 0), learned_offline(1, 3))


def test_retention_waits_for_the_learning_and_leaves_the_summary(fleet):
    fleet.member()
    fleet.fly(1, teach=False)
    fleet.send(flight(2)[:9])
    fleet.expire()
    assert (len(fleet.times(run=1)), len(fleet.times())) == (len(flight(1)), 9)
    fleet.teach()
    fleet.expire()
    assert (fleet.times(run=1), len(fleet.times()), fleet.model()) == ([], 9, learned_offline(1))
    summary = json.loads(fleet.runs()[0].summary)
    assert summary["charge_ah"] == pytest.approx(4 * flight(1)[-1]["time_s"] / 3600, abs=4 * 31 / 3600)  # One step.
    assert summary["reached_cutoff"] and summary["scores"]["predictions"] > 2
    with pytest.raises(Conflict, match="forget=true"):
        groups.put_group(fleet.db, "g", GROUP | {"model": OTHER_MODEL})
    assert fleet.state() == (1, 1, 0)
    groups.put_group(fleet.db, "g", GROUP | {"model": OTHER_MODEL}, forget=True)
    fleet.teach()
    assert fleet.state() == (2, 0, 0) and "Retention" in fleet.runs()[0].refusal


def test_a_summary_does_not_pass_off_what_retention_left_as_the_whole_run(fleet):
    fleet.put()
    fleet.send(flight(1)[:20])
    fleet.expire()
    fleet.send(flight(1)[20:])
    fleet.end_run()
    fleet.teach()
    summary = json.loads(fleet.runs()[0].summary)
    assert (summary["charge_ah"], summary["duration_s"], summary["reached_cutoff"]) == (None, None, True)


def test_members_follow_the_group_but_for_their_overrides(fleet):
    fleet.member(prediction={"confidence": 0.8}, alerts={"reserve_s": 60})
    fleet.send(flight(1)[:5])
    groups.patch_group(fleet.db, "g", {"prediction": {"every_s": 50}, "alerts": {"reserve_s": 9}, "cutoff_v": 3.3})
    now = fleet.now()
    assert (now.prediction.every_s, now.prediction.confidence, now.alerts.reserve_s, now.cutoff_v) == (50, 0.8, 60, 3.3)
    lifecycle.replace_load(fleet.db, "a", ConstantLoad(current_a=1.0))
    fleet.patch(alerts={"reserve_s": None})
    assert (fleet.now().alerts.reserve_s, fleet.now().load.current_a, fleet.now().runs) == (9, 1, "auto")


def test_a_config_that_is_read_changed_and_sent_back_overrides_only_the_change(fleet):
    fleet.member()
    whole = BatteryConfig.model_validate(GROUP | {"group": "g"}).model_dump(mode="json")
    fleet.member(**whole | {"alerts": whole["alerts"] | {"reserve_s": 60}})
    groups.patch_group(fleet.db, "g", {"cutoff_v": 3.3, "alerts": {"min_completion_probability": 0.5}})
    assert (fleet.now().cutoff_v, *dict(fleet.now().alerts).values())[:3] == (3.3, 60, 0.5)


def test_a_new_model_waits_for_the_next_run_and_is_taught_the_old_runs(fleet):
    changed = GROUP | {"model": OTHER_MODEL, "cutoff_v": 3.25, "tolerances": {"capacity": 0.1}}
    fleet.member()
    fleet.fly(1)
    fleet.send(flight(2)[:9])
    running = fleet.now()
    groups.put_group(fleet.db, "g", changed)
    assert fleet.now() == running
    fleet.send(flight(2)[9:])
    fleet.end_run()
    fleet.teach()
    now = fleet.now()
    assert (now.model, now.cutoff_v, now.tolerances.capacity) == (learned_offline(1, 2, group=changed), 3.25, 0.1)


def test_a_config_that_fits_no_member_is_refused(fleet):
    fleet.member(cutoff_v=4.0)
    low = {"model": {"chemistry": "lfp", "capacity_ah": 2, "cells": 1}}
    with pytest.raises(Conflict, match="member 'a'"):
        groups.put_group(fleet.db, "g", low)
    with pytest.raises(ValidationError):
        fleet.patch(series=0)
    with pytest.raises(UnknownGroup):
        fleet.patch(group="absent")
    assert (fleet.now().cutoff_v, fleet.now().series) == (4.0, 1)


def test_a_battery_joins_with_its_history_in_the_middle_of_a_run(fleet):
    fleet.put(model="two-state-cell", cutoff_v=None, discharge_sign="negative", alerts={"reserve_s": 60})
    reversed_flights = [[s | {"current_a": -s["current_a"]} for s in flight(number)] for number in (1, 2)]
    fleet.send(reversed_flights[0])
    fleet.end_run()
    fleet.send(reversed_flights[1])
    fleet.patch(group="g")
    assert (fleet.now().model, fleet.now().cutoff_v, fleet.state()) == ("two-state-cell", None, (0, 0, 1))
    fleet.end_run()
    fleet.teach()
    now = fleet.now()
    assert (now.discharge_sign, now.alerts.reserve_s, now.cutoff_v, now.runs) == ("negative", 60, 3.2, "auto")
    assert now.model == learned_offline(1, 2)


def test_history_stays_out_if_asked_to(fleet):
    fleet.put()
    fleet.fly(1)
    lifecycle.put_battery(fleet.db, "a", {"group": "g"}, with_history=False)
    assert fleet.state() == (0, 0, 0)


def test_a_member_with_its_own_model_neither_uses_nor_teaches_the_group(fleet):
    fleet.member(model=OTHER_MODEL)
    fleet.fly(1)
    assert (fleet.state(), fleet.runs()[0].revision, fleet.now().model.parameters) == ((0, 0, 0), None, {"r_s": 0.06})


def test_another_pack_or_a_namesake_inherits_no_health(fleet):
    for name in ("a", "b", "new"):
        fleet.member(name)
    fleet.fly(1)
    fleet.fly(2, battery="b")
    assert fleet.now("a").model != fleet.now("new").model
    fleet.end_run("a", keep_health=False)
    lifecycle.delete_battery(fleet.db, "b")
    fleet.member("b")
    assert fleet.now("a").model == fleet.now("b").model == fleet.now("new").model
    assert (len(fleet.runs("a")), fleet.runs("b")) == (1, [])


def test_a_group_is_deleted_only_once_its_members_have_left(fleet):
    fleet.member(alerts={"reserve_s": 60})
    fleet.fly(1)
    with pytest.raises(Conflict, match="members: 'a'"):
        groups.delete_group(fleet.db, "g")
    fleet.patch(group=None)
    groups.delete_group(fleet.db, "g")
    now = fleet.now()
    assert (now.group, now.model, now.cutoff_v, now.alerts.reserve_s) == (None, "rover-cell", 3.2, 60)
    assert (fleet.count("revisions"), fleet.runs()[0].group) == (0, None)
    groups.put_group(fleet.db, "g", GROUP)
    fleet.member()
    fleet.teach()
    assert fleet.model() == learned_offline(1)


def test_a_members_configs_go_with_their_runs_checkpoints(fleet):
    fleet.member()
    fleet.fly(1, 2, 3)
    fleet.send(flight(4)[:2])
    fleet.expire()
    assert fleet.count("configs") == 2


def test_measured_cells_join_a_group_that_models_the_whole_pack(fleet):
    fleet.put(series=2)
    cells = [
        {"time_s": s["time_s"], "current_a": s["current_a"], "cell_voltages_v": [s["voltage_v"]] * 2} for s in flight(1)
    ]
    fleet.send(cells)
    fleet.end_run()
    pack = {"model": {"chemistry": "li-ion", "capacity_ah": 2.0, "cells": 2}, "cutoff_v": 6.4}
    groups.put_group(fleet.db, "g", pack)
    fleet.member()
    fleet.teach()
    assert fleet.state() == (2, 1, 0)


def test_of_a_very_long_run_only_some_samples_are_read(fleet, monkeypatch):
    monkeypatch.setattr(learning, "MOST_VALUES", 4 * len(flight(1)))
    given = []

    class Watching(InProcess):
        def call(self, function, knowledge, run):
            given.append(run.samples.rows[:, 0].tolist())
            return function(knowledge, run)

    fleet.member()
    fleet.fly(1, teach=False)
    fleet.work()
    Learner(fleet.db, 60, Watching()).work()
    assert given == [[sample["time_s"] for sample in flight(1)[::2]]]
