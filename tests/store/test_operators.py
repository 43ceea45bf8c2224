"""What the store keeps for operators: acknowledged alerts, the health of packs, and the scores of uploaded logs."""

from statistics import median

import pytest

from prognoser.api.runs.pack_views import pack_rows
from prognoser.learning.summary import RunSummary
from prognoser.prognosis import Samples
from prognoser.store.batteries import fleet, lifecycle
from prognoser.store.errors import Conflict
from prognoser.store.groups import groups, runs
from prognoser.store.groups.uploads import PackedDischarge, UploadedLog, add_log
from tests.discharges import discharge
from tests.seasons import GROUP, flight


def test_an_acknowledgement_lasts_never_goes_back_and_cannot_cover_the_future(store):
    store.put(alerts={"reserve_s": 1e6})
    store.send(discharge(21))
    last = store.published()[-1]["sequence"]
    before = store.record().stamp
    with pytest.raises(Conflict):
        lifecycle.acknowledge_alerts(store.db, "a", last + 1)
    for sequence in (last, last - 1):
        lifecycle.acknowledge_alerts(store.db, "a", sequence)
    assert store.record().stamp != before
    store.send(discharge(41))
    store.end_run()
    store.restart()
    assert store.record().acknowledged == last


def test_a_packs_health_is_that_of_its_own_latest_runs(store):
    def rows():
        return {row["id"]: row for row in pack_rows(store.db, fleet.page(store.db, "", 10))}

    store.put("a", parallel=2)
    store.put("unused")
    store.put("vehicle", same_pack=False)
    for current_a in (1.0, 1.5, 2.0, 2.5, 3.0):
        store.send(discharge(40, current_a=current_a))
        store.end_run()
    store.teach()
    runs.change(store.db, store.runs()[-1].key, True)
    healths = [RunSummary.model_validate_json(run.summary).health for run in store.runs()[1:4]]
    assert rows().keys() == {"a", "unused"}
    assert (rows()["a"]["runs"], rows()["a"]["capacity_ah"]) == (4, median(each.capacity_ah for each in healths))
    assert rows()["a"]["rated_capacity_ah"] == pytest.approx(2 * rows()["unused"]["rated_capacity_ah"])
    assert rows()["unused"]["capacity_ah"] is None

    store.end_run(keep_health=False)
    assert (rows()["a"]["runs"], rows()["a"]["capacity_ah"]) == (0, None)


def test_a_log_is_scored_once_from_what_was_known_before_it(store):
    groups.put_group(store.db, "g", GROUP)
    group = groups.find(store.db, "g")
    for number in range(2):
        samples = Samples.from_records(flight(number))
        log = UploadedLog("log", str(number), group.config, [PackedDischarge.of(samples)])
        add_log(store.db, "g", None, log)
    store.teach()
    first, second = runs.of_group(store.db, group.key, 0, 10)
    assert (first.revision, second.revision) == (0, first.learned_in)
    scored = runs.summaries_of_group(store.db, group.key, 10)
    assert [RunSummary.model_validate_json(each).scores.predictions > 0 for each in scored] == [True, True]

    runs.change(store.db, first.key, True)
    store.teach()
    assert runs.summaries_of_group(store.db, group.key, 10) == scored
