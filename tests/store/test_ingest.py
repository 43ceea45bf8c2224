import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sqlalchemy import event, select

from prognoser.schema import ConfigError
from prognoser.store.batteries.tables import batteries
from prognoser.store.errors import Backlogged, TooMuchWork, Unavailable, UnknownBattery
from prognoser.store.telemetry import changes, ingest
from tests.databases import fail_writes, new_database
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.store.driver import NO_LIMIT, Store, counts, upload

STREAM = discharge(60, step_s=17.0)
_names = (f"battery-{number}" for number in itertools.count())


@settings(max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.tuples(st.integers(1, 25), st.integers(0, 30), st.sampled_from(["nothing", "work", "restart"])), max_size=12
    )
)
def test_any_batching_with_resends_and_restarts_predicts_as_offline(store, steps):
    battery, sent = next(_names), 0
    store.put(battery)
    for new, resent, then in [*steps, (len(STREAM), 0, "nothing")]:
        batch = STREAM[max(0, sent - resent) : sent + new]
        fresh = min(new, len(STREAM) - sent)
        assert counts(store.send(batch, battery)) == (fresh, len(batch) - fresh, 0)
        sent += fresh
        if then != "nothing":
            getattr(store, then)()
    published = store.published(battery)
    assert [each["sequence"] for each in published] == list(range(1, 11))
    assert numbers_of(published) == predicted_offline(CONFIG, STREAM)


def test_each_sample_is_accepted_a_duplicate_or_late(store):
    store.put()
    at = {sample["time_s"]: sample for sample in discharge(10)}
    assert counts(store.send([at[0], at[20], at[20], at[10], at[10], at[40]])) == (3, 2, 1)
    assert counts(store.send([at[10], at[30], at[40], at[50]])) == (1, 2, 1)
    assert store.times() == [0, 10, 20, 30, 40, 50]
    assert store.record().samples == 6


def test_a_shared_commit_sees_its_earlier_uploads(store):
    store.put()
    uploads = [upload(a=STREAM[:30]), upload(a=STREAM[20:50]), upload(a=STREAM[:1] + STREAM[50:])]
    outcomes = ingest.ingest_shared(store.db, uploads, NO_LIMIT)
    assert [counts(outcome["a"]) for outcome in outcomes] == [(30, 0, 0), (20, 10, 0), (10, 1, 0)]
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)


def test_a_refused_upload_stores_nothing_and_spares_those_beside_it(store):
    store.put("a")
    store.put("b")
    wrong_cells = [{"time_s": 0, "cell_voltages_v": [4.0, 4.0]}]
    uploads = [upload(a=STREAM, b=wrong_cells), upload(a=STREAM, nobody=STREAM), upload(b=STREAM)]
    first, second, third = ingest.ingest_shared(store.db, uploads, NO_LIMIT)
    assert isinstance(first, ConfigError) and isinstance(second, UnknownBattery)
    assert counts(third["b"]) == (60, 0, 0)
    assert (store.times("a"), store.record("a").due) == ([], 0)


def test_a_shared_commit_takes_as_many_statements_for_fifty_batteries_as_for_two(store):
    def statements(names):
        for name in names:
            store.put(name)
        seen = []
        listener = event.listens_for(store.db._writers, "before_cursor_execute")(lambda *call: seen.append(call[2]))
        ingest.ingest_shared(store.db, [upload(**{name: discharge(2, step_s=100)}) for name in names], NO_LIMIT)
        event.remove(store.db._writers, "before_cursor_execute", listener)
        return len(seen)

    assert 0 < statements(["x", "y"]) == statements([f"b{number}" for number in range(50)])


def test_a_write_that_fails_halfway_keeps_nothing(store):
    store.put()
    mend = fail_writes(store.location, "snapshots")
    with pytest.raises(Unavailable):
        store.send(STREAM)
    assert (store.times(), store.record().samples) == ([], 0)
    mend()
    assert counts(store.send(STREAM)) == (60, 0, 0)
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)


def test_a_large_upload_is_left_out_of_the_shared_commit(store):
    store.put()
    assert ingest.ingest_shared(store.db, [upload(a=discharge(10_000, step_s=0.1))], NO_LIMIT) == [None]
    assert store.times() == []


@pytest.mark.parametrize("interruptions", [1, 3])
def test_a_large_upload_starts_over_if_its_battery_changes_meanwhile(store, monkeypatch, interruptions):
    store.put()
    add, left = changes.Changes.add, iter(range(interruptions))

    def interrupted(changes, sent, *limit):
        if len(sent.samples["a"]) > 1 and (index := next(left, None)) is not None:
            store.send(STREAM[index : index + 1])
        return add(changes, sent, *limit)

    monkeypatch.setattr(changes.Changes, "add", interrupted)
    receipt = ingest.ingest_alone(store.db, upload(a=STREAM), NO_LIMIT)["a"]
    assert counts(receipt) == (60 - interruptions, interruptions, 0)
    assert numbers_of(store.published()) == predicted_offline(CONFIG, STREAM)


def test_a_battery_locked_by_another_replica_does_not_hold_up_the_shared_commit(tmp_path):
    with Store(new_database("postgresql", tmp_path)) as store:
        store.put("held")
        store.put("free")
        with store.db.write() as other:
            other.execute(select(batteries).where(batteries.c.id == "held").with_for_update())
            held, free = ingest.ingest_shared(store.db, [upload(held=STREAM), upload(free=STREAM)], NO_LIMIT)
        assert held is None and counts(free["free"]) == (60, 0, 0)


def test_replicas_that_race_with_the_same_samples_store_and_publish_each_once(store):
    names = ["a", "b", "c", "d"]
    for name in names:
        store.put(name)

    def replica(seed):
        order, accepted = random.Random(seed), 0
        with Store(store.location) as own:
            for start in range(0, len(STREAM), 6):
                sent = upload(**dict.fromkeys(order.sample(names, len(names)), STREAM[start : start + 6]))
                (outcome,) = ingest.ingest_shared(own.db, [sent], NO_LIMIT)
                accepted += sum(r.accepted for r in (outcome or ingest.ingest_alone(own.db, sent, NO_LIMIT)).values())
                own.work()
        return accepted

    with ThreadPoolExecutor(3) as threads:
        assert sum(threads.map(replica, range(3))) == len(names) * len(STREAM)
    for name in names:
        assert numbers_of(store.published(name)) == predicted_offline(CONFIG, STREAM)


def test_one_battery_cannot_fill_the_backlog_for_the_others(store):
    store.put("a")
    store.put("b")
    store.send(STREAM[:30], max_backlog=20)
    with pytest.raises(Backlogged, match="'a' has 4 predictions pending"):
        store.send(STREAM[30:], max_backlog=20)
    assert store.send(STREAM[:30], max_backlog=20).duplicates == 30
    assert store.send(STREAM, "b", max_backlog=20).accepted == 60
    store.work()
    assert store.send(STREAM[30:], max_backlog=20).accepted == 30


def test_a_full_backlog_refuses_only_what_would_add_to_it(store):
    store.put("a")
    store.put("b")
    store.send(STREAM, max_backlog=10)
    assert store.send(STREAM[:3], "b", max_backlog=10).accepted == 3
    with pytest.raises(Backlogged, match="too far behind"):
        store.send(STREAM[3:], "b", max_backlog=10)


def test_too_many_snapshots_in_one_upload_are_refused(store, monkeypatch):
    store.put()
    monkeypatch.setattr(changes, "MAX_SNAPSHOT_BYTES", 5 * len(store.tracker()))
    with pytest.raises(TooMuchWork):
        store.send(STREAM)
    assert store.times() == []
    assert len(store.send(STREAM[:31]).predictions) == 5
